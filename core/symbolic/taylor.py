"""heyoka's adaptive Taylor integrator, for the audit and for the replay of the direct solver's flights.

A Taylor series knows nothing of a switch, a corner or a narrow bump ahead, so each is an event. So is each turning
point of a value that is watched. A step is cut just after its first event, so that no extreme lies within a step.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.symbolic.decomposition import COMPARISONS, REBUILT, Decomposition, rebuilt
from gcnet.core.symbolic.symbols import Expression, choose, substituted, uses

LANES = 8
LEAST_NUDGE, MOST_NUDGE = 1e-9, 1 / 256  # of a period; it grows while a flight slides along a switch
BESIDE = 1e-4  # of how far beyond a switch a step would end
FLAT = {"exp": 25.0, "sigmoid": 25.0, "tanh": 12.5, "erf": 4.8}  # further from zero, a series cannot see them change


def _with_switches(
    formulas: Sequence[Expression], variables: Sequence[Expression], moving: Sequence[Expression]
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
    found = rebuilt(Decomposition(formulas, variables), variables, **changes)
    return found, *([each for each in group if uses([each], moving)] for group in (switches, squares))  # type: ignore[return-value]


class Taylor:
    """`LANES` motions, one a column. `arguments` are the values of the `symbols`: the `state`, then what is `held`.

    The state has the keys of `rates` and then of `sums`, on which nothing depends. A step also ends at any of `zeros`.
    """

    def __init__(
        self,
        rates: Mapping[Expression, Expression],
        sums: Mapping[Expression, Expression],
        constants: Sequence[Expression],
        *,
        watched: Sequence[Expression],
        zeros: Sequence[Expression],
        period: float,
    ) -> None:
        moving, count, self._period = list(rates), len(rates) + len(sums), period
        self.symbols = [*rates, *sums, *constants]
        found, switches, squares = _with_switches(
            [*rates.values(), *sums.values(), *zeros, *watched], self.symbols, moving
        )
        switches += found[count : count + len(zeros)]
        peaked = [*found[count + len(zeros) :], *squares]
        turning = hy.diff_tensors(peaked, moving, diff_order=1).jacobian if peaked else []
        events = [*switches, *(hy.sum([a * b for a, b in zip(row, found, strict=False)]) for row in turning)]
        events = [choose(hy.lt(each * each, 1e300), each, 1.0) for each in events]  # NaN, in a branch that is not taken

        pars = [hy.par[i] for i in range(len(constants))]
        first = self._first_event = np.empty(LANES)

        def note(_integrator: Any, time: float, _direction: int, lane: int) -> None:
            if 0.0 < time < first[lane]:
                first[lane] = time

        self._taylor = hy.taylor_adaptive_batch(
            list(zip(self.symbols, substituted(found[:count], constants, pars), strict=False)),
            np.zeros((count, LANES)),
            nt_events=[hy.nt_event_batch(each, note) for each in substituted(events, constants, pars)],
            compact_mode=True,
            opt_level=1,
        )
        self._switches = hy.cfunc(switches, self.symbols, opt_level=0) if switches else lambda _: np.ones((0, LANES))
        self.arguments = np.zeros((len(self.symbols), LANES))
        self.state, self.held = self.arguments[:count], self.arguments[count:]

    def start(self, states: Array) -> None:
        """The rest of `state` begins at zero."""
        self.state[:], self.state[: len(states)] = 0.0, states
        self._nudge = np.full(LANES, LEAST_NUDGE)

    def step(self, spans: Array, before_event: Callable[[Flags], object]) -> Array:
        """Moves `state` to the end of one Taylor step, or just past its first event. Gives the time that this took.

        `before_event` is called with the lanes that meet one, while their `state` is just short of it.
        """
        taylor, first, nudge, going = self._taylor, self._first_event, self._nudge * self._period, spans > 0.0
        taylor.state[:], taylor.pars[:], first[:] = self.state, self.held[: len(taylor.pars)], np.inf
        before = self._switches(self.arguments)
        taylor.set_time(0.0)
        taylor.step(spans.tolist(), write_tc=True)
        taken, reached = np.where(going, taylor.last_h, 0.0), taylor.state
        # Where there is no series, as for a speed that starts from zero, the slope leads far enough to find one.
        stuck = going & ~(np.isfinite(reached).all(axis=0) & (taken >= np.minimum(nudge, spans)))
        # On a switch, the series may be that of the side which is not taken. Beside one, rounding may hide its root.
        after = self._switches(np.vstack([reached, self.held]))
        if (passed := (np.sign(before) != np.sign(after)) & (np.abs(before) <= BESIDE * np.abs(after))).any():
            shares = np.divide(before, before - after, out=np.ones_like(before), where=passed).min(axis=0)
            np.minimum(first, shares * taken, out=first, where=passed.any(axis=0))
        if (cut := stuck | (going & (first < np.inf))).any():
            taken = np.where(stuck, np.minimum(nudge, spans), np.minimum(first + nudge, taken))
            series, orders = taylor.tc.copy(), np.arange(taylor.order + 1)[:, None]
            series[:, 2:, stuck] = 0.0
            np.copyto(self.state, (series * np.clip(first - nudge, 0.0, taken) ** orders).sum(axis=1), where=cut)
            before_event(cut)  # a limit may jump at its switch
            reached = (series * taken**orders).sum(axis=1)
            sliding = cut & (taken < 2.0 * MOST_NUDGE * self._period)
            self._nudge = np.where(sliding, np.minimum(2.0 * self._nudge, MOST_NUDGE), LEAST_NUDGE)
        else:
            self._nudge[:] = LEAST_NUDGE
        np.copyto(self.state, reached, where=going)
        return np.asarray(taken)
