"""The physics of a mission, stated once as heyoka expressions in scaled units.

The unit of length is the target's radius, the unit of time makes μ = 1, and the unit of mass is the start mass.
Under uniform gravity, the unit of length is the distance from the start to the target, and the parameter μ is g = 1.
Costates, sensitivities and the simulator's plant all derive from `Problem.rates`.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.ends import local_axes
from gcnet.core.mission.orbits import frame_velocity
from gcnet.core.mission.schema import Constraints, Mission
from gcnet.core.mission.user_acceleration import user_acceleration
from gcnet.core.symbolic.symbols import Expression
from gcnet.core.symbolic.target import Site

PARAMETERS = ("mu", "rotation_rate", "oblateness", "thrust", "exhaust_speed")
MU, ROTATION_RATE, OBLATENESS, THRUST, EXHAUST_SPEED = (hy.par[i] for i in range(len(PARAMETERS)))
WORLD = ("mu", "rotation_rate", "j2")  # what the truth model may change
STATE_NAMES = ("x", "y", "z", "vx", "vy", "vz", "m")

DEFAULT_SPREAD = 2e-4  # in scaled units, where the mission states none
DEFAULT_TOLERANCE = (2e-4, 5e-4)
KNEE = (
    2e-3  # rounds the corner at `full_thrust_within`, which Taylor series cannot cross; 0.1 % of thrust is lost there
)


class Problem:
    """A mission's dynamics, boundary conditions and scales. Get one from `problem_of`."""

    def __init__(self, mission: Mission) -> None:
        craft, start, target = mission.spacecraft, mission.start, mission.target
        self.mission = mission
        self.has_mass = craft.mass is not None
        self.fixed_time = mission.objective.time_of_flight is not None
        self.throttled = mission.objective.minimize == "propellant"
        self.states = 6 + self.has_mass
        self.inputs = self.states + self.fixed_time
        self.commands = 3 + self.has_mass

        if mu := mission.dynamics.mu:
            self.length = float(np.linalg.norm(target.position))
            self.time = (self.length**3 / mu) ** 0.5
        else:
            self.length = math.dist(start.position, target.position)
            self.time = (self.length / (mission.dynamics.gravity or 1.0)) ** 0.5
        self.speed = self.length / self.time
        self.mass = craft.mass or 1.0
        self.rotation_rate = mission.dynamics.rotation_rate * self.time
        self.state_unit = self._per_state(self.length, self.speed, self.mass)

        self.start = np.array([*start.position, *start.velocity, self.mass])[: self.states] / self.state_unit
        self.target = np.array([*target.position, *target.velocity]) / self.state_unit[:6]
        self.design_share = craft.design_thrust / craft.thrust if craft.design_thrust and craft.thrust else 1.0
        site = Site(np.array(target.position), np.array([0.0, 0.0, 1.0]) if mission.dynamics.gravity else None)
        self.vertical, self.altitude = site.vertical, site.altitude
        self.variables = list(hy.make_vars(*STATE_NAMES[: self.states]))
        self.start_axes = local_axes(
            mission
        )  # a draw from `spread` and `half_width` moves the start by start_axes @ draw

    def _per_state(self, position: Any, velocity: Any, mass: float | None) -> Array:
        """One value a state, from one or three for the position and for the velocity. None counts as 0."""
        axes = [np.broadcast_to(part or 0.0, 3) for part in (position, velocity)]
        return np.concatenate([*axes, [mass or 0.0] * self.has_mass])

    @property
    def suits_shooting(self) -> bool:
        """Whether the optimal flight is free of limits on its path and its thrust, as indirect shooting needs."""
        mission, craft = self.mission, self.mission.spacecraft
        landing = mission.dynamics.gravity or mission.target.touchdown or mission.divert.distance
        lags = craft.thrust_lag or craft.attitude_lag or craft.throttle_lag
        gaps = craft.minimum_thrust or craft.forbidden_thrust or craft.shortest_pulse is not None
        limited = lags or gaps or mission.start.attitude or mission.gates or mission.constraints != Constraints()
        return not (landing or limited or self.half_width.any() or any(mission.start.element_spread))

    @property
    def lands(self) -> bool:
        """Whether the target stands on the ground or hovers, and so is on no orbit."""
        mission = self.mission
        if mission.target.touchdown or mission.dynamics.gravity or mission.constraints.glide_slope:
            return True
        if mission.dynamics.shape and mission.target.latitude is not None:
            return True
        speeds = np.linalg.norm([self.target[3:], self.inertial_velocity(self.target)], axis=1)  # the circular is 1
        return bool(speeds[0] < 0.2 and speeds[1] < 0.7)

    @property
    def input_names(self) -> tuple[str, ...]:
        """What guidance is given, each with its unit."""
        units = ["m"] * 3 + ["m/s"] * 3 + ["kg"] * self.has_mass
        names = [f"{name} [{unit}]" for name, unit in zip(STATE_NAMES, units, strict=False)]
        return (*names, *["time_to_go [s]"] * self.fixed_time)

    @property
    def spread(self) -> Array:
        """1σ of the normal spread of each state at the start, in SI units."""
        start = self.mission.start
        stated = (start.position_sigma, start.velocity_sigma, start.mass_sigma)
        if all(sigma is None for sigma in (*stated, start.position_range, start.velocity_range)) and not any(
            start.element_spread
        ):
            return DEFAULT_SPREAD * self.state_unit
        return self._per_state(*stated)

    @property
    def half_width(self) -> Array:
        """Half the width of the uniform spread of each state at the start, in SI units. It adds to `spread`."""
        return self._per_state(self.mission.start.position_range, self.mission.start.velocity_range, 0.0)

    @property
    def tolerance(self) -> tuple[float, float]:
        """The miss allowed at arrival, in m and m/s."""
        required, apart = self.mission.requirements, 0.0
        if required.sink_rate and required.horizontal_speed:  # the widest miss that those two allow a descent
            sink = -float(np.dot(self.vertical(self.mission.target.position), self.mission.target.velocity))
            aside = max(math.hypot(*self.mission.target.velocity) ** 2 - sink**2, 0.0) ** 0.5
            apart = math.hypot(max(required.sink_rate - sink, sink), required.horizontal_speed + aside)
        return (
            required.position or DEFAULT_TOLERANCE[0] * self.length,
            required.velocity or apart or DEFAULT_TOLERANCE[1] * self.speed,
        )

    @property
    def scaled_tolerance(self) -> Array:
        return np.divide(self.tolerance, (self.length, self.speed))

    def parameters(self, *, truth: bool = False) -> Array:
        """The scaled values of `PARAMETERS`, with the engine's full thrust; `truth` applies the truth model."""
        craft = self.mission.spacecraft
        acceleration = craft.acceleration or (craft.thrust or 0.0) / self.mass
        engine = acceleration * self.time / self.speed, craft.isp * craft.g0 / self.speed if craft.isp else 1.0
        return np.array([*(self.world(truth=truth) * self.world_scale), *engine])

    def world(self, *, truth: bool = False) -> Array:
        """The values of `WORLD` in SI units. Uniform gravity takes the place of μ."""
        design = self.mission.dynamics
        dynamics = design.model_copy(update=self.mission.truth.model_dump(exclude_none=True)) if truth else design
        j2 = 0.0 if dynamics.shape or dynamics.harmonics else dynamics.j2
        return np.array([dynamics.mu or dynamics.gravity, dynamics.rotation_rate, j2])

    @property
    def world_scale(self) -> Array:
        """From those values to the first of `PARAMETERS`."""
        return np.array(
            [1.0 / self.world()[0], self.time, ((self.mission.dynamics.body_radius or 0.0) / self.length) ** 2]
        )

    def inertial_velocity(self, states: Array) -> Array:
        """The inertial velocity of scaled states along the last axis, in the frame's axes."""
        return states[..., 3:6] + frame_velocity(self.rotation_rate, states[..., :3])

    def perturbation(self, state: Sequence[Expression]) -> list[Expression]:
        """The acceleration from J2 and from the user's own function."""
        x, y, z = state[:3]
        total = [hy.expression(0.0)] * 3
        if self.mission.dynamics.j2 or self.mission.truth.j2:
            r2 = x * x + y * y + z * z
            size, latitude = -1.5 * MU * OBLATENESS * r2**-2.5, 5.0 * z * z / r2
            total = [size * x * (1.0 - latitude), size * y * (1.0 - latitude), size * z * (3.0 - latitude)]
        if extra := self.mission.dynamics.extra_acceleration:
            in_si = [value * float(unit) for value, unit in zip(state, self.state_unit, strict=True)]
            added = user_acceleration(extra, in_si)
            total = [a + b * (self.time / self.speed) for a, b in zip(total, added, strict=True)]
        return total

    def available(self, state: Sequence[Expression]) -> Expression:
        """The fraction of the spacecraft's `thrust` that throttle 1 gives at a scaled state."""
        craft = self.mission.spacecraft
        fraction = hy.expression(craft.duty_cycle)
        if within := craft.thrust_table[-1][0] if craft.thrust_table else craft.full_thrust_within:
            dimming = hy.sum([r * r for r in state[:3]]) * (self.length / within) ** 2
            fraction /= 1.0 + _ramp(dimming - 1.0, KNEE)
        return fraction * self._tabulated(state, 1, craft.thrust)

    def _tabulated(self, state: Sequence[Expression], column: int, unit: float | None) -> Expression:
        """A column of the thrust table over `unit`: linear between the rows, and constant beyond them."""
        if not (table := self.mission.spacecraft.thrust_table):
            return hy.expression(1.0)
        distances, values = np.array(table)[:, 0] / self.length, np.array(table)[:, column] / (unit or 1.0)
        gaps = np.diff(distances)
        bends = np.diff(np.diff(values) / gaps, prepend=0.0, append=0.0)
        widths = np.minimum(KNEE * distances, 0.1 * gaps.min())
        radius = hy.sqrt(hy.sum([r * r for r in state[:3]]))
        corners = zip(bends.tolist(), distances.tolist(), widths.tolist(), strict=True)
        return float(values[0]) + hy.sum([bend * _ramp(radius - at, width) for bend, at, width in corners])

    def engine(self, state: Sequence[Expression]) -> tuple[Expression, Expression]:
        """The acceleration that throttle 1 gives at a scaled state, and its mass flow over THRUST / EXHAUST_SPEED.

        Both depend on the distance from the centre and on the mass alone.
        """
        available = self.available(state)
        push = THRUST * available / state[6] if self.has_mass else THRUST * available
        return push, available / self._tabulated(state, 2, self.mission.spacecraft.isp)

    def rates(
        self, state: Sequence[Expression], direction: Sequence[Expression], throttle: Expression, *, falls: bool = True
    ) -> list[Expression]:
        """The time derivative of the scaled state, for a unit thrust `direction` and a `throttle` in [0, 1].

        Unless it `falls`, it leaves the central gravity to a body.
        """
        x, y, z, vx, vy, vz = state[:6]
        if not falls:
            gravity = [0.0] * 3
        elif self.mission.dynamics.gravity:
            gravity = [0.0, 0.0, -MU]
        else:
            r2 = hy.sum([x * x, y * y, z * z])
            gravity = [-MU / (r2 * hy.sqrt(r2)) * r for r in (x, y, z)]
        push, flow = (throttle * part for part in self.engine(state))
        frame = [ROTATION_RATE * (ROTATION_RATE * x + 2.0 * vy), ROTATION_RATE * (ROTATION_RATE * y - 2.0 * vx), 0.0]
        parts = zip(gravity, frame, self.perturbation(state), direction, strict=True)
        acceleration = [pull + apparent + other + push * d for pull, apparent, other, d in parts]
        return [vx, vy, vz, *acceleration] + [-THRUST * flow / EXHAUST_SPEED] * self.has_mass


