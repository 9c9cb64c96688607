"""A model as the direct solver states it: smooth CasADi expressions in SI units, with scales and first guesses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import Expression, substituted
from gcnet.ground.teachers.direct.translation import Symbolic, Translation

if TYPE_CHECKING:
    from gcnet.ground.teachers.direct.actuators import Actuators

RESERVE = 0.1  # of each control's reach, which a flight with its whole margin leaves for feedback


class Limit(NamedTuple):
    """`slack` must be at least zero, or exactly zero. It is of order one. Only a limit with a name may be waived."""

    name: str
    slack: Symbolic
    exact: bool = False
    at_end: bool = True  # whether a limit on the path also holds at its last point
    stated: Symbolic = None  # of x and v: the slack with no margin or rounding, where it must hold between nodes too


@dataclass(frozen=True, eq=False)
class Flight:
    """States at the nodes, and the formulation's controls over the intervals between them, one a row."""

    times: Array
    states: Array
    controls: Array
    cost: float = np.nan
    margin: float = 0.0
    tightening: float = 0.0  # the price on loose slacks that it was found with
    substeps: int = 1  # of RK4, in each interval
    slacks: Array = field(default_factory=lambda: np.empty(0))  # of each limit of `path`, at the end of each interval

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def shares(self) -> Array:
        """The nodes, as fractions of the flight."""
        return self.times / self.duration


def evaluate(outputs: Symbolic, symbols: Sequence[Symbolic], *rows: Array) -> Array:
    """A column of expressions at each row of values."""
    return np.array(ca.Function("rows", list(symbols), [ca.densify(outputs)])(*(values.T for values in rows))).T


def largest_by_unit(sizes: Array, units: Sequence[str]) -> Array:
    """Each size raised to the largest in its unit, since a flight may happen not to use one axis of a vector."""
    return np.array([max(size for size, other in zip(sizes, units, strict=True) if other == unit) for unit in units])


def hermite(first: Array, last: Array, first_rate: Array, last_rate: Array, times: Array) -> tuple[Array, Array, Array]:
    """The cubic between two ends and its first two derivatives, one time a row."""
    span, t = times[-1], times[:, None]
    chord = (last - first) / span
    a, b = (3.0 * chord - 2.0 * first_rate - last_rate) / span, (first_rate + last_rate - 2.0 * chord) / span**2
    return first + t * (first_rate + t * (a + t * b)), first_rate + t * (2.0 * a + 3.0 * t * b), 2.0 * a + 6.0 * t * b


