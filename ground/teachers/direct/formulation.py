"""A model as the direct solver states it: smooth CasADi expressions in SI units, with scales and first guesses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import Expression, substituted
from gcnet.core.symbolic.taylor import Taylor
from gcnet.ground.teachers.direct.translation import Symbolic, Translation

if TYPE_CHECKING:
    from gcnet.ground.teachers.direct.actuators import Actuators
    from gcnet.ground.teachers.direct.probing import Probe, Prober

RESERVE = 0.1  # of each control's reach, which a flight with its whole margin leaves for feedback
POINTS = 12  # along each of the paths on which a model is surveyed
ENDS = slice(POINTS - 1, None, POINTS)
CYCLES = 4  # of a swing or an orbit, that the usual number of intervals can follow
FLATNESS = 0.1  # the slope of a limit on the path: steeper ones make IPOPT's line search reject good steps


class Spare(NamedTuple):
    """Unknowns that only the end of a flight has, of order one, with a `guess` of x and v."""

    symbol: Symbolic
    guess: Symbolic
    low: float
    high: float


class Limit(NamedTuple):
    """`slack` must be at least zero, or exactly zero. It is of order one. Only a limit with a name may be waived."""

    name: str
    slack: Symbolic
    exact: bool = False
    at_end: bool = True  # whether a limit on the path also holds at its last point
    stated: Symbolic = None  # of x and v: the slack with no margin or rounding, where it must hold between nodes too
    give: float = 0.0  # how far the slack moves in a scaled unit of the state; zero if it may never give way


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
    floors: Array | float = 0.0  # the least of those that it may have
    offsets: Array | float = 0.0  # what is added to RK4's state at the end of each interval
    duals: tuple[Array, Array] | None = None  # with `spare`, what IPOPT needs to go on from this solution
    spare: Array | None = None
    converged: bool = True
    anchoring: float = 0.0  # the price on leaving its guess that it was found with
    shortfall: float = 0.0  # by how much its limits gave way, where they may, in scaled units

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def is_optimum(self) -> bool:
        """If only a local one."""
        return self.converged and not self.anchoring

    @property
    def shares(self) -> Array:
        """The nodes, as fractions of the flight."""
        return self.times / self.duration


def evaluate(outputs: Symbolic, symbols: Sequence[Symbolic], *rows: Array) -> Array:
    """A column of expressions at each row of values."""
    return np.array(ca.Function("rows", list(symbols), [ca.densify(outputs)])(*(values.T for values in rows))).T


def by_rows(function: ca.Function, *rows: Array) -> Array:
    """The first output for each row of the arguments. CasADi's own conversion of arrays would take longer than this."""
    buffer, run = _mapped(function, len(rows[0]))
    arguments, result = (
        [np.ascontiguousarray(each, float) for each in rows],
        np.empty((len(rows[0]), function.nnz_out(0))),
    )
    for index, argument in enumerate(arguments):
        buffer.set_arg(index, argument.data)
    buffer.set_res(0, result.data)
    run()
    return result


def _mapped(function: ca.Function, count: int) -> Any:
    kept = vars(function).setdefault("mapped", {})
    if count not in kept:
        if len(kept) > 16:
            kept.clear()
        kept[count] = function.map(count).buffer()
    return kept[count]


def largest_by_unit(sizes: Array, units: Sequence[str]) -> Array:
    """Each size raised to the largest in its unit, since a flight may happen not to use one axis of a vector."""
    return np.array([max(size for size, other in zip(sizes, units, strict=True) if other == unit) for unit in units])


