"""Multiple shooting: a formulation as one sparse nonlinear program.

The unknowns are the time of flight, the margin, how far each limit gives way, the formulation's spares, and the state
and the controls of each interval. Controls are held over an interval, and RK4 crosses it. The nodes are constants of
the program, so one program serves every mesh of its size.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array, Integers
from gcnet.ground.teachers.direct.formulation import Flight, Formulation, Limit, by_rows
from gcnet.ground.teachers.direct.interrupts import interruptible
from gcnet.ground.teachers.direct.ipopt import NEAR, Part, Program, Start
from gcnet.ground.teachers.direct.runge_kutta import crossed, rk4_step
from gcnet.ground.teachers.direct.translation import Symbolic

OBJECTIVE_SCALE = 30.0  # of a usual cost, beside IPOPT's first barrier parameter
MARGIN_WORTH = 1.0  # the whole margin is kept unless it costs more than this many usual costs
SHORTEST, LONGEST = 0.01, 6.0  # times the guess's time of flight, in one solution
EXTENSIONS = 4  # further solutions, while the time of flight is at one of those
TIGHT = 1e-3  # the mean looseness of slacks up to which a solution is a flight
TIGHTENINGS = (0.3, 3.0, 30.0)
WEIGHTS = 8  # before those of the limits
TURN = 2.0 * np.pi


class Ease(NamedTuple):
    """What a flight to be cloned pays beside its cost, in usual costs: a `rate` along it, and a sum at its `end`."""

    rate: Symbolic
    end: Symbolic


@dataclass(frozen=True)
class Terms:
    """What may change from one solution to the next. Weights are in usual costs."""

    usual_cost: float
    duration: float | None = None  # if it is fixed
    longest: float | None = None  # instead of the formulation's
    tightening: float = 0.0  # the weight on slacks that are not tight
    smoothing: float = 0.0  # the weight on changes of the controls
    firmness: float | None = None  # with one, the limits may give way, at this weight on the squares
    anchoring: float = 0.0  # the weight on the squares of the states' distance from the guess
    iterations: int | None = None  # instead of the transcription's
    rounding: float = 1.0
    blunting: float = 2e-3
    strength: float = 1.0  # widens the controls' bounds
    launch: bool = False
    waived: Collection[str] = field(default_factory=tuple)


class Transcription:
    """With an `ease`, the flight keeps as much of its margin as it can. Without one, it is the optimum.

    `work` counts arithmetic operations, a measure of time that is the same on every machine: 2e8 take about a second.
    A solution is cut short when it passes `most_work`, and `watch` is called at each iteration.
    """

    def __init__(self, form: Formulation, *, iterations: int = 400, ease: Ease | None = None) -> None:
        self.form, self.eased, self.iterations, self._ease = form, ease is not None, iterations, ease or Ease(0.0, 0.0)
        self.work, self.most_work, self.unfinished, self.last_iterations = 0, np.inf, 0, 0
        self.watch: Callable[[], None] = lambda: None
        self._path = [*form.path, *form.reserves * self.eased]
        self._names = list(dict.fromkeys(limit.name for limit in (*self._path, *form.end)))
        self._weights, self._margin = ca.SX.sym("weights", WEIGHTS + len(self._names)), ca.SX.sym("margin")
        self._spares = ca.vertcat(ca.SX(0, 1), *(spare.symbol for spare in form.spares))
        self._gives = [ca.SX.sym("give", limit.slack.numel() * bool(limit.give)) for limit in (*self._path, *form.end)]
        self._path_gives, self._all_gives = ca.vertcat(*self._gives[: len(self._path)]), ca.vertcat(*self._gives)
        self._first_spare = 2 + self._all_gives.numel()
        bounds = [(spare.low, spare.high) for spare in form.spares for _ in range(spare.symbol.numel())]
        self._spare_bounds = np.array(bounds).reshape(-1, 2).T
        at_end = ca.vertcat(form.final_cost, form.looseness, *(spare.guess for spare in form.spares))
        self._figures = ca.Function("figures", [form.x, form.v], [ca.densify(at_end)])
        self._end, self._interval = self._end_part(), lru_cache(maxsize=None)(self._interval_part)
        self._program = lru_cache(maxsize=12)(self._new_program)

    def _new_program(self, count: int, substeps: int, start: Start) -> Program:
        states, controls = self._places(count)
        shared = np.tile([*range(2 + self._path_gives.numel()), *states[0]], (count, 1))
        along = np.hstack([shared, states[:-1], states[1:], controls[np.maximum(np.arange(count) - 1, 0)], controls])
        at_end = np.array([[*range(1, states[0, 0]), *states[0], *states[-1], *controls[-1]]])
        return Program([(self._interval(substeps), along), (self._end, at_end)], start)

    def _places(self, count: int) -> tuple[Integers, Integers]:
        n, m = self.form.x.numel(), self.form.v.numel()
        states = self._first_spare + self._spares.numel() + np.arange((count + 1) * n).reshape(-1, n)
        return states, states.max() + 1 + np.arange(count * m).reshape(-1, m)

    def _in_si(self, expressions: Symbolic, **values: Symbolic) -> Symbolic:
        """With the formulation's symbols of these names replaced."""
        values |= {"margin": self._margin * self.eased, "rounding": self._weights[5], "blunting": self._weights[6]}
        symbols = ca.vertcat(*(getattr(self.form, name) for name in values))
        return ca.substitute(ca.SX(expressions), symbols, ca.vertcat(*values.values()))

    def _rows(self, limits: list[Limit], gives: list[Symbolic]) -> Symbolic:
        """A limit that is waived has the weight 0, since even a row with no bounds can hold IPOPT back."""
        rows = ca.SX(0, 1)
        for limit, give in zip(limits, gives, strict=True):
            slack = limit.slack + limit.give * give if limit.give else limit.slack
            weight = self._weights[WEIGHTS + self._names.index(limit.name)] if limit.name else 1.0
            rows = ca.vertcat(rows, weight * slack)
        return rows

    def _interval_part(self, substeps: int) -> Part:
        form = self.form
        time, width, gap, left = (ca.SX.sym(name) for name in ("time", "width", "gap", "left"))
        first, state, after, offset, anchor = (ca.SX.sym("state", form.x.numel()) for _ in range(5))
        before, control = (ca.SX.sym(name, form.v.numel()) for name in ("before", "control"))
        opens = ca.SX.sym("opens")  # 1 in the first interval
        per_cost, tightening, smoothing, _, time_unit, _, blunting, anchoring = ca.vertsplit(self._weights[:WEIGHTS])
        duration, held = time * time_unit, control * form.reach
        reached = rk4_step(form, substeps)(state * form.unit + form.origin, held, width * duration, blunting)
        values = {
            "x": after * form.unit + form.origin,
            "first": first * form.unit + form.origin,
            "v": held,
            "before": before * form.reach + opens * self._in_si(form.actuators.from_rest(), v=held),
            "gap": gap * duration,
            "left": left,
        }
        rows = self._in_si(self._rows(self._path, self._gives[: len(self._path)]), **values)
        running = self._in_si(self._ease.rate * duration + tightening * form.looseness, **values)
        running += anchoring * ca.sumsqr(after - anchor)
        objective = per_cost * reached[-1] + width * running + smoothing * ca.sumsqr(control - before) / gap
        return Part(
            ca.vertcat(time, self._margin, self._path_gives, first, state, after, before, control),
            ca.vertcat(self._weights, width, gap, left, opens, offset, anchor),
            OBJECTIVE_SCALE * objective,
            ca.vertcat(after - (reached[:-1] + offset - form.origin) / form.unit, rows),
        )

    def _end_part(self) -> Part:
        form, weights = self.form, self._weights
        first, last = (ca.SX.sym(name, form.x.numel()) for name in ("first", "last"))
        control = ca.SX.sym("control", form.v.numel())
        values = {
            "x": last * form.unit + form.origin,
            "first": first * form.unit + form.origin,
            "v": control * form.reach,
        }
        objective = self._ease.end + weights[0] * form.smooth_final_cost + weights[3] * ca.sumsqr(self._all_gives)
        return Part(
            ca.vertcat(self._margin, self._all_gives, self._spares, first, last, control),
            weights,
            OBJECTIVE_SCALE * (self._in_si(objective, **values) - MARGIN_WORTH * self._margin),
            self._in_si(self._rows(form.end, self._gives[len(self._path) :]), **values),
        )

    def _row_bounds(self, guess: Flight, terms: Terms) -> tuple[Array, Array, Integers]:
        """The least and the most of each row, and the places of the formulation's `path` in each interval."""
        count, waived = len(guess.controls), [*terms.waived, *["launch"] * (not terms.launch)]
        path = [Limit("", ca.SX.zeros(len(self.form.unit)), exact=True), *self._path]

        def bounds(limits: list[Limit], last: bool = False) -> Array:
            free = [each.name in waived or (last and not each.at_end) for each in limits]
            pairs = [
                (-np.inf, np.inf) if off else (0.0, 0.0 if each.exact else np.inf)
                for each, off in zip(limits, free, strict=True)
            ]
            return np.repeat(np.reshape(pairs, (-1, 2)), [each.slack.numel() for each in limits], axis=0)

        lower, upper = np.vstack(
            [np.tile(bounds(path), (count - 1, 1)), bounds(path, True), bounds(self.form.end)]
        ).T.copy()
        firsts = np.cumsum([each.slack.numel() for each in path])
        rows = firsts[-1] * np.arange(count)[:, None] + firsts[: len(self.form.path)]
        lower[rows] += guess.floors
        return lower, upper, rows

    def _unknowns(self, guess: Flight, terms: Terms, start: Start, bounded: bool) -> tuple[Array, Array, Array]:
        """Their values and their bounds, all scaled."""
        form, (states, controls) = self.form, self._places(len(guess.controls))
        values, low, high = np.zeros((3, controls.max() + 1))
        values[:2], high[1] = (1.0, guess.margin if start is Start.HOT else 0.5 * self.eased), self.eased
        high[0] = min(LONGEST, (terms.longest or form.longest) / guess.duration)
        low[0] = SHORTEST * min(high[0], 1.0)
        if terms.duration:
            low[0] = high[0] = terms.duration / guess.duration
        if terms.firmness:
            low[2 : self._first_spare], high[2 : self._first_spare] = -np.inf, np.inf
        spares = slice(self._first_spare, states[0, 0])
        low[spares], high[spares] = self._spare_bounds
        guessed = np.nan_to_num(by_rows(self._figures, guess.states[-1:], guess.controls[-1:])[0, 2:])
        values[spares] = guess.spare if start is Start.HOT else guessed
        values[states], low[states], high[states] = (guess.states - form.origin) / form.unit, -np.inf, np.inf
        fixed = states[0][~form.launched] if terms.launch and form.launched is not None else states[0]
        low[fixed] = high[fixed] = values[fixed]
        held, turning = guess.controls, form.turning & (not bounded)
        least, most = form.widened(terms.strength)
        if turning.any():
            held = np.where(turning, np.unwrap(held, axis=0), held)
            least, most = np.where(turning, -np.inf, least), np.where(turning, np.inf, most)
        values[controls], low[controls], high[controls] = held / form.reach, least / form.reach, most / form.reach
        return values, low, high

    def operations(self, guess: Flight) -> int:
        """Of one iteration on this mesh, but for the linear algebra."""
        return self._interval(guess.substeps).operations * len(guess.controls)

    def _spend(self, work: int) -> bool:
        self.work += work
        self.watch()
        return self.work < self.most_work

    @interruptible()
    def solve(self, guess: Flight, terms: Terms, start: Start = Start.COLD, bounded: bool = False) -> Flight | None:
        """A solution on the guess's mesh, from its first state. One that is not `converged` is only nearly a flight.

        An angle may first go round, whatever its bounds, unless it is `bounded` or the flight is to be cloned.
        """
        form, shares, count, bounded = self.form, guess.shares, len(guess.controls), bounded or self.eased
        values, low, high = self._unknowns(guess, terms, start, bounded)
        lower, upper, path_rows = self._row_bounds(guess, terms)
        weights = [1.0 / terms.usual_cost, terms.tightening, terms.smoothing, terms.firmness or 0.0, guess.duration]
        weights += [
            terms.rounding,
            terms.blunting,
            terms.anchoring,
            *(name not in terms.waived for name in self._names),
        ]
        widths, offsets = np.diff(shares), guess.offsets + np.zeros_like(guess.states[1:])
        gaps = 0.5 * (widths + np.append(widths[0], widths[:-1]))
        constants = [np.tile(weights, (count, 1)), widths, gaps, 1.0 - shares[1:], np.arange(count) == 0, offsets]
        constants.append((guess.states[1:] - form.origin) / form.unit)
        given = {"x0": values, "p": np.append(np.column_stack(constants), weights)}
        given |= {"lbx": low, "ubx": high, "lbg": lower, "ubg": upper}
        if start is Start.HOT and guess.duals:
            given["lam_x0"], given["lam_g0"] = guess.duals
        program, before = self._program(count, guess.substeps, start), self.work
        found = program.solve(given, terms.iterations or self.iterations, self._spend)
        self.last_iterations = (self.work - before) // program.operations
        self.unfinished += found.unfinished
        if not (found.converged or (found.unfinished and found.violation < 0.1 * NEAR)):
            return None

        states, controls = self._places(count)
        times, path = found.values[0] * guess.duration * shares, form.origin + form.unit * found.values[states]
        path[0] = np.where(low[states[0]] == high[states[0]], guess.states[0], path[0])
        held, middle = form.reach * found.values[controls], 0.5 * (form.low + form.high)
        held = held - TURN * np.round((held - middle) / TURN) * form.turning * ((held < form.low) | (held > form.high))
        cost = crossed(form, guess.substeps, path[:-1], held, np.diff(times))[:, -1].sum()
        flight = replace(
            guess,
            times=times,
            states=path,
            controls=held,
            cost=float(cost + by_rows(self._figures, path[-1:], held[-1:])[0, 0]),
            margin=float(found.values[1]),
            tightening=terms.tightening,
            anchoring=terms.anchoring,
            slacks=found.rows[path_rows],
            duals=found.duals,
            spare=found.values[self._first_spare : states[0, 0]],
            converged=found.converged,
            shortfall=float(np.linalg.norm(found.values[2 : self._first_spare])),
        )
        if not bounded and (np.abs(held - held.clip(form.low, form.high))[:, form.turning] > 1e-9).any():
            return self.solve(flight, terms, Start.WARM, bounded=True)
        return flight

    def solve_tightly(self, guess: Flight, terms: Terms, start: Start = Start.COLD) -> Flight | None:
        """One whose slack controls are tight. Where they are not, a growing price on their looseness makes them so."""
        flight = self.solve(guess, terms, start)
        for _ in range(EXTENSIONS):
            if not flight or 1.01 * SHORTEST < flight.duration / guess.duration < 0.99 * LONGEST:
                break
            guess, flight = flight, self.solve(flight, terms) or flight
        for weight in (weight for weight in TIGHTENINGS if weight > terms.tightening):
            if flight is None or not flight.converged or self.looseness(flight) < TIGHT:
                break
            flight = self.solve(self.form.tightened(flight), replace(terms, tightening=weight)) or flight
        return flight if flight and self.looseness(flight) < TIGHT else None

    def looseness(self, flight: Flight) -> float:
        """The mean over time of the formulation's."""
        return float(by_rows(self._figures, flight.states[1:], flight.controls)[:, 1] @ np.diff(flight.shares))
