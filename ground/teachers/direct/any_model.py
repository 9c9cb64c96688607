"""Any model, with its own controls and with each of its measures as an inequality."""

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.symbols import substituted
from gcnet.ground.teachers.direct.formulation import (
    RESERVE,
    Flight,
    Formulation,
    Limit,
    evaluate,
    hermite,
    largest_by_unit,
)
from gcnet.ground.teachers.direct.kinks import lifted, rounded
from gcnet.ground.teachers.direct.translation import Symbolic

END_RESERVE = 0.5  # of the room of a limit at the end, for a flight with its whole margin
STRETCHES = (1.0, 0.4, 1.5, 0.12, 0.03)  # of the estimated time of flight, for one guess after another
FLATNESS = 0.1  # the slope of a limit on the path: steeper ones make IPOPT's line search reject good steps
POINTS = 12  # along each of the paths on which a model is surveyed
ENDS = slice(POINTS - 1, None, POINTS)
PERIODS = 2_000  # the longest flight of a model that states none


class AnyModel(Formulation):
    def __init__(self, model: SymbolicModel) -> None:
        super().__init__(model)
        self.u = ca.SX.sym("u", len(model.controls))
        self.bounds = np.array([(control.low, control.high) for control in model.controls]).T
        self.steering_units = [control.unit for control in model.controls]
        self.longest = model.duration or PERIODS * model.period
        self.grading = 1.0 if self.timed else 1.5
        self._motion = self._translation(substituted([*model.rates, model.cost_rate], model.w, model.effort), model.u)
        self._plain_rates = self._motion(ca.vertcat(self.x, self.u))[:-1]
        self._chains = np.array(
            [
                (i, j)
                for i, j in np.ndindex(self.x.numel(), self.x.numel())
                if ca.is_equal(self._plain_rates[i], self.x[j])
            ],
            dtype=int,
        ).reshape(-1, 2)
        self._clearance, self.ending = None, np.zeros(self.x.numel(), bool)
        if model.finish is Finish.EVENT:
            self._clearance = self._translation([model.clearance], [])(self.x)
            self.ending = np.array(ca.which_depends(self._clearance, self.x, 1, False))
        self._shares = {m: self._translation([m.share], [*model.u, *model.previous]) for m in model.measures}

        samples = self._survey()
        self._state_motion(*samples)
        self._state_limits(*samples)

    def _survey(self) -> tuple[Array, Array]:
        """Find the scales. The result is states and controls like those of a flight, one a row."""
        model, rng = self.model, np.random.default_rng(0)
        starts = np.vstack([model.start, model.starts(rng.normal(size=(7, model.start_draws)))])
        units = [state.unit for state in model.states]
        self.unit = largest_by_unit(np.abs(starts).max(0), units)
        self.unit[self.unit == 0.0] = 1.0
        self._prepare_ends()
        self.time_unit = self.longest if self.timed else 0.6 * self.longest
        paths = np.array([self._smooth_path(start, np.linspace(0.0, self.time_unit, POINTS)) for start in starts])
        self.origin = paths[0, -1]
        moved = largest_by_unit(np.abs(paths - self.origin).max((0, 1)), units)
        # Angles and their rates may be used far beyond what the two ends show.
        self.unit = np.maximum(moved, [0.3 if unit in ("", "rad", "rad/s") else 0.0 for unit in units])
        still = self.unit <= 1e-9 * np.abs(self.origin)
        self.unit[still] = np.where(self.origin, 0.1 * np.abs(self.origin), 1.0)[still]
        states = paths.reshape(-1, len(units))
        controls = rng.uniform(self.bounds[0], self.bounds[1], (len(states), self.u.numel()))
        return states + 1e-3 * self.unit * rng.normal(size=states.shape), controls

    def _prepare_ends(self) -> None:
        """Compile what `_end_from` makes small: the shares that are in use, and the clearance."""
        arguments = ca.vertcat(self.x, *[self.bounds.mean(0)] * 2)
        misses = [ca.fmax(share(arguments) - 0.5 * m.along, 0.0) for m, share in self._shares.items()]
        if self._clearance is not None:
            self._clearances = ca.Function("clearance", [self.x], [self._clearance])
            self._height = abs(float(self._clearances(self.model.start))) or 1.0
            misses.append(1e3 * self._clearance / self._height)
        column = ca.vertcat(0.0, *misses)
        at_end = ca.vertcat(0.0, *(miss for miss, m in zip(misses, self._shares, strict=False) if not m.along))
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

    def _state_motion(self, states: Array, controls: Array) -> None:
        motion, slacks = lifted(self._motion, self.x, self.u, states, controls)
        self._declare_controls(self.u, [slack.symbol for slack in slacks])
        self.rates, self.cost_rate = motion[:-1], motion[-1]
        self.tight = ca.vertcat(self.u, *(slack.value for slack in slacks))
        self.looseness = sum((slack.excess for slack in slacks), ca.SX(0.0))
        low, high = self.bounds
        self.low = np.append(low, [slack.least for slack in slacks])
        self.high = np.append(high, [10.0 * slack.size for slack in slacks])
        self.reach = np.append(np.maximum(np.abs(low), np.abs(high)), [slack.size for slack in slacks])
        self.path = [Limit("", slack.margin) for slack in slacks]
        reserve = RESERVE * self.margin * (high - low)
        rooms = ca.vertcat(-self.u - reserve + high, self.u - low - reserve * np.where(low == 0.0, 0.0, 1.0))
        self.reserves = [Limit("", rooms / np.tile(high - low, 2) + 1e-3)]
        self._tight = ca.Function("tight", [self.x, self.u], [self.tight])

    def _state_limits(self, states: Array, controls: Array) -> None:
        self.end, misses, count = [], [ca.SX(0.0)], self.u.numel()
        samples, commands = (
            np.hstack([states, controls, np.roll(controls, 1, 0)]),
            [*self.model.u, *self.model.previous],
        )
        for measure in self.model.measures:
            # The command before is that of a period ago, on the line between the two intervals.
            previous = (
                self.u + (self.before[:count] - self.u) * (self.model.period / self.gap) if measure.along else self.u
            )
            arguments, near = ca.vertcat(self.x, self.u, previous), samples[slice(None) if measure.along else ENDS]
            rooms = evaluate(self._translation([measure.margin], [])(self.x), [self.x], near[:, : self.x.numel()])
            least, usual = float(np.nanmin(rooms)), float(np.nanmedian(rooms))
            exact = self._translation([measure.excess / least], commands)
            excess = rounded(exact, arguments, near) * (least / usual)
            if measure.along:
                flat = FLATNESS / self._steepness(excess, states, controls)
                room = (least + (usual - least) * self.left**2) / usual  # smoother than its own formula
                stated = -flat * exact(ca.vertcat(self.x, self.u, self.u)) * (least / usual)
                self.path.append(Limit(measure.name, -flat * (excess + self.path_margin * room), stated=stated))
            else:
                self.end.append(Limit(measure.name, -excess - END_RESERVE * self.margin))
                misses.append(ca.fmax(1.0 + excess, 0.0))
        self.misses = ca.vertcat(*misses)
        if self._clearance is not None:
            self.path.append(self._clear_of_the_end(self._clearance, self._height))
            self.end.append(Limit("", self._clearance / self._height, exact=True))
            self.unease = self._obliqueness()

    def _steepness(self, value: Symbolic, states: Array, controls: Array) -> float:
        """Its usual slope in scaled units, away from the middle of a limit, where there is none."""
        slope = ca.gradient(value, ca.vertcat(self.x, self.u)) * np.append(self.unit, np.ptp(self.bounds, axis=0))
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

    def guesses(self, start: Array, shares: Array, duration: float | None) -> Iterator[Flight]:
        end, duration = self._end_from(start), duration or self.time_unit
        for stretch in STRETCHES[: 1 if self.timed else None]:
            times = (duration if self.timed else min(stretch * duration, 0.95 * self.longest)) * shares
            middle = np.tile(self.bounds.mean(0), (len(shares) - 1, 1))
            yield self.following(times, self._smooth_path(start, times, end), middle)

    def following(self, times: Array, states: Array, commands: Array) -> Flight:
        controls = np.array(self._tight(states[1:].T, commands.T)).T
        controls[:, self.u.numel() :] += 0.02 * self.reach[self.u.numel() :]
        return Flight(times, states, controls)

    def centred(self, guess: Flight) -> Flight:
        return replace(guess, states=np.vstack([guess.states[:-1], self._end_from(guess.states[-1])]))

    def commands(self, states: Array, steering: Array, time_to_go: Array | None = None) -> Array:
        return np.asarray(steering.clip(*self.bounds))
