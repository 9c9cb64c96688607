"""What a mission states, in SI units. Each key's description is also its comment in a new mission file."""

import hashlib
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, model_serializer, model_validator

from gcnet.core.arguments import checked
from gcnet.core.mission import body_keys, conflicts, ends
from gcnet.core.mission.fields import (
    FROM_FILE,
    MAX_STEPS,
    REVERSALS,
    ROUGHNESS,
    THREE,
    WIDEST_SHARE,
    Acceleration,
    Accelerations,
    Angle,
    Angles,
    AngularRate,
    Count,
    Date,
    Duration,
    Epoch,
    Force,
    ForceBand,
    Gravity,
    Label,
    Length,
    Lengths,
    Lower,
    Mass,
    Name,
    NotNegative,
    Number,
    Position,
    Positive,
    Share,
    Shares,
    Speed,
    Speeds,
    ThrustTable,
    Upper,
    Velocity,
    require,
)
from gcnet.core.mission.orbits import Axes, Planet
from gcnet.core.usercode.kept import KeptFile

MAX_REVOLUTIONS = 100
MAX_GATES = 8
MAX_MISSED_THRUST_WINDOWS = 100
MAX_NAVIGATION_FAULTS = 100
UNRESOLVED = (math.nan,) * 3

LATEST_CONTACT = 2.0  # the default of `latest_cutoff` for a touchdown, in optimal times of flight
LATEST_INJECTION = 1.3  # the same for an orbit

TimeSystem = Literal["TDB", "TT", "TAI", "UTC", "GPS", "TCB", "TCG", "UT1"]


def _key(description: str, example: str, **options: Any) -> Any:
    """A key of the mission file, with a value as it would be typed there."""
    return Field(description=description, examples=[example], **options)


def _optional(description: str, example: str, default: object = None, **options: Any) -> Any:
    return _key(description, example, default=default, **options)


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class UserAcceleration(Table):
    """A user's Python function with all that it reads, so that a run folder and a worker need no other file."""

    file: str
    function: str
    source: str
    files: tuple[KeptFile, ...] = ()


class UserLimits(Table):
    """A user's Python file of limits, with all that it reads."""

    file: str
    source: str
    files: tuple[KeptFile, ...] = ()


class Dynamics(Table):
    """A central body at the frame's origin, or the uniform gravity of a flat site."""

    mu: Gravity | None = _optional("gravitational parameter of the body", '"398600.4418 km^3/s^2"')
    gravity: Annotated[Acceleration, Positive] | None = _optional("uniform, along -z; instead of mu", '"3.71 m/s^2"')
    rotation_rate: AngularRate = _optional("turn of the frame about z; absent: inertial", '"1e-4 rad/s"', 0.0)
    j2: Number = _optional("oblateness about z; needs body_radius", "1.0826e-3", 0.0)
    body_radius: Annotated[Length, Positive] | None = _optional("of the body, which j2 refers to", '"6378.137 km"')
    extra_acceleration: UserAcceleration | None = _optional(
        "your own Python function, which is run as code", '"forces.py:acceleration"'
    )
    shape: KeptFile | None = _optional("a mesh, which gives the gravity and the ground", '"eros.obj"')
    shape_unit: str | None = _optional("of its coordinates", '"km"')
    harmonics: KeptFile | None = _optional("a table of normalised spherical harmonics", '"eros.gfc"')
    harmonics_radius: Annotated[Length, Positive] | None = _optional("they refer to; absent: body_radius", '"16 km"')

    @model_validator(mode="after")
    def _has_one_gravity(self) -> Self:
        for key in ("mu", "rotation_rate", "j2", "body_radius"):
            central = "describes a central body, and `gravity` a flat site. Keep one of them."
            require(not (self.gravity and getattr(self, key)), key, central)
        return self


