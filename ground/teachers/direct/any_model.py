"""Any model, with each of its constraints as an inequality unless a part of it has a better form."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import casadi as ca
import heyoka as hy
import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import least_squares

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.symbols import Expression, substituted, symbols, uses
from gcnet.core.symbolic.taylor import Taylor
from gcnet.ground.teachers.direct.actuators import Actuators
from gcnet.ground.teachers.direct.formulation import (
    CYCLES,
    POINTS,
    Flight,
    Formulation,
    Limit,
    Spare,
    by_rows,
    cycles_of,
    evaluate,
    hermite,
    largest_by_unit,
)
from gcnet.ground.teachers.direct.kinks import lifted
from gcnet.ground.teachers.direct.limits import Limits, paired
from gcnet.ground.teachers.direct.probing import Probe, Prober
from gcnet.ground.teachers.direct.thrust_vector import ThrustVector
from gcnet.ground.teachers.direct.translation import Symbolic, Translation

STRETCHES = (1.0, 0.4, 1.5, 0.12, 4.0)  # of the estimated time of flight, for one guess after another
PERIODS = (4, 1_000, 100_000)  # the shortest flight that is looked for, a long one, and the longest
GOOD = 8  # probes that show a model's scales


class AnyModel(Formulation):
    def __init__(self, model: SymbolicModel, restated: Sequence[str] = ()) -> None:
        """`restated` names the measures whose place `_state_ending` takes."""
        super().__init__(model)
        self.actuators = own = ThrustVector(self, model.engine) if model.engine else Actuators(self, model.controls)
        self.u, self.steering = own.u, own.steering
        self._now, self._earlier = symbols("now", own.u.numel()), symbols("earlier", own.u.numel())
        self._motion = substituted([*model.rates, model.cost_rate], model.w, own.efforts(self._now))
        motion, final = self._translation(self._motion, self._now), self._translation([model.final_cost], [])
        self._plain_motion, self.final_cost = motion(ca.vertcat(self.x, self.u)), final(self.x)
        self._plain_rates = ca.Function("rates", [self.x, self.u], [self._plain_motion[:-1]])
        self.reach_in_time = min(self.longest, PERIODS[-1] * model.period) if not model.duration else self.longest
        # The ground of a touchdown only guides training: here the event itself keeps a flight above it.
        held = (each for each in model.constraints if each.judged or each.name != "ground")
        self._held = [each for each in held if each.name not in own.restated]
        self._measures = paired([each for each in self._held if each.name not in restated])
        self._formulas: dict[Expression, Translation] = {}

        self._rng = np.random.default_rng(0)
        starts = np.vstack([model.start, model.starts(self._rng.normal(size=(7, model.start_draws)))])
        states = self._survey(starts)
        controls = self._any_controls(len(states))
        if not self.ends_exactly:
            states = states + 1e-3 * self.unit * self._rng.normal(size=states.shape)
        self._state_motion(motion, states, controls)
        self._state_final_cost(final, states)
        self.misses, self.centring, self.arrival = ca.SX(0.0), ca.SX(0.0), {}
        self._limits = Limits(self, states, controls)
        for measure in self._measures:
            self._limits.add(measure)
        self._find_angles(states, controls)
        self._state_ending()
        if model.launch_speed:
            self.launched = np.isin(np.arange(len(self.unit)), model.motion.velocity)
            push = ca.vertcat(*model.motion.of("velocity", self.first - model.start))
            self.end.append(Limit("launch", 1.0 - ca.sumsqr(push / model.launch_speed)))

    def _in_own_terms(self, formulas: Sequence[Expression], earlier: Sequence[Expression]) -> list[Expression]:
        commands = [*self.actuators.command(self._now), *self.actuators.command(earlier)]
        return substituted(formulas, [*self.model.u, *self.model.previous], commands)

    def of_commands(self, formula: Expression) -> Translation:
        if formula not in self._formulas:
            in_own_terms = self._in_own_terms([formula], self._earlier)
            self._formulas[formula] = self._translation(in_own_terms, [*self._now, *self._earlier])
        return self._formulas[formula]

    @cached_property
    def integrator(self) -> Taylor:
        model, held = self.model, [each for each in self.model.constraints if each.along]
        limits = self._in_own_terms([formula for each in held for formula in each.formulas], self._now)
        conditions = self._in_own_terms([each.when for each in held if each.when is not None], self._now)
        watched = dict.fromkeys(self._nominal([*limits, model.clearance, model.altitude]))
        *rates, cost = self._nominal(self._motion)
        return Taylor(
            dict(zip(model.x, rates, strict=True)),
            {hy.expression("cost"): cost},
            self._now,
            watched=[each for each in watched if uses([each], model.x)],
            zeros=[each for each in self._nominal(conditions) if uses([each], model.x)],
            period=model.period,
        )

    @cached_property
    def prober(self) -> Prober:
        arguments, measures = ca.vertcat(self.x, self.u, self.u), self._held if self.ends_exactly else self._measures
        at_end, along = (
            [self.of_commands(each.share)(arguments) - 1.0 for each in measures if each.along == wanted]
            for wanted in (False, True)
        )
        clearance = 0.0
        if self.model.finish is Finish.EVENT:
            clearance = self._translation([self.model.clearance], [])(self.x)
            clearance *= 1e3 / (abs(float(evaluate(clearance, [self.x], self.model.start[None])[0, 0])) or 1.0)
        elif not self.timed:
            clearance = 1e3 * ca.norm_2((self.x - self.origin)[:6] / self.unit[:6]) + 1e-9
        parts = (
            self._plain_motion,
            ca.vertcat(*at_end, self.final_cost),
            ca.vertcat(ca.SX(0, 1), *along),
            ca.SX(clearance),
        )
        return Prober(self, *ca.substitute(list(parts), [self.u], [self.actuators.tight]))

    @cached_property
    def probes(self) -> list[Probe]:
        start, longest = self.model.start, self.reach_in_time
        probes = self.prober.constant(start, longest)
        if any(each.arrived for each in probes):
            return probes
        return self.prober.ranked([*probes, *self.prober.greedy(start, longest, self._usual_time([]))])

    def _any_controls(self, count: int) -> Array:
        own = self.actuators
        return own.inside(self._rng.uniform(own.low, own.high, (count, len(own.low)))[:, : self.steering.numel()])

    def _survey(self, starts: Array) -> Array:
        """Find the scales. The result is `POINTS` states like those of a flight from each start, one a row."""
        units, rates = [state.unit for state in self.model.states], self._plain_rates(self.x, self.u)
        pairs = [(i, j) for i, j in np.ndindex(len(units), len(units)) if ca.is_equal(rates[i], self.x[j])]
        self._chains, self.grading = np.array(pairs, dtype=int).reshape(-1, 2), 1.0 if self.timed else 1.5
        self.unit = largest_by_unit(np.abs(starts).max(0), units)
        self.unit[self.unit == 0.0] = 1.0
        self._prepare_ends()
        good = [each for each in self.probes if each.arrived][:GOOD]
        self.time_unit = self.longest if self.timed else self._usual_time(good)
        times = np.linspace(0.0, self.time_unit, POINTS)
        paths = np.array([self.smooth_path(start, times, self.end_near(start)) for start in starts])
        self.origin = paths[0, -1]
        moved = np.abs(paths - self.origin).max((0, 1))
        if good:  # no straight line shows how far a state swings, whatever the controls
            swings = max(cycles_of(curve) for curve in good[0].states.T) > CYCLES
            least = np.min([np.ptp(each.states, axis=0) for each in good], axis=0)
            most = largest_by_unit(np.max([np.ptp(each.states, axis=0) for each in self.probes], axis=0), units)
            ends = np.ptp(paths[:, [0, -1]], axis=(0, 1))
            moved = moved.clip(least, np.maximum((1.0 if swings else 3.0) * most, ends))
            flown = make_interp_spline(good[0].times, good[0].states, k=1)(times * (good[0].times[-1] / times[-1]))
            paths = np.concatenate([paths, [np.vstack([flown[:-1], self.end_near(flown[-1])])]])
        moved = largest_by_unit(moved, units)
        # Angles and their rates may be used far beyond what the two ends show.
        self.unit = np.maximum(moved, [0.3 if unit in ("", "rad", "rad/s") else 0.0 for unit in units])
        still = self.unit <= 1e-9 * np.abs(self.origin)
        self.unit[still] = np.where(self.origin, 0.1 * np.abs(self.origin), 1.0)[still]
        if self.timed and len(ends := [each.states[-1] for each in self.probes if each.arrived]) > GOOD:
            sway = largest_by_unit(np.ptp(ends, axis=0), units)
            self.sway = np.where(sway > 1e-4 * self.unit, sway, np.inf)
        return paths.reshape(-1, len(units))

    def _usual_time(self, good: list[Probe]) -> float:
        """The time allowed counts only where it is not generous."""
        if good:
            return min(0.6 * self.longest, 3.0 * float(np.median([each.times[-1] for each in good[:3]])))
        return min(
            0.6 * self.longest, max(self._estimated_time(), PERIODS[1] * self.model.period * bool(self.model.duration))
        )

    def _estimated_time(self) -> float:
        """That of the quickest smooth path whose changes the controls could give with half of their usual rates."""
        start, controls = self.model.start, self._any_controls(POINTS)
        end, driven = self.end_near(start), ca.which_depends(self._plain_rates(self.x, self.u), self.u, 1, True)
        for duration in self.model.period * np.geomspace(PERIODS[0], PERIODS[-1], 40):
            path = self.smooth_path(start, np.linspace(0.0, duration, POINTS), end)
            usual = np.abs(self._plain_rates(path.T, controls.T).full()).mean(1)
            if not (np.abs(np.diff(path, axis=0)).sum(0) > 0.5 * usual * duration)[driven].any():
                break
        return float(duration)

    def _prepare_ends(self) -> None:
        """Compile what `end_near` makes small: the shares that are in use, and the clearance."""
        arguments = ca.vertcat(self.x, *[self.actuators.inside(self.actuators.middle[None])[0]] * 2)
        misses = [ca.fmax(self.of_commands(m.share)(arguments) - 0.5 * m.along, 0.0) for m in self._measures]
        self._clearance, self.ending = None, np.zeros(self.x.numel(), bool)
        if self.model.finish is Finish.EVENT:
            self._clearance = self._translation([self.model.clearance], [])(self.x)
            self.ending = np.array(ca.which_depends(self._clearance, self.x, 1, False))
            self._clearances = ca.Function("clearance", [self.x], [self._clearance])
            self._height = abs(float(self._clearances(self.model.start))) or 1.0
            misses.append(1e3 * self._clearance / self._height)
        column = ca.vertcat(0.0, *misses)
        at_end = ca.vertcat(0.0, *(miss for miss, m in zip(misses, self._measures, strict=False) if not m.along))
        self._limited = self.ending | ca.which_depends(at_end, self.x, 1, False)
        slopes = ca.vec(ca.jacobian(column, self.x).T)
        self._misses = [ca.Function("misses", [self.x], [ca.densify(each)]) for each in (column, slopes)]

    def end_near(self, start: Array) -> Array:
        near, pull = np.where(np.isnan(self.model.aim), start, self.model.aim), 0.03
        if self._clearance is not None:  # the aim may lie beyond the event, as the centre of a sphere does
            line = near + np.outer(np.append(np.geomspace(1.0, 1e-6, 60), 0.0), start - near)
            near = line[np.argmax(np.append(self._clearances(line.T).full().ravel()[1:], 0.0) <= 0.0)]

        def residuals(moved: Array) -> Array:
            return np.nan_to_num(np.append(by_rows(self._misses[0], (near + moved * self.unit)[None]), pull * moved))

        def slopes(moved: Array) -> Array:
            jacobian = by_rows(self._misses[1], (near + moved * self.unit)[None]).reshape(-1, len(near)) * self.unit
            return np.nan_to_num(np.vstack([jacobian, pull * np.eye(len(near))]))

        return np.asarray(near + self.unit * least_squares(residuals, np.zeros(len(near)), slopes, max_nfev=60).x)

    def smooth_path(self, start: Array, times: Array, end: Array) -> Array:
        """Linear in time, but cubic in each state whose rate is another state."""
        end, (outer, inner) = end.copy(), self._chains.T
        end[inner] = np.where(self._limited[inner], end[inner], (end - start)[outer] / times[-1])
        states = start + np.outer(times / times[-1], end - start)
        states[:, outer], states[:, inner], _ = hermite(start[outer], end[outer], start[inner], end[inner], times)
        return states

    def _state_motion(self, motion: Translation, states: Array, controls: Array) -> None:
        own, arguments = self.actuators, ca.vertcat(self.x, self.u)
        samples = np.hstack([states, controls])
        self.blunt_motion, slacks = lifted(motion, arguments, samples, self.blunting, self.x.numel())
        rates = ca.substitute(self.blunt_motion, self.blunting, 0.0)
        self.v = ca.vertcat(self.u, *(slack.symbol for slack in slacks))
        self.before = ca.SX.sym("before", self.v.numel())
        self.rates, self.cost_rate = rates[:-1], rates[-1]
        values = ca.vertcat(self.u, *(slack.value for slack in slacks))
        self._with_slacks = ca.Function("with_slacks", [self.x, self.u], [values])
        self.tight = ca.substitute(values, self.u, own.tight)
        self.looseness = sum((slack.excess for slack in slacks), ca.SX(own.looseness))
        self.low = np.append(own.low, [slack.least for slack in slacks])
        self.high = np.append(own.high, [10.0 * slack.size for slack in slacks])
        self.reach = np.append(own.reach, [slack.size for slack in slacks])
        self.path, self.end = [*own.path(), *(Limit("", slack.margin) for slack in slacks)], list(own.end())
        self.reserves = [Limit("", own.reserves + 1e-3)]

    def _state_final_cost(self, final: Translation, states: Array) -> None:
        self.smooth_final_cost, slacks = lifted(final, self.x, states, self.blunting)
        symbols, sizes = ca.vertcat(ca.SX(0, 1), *(each.symbol for each in slacks)), [each.size for each in slacks]
        scaled = [self.smooth_final_cost, *(each.margin for each in slacks)]
        self.smooth_final_cost, *margins = ca.substitute(scaled, [symbols], [symbols * ca.DM(sizes)])
        self.spares = [
            Spare(each.symbol, each.value / each.size + 0.01, each.least / each.size, np.inf) for each in slacks
        ]
        self.end += [Limit("", margin) for margin in margins]

    def _find_angles(self, states: Array, controls: Array) -> None:
        own, self.turning = self.actuators, np.zeros(len(self.low), bool)
        formulas = ca.vertcat(self._plain_motion, *self.stated, *self.arrival.values())
        for i in np.flatnonzero(own.high - own.low > 1.5 * np.pi):
            turned = controls + 2.0 * np.pi * (np.arange(len(own.low)) == i)
            before, after = (evaluate(formulas, [self.x, self.u], states, u) for u in (controls, turned))
            same = np.allclose(before, after, rtol=1e-7, atol=1e-11, equal_nan=True)
            self.turning[i] = same and not any(ca.is_equal(u, self.u[i]) for u in own.paced.values())

    def _state_ending(self) -> None:
        if self._clearance is not None:
            scale = max(self._height, 0.1 * self._limits.steepness(self._clearance))
            self.path.append(self._clear_of_the_end(self._clearance, scale))
            self.end.append(Limit("", self._clearance / scale, exact=True, give=1.0))
            self.unease = self._obliqueness()

    def _obliqueness(self) -> Symbolic:
        """Zero for a flight that meets its event head on. The cheapest flight often only grazes it."""
        normal = ca.gradient(self._clearance, self.x)
        used = np.flatnonzero(self.ending).tolist()
        normal, motion = (normal * self.unit)[used], (self.rates * self.time_unit / self.unit)[used]
        return 1.0 + ca.dot(normal, motion) / ca.sqrt((ca.sumsqr(normal) + 1e-30) * (ca.sumsqr(motion) + 1e-4))

    def _stretched(self, shares: Array, duration: float | None, stretches: Sequence[float]) -> list[Array]:
        """The times of the nodes of each guess."""
        duration = duration or self.time_unit
        spans = [duration] if self.timed else [min(stretch * duration, 0.95 * self.longest) for stretch in stretches]
        return [span * shares for span in spans]

    def smooth_guesses(self, start: Array, shares: Array, duration: float | None) -> Iterator[Flight]:
        end, middle = self.end_near(start), np.tile(self.actuators.middle, (len(shares) - 1, 1))
        for times in self._stretched(shares, duration, STRETCHES):
            yield self.guess(times, self.smooth_path(start, times, end), middle)

    def guess(self, times: Array, states: Array, steering: Array) -> Flight:
        controls = self._with_slacks(states[1:].T, self.actuators.inside(steering).T).full().T
        controls[:, self.u.numel() :] += 0.02 * self.reach[self.u.numel() :]
        return Flight(times, states, controls)

    def following(self, times: Array, states: Array, commands: Array) -> Flight:
        return self.guess(times, states, self.actuators.steering_of(commands))
