"""What a mission states, in SI units."""

import hashlib
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

from gcnet.core.units import parse_quantity


def _in(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(value, unit) if isinstance(value, str) else value)


Length = Annotated[float, _in("m")]
Speed = Annotated[float, _in("m/s")]
Acceleration = Annotated[float, _in("m/s^2")]
Mass = Annotated[float, _in("kg")]
Force = Annotated[float, _in("N")]
Duration = Annotated[float, _in("s")]
Angle = Annotated[float, _in("rad")]
AngularRate = Annotated[float, _in("rad/s")]
Gravity = Annotated[float, _in("m^3/s^2")]
Share = Annotated[float, _in("dimensionless")]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class UserAcceleration(Table):
    """A user's Python function, kept as text so that a run folder and a remote worker need no other file."""

    file: str
    function: str
    source: str


class Dynamics(Table):
    mu: Gravity
    rotation_rate: AngularRate = 0.0
    j2: float = 0.0
    body_radius: Length | None = None
    extra_acceleration: UserAcceleration | None = None


class Spacecraft(Table):
    acceleration: Acceleration | None = None
    mass: Mass | None = None
    thrust: Force | None = None
    isp: Duration | None = None
    g0: Acceleration = 9.80665
    design_thrust: Force | None = None


class Start(Table):
    position: tuple[Length, Length, Length]
    velocity: tuple[Speed, Speed, Speed]
    position_sigma: Length | None = None
    velocity_sigma: Speed | None = None
    mass_sigma: Mass | None = None


class Target(Table):
    position: tuple[Length, Length, Length]
    velocity: tuple[Speed, Speed, Speed]


class Objective(Table):
    minimize: Literal["time", "propellant"]
    time_of_flight: Duration | None = None
    revolutions: int | None = None
    minimum_radius: Length = 0.0


class Guidance(Table):
    period: Duration


class Requirements(Table):
    position: Length | None = None
    velocity: Speed | None = None
    extra_propellant: Share | None = None
    minimum_radius: Length | None = None
    ignitions: int | None = None
    slew_rate: AngularRate | None = None
    latest_cutoff: float = 1.1  # times the optimal time of flight
    probability: Share = 0.99
    confidence: Share = 0.95


class Dispersions(Table):
    """Errors that guidance does not know. Each is normal, 1σ an axis, unless its comment says otherwise."""

    thrust: Share = 0.0
    pointing: Angle = 0.0
    position_bias: Length = 0.0
    velocity_bias: Speed = 0.0
    mass_bias: Mass = 0.0
    position_noise: Length = 0.0
    velocity_noise: Speed = 0.0
    latency: Duration = 0.0  # the same in every flight: a whole number of guidance periods
    missed_thrust_windows: int = 0  # in every flight, each starting at a uniformly drawn time
    missed_thrust_duration: Duration = 0.0


class Truth(Table):
    """Where the simulated world differs from the one that guidance was designed for."""

    mu: Gravity | None = None
    rotation_rate: AngularRate | None = None
    j2: float | None = None


class Frame(Table):
    """The inertial frame that the mission's frame coincides with at the epoch."""

    epoch: str | None = None  # ISO 8601
    time_system: str = "TDB"
    centre: str | None = None
    name: str | None = None


class Mission(Table):
    name: str
    dynamics: Dynamics
    spacecraft: Spacecraft
    start: Start
    target: Target
    objective: Objective
    guidance: Guidance
    requirements: Requirements = Requirements()
    dispersions: Dispersions = Dispersions()
    truth: Truth = Truth()
    frame: Frame = Frame()

    def digest(self, *tables: str) -> str:
        """SHA-256 of the named tables; by default of all but the labels, `name` and `frame`."""
        chosen = set(tables) or set(type(self).model_fields) - {"name", "frame"}
        return hashlib.sha256(self.model_dump_json(include=chosen, exclude_defaults=True).encode()).hexdigest()