class Spacecraft(Table):
    """Either a constant acceleration, or a mass, a thrust and a specific impulse."""

    acceleration: Annotated[Acceleration, Positive] | None = _optional(
        "constant and always on; instead of mass, thrust and isp", '"0.1 mm/s^2"'
    )
    mass: Annotated[Mass, Positive] | None = _optional("at the start, with propellant", '"600 kg"')
    thrust: Annotated[Force, Positive] | None = _optional("at full throttle", '"80 N"')
    isp: Annotated[Duration, Positive] | None = _optional("specific impulse", '"600 s"')
    g0: Annotated[Acceleration, Positive] = _optional("isp times g0 is the exhaust speed", '"9.80665 m/s^2"', 9.80665)
    design_thrust: Annotated[Force, Positive] | None = _optional(
        "plan with this much, and keep the rest for corrections", '"72 N"'
    )
    minimum_thrust: Annotated[Force, NotNegative] = _optional("every command asks for at least this", '"20 N"', 0.0)
    dry_mass: Annotated[Mass, Positive] | None = _optional("a flight that goes below it fails", '"400 kg"')
    thrust_lag: Annotated[Duration, NotNegative] = _optional(
        "time constant with which the thrust follows its command", '"0.2 s"', 0.0
    )
    attitude_lag: Annotated[Duration, NotNegative] = _optional("instead: that of the thrust's axis", '"0.7 s"', 0.0)
    throttle_lag: Annotated[Duration, NotNegative] = _optional("instead: that of the thrust's size", '"0.3 s"', 0.0)
    shortest_pulse: Annotated[Duration, NotNegative] | None = _optional(
        "the engine is on or off, and the throttle is the share of a period that it is on", '"20 ms"'
    )
    forbidden_thrust: ForceBand | None = _optional("no command lies between these two", '["0 N", "30 N"]')
    full_thrust_within: Annotated[Length, Positive] | None = _optional(
        "farther from the centre, the thrust falls with the square of the distance", '"1 AU"'
    )
    duty_cycle: Annotated[Number, Positive] = _optional("fraction of the thrust available on average", '"90 %"', 1.0)
    thrust_in_shadow: bool = _optional(
        "false: none in the central body's shadow, on the way to an orbit", "false", True
    )
    thrust_table: ThrustTable | None = _optional(
        "rows of distance from the centre, thrust and isp; instead of thrust and isp",
        '[["1 AU", "0.3 N", "3000 s"], ["1.6 AU", "0.1 N", "2600 s"]]',
    )

    @model_validator(mode="after")
    def _takes_its_strongest_row(self, info: ValidationInfo) -> Self:
        if self.thrust_table and self.acceleration is None:
            twice = "does not go with `thrust_table`. Keep one of them."
            require(not self.full_thrust_within, "full_thrust_within", twice)
            for key, value in zip(("thrust", "isp"), max(self.thrust_table, key=lambda row: row[1])[1:], strict=True):
                require(getattr(self, key) in (None, None if info.context == FROM_FILE else value), key, twice)
                object.__setattr__(self, key, value)
        return self

    @model_validator(mode="after")
    def _has_one_engine(self) -> Self:
        remedy = "Give either `acceleration` alone, or `mass`, `thrust` and `isp`."
        if self.acceleration is None:
            for key in ("mass", "thrust", "isp"):
                require(getattr(self, key), key, f"is missing. {remedy}")
        else:
            for key in (
                "mass",
                "thrust",
                "isp",
                "design_thrust",
                "minimum_thrust",
                "dry_mass",
                "thrust_table",
                "shortest_pulse",
                "forbidden_thrust",
            ):
                require(not getattr(self, key), key, f"does not go with a constant acceleration. {remedy}")
        too_high = self.design_thrust and self.thrust and self.design_thrust > self.thrust
        require(not too_high, "design_thrust", "is above `thrust`. Plan with no more than the engine gives.")
        require(self.duty_cycle <= 1.0, "duty_cycle", 'is over 100 %. Write a percentage as "90 %".')
        if self.minimum_thrust:
            most = self.duty_cycle * (self.design_thrust or self.thrust or 0.0)
            above = f"is not below the {most:.6g} N that `{'design_thrust' if self.design_thrust else 'thrust'}` gives."
            require(self.minimum_thrust < most, "minimum_thrust", f"{above} Lower it.")
            falls = "does not go with a thrust that changes with distance. Remove one of them."
            require(not (self.full_thrust_within or self.thrust_table), "minimum_thrust", falls)
        no_propellant = self.dry_mass and self.mass and self.dry_mass >= self.mass
        require(not no_propellant, "dry_mass", "is not below `mass`, which includes the propellant. Lower it.")
        return self


