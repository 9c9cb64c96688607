"""The model that a mission file describes: a point mass with one engine that points anywhere."""

import math
from collections.abc import Iterator, Sequence

import heyoka as hy
import numpy as np
from scipy.special import ndtr

from gcnet.core.arrays import Array
from gcnet.core.mission.schema import Mission
from gcnet.core.mission.terrain import ground_level
from gcnet.core.mission.two_body import PARAMETERS, STATE_NAMES, Problem, problem_of
from gcnet.core.network.blocks import Cone, Direction, Fade, HeadBlock, Interval, Slew, dot
from gcnet.core.network.definition import THRUST_COMMANDS
from gcnet.core.symbolic.engine_use import engine_use
from gcnet.core.symbolic.model import Control, Finish, Measure, Parameter, SymbolicModel, Variable
from gcnet.core.symbolic.symbols import Expression, angle, cross, length, smaller, substituted

INSIDE = 0.995  # of a limit that the head keeps, for rounding and for a vertical that moves under a held command
WORLD = PARAMETERS[:3]  # what the truth model may change


def _parameters(problem: Problem) -> list[Parameter]:
    errors = problem.mission.dispersions

    def axes(source: str) -> list[Parameter]:
        return [Parameter(f"{source}_{axis}", source, spread=getattr(errors, source)) for axis in "xyz"]

    world = zip(WORLD, problem.parameters().tolist(), problem.parameters(truth=True).tolist(), strict=False)
    return [
        Parameter("thrust", "thrust", 1.0, errors.thrust, least=0.0),
        *axes("pointing"),
        *axes("position_bias"),
        *axes("velocity_bias"),
        Parameter("mass_bias", "mass_bias", spread=errors.mass_bias),
        *axes("acceleration_bias"),
        *axes("position_bias_per_distance"),
        *(Parameter(name, "truth", design, shift=true - design) for name, design, true in world),
    ]


def _turned(vector: Sequence[Expression], turn: Sequence[Expression]) -> list[Expression]:
    """Rodrigues' formula for the rotation vector `turn`, in half angles so that it holds at zero."""
    half = 0.5 * length(turn)
    sinc, once = hy.sin(half) / half, cross(turn, vector)
    parts = zip(vector, once, cross(turn, once), strict=True)
    return [v + sinc * (hy.cos(half) * a + 0.5 * sinc * b) for v, a, b in parts]


