"""The motion as heyoka's adaptive Taylor integrator gives it, for the audit. It has only formulas from the model.

A Taylor series knows nothing of a switch, a corner or a narrow bump ahead, so each is an event. So are the ending, and
each turning point of a limit along the path. A step is cut just after its first event, and the limits are read.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.symbolic.decomposition import COMPARISONS, REBUILT, Decomposition, rebuilt
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.period import Ending
from gcnet.core.symbolic.strict import strict_of
from gcnet.core.symbolic.symbols import Expression, choose, substituted, symbols, uses

LANES = 8
LEAST_NUDGE, MOST_NUDGE = 1e-9, 1 / 256  # of a period; it grows while a flight slides along a switch
FLAT = {"exp": 25.0, "sigmoid": 25.0, "tanh": 12.5, "erf": 4.8}  # further from zero, a series cannot see them change
MOST_STEPS = 5_000  # under one command


def _with_switches(
    formulas: Sequence[Expression], model: SymbolicModel, moving: Sequence[Expression]
) -> tuple[list[Expression], list[Expression], list[Expression]]:
    """The formulas, the values at whose zeros they switch, and the sums of squares that may give them a corner."""
    switches, squares = dict[Expression, None](), dict[Expression, None]()

    def compared(name: str) -> Callable[[Expression, Expression], Expression]:
        def compare(a: Expression, b: Expression) -> Expression:
            switches[a - b] = None
            return REBUILT[name](a, b)

        return compare

    def length(total: Expression) -> Expression:
        squares[total] = None
        return REBUILT["length"](total)

    def saturating(name: str) -> Callable[[Expression], Expression]:
        def wake(x: Expression) -> Expression:
            switches[x + FLAT[name] if name == "exp" else x * x - FLAT[name] ** 2] = None
            return REBUILT[name](x)

        return wake

    changes: dict[str, Any] = {name: compared(name) for name in COMPARISONS} | {name: saturating(name) for name in FLAT}
    changes |= {"abs": lambda x: hy.select(changes["gt"](x, hy.expression(0.0)), x, -x), "length": length}
    found = rebuilt(Decomposition(formulas, model.symbols), model.symbols, **changes)
    return found, *([each for each in group if uses([each], moving)] for group in (switches, squares))  # type: ignore[return-value]


class TrueMotion:
    """`LANES` flights, one a column.

    `state` has the model's states, any lagging efforts, the totals and the cost. `held` has the effort that is asked,
    then the model's other symbols. Together they are the `arguments`, which are the values of the `symbols`.
    """

    def __init__(self, model: SymbolicModel) -> None:
        self.model, strict = model, strict_of(model)
        asked, sums = symbols("asked", len(model.w)) if model.lag else model.w, [*model.totals, hy.expression("cost")]
        moving = [*model.x, *model.w * bool(model.lag)]
        constants = [*asked, *model.symbols[len(model.x) + len(model.w) : len(model.symbols) - len(model.totals)]]
        lagging = [(new - old) / model.lag for new, old in zip(asked, model.w, strict=True)] if model.lag else []

        watched = [each.value for each in model.measures if each.along and uses([each.value], model.x)]
        self._ends, count = model.finish is Finish.EVENT, len(model.x)
        ending = model.clearance if self._ends else 1.0
        found, switches, squares = _with_switches(
            [ending, *model.rates, *model.totals.values(), model.cost_rate, *watched], model, moving
        )
        ending, *found = found
        rates, summed, watched = (
            [*found[:count], *lagging],
            found[count : count + len(sums)],
            found[count + len(sums) :],
        )
        switches += [ending] * self._ends
        turning = hy.diff_tensors([*watched, *squares], moving, diff_order=1).jacobian if watched or squares else []
        events = [*switches, *(hy.sum([a * b for a, b in zip(row, rates, strict=True)]) for row in turning)]
        events = [choose(hy.lt(each * each, 1e300), each, 1.0) for each in events]  # NaN, in a branch that is not taken

        pars = [hy.par[i] for i in range(len(constants))]
        system = zip([*moving, *sums], substituted([*rates, *summed], constants, pars), strict=True)
        first = self._first_event = np.empty(LANES)

        def note(_integrator: Any, time: float, _direction: int, lane: int) -> None:
            if 0.0 < time < first[lane]:
                first[lane] = time

        self._taylor = hy.taylor_adaptive_batch(
            list(system),
            np.zeros((len(moving) + len(sums), LANES)),
            nt_events=[hy.nt_event_batch(each, note) for each in substituted(events, constants, pars)],
            compact_mode=True,
            opt_level=1,
        )
        signed = [strict.measures[each.name].signed for each in model.measures]
        seen = [hy.sum(strict.rates), strict.clearance if self._ends else 1.0, *signed, *switches]
        self.symbols = [*moving, *sums, *constants]
        self._look = hy.cfunc(list(map(hy.expression, seen)), self.symbols, opt_level=0)
        self.arguments = np.zeros((len(moving) + len(sums) + len(constants), LANES))
        self.state, self.held = self.arguments[: len(moving) + len(sums)], self.arguments[len(moving) + len(sums) :]
        self._along = np.array([each.along for each in model.measures], bool)[:, None]
        self._signed, self._switches = slice(2, 2 + len(signed)), slice(2 + len(signed), None)

    def start(self, states: Array) -> None:
        """`worst` is each measure's largest value so far, or minus its least, and `steps` counts the work."""
        self.state[:], self.state[: len(states)] = 0.0, states
        self.time, self.endings, self.steps = np.zeros(LANES), np.zeros(LANES, np.int64), 0
        self.worst, self._nudge = np.full((len(self._along), LANES), -np.inf), np.full(LANES, LEAST_NUDGE)

    def _read(self, lanes: Flags) -> Array:
        seen: Array = self._look(self.arguments)
        signed = seen[self._signed]
        np.copyto(self.worst, np.where(self._along, np.maximum(self.worst, signed), signed), where=lanes)
        return seen

    def _step(self, spans: Array, on_switch: Flags) -> Array:
        """Moves `state` to the end of one Taylor step, or just past its first event. Gives the time that this took."""
        taylor, first, nudge, going = self._taylor, self._first_event, self._nudge * self.model.period, spans > 0.0
        taylor.state[:], first[:] = self.state, np.inf
        taylor.set_time(0.0)
        taylor.step(spans.tolist(), write_tc=True)
        taken, reached = np.where(going, taylor.last_h, 0.0), taylor.state
        # Where there is no series, as for a speed that starts from zero, the slope leads far enough to find one.
        stuck = going & ~(np.isfinite(reached).all(axis=0) & (taken >= np.minimum(nudge, spans)))
        if on_switch.any():  # the series may then be that of the side which is not taken
            left = self._look(np.vstack([reached, self.held]))[self._switches] != 0.0
            first[(on_switch & left).any(axis=0)] = 0.0
        if (cut := stuck | (going & (first < np.inf))).any():
            taken = np.where(stuck, np.minimum(nudge, spans), np.minimum(first + nudge, taken))
            series, orders = taylor.tc.copy(), np.arange(taylor.order + 1)[:, None]
            series[:, 2:, stuck] = 0.0
            np.copyto(self.state, (series * np.clip(first - nudge, 0.0, taken) ** orders).sum(axis=1), where=cut)
            self._read(cut)  # a limit may jump at its switch
            reached = (series * taken**orders).sum(axis=1)
            sliding = cut & (taken < 2.0 * MOST_NUDGE * self.model.period)
            self._nudge = np.where(sliding, np.minimum(2.0 * self._nudge, MOST_NUDGE), LEAST_NUDGE)
        else:
            self._nudge[:] = LEAST_NUDGE
        np.copyto(self.state, reached, where=going)
        return np.asarray(taken)

    def fly_until(self, ends: Array) -> None:
        """Under the `held` values. A flight stops early at the model's event, or where a formula is not a number."""
        self._taylor.pars[:] = self.held[: len(self._taylor.pars)]
        seen = self._read((self.endings == Ending.FLYING) & ((ends > self.time) | (self.time == 0.0)))
        for _ in range(MOST_STEPS):
            if not (going := (self.endings == Ending.FLYING) & (ends > self.time)).any():
                return
            spans = np.where(going, ends - self.time, 0.0)
            taken = self._step(spans, seen[self._switches] == 0.0)
            self.time, self.steps = np.where(going & (taken >= spans), ends, self.time + taken), self.steps + 1
            seen, before = self._read(going), seen
            if self._ends:
                self.endings[going & (seen[1] <= 0.0) & (seen[1] < before[1])] = Ending.EVENT
            self.endings[going & ~np.isfinite(seen[0] + seen[1] + self.state.sum(axis=0))] = Ending.NOT_A_NUMBER
        self.endings[going] = Ending.DIVERGED


@lru_cache(maxsize=4)
def true_motion_of(model: SymbolicModel) -> TrueMotion:
    """Compiled once a process."""
    return TrueMotion(model)