class Elements(Table):
    """An ellipse about the central body, and a place on it."""

    semi_major_axis: Annotated[Length, Positive] = _key("half the longest diameter", '"2.2 AU"')
    eccentricity: Annotated[Number, NotNegative] = _key("below 1", "0.54", lt=1)
    inclination: Angle = _key("from the xy-plane", '"13.5 deg"')
    ascending_node: Angle = _key("its longitude or right ascension", '"82.1 deg"')
    periapsis_argument: Angle = _key("from the ascending node", '"204.2 deg"')
    mean_anomaly: Angle | None = _optional("or true_anomaly", '"114.4 deg"')
    true_anomaly: Angle | None = _optional("or mean_anomaly", '"0 deg"')
    epoch: Date | None = _optional("of the anomaly, in TDB; absent: when the vehicle is there", "2030-01-01")
    frame: Annotated[Axes, Upper] | None = _optional("absent: the mission's own axes", '"ECLIPJ2000"')

    @model_validator(mode="after")
    def _has_one_anomaly(self) -> Self:
        one = (self.mean_anomaly is None) != (self.true_anomaly is None)
        require(one, "mean_anomaly", "Give either `mean_anomaly` or `true_anomaly`.")
        require(0.0 <= self.inclination <= math.pi + 1e-12, "inclination", "must be from 0 to 180 degrees.")
        return self


class Orbit(Table):
    """An orbit to arrive on, anywhere. An element that is left out is free."""

    semi_major_axis: Length | None = _optional("half the longest diameter", '"42164 km"')
    eccentricity: Number | None = _optional("up to 0.95", "0")
    inclination: Angle | None = _optional("from the xy-plane", '"0 deg"')
    ascending_node: Angle | None = _optional("its longitude or right ascension", '"82.1 deg"')
    periapsis_argument: Angle | None = _optional("from the node, or on the equator from the x axis", '"270 deg"')

    @property
    def stated(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True)


class End(Table):
    """A state, or what a `Mission` works it out from."""

    position: Position = _optional("x, y, z in the mission's frame", '["100 km", "150 km", "0 km"]', UNRESOLVED)
    velocity: Velocity = _optional("relative to that frame", '["25 m/s", "-25 m/s", "20 m/s"]', UNRESOLVED)
    body: Annotated[Planet, Lower] | None = _optional("a planet, instead of position and velocity", '"mars"')
    date: Date | None = _optional("in TDB; two dates fix the time of flight", "2030-01-01")
    elements: Elements | None = _optional(
        "an orbit, instead of position and velocity",
        '{semi_major_axis = "7000 km", eccentricity = 0.01, inclination = "28.5 deg", ascending_node = "0 deg", '
        'periapsis_argument = "0 deg", true_anomaly = "0 deg"}',
    )


class Start(End):
    """The nominal start, and the spread of starts that guidance must cover."""

    local_position: Position | None = _optional(
        "east, north and up from the site, instead of position", '["-2 km", "0 km", "1.5 km"]'
    )
    local_velocity: Velocity | None = _optional("east, north and up", '["40 m/s", "0 m/s", "-20 m/s"]')
    position_sigma: Lengths | None = _optional("1σ an axis; one quantity or three", '"500 m"')
    velocity_sigma: Speeds | None = _optional("1σ an axis; one quantity or three", '"0.5 m/s"')
    mass_sigma: Annotated[Mass, NotNegative] | None = _optional("1σ", '"2 kg"')
    position_range: Lengths | None = _optional("half-width of a uniform spread", '["1 km", "1 km", "50 m"]')
    velocity_range: Speeds | None = _optional("half-width of a uniform spread", '"1 m/s"')
    attitude: Annotated[Literal["retrograde"], Lower] | None = _optional(
        "the engine burns at its floor against the velocity until the first command", '"retrograde"'
    )
    excess_speed: Annotated[Speed, NotNegative] = _optional(
        "the launcher adds up to this, in the best direction", '"1 km/s"', 0.0
    )
    semi_major_axis_sigma: Annotated[Length, NotNegative] = _optional("1σ; needs elements", '"50 km"', 0.0)
    eccentricity_sigma: Annotated[Number, NotNegative] = _optional("1σ; needs elements", "0.0005", 0.0)
    inclination_sigma: Annotated[Angle, NotNegative] = _optional("1σ; needs elements", '"0.02 deg"', 0.0)
    anomaly_range: Annotated[Angle, NotNegative] = _optional("half-width of a uniform true anomaly", '"180 deg"', 0.0)

    @property
    def element_spread(self) -> tuple[float, float, float, float]:
        return self.semi_major_axis_sigma, self.eccentricity_sigma, self.inclination_sigma, self.anomaly_range


