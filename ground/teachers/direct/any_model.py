"""Any model, with each of its constraints as an inequality unless a part of it has a better form."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from gcnet.core.arrays import Array
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.symbols import Expression, substituted, symbols
from gcnet.ground.teachers.direct.actuators import Actuators
from gcnet.ground.teachers.direct.formulation import Flight, Formulation, Limit, evaluate, hermite, largest_by_unit
from gcnet.ground.teachers.direct.kinks import lifted, rounded
from gcnet.ground.teachers.direct.thrust_vector import ThrustVector
from gcnet.ground.teachers.direct.translation import Symbolic, Translation

END_RESERVE = 0.5  # of the room of a limit at the end, for a flight with its whole margin
STRETCHES = (1.0, 0.4, 1.5, 0.12, 0.03)  # of the estimated time of flight, for one guess after another
FLATNESS = 0.1  # the slope of a limit on the path: steeper ones make IPOPT's line search reject good steps
POINTS = 12  # along each of the paths on which a model is surveyed
ENDS = slice(POINTS - 1, None, POINTS)
PERIODS = (4, 100_000)  # the range in which a time of flight is estimated, where the model states none


class AnyModel(Formulation):
    def __init__(self, model: SymbolicModel, restated: Sequence[str] = ()) -> None:
        """`restated` names the measures whose place `_state_ending` takes."""
        super().__init__(model)
        self.actuators = own = ThrustVector(self, model.engine) if model.engine else Actuators(self, model.controls)
        self.u, self.steering = own.u, own.steering
        self._now, self._earlier = symbols("now", own.u.numel()), symbols("earlier", own.u.numel())
        motion = self._translation(
            substituted([*model.rates, model.cost_rate], model.w, own.efforts(self._now)), self._now
        )
        self._plain_rates = ca.Function("rates", [self.x, self.u], [motion(ca.vertcat(self.x, self.u))[:-1]])
        # The ground of a touchdown only guides training: here the event itself keeps a flight above it.
        held = (each for each in model.constraints if each.judged or each.name != "ground")
        self._measures = [each for each in held if each.name not in (*own.restated, *restated)]

        self._rng = np.random.default_rng(0)
        starts = np.vstack([model.start, model.starts(self._rng.normal(size=(7, model.start_draws)))])
        states = self._survey(starts)
        controls = self._any_controls(len(states))
        if not self.ends_exactly:
            states = states + 1e-3 * self.unit * self._rng.normal(size=states.shape)
        self._state_motion(motion, states, controls)
        self.misses = ca.SX(0.0)
        for measure in self._measures:
            self._state_limit(measure, states, controls)
        self._state_ending()
        if model.launch_speed:
            self.launched = np.isin(np.arange(len(self.unit)), model.motion.velocity)
            push = ca.vertcat(*model.motion.of("velocity", self.first - model.start))
            self.end.append(Limit("launch", 1.0 - ca.sumsqr(push / model.launch_speed)))

    def _of_commands(self, formula: Expression) -> Translation:
        """As a function of x, u and the u of a period before."""
        commands = [*self.actuators.command(self._now), *self.actuators.command(self._earlier)]
        in_own_terms = substituted([formula], [*self.model.u, *self.model.previous], commands)
        return self._translation(in_own_terms, [*self._now, *self._earlier])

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
        self.time_unit = (1.0 if self.timed else 0.6) * self.longest if self.model.duration else self._estimated_time()
        paths = np.array([self._smooth_path(start, np.linspace(0.0, self.time_unit, POINTS)) for start in starts])
        self.origin = paths[0, -1]
        moved = largest_by_unit(np.abs(paths - self.origin).max((0, 1)), units)
        # Angles and their rates may be used far beyond what the two ends show.
        self.unit = np.maximum(moved, [0.3 if unit in ("", "rad", "rad/s") else 0.0 for unit in units])
        still = self.unit <= 1e-9 * np.abs(self.origin)
        self.unit[still] = np.where(self.origin, 0.1 * np.abs(self.origin), 1.0)[still]
        return paths.reshape(-1, len(units))

    def _estimated_time(self) -> float:
        """That of the quickest smooth path whose changes the controls could give with half of their usual rates."""
        start, controls = self.model.start, self._any_controls(POINTS)
        end, driven = self._end_from(start), ca.which_depends(self._plain_rates(self.x, self.u), self.u, 1, True)
        for duration in self.model.period * np.geomspace(*PERIODS, 40):
            path = self._smooth_path(start, np.linspace(0.0, duration, POINTS), end)
            usual = np.abs(self._plain_rates(path.T, controls.T).full()).mean(1)
            if not (np.abs(np.diff(path, axis=0)).sum(0) > 0.5 * usual * duration)[driven].any():
                break
        return float(duration)

    def _prepare_ends(self) -> None:
        """Compile what `_end_from` makes small: the shares that are in use, and the clearance."""
        arguments = ca.vertcat(self.x, *[self.actuators.inside(self.actuators.middle[None])[0]] * 2)
        misses = [ca.fmax(self._of_commands(m.share)(arguments) - 0.5 * m.along, 0.0) for m in self._measures]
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
        self._misses = ca.Function("misses", [self.x], [ca.densify(column), ca.densify(ca.jacobian(column, self.x))])

    def _end_from(self, start: Array) -> Array:
        """A state close to `start` in the middle of the limits at the end."""
        near, pull = np.where(np.isnan(self.model.aim), start, self.model.aim), 0.03
        if self._clearance is not None:  # the aim may lie beyond the event, as the centre of a sphere does
            line = near + np.outer(np.append(np.geomspace(1.0, 1e-6, 60), 0.0), start - near)
            near = line[np.argmax(np.append(self._clearances(line.T).full().ravel()[1:], 0.0) <= 0.0)]

        def residuals(moved: Array) -> Array:
            return np.nan_to_num(np.append(self._misses(near + moved * self.unit)[0].full(), pull * moved))

        def slopes(moved: Array) -> Array:
            jacobian = self._misses(near + moved * self.unit)[1].full() * self.unit
            return np.nan_to_num(np.vstack([jacobian, pull * np.eye(len(near))]))

        return np.asarray(near + self.unit * least_squares(residuals, np.zeros(len(near)), slopes, max_nfev=60).x)

    def _smooth_path(self, start: Array, times: Array, end: Array | None = None) -> Array:
        """Linear in time, but cubic in each state whose rate is another state."""
        end, (outer, inner) = self._end_from(start) if end is None else end.copy(), self._chains.T
        end[inner] = np.where(self._limited[inner], end[inner], (end - start)[outer] / times[-1])
        states = start + np.outer(times / times[-1], end - start)
        states[:, outer], states[:, inner], _ = hermite(start[outer], end[outer], start[inner], end[inner], times)
        return states

    def _state_motion(self, motion: Translation, states: Array, controls: Array) -> None:
        own, (rates, slacks) = self.actuators, lifted(motion, self.x, self.u, states, controls)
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

    def _state_limit(self, measure: Measure, states: Array, controls: Array) -> None:
        samples, held = np.hstack([states, controls, np.roll(controls, 1, 0)]), ca.vertcat(self.x, self.u, self.u)
        near = samples[slice(None) if measure.along else ENDS]
        rooms = evaluate(self._translation([measure.margin], [])(self.x), [self.x], near[:, : self.x.numel()])
        least, usual = float(np.nanmin(rooms)), float(np.nanmedian(rooms))
        exact = self._of_commands(measure.excess / least)
        if not measure.along:
            excess = rounded(exact, held, near) * (least / usual)
            flat = 1.0 / self._steepness(excess, states, controls) if self.ends_exactly else 1.0  # as that end's rows
            self.end.append(Limit(measure.name, -flat * (excess + END_RESERVE * self.margin)))
            self.misses = ca.vertcat(self.misses, ca.fmax(1.0 + excess, 0.0))
            return
        # The command before is that of a period ago, on the line between the two intervals.
        previous = self.u + (self.before[: self.u.numel()] - self.u) * (self.model.period / self.gap)
        excess = rounded(exact, ca.vertcat(self.x, self.u, previous), near) * (least / usual)
        stated, flat = -exact(held) * (least / usual), FLATNESS / self._steepness(excess, states, controls)
        last, at_end = least / usual, True
        if self.ends_exactly:  # the target may lie close to the limit, or on it
            spare = float(np.nanmax(evaluate(stated, [self.x, self.u], states[ENDS], controls[ENDS])))
            last, at_end = min(last, 0.5 * max(spare, 0.0)), abs(spare) > 1e-6
        room = last + (1.0 - last) * self.left**2  # smoother than its own formula
        slack = -flat * (excess + self.path_margin * room)
        self.path.append(Limit(measure.name, slack, at_end=at_end, stated=flat * stated))

    def _state_ending(self) -> None:
        if self._clearance is not None:
            self.path.append(self._clear_of_the_end(self._clearance, self._height))
            self.end.append(Limit("", self._clearance / self._height, exact=True))
            self.unease = self._obliqueness()

    def _steepness(self, value: Symbolic, states: Array, controls: Array) -> float:
        """Its usual slope in scaled units, away from the middle of a limit, where there is none."""
        scales = np.append(self.unit, self.actuators.high - self.actuators.low)
        slope = ca.gradient(value, ca.vertcat(self.x, self.u)) * scales
        spread = states + 0.1 * self.unit * np.random.default_rng(0).normal(size=states.shape)
        others = [self.before, self.gap], np.zeros((1, self.v.numel())), np.full((1, 1), self.model.period)
        slopes = evaluate(ca.norm_2(slope), [self.x, self.u, *others[0]], spread, controls, *others[1:])
        return float(np.quantile(np.nan_to_num(slopes), 0.75)) or 1.0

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

    def guesses(self, start: Array, shares: Array, duration: float | None) -> Iterator[Flight]:
        end, middle = self._end_from(start), np.tile(self.actuators.middle, (len(shares) - 1, 1))
        for times in self._stretched(shares, duration, STRETCHES):
            yield self._guess(times, self._smooth_path(start, times, end), middle)

    def _guess(self, times: Array, states: Array, steering: Array) -> Flight:
        controls = self._with_slacks(states[1:].T, self.actuators.inside(steering).T).full().T
        controls[:, self.u.numel() :] += 0.02 * self.reach[self.u.numel() :]
        return Flight(times, states, controls)

    def following(self, times: Array, states: Array, commands: Array) -> Flight:
        return self._guess(times, states, self.actuators.steering_of(commands))

    def centred(self, guess: Flight) -> Flight | None:
        if self.ends_exactly:
            return None
        return replace(guess, states=np.vstack([guess.states[:-1], self._end_from(guess.states[-1])]))
