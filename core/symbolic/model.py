"""What every stage asks about a mission: its states, controls, errors, ending, cost and limits.

All values are in SI units, and all formulas are heyoka expressions of the model's symbols:

- `x`, the true state;
- `u`, the command that is acting, and `previous`, the one before it. Both are zero until a command arrives;
- `w`, the effort that the actuators really give;
- `axis`, where an engine points, which differs from its command if its attitude lags;
- `p`, the parameters that errors move, constant through a period;
- `site`, how far a divert has moved the target;
- the `tallies`, which remember something of the commands so far. Each command is `held` for that long;
- the `totals`, which are integrals over the flight so far;
- `first`, the state at the start, and `optimum`, what the optimal flight from there spends.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

import heyoka as hy
import numpy as np
from scipy.special import ndtr

from gcnet.core.arrays import Array, Flags
from gcnet.core.mission.schema import Frame
from gcnet.core.network.blocks import HeadBlock
from gcnet.core.symbolic.actuators import Actuators
from gcnet.core.symbolic.body import SymbolicBody
from gcnet.core.symbolic.controls import ControlSet, Engine
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.orbit import Shade, TargetOrbit
from gcnet.core.symbolic.symbols import Expression, substituted, symbols, uses
from gcnet.core.symbolic.target import Motion, Site
from gcnet.core.symbolic.varying import Onset


class Variable(NamedTuple):
    name: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


class Parameter(NamedTuple):
    """A number of the world. Guidance is designed for `nominal`, and the true one is drawn about `nominal + shift`.

    `spread` is 1σ, or the half-width if it is `uniform`. `source` names the error that it belongs to. One with a
    correlation `time` drifts from the value that is drawn, and one with an `onset` is nominal until then.
    """

    name: str
    source: str
    nominal: float = 0.0
    spread: float = 0.0
    shift: float = 0.0
    uniform: bool = False
    least: float = -np.inf
    unit: str = ""  # where a user declared one
    time: float = 0.0
    onset: Onset | None = None


class Finish(Enum):
    """What ends a flight."""

    EVENT = "event"  # the model's `clearance` reaches zero, and guidance is not told
    TIME = "time"  # the time to go, which is guidance's last input, runs out
    CUT_OFF = "cut-off"  # guidance stops the engine at the least miss


@lru_cache(maxsize=8)
def _compiled(formula: Expression, *variables: Expression) -> Any:
    return hy.cfunc([formula], list(variables), opt_level=0)


class SymbolicModel:
    """A `Model` as expressions, which its parts fill in. Get one from `model_of`."""

    name: str
    frame: str
    period: float
    probability: float  # with which a flight must meet every limit
    confidence: float

    rates: list[Expression]  # of x, w and p
    cost: Variable
    cost_rate: Expression  # of x, w and p
    final_cost: Expression = hy.expression(0.0)  # of x, p and site: is added when a flight ends
    tail: float | None = None  # the share of flights, the dearest, whose mean cost is to be least
    baseline: list[Expression] | None = None  # of x and site: a simple law's commands, within their bounds
    measures: tuple[Measure, ...] = ()
    gauges: tuple[Measure, ...] = ()  # are reported of every flight, whether or not they have a limit
    smoothness: tuple[Measure, ...] = ()  # those of them that every flight's commands must meet

    clock: int | None = None  # the place of a last state that is the time, if a formula needs that. It has no sensor
    start: Array  # the nominal one
    start_draws: int  # the standard normal values that `starts` takes
    launch_speed: float = 0.0  # which a launcher may add to every start, in the direction that is best for the nominal
    aim: Array  # the state that a flight must end at; NaN where that is free or not stated
    motion: Motion = Motion()
    target: Site | None = None
    orbit: TargetOrbit | None = None  # instead of a target
    shade: Shade | None = None  # where the actuators give nothing
    ground_level: Expression = 0.0  # of p: how far the true ground lies over the expected one
    centred: bool = False  # whether its axes are at a body's centre
    spin: Expression = None  # of p: the rate at which those turn about z
    inertial: Sequence[Expression] = ()  # two of p: the x and y at the start of a vector that does not turn with them
    body: SymbolicBody | None = None
    labels: Frame = Frame()
    two_body: Any = None  # the form that shooting and the paper's trainer need, where the model has it

    finish: Finish
    clearance: Expression = hy.expression(1.0)  # of x and p
    duration: float | None = None  # of a flight that ends by time; otherwise the longest allowed, if that is fixed
    lateness: float | None = None  # the longest allowed in optimal times of flight, by when guidance must have ended

    latency: float = 0.0  # a whole number of periods
    actuators: Actuators
    lag: float = 0.0  # the longest of their time constants, as designed
    outages: int = 0  # windows without effort, at uniformly drawn times
    outage_duration: float = 0.0
    divert_distance: float = 0.0  # the site moves within this, between `divert_altitude` and twice that
    divert_altitude: float = 0.0
    outliers: int = 0  # wild samples of navigation, and gaps in it, which the flight code screens and training omits
    dropouts: int = 0
    dropout_duration: float = 0.0

    def __init__(self, states: Sequence[Variable], control_sets: Sequence[ControlSet]) -> None:
        self.states, self.control_sets = tuple(states), tuple(control_sets)
        self.controls = tuple(control for each in control_sets for control in each.controls)
        self.x, self.first, self.site = symbols("x", len(states)), symbols("first", len(states)), symbols("site", 3)
        self.u, self.previous = symbols("u", len(self.controls)), symbols("previous", len(self.controls))
        self.effort = [hy.expression(w) for each, own in self.by_set(self.u) for w in each.efforts(own)]  # of u and p
        self.w, self.p, self.parameters = symbols("w", len(self.effort)), list[Expression](), tuple[Parameter, ...]()
        self.held, self.optimum = hy.make_vars("held", "optimum")
        self.tallies: dict[Expression, Expression] = {}  # each begins at zero, and takes this value with each command
        self.totals: dict[Expression, Expression] = {}  # each begins at zero, and has this rate
        self.sense(self.states, self.x)

    def sense(self, sensors: Sequence[Variable], readings: Sequence[Expression]) -> None:
        """Gives guidance these `readings`, of x, w, p and site. `sensor_of` has the place of each state that is one."""
        self.sensors, self.readings = tuple(sensors), list(readings)
        self.sensor_of = {i: self.readings.index(x) for i, x in enumerate(self.x) if x in self.readings}
        self.sensed: list[Expression] = list(readings)  # with every error but the `noise`
        # 1σ of each sensor's errors: constant, new in each period, and in a wild sample.
        self.bias, self.noise, self.outlier_size = np.zeros((3, len(sensors)))

    @property
    def sees_states(self) -> bool:
        """Whether the sensors are just the states."""
        return self.readings == self.x

    @property
    def stated(self) -> tuple[Variable, ...]:
        """The states, without the clock."""
        return self.states[: self.clock]

    def from_time_zero(self, starts: Array) -> Array:
        """Starts, one a row, with the clock if they lack only that."""
        return np.pad(starts, ((0, 0), (0, int(starts.shape[1] == self.clock))))

    @property
    def sees_position(self) -> bool:
        """Whether the first three sensors are the position, as the flight code needs to know the ground."""
        return [self.sensor_of.get(place) for place in self.motion.position] == [0, 1, 2]

    def by_set(self, command: Any) -> list[tuple[ControlSet, Any]]:
        """Each control set with its own part of a command."""
        ends = np.cumsum([len(each.controls) for each in self.control_sets]).tolist()
        return [
            (each, command[end - len(each.controls) : end]) for each, end in zip(self.control_sets, ends, strict=True)
        ]

    def valid(self, command: Sequence[Expression]) -> list[Expression]:
        return [test for each, own in self.by_set(command) for test in each.valid(own)]

    def acting(self, command: Sequence[Expression]) -> list[Expression]:
        return self.actuators.allowed([value for each, own in self.by_set(command) for value in each.acting(own)])

    def excesses(self, command: Any) -> list[Any]:
        return [excess for each, own in self.by_set(command) for excess in each.excesses(own)]

    def saturated(self, commands: Array) -> Flags:
        """Which commands, one a row, ask for all that an actuator has, as any does of an engine with no throttle."""
        always = np.full(len(commands), bool(self.engine and not self.engine.throttles))
        return np.asarray(np.any([always, *(excess > 0.0 for excess in self.excesses(commands.T))], axis=0))

    def head(self, scale: Array) -> tuple[HeadBlock, ...]:
        return tuple(block for each in self.control_sets for block in each.head(self, scale))

    @property
    def engine(self) -> Engine | None:
        return self.control_sets[0] if isinstance(self.control_sets[0], Engine) else None

    @property
    def is_point_mass(self) -> bool:
        """Whether it is a position, a velocity and any mass, which an engine alone takes to a target.

        The flight code can then cut off by the state and tell a miss, and the direct solver has a convex form.
        """
        roles = self.motion.position + self.motion.velocity + self.motion.mass
        alone = self.engine and len(self.control_sets) == 1 and self.engine.throttles == bool(self.motion.mass)
        seen = self.readings[: len(self.x)] == self.x
        return bool(alone and seen and self.target and roles == tuple(range(len(self.states))))

    def sunlit(self, formulas: Sequence[Expression]) -> list[Expression]:
        """Rates as they are outside any shadow."""
        return substituted(formulas, [self.shade.lit], [1.0]) if self.shade else list(formulas)

    @property
    def countdown(self) -> tuple[int, float] | None:
        """The first sensor that tells the time, and whether it runs forwards or backwards."""
        clocks = (
            (sensor, rate)
            for state, sensor in self.sensor_of.items()
            for rate in (1.0, -1.0)
            if self.rates[state] == hy.expression(rate)
        )
        return next(clocks, None)

    @property
    def timed(self) -> bool:
        return self.finish is Finish.TIME

    @property
    def cuts_off(self) -> bool:
        """Whether it is guidance that ends a flight, which may then end before or after the optimal time."""
        return self.finish is Finish.CUT_OFF or (self.timed and bool(self.lateness))

    @property
    def touches_down(self) -> bool:
        return bool(self.target and self.clearance == self.altitude)

    @property
    def diverts(self) -> bool:
        return self.divert_distance > 0.0

    @property
    def dispersed(self) -> bool:
        """Whether it has any error that guidance does not know."""
        moved = any(each.spread or each.shift for each in self.parameters)
        return bool(moved or self.noise.any() or self.latency or self.outages or self.outliers or self.dropouts)

    @property
    def goal(self) -> list[Expression]:
        """The target's position, wherever a divert or a body's true ground has moved it."""
        if not (site := self.target):
            return []
        lift, up = self.body.raised if self.body else 0.0, map(float, site.vertical(site.position))
        return [at + moved + lift * axis for at, moved, axis in zip(site.position.tolist(), self.site, up, strict=True)]

    @property
    def altitude(self) -> Expression:
        """Over the true ground."""
        expected = hy.expression(self.target.altitude(self.motion.of("position", self.x)) if self.target else 0.0)
        if self.body and self.target and self.target.lands:
            expected = self.body.height(expected - self.body.raised)
        return expected - self.ground_level if isinstance(self.ground_level, hy.expression) else expected

    @property
    def axis(self) -> list[Expression]:
        return self.actuators.axis or self.u[:3]

    @property
    def symbols(self) -> list[Expression]:
        constant = [*self.u, *self.previous, *self.p, *self.site, *self.tallies, *self.first, self.optimum]
        return [*self.x, *self.w, *self.actuators.axis, *constant, *self.totals]

    def tallies_for(self, formulas: Sequence[Expression]) -> dict[Expression, Expression]:
        """Those that the formulas need."""
        needed: dict[Expression, Expression] = {}
        for _ in self.tallies:
            needed = {name: then for name, then in self.tallies.items() if uses([*formulas, *needed.values()], [name])}
        return needed

    @property
    def spends_propellant(self) -> bool:
        """Whether what a flight and its optimum spend is counted in propellant, and not in another cost."""
        return bool(self.motion.mass) and (self.cost.name == "time" or self.cost.unit == "kg" or self.needs_optimum)

    @property
    def needs_optimum(self) -> bool:
        """Whether a limit is relative to what the optimal flight from the same start spends."""
        return uses([each.value for each in self.measures], [self.optimum])

    @property
    def constraints(self) -> tuple[Measure, ...]:
        """The measures that an optimal flight can be held to, moment by moment. Its actuators have no lag."""
        axis = self.actuators.axis
        return tuple(
            replace(each, value=substituted([each.value], axis, self.u[:3])[0]) if uses([each.value], axis) else each
            for each in self.measures
            if not uses([each.value], [*self.tallies, *self.totals, self.optimum])
        )

    def parameter(self, stated: Parameter) -> Expression:
        """Adds one. Gives its symbol, or its number if no error moves it, which keeps compiled code small."""
        self.parameters, self.p = (*self.parameters, stated), [*self.p, hy.expression(f"p_{len(self.p)}")]
        return self.p[-1] if stated.spread or stated.shift else hy.expression(stated.nominal)

    def spread(self, source: str) -> float:
        """The widest of an error's parameters, or 0."""
        return max((each.spread for each in self.parameters if each.source == source), default=0.0)

    @property
    def drifts(self) -> list[int]:
        """The places of the parameters that drift."""
        return [place for place, each in enumerate(self.parameters) if each.time and each.spread]

    @property
    def gains(self) -> list[int]:
        """The places of the actuators' constant gains that vary between flights."""
        sources = ("gain_error", self.engine and self.engine.name)
        return [place for place, each in enumerate(self.parameters) if each.source in sources and each.spread]

    @property
    def faults(self) -> list[int]:
        return [place for place, each in enumerate(self.parameters) if each.onset]

    @property
    def nominal_parameters(self) -> Array:
        return np.array([parameter.nominal for parameter in self.parameters])

    def designed(self, formulas: Sequence[Expression]) -> list[Expression]:
        """With the parameters that guidance is designed for."""
        return substituted(formulas, self.p, self.nominal_parameters.tolist())

    @property
    def inputs(self) -> tuple[Variable, ...]:
        """What guidance is given."""
        return (*self.sensors, Variable("time_to_go", "s")) if self.finish is Finish.TIME else self.sensors

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(map(str, self.inputs))

    @property
    def control_names(self) -> tuple[str, ...]:
        """For a network's `controls`, which are a thrust unless it names others."""
        if self.is_point_mass:
            return ()
        return tuple(str(Variable(control.name, control.unit)) for control in self.controls)

    def limit(self, name: str) -> float | None:
        """That of the measure of this name, where there is one."""
        return next((each.limit for each in self.measures if each.name == name and each.judged), None)

    def tolerance(self, unit: str) -> float:
        """The tightest limit in this unit at the end of a flight, or 0 where there is none."""
        margins = [each.margin for each in self.measures if each.unit == unit and not each.along]
        return float(min((margin for margin in margins if isinstance(margin, int | float)), default=0.0))

    def rotation_rate(self, parameters: Array) -> float:
        """Of the frame, in the world with these parameters."""
        return float(_compiled(self.spin, *self.p, self.held)([*parameters, 0.0])[0]) if self.centred else 0.0

    def longest(self, optimal_time: Array | float) -> Array:
        """How long a flight may last whose optimum takes `optimal_time`."""
        return np.asarray(
            self.lateness * optimal_time if self.lateness else (self.duration or 0.0) + 0.0 * optimal_time
        )

    def starts(self, normal: Array) -> Array:
        """One start a row, from a row of `start_draws` standard normal values each."""
        raise NotImplementedError

    def divert(self, normal: Array) -> tuple[Array, Array]:
        """From three standard normal values a row: the `site` of each, and the altitude below which it moves."""
        if not (self.diverts and self.target):
            return np.zeros((len(normal), 3)), np.full(len(normal), -np.inf)
        return self.target.moves(self.divert_distance, normal), self.divert_altitude * (1.0 + ndtr(normal[:, 2]))