class Target(End):
    """The state to arrive at."""

    latitude: Angle | None = _optional("of a site, planetocentric; instead of position", '"-85 deg"')
    longitude: Angle | None = _optional("positive to the east of x", '"30 deg"')
    radius: Annotated[Length, Positive] | None = _optional("of the site, from the centre", '"1737.4 km"')
    altitude: Length | None = _optional("over body_radius or the shape; instead of radius", '"1.2 km"')
    local_velocity: Velocity | None = _optional("east, north and up at the site", '["0 m/s", "0 m/s", "-1 m/s"]')
    orbit: Orbit | None = _optional(
        "to arrive anywhere on, instead of position; an absent element is free",
        '{semi_major_axis = "42164 km", eccentricity = 0, inclination = "0 deg"}',
    )
    touchdown: bool = _optional("the flight ends at contact with the ground through the target", "true", False)


class Objective(Table):
    """What makes one flight better than another."""

    minimize: Annotated[Literal["time", "propellant"], Lower] = _key('"time" or "propellant"', '"propellant"')
    time_of_flight: Annotated[Duration, Positive] | None = _optional(
        "fixed, for minimum propellant; absent: free", '"50 min"'
    )
    worst: Share | None = _optional("share of flights, the dearest, whose mean cost is to be least", '"5 %"')
    revolutions: Count | None = _optional("whole turns about the body; absent: any", "0", le=MAX_REVOLUTIONS)
    minimum_radius: Annotated[Length, NotNegative] = _optional(
        "an optimum that passes below it is never chosen", '"99 km"', 0.0
    )

    @model_validator(mode="after")
    def _has_a_tail(self) -> Self:
        require(self.worst is None or 0.01 <= self.worst < 1.0, "worst", "must be from 1 % to under 100 %. Check it.")
        return self


class Constraints(Table):
    """Limits that shape the optimal flight and the network. A flight that breaks one fails verification."""

    glide_slope: Annotated[Angle, NotNegative] | None = _optional("least elevation, seen from the target", '"10 deg"')
    glide_slope_range: Annotated[Length, Positive] | None = _optional(
        "horizontal distance within which the glide slope applies; absent: everywhere", '"2 km"'
    )
    tilt: Annotated[Angle, Positive] | None = _optional("most angle of the thrust from the vertical", '"50 deg"')
    arrival_tilt: Annotated[Angle, Positive] | None = _optional("the same at arrival", '"6 deg"')
    slew_rate: Annotated[AngularRate, Positive] | None = _optional("fastest turn of the command", '"15 deg/s"')
    speed: Annotated[Speed, Positive] | None = _optional("most speed in the mission's frame", '"120 m/s"')
    extra_limits: UserLimits | None = _optional("your own, in Python, which is run as code", '"limits.py"')

    @model_validator(mode="after")
    def _can_be_kept(self) -> Self:
        require((self.glide_slope or 0.0) < math.pi / 2, "glide_slope", "must be below 90 degrees. Check its unit.")
        no_cone = self.glide_slope_range and self.glide_slope is None
        require(not no_cone, "glide_slope_range", "needs a `glide_slope`. Add one, or remove the range.")
        for key in ("tilt", "arrival_tilt"):
            require((getattr(self, key) or 0.0) <= math.pi, key, "is over 180 degrees. Check its unit.")
        wider = self.tilt and self.arrival_tilt and self.arrival_tilt > self.tilt
        require(not wider, "arrival_tilt", "is above `tilt`, which holds at arrival too. Lower it.")
        return self


class Gate(Table):
    """Limits that hold under a height. Repeat the table for another height."""

    below: Annotated[Length, Positive] = _key("over the true ground", '"8 m"')
    sink_rate: Annotated[Speed, Positive] | None = _optional("at most", '"3 m/s"')
    horizontal_speed: Annotated[Speed, Positive] | None = _optional("at most", '"1.2 m/s"')
    tilt: Annotated[Angle, Positive] | None = _optional("of the engine's true axis, at most", '"12 deg"')
    distance: Annotated[Length, Positive] | None = _optional("from the target along the ground, at most", '"10 m"')


class Guidance(Table):
    """The loop on board."""

    period: Annotated[Duration, Positive] = _key("how long each command is held", '"0.1 s"')


