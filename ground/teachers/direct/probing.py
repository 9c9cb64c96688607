"""Flights under simple laws, many at once: they show a model's scales, and make first guesses that obey its motion."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import RK45

from gcnet.core.arrays import Array, Integers
from gcnet.ground.teachers.direct.formulation import Formulation, by_rows
from gcnet.ground.teachers.direct.translation import Symbolic

Law = Callable[[Integers, Array, Array], Array]
"""From the numbers of some flights, their times and their states to their steering."""

TOLERANCE = 1e-5  # of a step's error, in each state's size
GROWTH = 0.15  # of the time flown: the longest step, so that a flight is seen at every scale of time
STEPS, MOST_STEPS, KEPT = 160, 3_000, 4  # for every flight; for the most promising; which are one in so many
CONSTANTS, CANDIDATES = 24, 12  # flights under constant controls; commands that a greedy law compares
HORIZONS = (1e-3, 0.03, 0.2)  # of the time of flight: how far each greedy law looks ahead


class Probe(NamedTuple):
    """A flight until it was nearest to the goal. Each row of `steering` is held from its time on."""

    times: Array
    states: Array
    steering: Array
    misses: Array  # by how much it breaks each limit, and its clearance
    cost: float
    arrived: bool  # whether its time ran out, or it met its event or came much nearer to it

    @property
    def meets_its_limits(self) -> bool:
        return self.arrived and bool((self.misses < 1e-6).all())


class Prober:
    """`motion` has the rates and then the cost's. It and the excesses are of x and the steering."""

    def __init__(
        self, form: Formulation, motion: Symbolic, at_end: Symbolic, along: Symbolic, clearance: Symbolic
    ) -> None:
        """The last of `at_end` is the final cost. An excess is in rooms of its limit, and the clearance is scaled."""
        self.form, self._ends, x, steering = form, at_end.numel() - 1, form.x, form.steering
        self._together = np.equal.outer(*[[state.unit for state in form.model.states]] * 2)
        slope = ca.Function("motion", [x, steering], [ca.densify(motion)])
        self._read = ca.Function("read", [x, steering], [ca.densify(ca.vertcat(clearance, at_end, along))])
        span, slopes = ca.SX.sym("span"), [motion]
        for row in (*RK45.A[1:], RK45.B):
            moved = span * ca.mtimes(ca.horzcat(*slopes), row[: len(slopes)])
            slopes.append(slope(x + moved[:-1], steering))
        error, reached = span * ca.mtimes(ca.horzcat(*slopes), RK45.E)[:-1], x + moved[:-1]
        stepped = ca.vertcat(error, reached, moved[-1], self._read(reached, steering))
        self._step = ca.Function("step", [x, steering, span], [ca.densify(stepped)])
        own, self._scales = form.actuators, np.empty(0)
        self._range = np.clip([own.low, own.high], -own.reach, own.reach)[:, : steering.numel()]

    def _allowed(self, states: Array, steering: Array) -> Array:
        own = self.form.actuators
        return own.steering_of(own.commands(states, steering))

    def _random(self, rng: np.random.Generator, *shape: int) -> Array:
        """Steering of every size, from a thousandth of the range about idle to the whole."""
        (low, high), count = self._range, self.form.steering.numel()
        sizes = np.minimum(10.0 ** rng.uniform(-3.0, 2.0, (shape[0], *[1] * len(shape))), 1.0)
        rest = np.where(low < 0.0, np.minimum(high, 0.0), 0.5 * (low + high))
        return np.asarray(rest + sizes * (rng.uniform(low, high, (*shape, count)) - rest))

    def constant(self, start: Array, longest: float) -> list[Probe]:
        """Flights under constant controls, the best first. They set the scales by which all others are ranked."""
        own, count = self.form.actuators, self.form.steering.numel()
        levels = np.quantile(self._range, [0.0, 0.25, 0.75, 1.0], axis=0)
        chosen = np.vstack([own.middle, np.zeros(count), levels, self._random(np.random.default_rng(0), CONSTANTS - 6)])
        held = self._allowed(np.tile(start, (CONSTANTS, 1)), chosen)
        return self.fly(start, CONSTANTS, lambda rows, *_: held[rows], longest)

    def varied(self, start: Array, longest: float, like: list[Probe], seed: int) -> list[Probe]:
        """Flights whose controls wander from those of others."""
        rng, knots = np.random.default_rng(seed), np.linspace(0.0, 1.0, 4)
        parents = [like[k % len(like)] for k in range(CONSTANTS)]
        durations = np.array([each.times[-1] if each.arrived else 0.3 * self.form.time_unit for each in parents])
        if not self.form.timed:
            durations = np.minimum(durations * rng.lognormal(0.3, 0.7, CONSTANTS), longest)
        given = np.array([each.steering[np.searchsorted(each.times, knots * each.times[-1])] for each in parents])
        table = given + rng.uniform(size=(CONSTANTS, 1, 1)) * (self._random(rng, CONSTANTS, len(knots)) - given)

        def law(rows: Integers, times: Array, states: Array) -> Array:
            weights = 1.0 - np.abs(np.minimum(times / durations[rows], 1.0)[:, None] - knots) / knots[1]
            return self._allowed(states, np.einsum("fk,fkc->fc", weights.clip(0.0), table[rows]))

        return self.fly(start, CONSTANTS, law, longest)

    def baseline(self, start: Array, longest: float) -> list[Probe]:
        """The flight under the model's own law, if it has one."""
        law, own = self.form.baseline, self.form.actuators
        hold = max(self.form.model.period, min(longest, 3.0 * self.form.time_unit) / (0.5 * MOST_STEPS))
        return self.fly(start, 1, lambda _, __, x: own.steering_of(by_rows(law, x)), longest, hold) if law else []

    def greedy(self, start: Array, longest: float, duration: float) -> list[Probe]:
        """Feedback: of some commands near the last, each flight takes the one that lessens its misses the most."""
        rng, horizons = np.random.default_rng(0), duration * np.array(HORIZONS)
        last = np.tile(self.form.actuators.middle, (len(HORIZONS), 1))
        pull = np.linspace(0.0, 1.0, CANDIDATES)[:, None]

        def law(rows: Integers, times: Array, states: Array) -> Array:
            each, spans = np.repeat(states, CANDIDATES, axis=0), np.repeat(horizons[rows], CANDIDATES)[:, None]
            for reach in (1.0, 0.2):
                anywhere = 2.0 * rng.uniform(
                    self._range[0], self._range[1], (CANDIDATES, last.shape[1])
                ) - self._range.mean(0)
                tried = last[rows, None] + reach * pull * (anywhere - (reach == 1.0) * last[rows, None])
                tried = self._allowed(each, tried.reshape(len(each), -1))
                read = by_rows(self._step, each, tried, spans)[:, 2 * states.shape[1] + 1 :]
                scores = np.nan_to_num(self._scores(self._misses(read, read)), nan=np.inf).reshape(len(rows), -1)
                last[rows] = tried.reshape(len(rows), CANDIDATES, -1)[np.arange(len(rows)), scores.argmin(1)]
            return np.asarray(last[rows])

        return self.fly(start, len(HORIZONS), law, longest)

    def _misses(self, read: Array, worst: Array) -> Array:
        """From readings at a last point, and the worst until then."""
        columns = np.abs(read[..., :1]), read[..., 1 : 1 + self._ends], worst[..., 2 + self._ends :]
        return np.asarray(np.concatenate(columns, axis=-1).clip(0.0))

    def _scores(self, misses: Array) -> Array:
        return np.asarray(((misses / self._scales) ** 2).sum(axis=-1))

    def ranked(self, probes: list[Probe]) -> list[Probe]:
        """The nearest to the goal first, and of those about as near, the cheapest."""
        misses = np.array([self._scores(each.misses) for each in probes])
        places = np.argsort(np.argsort([each.cost for each in probes])) / max(len(probes), 1)
        unfinished = [not each.arrived for each in probes]
        return [probes[i] for i in np.lexsort([(np.sqrt(misses) + 0.02) * (1.0 + 0.3 * places), unfinished])]

    @np.errstate(all="ignore")
    def fly(self, start: Array, flights: int, law: Law, longest: float, hold: float = np.inf) -> list[Probe]:
        """With adaptive steps of at most `hold`. A flight that stops at once is left out."""
        form, count = self.form, len(start)
        rows, states, times = np.arange(flights), np.tile(start, (flights, 1)), np.zeros(flights)
        steering = law(rows, times, states)
        seen = np.column_stack([times, steering, states, times, by_rows(self._read, states, steering)])
        first_state, first_read = 1 + steering.shape[1], 2 + steering.shape[1] + count
        shortest = min(form.model.period, 1e-2 * longest)
        spans, track, sizes = (
            np.full(flights, shortest),
            [seen],
            np.tile(np.abs(start) + 1e-3 * form.unit, (flights, 1)),
        )
        for number in range(MOST_STEPS):
            times, states = seen[rows, 0], seen[rows, first_state : first_read - 1]
            most = np.minimum(np.maximum(GROWTH * times, shortest), min(hold, 0.04 * longest))
            span, steering = np.minimum(np.minimum(spans[rows], most), longest - times), law(rows, times, states)
            found = by_rows(self._step, states, steering, span[:, None])
            size = (np.maximum(sizes[rows], np.abs(states))[:, None] * self._together).max(2)
            error = np.nan_to_num(np.abs(found[:, :count] / size).max(1) + 0.0 * found.sum(1), nan=np.inf) / TOLERANCE
            spans[rows], sizes[rows], good = span * np.clip(0.9 * error**-0.2, 0.2, 4.0), size, error <= 1.0
            found[:, 2 * count] += seen[rows, first_read - 1]
            seen = seen.copy()
            seen[rows[good]] = np.column_stack([times + span, steering, found[:, count:]])[good]
            track.append(seen)
            going = (seen[rows, 0] < longest * (1.0 - 1e-9)) & (spans[rows] > 1e-5 * np.maximum(times, shortest))
            rows = rows[going & ~(good & (found[:, 2 * count + 1] < 0.0))]
            if number == STEPS and len(rows) > 1:
                behind = -seen[rows, 0] if form.timed else seen[rows, first_read]
                rows = np.sort(rows[np.argsort(behind)[: 1 + len(rows) // KEPT]])
            if not len(rows):
                break
        paths = (own[np.unique(own[:, 0], return_index=True)[1]] for own in np.array(track).transpose(1, 0, 2))
        probes = [self._probe(path, first_state - 1, longest) for path in paths if len(path) > 1]
        if not len(self._scales) and probes:  # a miss counts against those of the first flights, and the start's
            first, usual = track[0][0, first_read:], [each for each in probes if each.arrived] or probes
            misses = np.nan_to_num(
                [np.quantile([each.misses for each in usual], 0.3, axis=0), self._misses(first, first)]
            )
            self._scales = misses.max(0).clip(1.0)
        return self.ranked(probes)

    def _probe(self, path: Array, steered: int, longest: float) -> Probe:
        """From rows of the time, the steering until then, the state, the cost and the readings."""
        count = len(self.form.unit)
        times, steering, states, cost, read = np.hsplit(path, np.cumsum([1, steered, count, 1]))
        clearance, last = read[:, 0], len(path) - 1
        if clearance[-1] < 0.0 < clearance[-2]:
            path[-1] += clearance[-1] / (clearance[-1] - clearance[-2]) * (path[-2] - path[-1])
        if self.form.timed:
            arrived = times[-1, 0] >= longest * (1.0 - 1e-9)
        else:
            left = clearance[1:] / np.maximum.accumulate(clearance)[1:].clip(1e-300)
            last = 1 + int(left.argmin())
            arrived = left.min() < 0.5 and times[last, 0] > 2.0 * self.form.model.period
        return Probe(
            times[: last + 1, 0],
            states[: last + 1],
            steering[np.minimum(np.arange(last + 1) + 1, last)],
            self._misses(read[last], read[: last + 1].max(0)),
            float(cost[last, 0] + read[last, 1 + self._ends]),
            bool(arrived),
        )
