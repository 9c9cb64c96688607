"""What a model file imports: the declarations, and maths that works on formulas. See docs/own-models.md."""

from gcnet.core.modelling.body import Body, Sunlight
from gcnet.core.modelling.controls import Ball, Thrust
from gcnet.core.modelling.endings import CutOff, Duration, Event, Touchdown
from gcnet.core.modelling.errors import (
    Bias,
    Disturbance,
    Divert,
    Dropouts,
    Gain,
    GroundHeight,
    Noise,
    Outages,
    Outliers,
    Pointing,
    RangeBias,
)
from gcnet.core.modelling.landing import Gate
from gcnet.core.modelling.limits import AtLeast, AtMost, Cost, Count, Target, Total, Within
from gcnet.core.modelling.maths import (
    acos,
    angle,
    asin,
    atan,
    atan2,
    clip,
    cos,
    cross,
    dot,
    exp,
    interp,
    interp2,
    log,
    maximum,
    minimum,
    norm,
    quaternion_rate,
    rotate,
    sin,
    solve,
    sqrt,
    tan,
    tanh,
    vector,
    where,
)
from gcnet.core.modelling.model import BodyFrame, Model, Roles
from gcnet.core.modelling.orbit import Orbit, Shadow, on_orbit
from gcnet.core.modelling.quantities import si
from gcnet.core.modelling.sensors import Sensor
from gcnet.core.modelling.values import Between, Drift, Fault, Mistaken, Normal

__all__ = [
    "AtLeast", "AtMost", "Ball", "Between", "Bias", "Body", "BodyFrame", "Cost", "Count", "CutOff", "Disturbance",
    "Divert", "Drift", "Dropouts", "Duration", "Event", "Fault", "Gain", "Gate", "GroundHeight", "Mistaken", "Model",
    "Noise", "Normal", "Orbit", "Outages", "Outliers", "Pointing", "RangeBias", "Roles", "Sensor", "Shadow", "Sunlight",
    "Target", "Thrust", "Total", "Touchdown", "Within", "acos", "angle", "asin", "atan", "atan2", "clip", "cos",
    "cross", "dot", "exp", "interp", "interp2", "log", "maximum", "minimum", "norm", "on_orbit", "quaternion_rate",
    "rotate", "si", "sin", "solve", "sqrt", "tan", "tanh", "vector", "where",
]  # fmt: skip
