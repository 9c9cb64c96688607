"""What a model file imports: the declarations, and maths that works on formulas. See docs/own-models.md."""

from gcnet.core.modelling.controls import Ball, Thrust
from gcnet.core.modelling.endings import CutOff, Duration, Event, Touchdown
from gcnet.core.modelling.errors import (
    Bias,
    Disturbance,
    Divert,
    Dropouts,
    Gain,
    Noise,
    Outages,
    Outliers,
    Pointing,
    RangeBias,
)
from gcnet.core.modelling.limits import AtLeast, AtMost, Cost, Count, Target, Total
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
from gcnet.core.modelling.quantities import si
from gcnet.core.modelling.values import Between, Mistaken, Normal

__all__ = [
    "AtLeast", "AtMost", "Ball", "Between", "Bias", "BodyFrame", "Cost", "Count", "CutOff", "Disturbance", "Divert",
    "Dropouts", "Duration", "Event", "Gain", "Mistaken", "Model", "Noise", "Normal", "Outages", "Outliers", "Pointing",
    "RangeBias", "Roles", "Target", "Thrust", "Total", "Touchdown", "acos", "angle", "asin", "atan", "atan2", "clip",
    "cos", "cross", "dot", "exp", "interp", "log", "maximum", "minimum", "norm", "quaternion_rate", "rotate", "si",
    "sin", "solve", "sqrt", "tan", "tanh", "vector", "where",
]  # fmt: skip