class Requirements(Table):
    """What `gcnet verify` asks of each flight, and how sure it must be."""

    position: Annotated[Length, Positive] | None = _optional("miss allowed at arrival", '"30 m"')
    velocity: Annotated[Speed, Positive] | None = _optional("miss allowed at arrival", '"0.3 m/s"')
    semi_major_axis: Annotated[Length, Positive] | None = _optional("error allowed on a target orbit", '"20 km"')
    eccentricity: Annotated[Number, Positive] | None = _optional("error allowed on a target orbit", "0.001")
    inclination: Annotated[Angle, Positive] | None = _optional("error allowed on a target orbit", '"0.05 deg"')
    ascending_node: Annotated[Angle, Positive] | None = _optional("error allowed on a target orbit", '"0.5 deg"')
    periapsis_argument: Annotated[Angle, Positive] | None = _optional("error allowed on a target orbit", '"1 deg"')
    sink_rate: Annotated[Speed, Positive] | None = _optional("most at arrival", '"2 m/s"')
    horizontal_speed: Annotated[Speed, Positive] | None = _optional("most at arrival", '"0.5 m/s"')
    extra_propellant: Share | None = _optional("allowed beyond that of the optimal flight", '"5 %"')
    minimum_radius: Annotated[Length, NotNegative] | None = _optional("a flight below it fails", '"99 km"')
    ground: bool | None = _optional("false: there is none; absent: a site has one, or its minimum_radius", "false")
    ground_depth: Annotated[Length, NotNegative] | None = _optional("how far it lies below the target", '"20 m"')
    ignitions: Count | None = _optional("most engine starts in a flight", "2")
    slew_rate: Annotated[AngularRate, Positive] | None = _optional("fastest turn of the thrust", '"5 deg/s"')
    reversals: Count = _optional("most periods in a row in which the command reverses", "25", REVERSALS, le=MAX_STEPS)
    roughness: Annotated[Number, Positive] = _optional("of the command, over its range", '"10 %"', ROUGHNESS, le=2)
    latest_cutoff: Number = _optional(
        "in optimal times of flight; absent: 1.1, 1.3 for an orbit, 2 for a touchdown", "1.1", 1.1, ge=1, le=10
    )
    probability: Share = _optional("that a flight meets all of these", '"99 %"', 0.99)
    confidence: Share = _optional("with which that probability is shown", '"95 %"', 0.95)

    @model_validator(mode="after")
    def _can_be_shown(self) -> Self:
        for key in ("probability", "confidence"):
            require(0 < getattr(self, key) < 1, key, 'must be above 0 and below 100 %, as in "99 %".')
        return self


