"""What every stage asks about a mission: its states, controls, errors, ending, cost and limits.

All values are in SI units, and all formulas are heyoka expressions of the model's symbols:

- `x`, the true state;
- `u`, the command that is acting, and `previous`, the one before it. Both are zero until a command arrives;
- `w`, the effort that the actuators really give;
- `p`, the parameters that errors move, constant through a flight;
- `site`, how far a divert has moved the target;
- the `tallies`, which remember something of the commands so far. Each command is `held` for that long;
- `first`, the state at the start, and `optimum`, what the optimal flight from there spends.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.blocks import HeadBlock, Interval, Trim
from gcnet.core.symbolic.symbols import Expression, symbols, uses


class Variable(NamedTuple):
    name: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


class Control(NamedTuple):
    name: str
    unit: str
    low: float
    high: float


class Parameter(NamedTuple):
    """A constant of a flight. Guidance is designed for `nominal`, and the true one is drawn about `nominal + shift`.

    `spread` is 1σ, or the half-width if it is `uniform`. `source` names the error that it belongs to.
    """

    name: str
    source: str
    nominal: float = 0.0
    spread: float = 0.0
    shift: float = 0.0
    uniform: bool = False
    least: float = -np.inf
    unit: str = ""  # where a user declared one


class Finish(Enum):
    """What ends a flight."""

    EVENT = "event"  # the model's `clearance` reaches zero, and guidance is not told
    TIME = "time"  # the time to go, which is guidance's last input, runs out
    CUT_OFF = "cut-off"  # guidance stops the engine at the least miss


@dataclass(frozen=True, eq=False)
class Measure:
    """A limit on `value`, at the end of the flight or all `along` it. The value is of any of the symbols but w.

    `room` is how far inside the limit a flight is at ease, which for a miss is the limit itself. A limit that is
    `kept` holds by the construction of the network's head. One that is not `judged` only guides training.
    A count has no slope, so its share is a `stand_in` that has one, and is above 1 just where the limit is broken.
    """

    name: str
    unit: str
    value: Expression
    limit: float
    room: Expression
    along: bool = False
    at_least: bool = False
    kept: bool = False
    judged: bool = True
    stand_in: Expression = None

    @property
    def signed(self) -> Expression:
        """The higher, the worse."""
        return -self.value if self.at_least else self.value

    @property
    def excess(self) -> Expression:
        """Above zero where the limit is broken."""
        return self.limit - self.value if self.at_least else self.value - self.limit

    @property
    def share(self) -> Expression:
        """The fraction of the room that is used: 1 at the limit."""
        return 1.0 + self.excess / self.room if self.stand_in is None else self.stand_in


class SymbolicModel:
    """The base of the point mass and of users' models, which set what has no default. Get one from `model_of`."""

    name: str
    frame: str
    period: float
    probability: float  # with which a flight must meet every limit
    confidence: float

    effort: list[Expression]  # w, of u and p
    rates: list[Expression]  # of x, w and p
    cost: Variable
    cost_rate: Expression  # of x, w and p
    measures: tuple[Measure, ...]
    gauges: tuple[Measure, ...] = ()  # are reported of every flight, whether or not they have a limit

    start: Array  # the nominal one
    start_draws: int  # the standard normal values that `starts` takes
    aim: Array  # the state that a flight must end at; NaN where that is free or not stated

    finish: Finish
    clearance: Expression = hy.expression(1.0)  # of x and p; it also times a divert
    duration: float | None = None  # of a flight that ends by time; otherwise the longest allowed, if that is fixed
    lateness: float = 1.0  # where it is not: the longest allowed, in optimal times of flight

    latency: float = 0.0  # a whole number of periods
    lag: float = 0.0  # the time constant with which the effort follows
    outages: int = 0  # windows without effort, at uniformly drawn times
    outage_duration: float = 0.0
    diverts: bool = False
    outliers: int = 0  # wild samples of navigation, and gaps in it, which the flight code screens and training omits
    dropouts: int = 0
    dropout_duration: float = 0.0

    def __init__(
        self, states: Sequence[Variable], controls: Sequence[Control], parameters: Sequence[Parameter], efforts: int
    ) -> None:
        self.states, self.controls, self.parameters = tuple(states), tuple(controls), tuple(parameters)
        self.x, self.w, self.p = symbols("x", len(states)), symbols("w", efforts), symbols("p", len(parameters))
        self.u, self.previous = symbols("u", len(controls)), symbols("previous", len(controls))
        self.site, self.first = symbols("site", 3), symbols("first", len(states))
        self.held, self.optimum = hy.make_vars("held", "optimum")
        self.tallies: dict[Expression, Expression] = {}  # each begins at zero, and takes this value with each command
        self.sensed: list[Expression] = list(self.x)  # navigation's state without its noise, of x, p and site
        self.noise: Array = np.zeros(len(states))  # 1σ, new in each period
        self.outlier_size: Array = np.zeros(len(states))  # 1σ

    @property
    def symbols(self) -> list[Expression]:
        return [
            *self.x,
            *self.w,
            *self.u,
            *self.previous,
            *self.p,
            *self.site,
            *self.tallies,
            *self.first,
            self.optimum,
        ]

    def tallies_for(self, formulas: Sequence[Expression]) -> dict[Expression, Expression]:
        """Those that the formulas need."""
        needed: dict[Expression, Expression] = {}
        for _ in self.tallies:
            needed = {name: then for name, then in self.tallies.items() if uses([*formulas, *needed.values()], [name])}
        return needed

    @property
    def needs_optimum(self) -> bool:
        """Whether a limit is relative to what the optimal flight from the same start spends."""
        return uses([each.value for each in self.measures], [self.optimum])

    @property
    def constraints(self) -> tuple[Measure, ...]:
        """The measures that an optimal flight can be held to, moment by moment."""
        return tuple(each for each in self.measures if not uses([each.value], [*self.tallies, self.optimum]))

    def parameter(self, name: str) -> Expression:
        """Its symbol, or its number if no error moves it, which keeps compiled code small."""
        index, found = next((i, found) for i, found in enumerate(self.parameters) if found.name == name)
        return self.p[index] if found.spread or found.shift else hy.expression(found.nominal)

    @property
    def nominal_parameters(self) -> Array:
        return np.array([parameter.nominal for parameter in self.parameters])

    @property
    def inputs(self) -> tuple[Variable, ...]:
        """What guidance is given."""
        return (*self.states, Variable("time_to_go", "s")) if self.finish is Finish.TIME else self.states

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(map(str, self.inputs))

    @property
    def control_names(self) -> tuple[str, ...]:
        """For a network's `controls`."""
        return tuple(str(Variable(control.name, control.unit)) for control in self.controls)

    def tolerance(self, unit: str) -> float:
        """The tightest limit in this unit at the end of a flight, or 0 where there is none."""
        rooms = [each.room for each in self.measures if each.unit == unit and not each.along]
        return float(min((room for room in rooms if isinstance(room, int | float)), default=0.0))

    def longest(self, optimal_time: Array | float) -> Array:
        """How long a flight may last whose optimum takes `optimal_time`."""
        return np.asarray(self.duration + 0.0 * optimal_time if self.duration else self.lateness * optimal_time)

    def starts(self, normal: Array) -> Array:
        """One start a row, from a row of `start_draws` standard normal values each."""
        raise NotImplementedError

    def divert(self, normal: Array) -> tuple[Array, Array]:
        """From three standard normal values a row: the `site` of each, and the `clearance` below which it moves."""
        return np.zeros((len(normal), 3)), np.full(len(normal), -np.inf)

    def head(self, scale: Array) -> tuple[HeadBlock, ...]:
        """Blocks that keep every command within its limits, for a network whose inputs have this `scale`.

        A control that spans zero gets a gate, so that it can rest at zero without the network holding it there.
        """
        blocks: list[HeadBlock] = []
        for control in self.controls:
            blocks += [Interval(control.low, control.high), *[Trim(1.0)] * (control.low < 0.0 < control.high)]
        return tuple(blocks)