def _ramp(value: Expression, width: float) -> Expression:
    """max(value, 0), with its corner rounded over `width`."""
    return 0.5 * (value + hy.sqrt(value * value + width**2))


@lru_cache(maxsize=8)
def problem_of(mission: Mission) -> Problem:
    """The one `Problem` of a mission in this process, so that compiled code can be cached by it."""
    return Problem(mission)


class Compiled:
    """Expressions compiled by heyoka, evaluated on one column of arguments or on many.

    Parameters enter as the last arguments, so that it does not matter which of them the expressions use.
    """

    def __init__(self, outputs: Sequence[Expression], variables: Sequence[Expression], parameters: int) -> None:
        names = [hy.expression(f"parameter_{i}") for i in range(parameters)]
        swapped = hy.subs([hy.expression(o) for o in outputs], {hy.par[i]: name for i, name in enumerate(names)})
        self.function = hy.cfunc(swapped, [*variables, *names])

    def __call__(self, values: Array, parameters: Array) -> Array:
        """`values` is (variables, ...); `parameters` is (parameters,) or broadcasts to (parameters, ...)."""
        arguments = np.empty((len(values) + len(parameters), *values.shape[1:]))
        arguments[: len(values)] = values
        arguments[len(values) :] = parameters.reshape(parameters.shape + (1,) * (values.ndim - parameters.ndim))
        results: Array = self.function(arguments.reshape(len(arguments), -1))
        return results.reshape(len(results), *values.shape[1:])