class Dispersions(Table):
    """Errors that guidance does not know. Each is normal and 1σ unless it says otherwise; one value or three axes."""

    thrust: Share = _optional("constant through a flight", '"1 %"', 0.0)
    pointing: Angles = _optional("constant through a flight", '"0.5 deg"', 0.0)
    position_bias: Lengths = _optional("of navigation, constant", '"1 m"', 0.0)
    velocity_bias: Speeds = _optional("of navigation, constant", '"0.01 m/s"', 0.0)
    mass_bias: Annotated[Mass, NotNegative] = _optional("of the mass estimate, constant", '"0.5 kg"', 0.0)
    position_noise: Lengths = _optional("of navigation, new each period", '"1 m"', 0.0)
    velocity_noise: Speeds = _optional("of navigation, new each period", '"0.01 m/s"', 0.0)
    latency: Annotated[Duration, NotNegative] = _optional("the same in every flight; whole periods", '"0 s"', 0.0)
    missed_thrust_windows: Count = _optional(
        "outages in every flight, at uniformly drawn times", "1", 0, le=MAX_MISSED_THRUST_WINDOWS
    )
    missed_thrust_duration: Annotated[Duration, NotNegative] = _optional("of each outage", '"10 s"', 0.0)
    acceleration_bias: Accelerations = _optional("a constant disturbance, such as wind", '"0.03 m/s^2"', 0.0)
    position_bias_per_distance: Shares = _optional(
        "of navigation, as a fraction of the distance from the target", '"0.1 %"', 0.0
    )
    navigation_outliers: Count = _optional(
        "wild samples in every flight, at uniformly drawn times", "3", 0, le=MAX_NAVIGATION_FAULTS
    )
    outlier_position: Lengths = _optional("of each wild sample", '"500 m"', 0.0)
    outlier_velocity: Speeds = _optional("of each wild sample", '"20 m/s"', 0.0)
    navigation_dropouts: Count = _optional(
        "gaps with no sample in every flight, at uniformly drawn times", "1", 0, le=MAX_NAVIGATION_FAULTS
    )
    dropout_duration: Annotated[Duration, NotNegative] = _optional("of each gap", '"2 s"', 0.0)
    position_drift: Lengths = _optional("of navigation, as a Gauss-Markov process", '"0.5 m"', 0.0)
    velocity_drift: Speeds = _optional("of navigation, as a Gauss-Markov process", '"0.05 m/s"', 0.0)
    drift_time: Annotated[Duration, Positive] | None = _optional("correlation time of those two", '"10 s"')
    gust: Accelerations = _optional("a disturbance, as a Gauss-Markov process", '"0.05 m/s^2"', 0.0)
    gust_time: Annotated[Duration, Positive] | None = _optional("its correlation time", '"3 s"')
    position_jump: Lengths = _optional("of navigation, for good, at a uniformly drawn time", '"5 m"', 0.0)
    velocity_jump: Speeds = _optional("of navigation, for good, at a uniformly drawn time", '"0.1 m/s"', 0.0)
    thrust_loss: Share = _optional("uniform up to this, for good, from a uniformly drawn time", '"10 %"', 0.0)
    thrust_loss_probability: Number = _optional("that a flight has that loss", '"50 %"', 1.0, ge=0, le=1)
    ground_height: Annotated[Length, NotNegative] = _optional("of the true ground, for a touchdown", '"0.5 m"', 0.0)
    attitude_lag: Share = _optional("of that time constant", '"15 %"', 0.0, le=0.5)
    isp: Share = _optional("of the specific impulse", '"1 %"', 0.0, le=WIDEST_SHARE)
    gravity: Share = _optional("of gravity, or of mu", '"1 %"', 0.0, le=WIDEST_SHARE)

    @model_validator(mode="after")
    def _times_its_drifts(self) -> Self:
        for size, time in (("position_drift", "drift_time"), ("velocity_drift", "drift_time"), ("gust", "gust_time")):
            timed = getattr(self, time) or not np.any(getattr(self, size))
            require(timed, time, f'is missing. Give `{size}` its correlation time, as in "10 s".')
        require(self.thrust_loss <= 1.0, "thrust_loss", 'is over 100 %. Write a percentage as "10 %".')
        return self

    @model_validator(mode="after")
    def _is_plausible(self, info: ValidationInfo) -> Self:
        too_wide = f'is {self.thrust:.0%}, and at most {WIDEST_SHARE:.0%} is allowed. Write a percentage as "1 %".'
        require(self.thrust <= WIDEST_SHARE, "thrust", too_wide)
        require(np.max(self.pointing) <= math.pi / 2, "pointing", "is over 90 degrees. Check its unit.")
        pair = "An outage needs both `missed_thrust_windows` and `missed_thrust_duration`."
        lasts = self.missed_thrust_duration or not self.missed_thrust_windows
        require(lasts, "missed_thrust_duration", f"is missing. {pair}")
        counted = "missed_thrust_windows" in self.model_fields_set or not self.missed_thrust_duration
        require(counted or info.mode == "json", "missed_thrust_windows", f"is missing. {pair}")  # a dump omits a 0
        too_wide = f"is over {WIDEST_SHARE:.0%} of the distance. Check its unit."
        require(np.max(self.position_bias_per_distance) <= WIDEST_SHARE, "position_bias_per_distance", too_wide)
        return self

    @model_validator(mode="after")
    def _sizes_its_faults(self, info: ValidationInfo) -> Self:
        for count, sizes in (
            ("navigation_outliers", ("outlier_position", "outlier_velocity")),
            ("navigation_dropouts", ("dropout_duration",)),
        ):
            sized = any(np.any(getattr(self, size)) for size in sizes)
            missing = f"is missing. Give `{count}` together with {' or '.join(f'`{size}`' for size in sizes)}."
            require(sized or not getattr(self, count), sizes[0], missing)
            require(count in self.model_fields_set or not sized or info.mode == "json", count, missing)
        return self


class Divert(Table):
    """How far the site may move during a descent."""

    distance: Annotated[Length, NotNegative] = _optional("along the ground, from the original site", '"150 m"', 0.0)
    altitude: Annotated[Length, NotNegative] = _optional("the site may move at or above this", '"1200 m"', 0.0)


