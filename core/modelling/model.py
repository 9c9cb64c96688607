"""What a user declares. It is checked when gcnet builds the model, where a fault can be given its line."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from types import EllipsisType
from typing import Any

from gcnet.core.mission.fields import REVERSALS, ROUGHNESS
from gcnet.core.modelling.arguments import Function
from gcnet.core.modelling.body import Body
from gcnet.core.modelling.controls import Thrust
from gcnet.core.modelling.endings import Duration, Ending
from gcnet.core.modelling.errors import Error
from gcnet.core.modelling.limits import Cost, Limit, Target
from gcnet.core.modelling.orbit import Orbit
from gcnet.core.modelling.quantities import Quantity
from gcnet.core.modelling.sensors import Sensor
from gcnet.core.modelling.values import Between, Drift, Fault, Lag, Mistaken, Normal

FLAT_FRAME = "site frame, z up"
FORMS = {
    "Between": 'Between("-1 N", "1 N")',
    "Normal": 'Normal("12 kg", "0.5 kg")',
    "AtMost": 'AtMost(lambda s: norm(s.x, s.y), "5 m")',
    "AtLeast": 'AtLeast(lambda s: s.z, "2 m")',
    "Cost": 'Cost("impulse", "N s", lambda u: abs(u.force))',
}


@dataclass(frozen=True, kw_only=True)
class Roles:
    """Which states are which. Without it, the position is the first three lengths whose rates are other states."""

    position: str = ""
    velocity: str = ""
    mass: str = ""


@dataclass(frozen=True)
class BodyFrame:
    """Axes at a body's centre, which turn about z at the rate that a quantity or a function of `p` gives.

    With None they are a flat site's, with z up. The rest label them at the start, as a mission file's [frame] does.
    """

    rotation_rate: Quantity | Function | None = 0.0
    _: KW_ONLY
    epoch: str | None = None
    time_system: str = "TDB"
    centre: str | None = None
    name: str | None = None


@dataclass(frozen=True, kw_only=True)
class Model:
    """A vehicle and its task. A model file sets ``model = Model(...)``; docs/own-models.md explains each argument.

    Functions take any of the states `s`, the controls `u`, the parameters `p` and the `target`, all in SI units.
    A key such as ``"x y z"`` stands for each of its names.
    """

    states: Mapping[str, str]
    controls: Mapping[str, Between | Thrust]
    rates: Function
    starts: Mapping[str, Quantity | Between | Normal] | Function
    cost: Cost | str
    period: Quantity
    parameters: Mapping[str, Quantity | Between | Normal | Mistaken | Drift | Fault] = field(default_factory=dict)
    sensors: Mapping[str, Sensor | EllipsisType] | None = None
    roles: Roles | None = None
    target: Target | Orbit | None = None
    body: Body | None = None
    launch_speed: Quantity = 0.0
    ending: Ending | Duration | None = None
    at_end: Mapping[str, Limit] = field(default_factory=dict)
    along: Mapping[str, Limit] = field(default_factory=dict)
    baseline: Function | None = None
    extra_propellant: Quantity | None = None
    reversals: int = REVERSALS
    roughness: Quantity = ROUGHNESS
    errors: Sequence[Error] = ()
    latency: Quantity = 0.0
    lag: Lag | Mapping[str, Lag] = 0.0
    probability: Quantity = 0.99
    confidence: Quantity = 0.95
    name: str | None = None
    frame: str | BodyFrame = "the model's own"
    two_body: Any = None  # a mission file's own form, for shooting and the paper's trainer
    # Short for an `ending`, and for `errors`:
    ends_when: Function | None = None
    within: Quantity | None = None
    duration: Quantity | None = None
    gain_error: Quantity | Mapping[str, Quantity] = 0.0
    noise: Mapping[str, Quantity] = field(default_factory=dict)
    bias: Mapping[str, Quantity] = field(default_factory=dict)