def cycles_of(curve: Array, least: float = 0.0) -> float:
    """How often it swings to and fro, by more than `least` and than a tenth of its range."""
    turns = curve[np.r_[True, np.diff(np.diff(curve) > 0.0), True]]
    return 0.5 * float((np.abs(np.diff(turns)) > max(0.1 * np.ptp(curve), least)).sum())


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
    - `margin`, from 0 for the limits as stated to 1 for the reserves that a flight to be cloned should keep;
    - `rounding` and `blunting`, which say how widely the kinks of limits and of the motion are smoothed.
    """

    actuators: "Actuators"
    v: Symbolic
    steering: Symbolic
    before: Symbolic
    rates: Symbolic  # of x and v
    cost_rate: Symbolic
    blunt_motion: Symbolic  # those two, of `blunting` too
    final_cost: Symbolic  # of x
    smooth_final_cost: Symbolic  # of x, the spares and `blunting`
    spares: list[Spare]
    arrival: dict[str, Symbolic]  # the slack of each limit at the end as it is stated, over its room
    turning: Flags  # the controls that are angles, whose bounds leave all or most of a turn
    tight: Symbolic  # v, with each slack at the value that it bounds
    looseness: Symbolic  # about the largest fraction of its scale by which a slack is above that value
    reserves: list[Limit]  # on the controls, for a flight with a margin only
    path: list[Limit]
    end: list[Limit]
    misses: Symbolic  # at the end: each zero in the middle of a tolerance, and 1 at its edge
    centring: Symbolic  # the sum of their squares, by the spares where there are any
    unease: Symbolic = 0.0  # at the end: what else a flight to be cloned should keep small

    low: Array  # of v, beside any limits
    high: Array
    reach: Array  # the scale of v
    origin: Array  # of x
    unit: Array
    ending: Flags  # the states that the event depends on
    time_unit: float
    reach_in_time: float  # the longest flight that is looked for
    grading: float  # the time to go at the nodes falls as this power of their number from the end
    sway: Array | float = np.inf  # how far the controls can move each state, where that is known
    ends_exactly = False  # at the target, and not just within its tolerances
    starts_warm = True  # whether IPOPT can set out from almost a solution
    resembles = False  # whether the reference, shifted, is a better guess from another start than a fresh one
    launched: Flags | None = None  # the states that a launcher may change at the nominal start

    def __init__(self, model: SymbolicModel) -> None:
        self.model = model
        self.x, self.first = (ca.SX.sym(name, len(model.states)) for name in ("x", "first"))
        self.gap, self.left, self.margin = (ca.SX.sym(name) for name in ("gap", "left", "margin"))
        self.rounding, self.blunting = ca.SX.sym("rounding"), ca.SX.sym("blunting")
        self.timed, self.longest = model.timed, model.duration or np.inf
        # A start may lie close to a limit, so its reserve grows over the first part of the flight.
        self.path_margin = self.margin * ca.fmin(4.0 * (1.0 - self.left), 1.0)

    def _nominal(self, outputs: Sequence[Expression]) -> list[Expression]:
        """The model's expressions in a flight with no errors and no divert."""
        model = self.model
        nominal = [*model.nominal_parameters.tolist(), *[0.0] * len(model.site)]
        return substituted(outputs, [*model.p, *model.site], nominal)

    def _translation(self, outputs: Sequence[Expression], variables: Sequence[Expression]) -> Translation:
        return Translation(self._nominal(outputs), [*self.model.x, *variables])

    def _clear_of_the_end(self, clearance: Symbolic, scale: float) -> Limit:
        """No flight may meet its event early, and one with a margin stays well away until the end is near."""
        height = ca.substitute(clearance, self.x, self.first)
        slack = (clearance - 0.15 * self.margin * height * self.left**2) / scale
        return Limit("", slack, at_end=False, stated=clearance / scale, give=FLATNESS)

    def throughout(self, name: str, slack: Symbolic, at_end: bool = True) -> Limit:
        """A limit that the state could break between two nodes."""
        stated = ca.substitute(slack, ca.vertcat(self.margin, self.left), ca.SX.zeros(2))
        return Limit(name, slack, at_end=at_end, stated=stated, give=FLATNESS)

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

    @cached_property
    def baseline(self) -> ca.Function | None:
        """x → the commands of the model's own law."""
        law = self.model.baseline
        return law and ca.Function("baseline", [self.x], [ca.densify(self._translation(law, [])(self.x))])

    @property
    def integrator(self) -> Taylor:
        """Of x and the cost, with the actuators' `u` held."""
        raise NotImplementedError

    @property
    def prober(self) -> "Prober":
        raise NotImplementedError

    @property
    def probes(self) -> list["Probe"]:
        """From the nominal start under constant controls, or else under feedback, the best first."""
        raise NotImplementedError

    def smooth_guesses(self, start: Array, shares: Array, duration: float | None) -> Iterator[Flight]:
        """The likeliest first, with nodes at `shares` of the flight. `duration` is that of a like flight, if known."""
        raise NotImplementedError

    def of_commands(self, formula: Expression) -> Translation:
        """One of the model's, as a function of x, the actuators' `u` and that of a period before."""
        raise NotImplementedError

    def end_near(self, start: Array) -> Array:
        """A state close to `start` in the middle of the limits at the end."""
        raise NotImplementedError

    def smooth_path(self, start: Array, times: Array, end: Array) -> Array:
        raise NotImplementedError

    def guess(self, times: Array, states: Array, steering: Array) -> Flight:
        raise NotImplementedError

    def following(self, times: Array, states: Array, commands: Array) -> Flight:
        """A guess from states at the nodes and the model's commands between them."""
        raise NotImplementedError

    def widened(self, factor: float) -> tuple[Array, Array]:
        """`low` and `high` for actuators that are this many times as strong."""
        return np.minimum(self.low, factor * self.low), np.maximum(self.high, factor * self.high)

    def laps(self, states: Array) -> int:
        """How many times the usual number of intervals a flight through these states needs."""
        rates = evaluate(self.rates, [self.x, self.v], states, 0.3 * self.low + 0.7 * self.high)
        curves = np.nan_to_num(np.hstack([states, rates * self.time_unit]) / np.tile(self.unit, 2), posinf=0, neginf=0)
        cycles = sorted(cycles_of(curve, 1e-4) for curve in curves.T)
        return 1 + int(cycles[-2] / CYCLES)  # a true swing shows in a state and in a rate

    def tightened(self, flight: Flight) -> Flight:
        """A guess whose slacks are tight, from a flight whose slacks are not."""
        controls = evaluate(self.tight, [self.x, self.v], flight.states[1:], flight.controls)
        return replace(flight, controls=self.actuators.tightened(flight, controls))