class Truth(Table):
    """Where the simulated world differs from the one that guidance was designed for."""

    mu: Gravity | None = _optional("absent: as in [dynamics]", '"398600.5 km^3/s^2"')
    rotation_rate: AngularRate | None = _optional("absent: as in [dynamics]", '"1.001e-4 rad/s"')
    j2: Number | None = _optional("absent: as in [dynamics]; needs body_radius there", "1.1e-3")
    shape: KeptFile | None = _optional("absent: as in [dynamics]", '"eros-fine.obj"')
    shape_unit: str | None = _optional("absent: as in [dynamics]", '"km"')
    harmonics: KeptFile | None = _optional("absent: as in [dynamics]", '"eros.gfc"')
    harmonics_radius: Annotated[Length, Positive] | None = _optional("absent: as in [dynamics]", '"16 km"')
    sunlight: Annotated[tuple[Acceleration, Acceleration, Acceleration], THREE] | None = _optional(
        "its push, in the frame's axes at the start; it stays fixed in space", '["1e-7 m/s^2", "0 m/s^2", "0 m/s^2"]'
    )


class Frame(Table):
    """The inertial frame that the mission's frame coincides with at the epoch. Ephemeris files need it."""

    epoch: Epoch | None = _optional("date and time of the start, ISO 8601", '"2030-01-01T00:00:00"')
    time_system: Annotated[TimeSystem, Upper] = _optional("of the epoch", '"TDB"', "TDB")
    centre: Label | None = _optional("name of the central body", '"SUN"')
    name: Label | None = _optional("name of the inertial frame", '"ICRF"')

    @property
    def label(self) -> str:
        """What is stated, in words; empty if nothing is."""
        parts = {
            "centre": self.centre,
            "axes": self.name,
            "start at": self.epoch and f"{self.epoch} {self.time_system}",
        }
        return ", ".join(f"{words} {value}" for words, value in parts.items() if value)

    @model_validator(mode="wrap")
    @classmethod
    def _without_zone(cls, values: Any, validate: Any) -> Any:
        frame = validate(values)
        if frame.epoch and frame.epoch.endswith("+00:00"):
            in_utc = f'ends in Z, which means UTC. Leave the Z out for {frame.time_system}, or set time_system = "UTC".'
            require(frame.time_system == "UTC", "epoch", in_utc)
            object.__setattr__(frame, "epoch", frame.epoch.removesuffix("+00:00"))
        return frame


@checked
class Mission(Table):
    """A whole mission. It is frozen and hashable, and its JSON dump reads back to an equal mission."""

    name: Name = _key("names the exported files", '"lander"')
    dynamics: Dynamics = Dynamics()
    spacecraft: Spacecraft
    start: Start
    target: Target
    objective: Objective
    guidance: Guidance
    requirements: Requirements = Requirements()
    dispersions: Dispersions = Dispersions()
    truth: Truth = Truth()
    frame: Frame = Frame()
    constraints: Constraints = Constraints()
    divert: Divert = Divert()
    gates: tuple[Gate, ...] = Field((), max_length=MAX_GATES, description=Gate.__doc__)

    def digest(self, *tables: str) -> str:
        """SHA-256 of the named tables; by default of all but the `name`, and a `frame` that places no Sun."""
        chosen = set(tables) or set(type(self).model_fields) - {"name", *["frame"] * self.spacecraft.thrust_in_shadow}
        return hashlib.sha256(self.model_dump_json(include=chosen, exclude_defaults=True).encode()).hexdigest()

    @model_validator(mode="after")
    def _is_complete_and_consistent(self, info: ValidationInfo) -> Self:
        body_keys.check(self)
        ends.resolve(self, typed=info.context == FROM_FILE)
        conflicts.check(self, stored=info.mode == "json")
        latest = LATEST_CONTACT if self.target.touchdown else self.target.orbit and LATEST_INJECTION
        if latest and "latest_cutoff" not in self.requirements.model_fields_set:
            object.__setattr__(self, "requirements", self.requirements.model_copy(update={"latest_cutoff": latest}))
        return self

    @model_serializer(mode="wrap")
    def _states_its_latest_contact(self, dump: Any, info: Any) -> Any:
        """A dump without defaults must keep a stated 1.1, since a touchdown or an orbit reads its absence otherwise."""
        values = dump(self)
        if (
            (self.target.touchdown or self.target.orbit)
            and info.exclude_defaults
            and "requirements" in (info.include or ["requirements"])
        ):
            values.setdefault("requirements", {})["latest_cutoff"] = self.requirements.latest_cutoff
        return values