class Formulation:
    """What the solver asks of `AnyModel`, which sets all that has no default. Errors, latency and lag are left out.

    The controls `v` begin with the `steering` ones, which decide the command. The rest are slacks, each of which
    bounds something from above. Limits hold at the end of each interval, and may use these symbols too:

    - `before`, the controls of the interval before, and `gap`, the time between the middles of the two;
    - `left`, the fraction of the flight that is still to go, and `first`, its first state;
    - `margin`, from 0 for the limits as stated to 1 for the reserves that a flight to be cloned should keep.
    """

    actuators: "Actuators"
    v: Symbolic
    steering: Symbolic
    before: Symbolic
    rates: Symbolic  # of x and v
    cost_rate: Symbolic
    tight: Symbolic  # v, with each slack at the value that it bounds
    looseness: Symbolic  # about the largest fraction of its scale by which a slack is above that value
    reserves: list[Limit]  # on the controls, for a flight with a margin only
    path: list[Limit]
    end: list[Limit]
    misses: Symbolic  # at the end: each zero in the middle of a tolerance, and 1 at its edge
    unease: Symbolic = 0.0  # at the end: what else a flight to be cloned should keep small

    low: Array  # of v, beside any limits
    high: Array
    reach: Array  # the scale of v
    origin: Array  # of x
    unit: Array
    ending: Flags  # the states that the event depends on
    time_unit: float
    grading: float  # the time to go at the nodes falls as this power of their number from the end
    ends_exactly = False  # at the target, and not just within its tolerances
    starts_warm = True  # whether IPOPT can set out from almost a solution
    resembles = False  # whether the reference, shifted, is a better guess from another start than a fresh one
    launched: Flags | None = None  # the states that a launcher may change at the nominal start

    def __init__(self, model: SymbolicModel) -> None:
        self.model = model
        self.x, self.first = (ca.SX.sym(name, len(model.states)) for name in ("x", "first"))
        self.gap, self.left, self.margin = (ca.SX.sym(name) for name in ("gap", "left", "margin"))
        self.timed, self.longest = model.timed, model.duration or np.inf
        # A start may lie close to a limit, so its reserve grows over the first part of the flight.
        self.path_margin = self.margin * ca.fmin(4.0 * (1.0 - self.left), 1.0)

    def _translation(self, outputs: Sequence[Expression], variables: Sequence[Expression]) -> Translation:
        """Of the model's expressions in a flight with no errors and no divert."""
        model = self.model
        nominal = [*model.nominal_parameters.tolist(), *[0.0] * len(model.site)]
        return Translation(substituted(outputs, [*model.p, *model.site], nominal), [*model.x, *variables])

    def _clear_of_the_end(self, clearance: Symbolic, scale: float) -> Limit:
        """No flight may meet its event early, and one with a margin stays well away until the end is near."""
        height = ca.substitute(clearance, self.x, self.first)
        slack = (clearance - 0.15 * self.margin * height * self.left**2) / scale
        return Limit("", slack, at_end=False, stated=clearance / scale)

    def throughout(self, name: str, slack: Symbolic, at_end: bool = True) -> Limit:
        """A limit that the state could break between two nodes."""
        stated = ca.substitute(slack, ca.vertcat(self.margin, self.left), ca.SX.zeros(2))
        return Limit(name, slack, at_end=at_end, stated=stated)

    @property
    def stated(self) -> list[Symbolic]:
        """That of each limit of `path`, and 1 for those that the controls keep all through an interval."""
        return [ca.SX(1.0) if limit.stated is None else limit.stated for limit in self.path]

    @cached_property
    def spent(self) -> Flags:
        """The states that only ever run one way, as a mass does, so that feedback should not try to restore them."""
        rng = np.random.default_rng(0)
        states = self.origin + self.unit * rng.uniform(-2.0, 2.0, (200, len(self.unit)))
        controls = rng.uniform(self.low, self.high, (200, len(self.low)))
        rates = evaluate(self.rates, [self.x, self.v], states, controls)
        return np.asarray(~((rates > 0.0).any(0) & (rates < 0.0).any(0)))

    def guesses(self, start: Array, shares: Array, duration: float | None) -> Iterator[Flight]:
        """The likeliest first, with nodes at `shares` of the flight. `duration` is that of a like flight, if known."""
        raise NotImplementedError

    def following(self, times: Array, states: Array, commands: Array) -> Flight:
        """A guess from states at the nodes and the model's commands between them."""
        raise NotImplementedError

    def centred(self, guess: Flight) -> Flight | None:
        """The guess with its end in the middle of the tolerances, if any. IPOPT can stall on a tiny one's edge."""
        raise NotImplementedError

    def widened(self, factor: float) -> tuple[Array, Array]:
        """`low` and `high` for actuators that are this many times as strong."""
        return np.minimum(self.low, factor * self.low), np.maximum(self.high, factor * self.high)

    def laps(self, states: Array) -> int:
        """How many times the usual number of intervals a flight through these states needs."""
        return 1

    def tightened(self, flight: Flight) -> Flight:
        """A guess whose slacks are tight, from a flight whose slacks are not."""
        controls = evaluate(self.tight, [self.x, self.v], flight.states[1:], flight.controls)
        return Flight(flight.times, flight.states, self.actuators.tightened(flight, controls))