class PointMass(SymbolicModel):
    """The command is a unit direction and any throttle. The effort is the throttle as a vector, then its size."""

    def __init__(self, mission: Mission) -> None:
        self.mission, self.problem = mission, (problem := problem_of(mission))
        errors, required = mission.dispersions, mission.requirements
        units = ["m"] * 3 + ["m/s"] * 3 + ["kg"] * problem.has_mass
        self.floor = mission.spacecraft.minimum_thrust / (mission.spacecraft.thrust or 1.0)
        self.floor /= mission.spacecraft.duty_cycle
        lows = [-1.0] * 3 + [self.floor] * problem.has_mass
        controls = [Control(name, "", low, 1.0) for name, low in zip(THRUST_COMMANDS, lows, strict=False)]
        super().__init__(list(map(Variable, STATE_NAMES, units)), controls, _parameters(problem), efforts=4)

        self.name, self.frame, self.period = mission.name, problem.frame, mission.guidance.period
        self.probability, self.confidence = required.probability, required.confidence
        self.start, self.start_draws = problem.start * problem.state_unit, problem.states + 6
        self.aim = np.array([*mission.target.position, *mission.target.velocity, np.nan])[: problem.states]
        self.target = [at + moved for at, moved in zip(mission.target.position, self.site, strict=True)]
        self.offset = [r - at for r, at in zip(self.x[:3], self.target, strict=True)]

        self.duration, self.lateness = mission.objective.time_of_flight, required.latest_cutoff
        free = Finish.EVENT if mission.target.touchdown else Finish.CUT_OFF
        self.finish, self.clearance = Finish.TIME if self.duration else free, problem.altitude(self.x[:3])
        self.latency, self.lag = errors.latency, mission.spacecraft.thrust_lag
        self.outages, self.outage_duration = errors.missed_thrust_windows, errors.missed_thrust_duration
        self.diverts = mission.divert.distance > 0

        self._state_motion()
        self._state_navigation()
        self.measures = (*self._arrival_limits(), *self._path_limits(), *self._command_limits())
        self._state_use()

    def _axes(self, source: str) -> list[Expression]:
        return [self.parameter(f"{source}_{axis}") for axis in "xyz"]

    def _state_motion(self) -> None:
        problem, direction = self.problem, self.u[:3]
        gain, throttle = self.parameter("thrust"), self.u[3] if problem.has_mass else 1.0
        real = _turned(direction, self._axes("pointing")) if self.mission.dispersions.pointing else direction
        self.effort = [*(gain * throttle * axis for axis in real), gain * throttle]

        units = problem.state_unit.tolist()
        scaled = [x * (1.0 / unit) for x, unit in zip(self.x, units, strict=True)]
        rates = problem.rates(scaled, self.w[:3], 1.0)[:6] + problem.rates(scaled, [0.0] * 3, self.w[3])[6:]
        values = [*map(self.parameter, WORLD), *problem.parameters()[len(WORLD) :].tolist()]
        rates = substituted(rates, [hy.par[i] for i in range(len(PARAMETERS))], values)
        rates = [rate * (unit / problem.time) for rate, unit in zip(rates, units, strict=True)]
        pushed = [rate + wind for rate, wind in zip(rates[3:6], self._axes("acceleration_bias"), strict=True)]
        self.rates = [*self.x[3:6], *pushed, *rates[6:]]
        if problem.throttled:
            self.cost, self.cost_rate = Variable("propellant", "kg"), -self.rates[6]
        else:
            self.cost, self.cost_rate = Variable("time", "s"), hy.expression(1.0)

    def _state_navigation(self) -> None:
        errors, distance = self.mission.dispersions, length(self.offset)
        growing = zip(self._axes("position_bias"), self._axes("position_bias_per_distance"), strict=True)
        biases = [*(a + b * distance for a, b in growing), *self._axes("velocity_bias"), self.parameter("mass_bias")]
        self.sensed = [x + bias for x, bias in zip(self.x, biases, strict=False)]
        self.noise[:6] = np.repeat([errors.position_noise, errors.velocity_noise], 3)
        self.outlier_size[:6] = np.repeat([errors.outlier_position, errors.outlier_velocity], 3)
        self.outliers, self.dropouts = errors.navigation_outliers, errors.navigation_dropouts
        self.dropout_duration = errors.dropout_duration

    def _arrival_limits(self) -> Iterator[Measure]:
        position, velocity = self.problem.tolerance
        yield Measure("position", "m", length(self.offset), position, position)
        relative = [v - wanted for v, wanted in zip(self.x[3:6], self.mission.target.velocity, strict=True)]
        yield Measure("velocity", "m/s", length(relative), velocity, velocity)
        if most := self.mission.constraints.arrival_tilt:
            yield Measure("arrival_tilt", "rad", angle(self.u[:3], self.problem.vertical(self.target)), most, most)
        if dry := self.mission.spacecraft.dry_mass:
            yield Measure("dry_mass", "kg", self.x[6], dry, 0.05 * (self.problem.mass - dry), at_least=True)

    def _path_limits(self) -> Iterator[Measure]:
        mission, limits, tolerance = self.mission, self.mission.constraints, self.problem.tolerance[0]
        lowest = mission.requirements.minimum_radius
        if lowest := mission.objective.minimum_radius if lowest is None else lowest:
            ends = min(math.hypot(*mission.start.position), math.hypot(*mission.target.position))
            room = min(max(ends - lowest, tolerance), 20.0 * tolerance)
            yield Measure("minimum_radius", "m", length(self.x[:3]), lowest, room, along=True, at_least=True)
        if limits.glide_slope is not None:
            up = self.problem.vertical(self.target)
            height = dot(self.offset, up)
            aside = length([r - height * axis for r, axis in zip(self.offset, up, strict=True)])
            sine, cosine = math.sin(limits.glide_slope), math.cos(limits.glide_slope)
            room, depth = tolerance * max(sine, 0.02) + 0.03 * aside, (aside - tolerance) * sine - height * cosine
            if limits.glide_slope_range:
                depth = hy.select(hy.lt(aside, limits.glide_slope_range), depth, -room)
            yield Measure("glide_slope", "m", depth, 0.0, room, along=True)
        room = 0.2 * tolerance + 0.005 * length(self.offset)  # far from the site, the ground is felt from higher up
        if self.finish is not Finish.EVENT and (level := ground_level(self.problem)) is not None:
            # Within the miss that is allowed, a flight that is under the ground has arrived.
            depth = smaller(level - self.clearance, length(self.offset) - tolerance)
            yield Measure("ground", "m", depth, 0.0, room, along=True)
        if self.finish is Finish.EVENT and (limits.glide_slope_range or not limits.glide_slope):
            yield Measure("ground", "m", -self.clearance, 0.2 * tolerance, room, along=True, judged=False)
        if limits.speed:
            yield Measure("speed", "m/s", length(self.x[3:6]), limits.speed, 0.05 * limits.speed, along=True)

    def _command_limits(self) -> Iterator[Measure]:
        limits, craft, direction = self.mission.constraints, self.mission.spacecraft, self.u[:3]

        def once(command: Sequence[Expression], value: Expression, before: float = 0.0) -> Expression:
            return hy.select(hy.gt(dot(command[:3], command[:3]), 0.0), value, hy.expression(before))

        if craft.minimum_thrust:
            full = craft.minimum_thrust / self.floor
            asked, least = once(self.u, self.u[3] * full, full), craft.minimum_thrust
            yield Measure("minimum_thrust", "N", asked, least, least, along=True, at_least=True, kept=True)
        if limits.tilt:
            tilt = once(self.u, angle(direction, self.problem.vertical(self.x[:3])))
            yield Measure("tilt", "rad", tilt, limits.tilt, limits.tilt, along=True, kept=True)
        if limits.slew_rate:
            rate = once(self.previous, angle(direction, self.previous[:3]) / self.period)
            yield Measure("slew", "rad/s", rate, limits.slew_rate, limits.slew_rate, along=True, kept=True)

    def _state_use(self) -> None:
        """What is reported of every flight, and has a limit where the mission gives one."""
        required, use = self.mission.requirements, engine_use(self)
        ignitions, slew_rate, extra = required.ignitions, required.slew_rate, required.extra_propellant
        over = hy.gt(use.ignitions, float(ignitions or 0)) * (1.0 + use.flicker / max(ignitions or 1, 1))
        self.tallies = use.tallies
        self.gauges = (
            Measure("ignitions", "", use.ignitions, ignitions or 0, 1.0, stand_in=over),
            Measure("slew_rate", "rad/s", use.slew_rate, slew_rate or 0.0, slew_rate or 1.0, along=True),
        )
        self.measures += tuple(each for each in self.gauges if getattr(required, each.name) is not None)
        if extra is not None:
            spent = (self.first[6] - self.x[6]) / self.optimum - 1.0
            self.measures += (Measure("extra_propellant", "", spent, extra, max(extra, 0.01)),)
        if not self.mission.dynamics.gravity:
            self.gauges += (Measure("lowest_radius", "m", length(self.x[:3]), 0.0, 1.0, along=True, at_least=True),)

    @property
    def control_names(self) -> tuple[str, ...]:
        return ()  # a network's commands are a thrust unless it names others

    def starts(self, normal: Array) -> Array:
        problem, count = self.problem, len(self.states)
        moved = problem.spread * normal[:, :count]
        moved[:, :6] += problem.half_width[:6] * (2.0 * ndtr(normal[:, count:]) - 1.0)
        for vector in (moved[:, :3], moved[:, 3:6]):
            vector[:] = np.einsum("ij,nj->ni", problem.start_axes, vector)
        return np.asarray(self.start + moved)

    def divert(self, normal: Array) -> tuple[Array, Array]:
        """Anywhere in the circle allowed, between the least altitude and twice that."""
        if not self.diverts:
            return super().divert(normal)
        allowed, target, uniform = self.mission.divert, np.array(self.mission.target.position), ndtr(normal)
        up = np.array(self.problem.vertical(target))
        ground = np.linalg.svd(up[None])[2][1:]
        bearing = 2.0 * np.pi * uniform[:, 1]
        aside = np.column_stack([np.cos(bearing), np.sin(bearing)]) @ ground
        site = allowed.distance * np.sqrt(uniform[:, :1]) * aside
        site -= self.problem.altitude((target + site).T)[:, None] * up
        return site, allowed.altitude * (1.0 + uniform[:, 2])

    def head(self, scale: Array) -> tuple[HeadBlock, ...]:
        limits, problem = self.mission.constraints, self.problem
        blocks: list[HeadBlock] = [Direction()]
        if limits.tilt:
            # Only a cone of up to 90° is convex, so that a limited turn between two of its directions stays inside.
            widest = INSIDE * min(limits.tilt, math.pi / 2 if limits.slew_rate else math.pi)
            x, y, z = problem.vertical(self.mission.target.position)
            curvature = 0.0 if self.mission.dynamics.gravity else 1.0 / (float(scale[0]) * problem.length)
            blocks = [Cone(math.tan(widest / 2), (x, y, z), curvature)]
        if limits.slew_rate:
            blocks.append(Slew(math.tan(min(INSIDE * limits.slew_rate * self.period, 1.5))))
        if problem.has_mass:
            blocks.append(Interval(min(self.floor * (1.0 + 1e-6), 1.0), 1.0))
        if problem.has_mass and self.finish is Finish.TIME and not (self.floor or limits.tilt):
            blocks.append(Fade())
        return tuple(blocks)
