"""Errors that a mission did not declare, added to its model so that its margins against them can be flown."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from gcnet.core.symbolic.model import Parameter, SymbolicModel

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel

STRENGTH, LAG, DRIFT = "probed strength", "probed lag", "probed drift"  # no user's name has a space


def drift_sizes(model: SymbolicModel) -> tuple[list[float], str]:
    """Each sensor's 1σ of drift at a factor of 1, and what that is."""
    if any(sizes := list(map(math.hypot, model.noise, model.bias))):
        return sizes, "× each sensor's declared error"
    return [model.tolerance(sensor.unit) if sensor.unit else 0.0 for sensor in model.sensors], "× the tolerances"


def add_probes(model: "DeclaredModel", drift_time: float) -> None:
    """At their full size, they double every effort, add a second to every lag, and let every sensor drift."""
    strength = model.parameter(Parameter(STRENGTH, STRENGTH, 1.0, shift=1.0, least=0.0))
    more, actuators = model.parameter(Parameter(LAG, LAG, shift=1.0)), model.actuators
    lags = [more if lag is None else lag + more for lag in actuators.lags]
    model.actuators = replace(actuators, lags=lags, given=[strength * effort for effort in actuators.given])
    for place, size in enumerate(drift_sizes(model)[0]):
        if size:
            model.sensed[place] += model.parameter(Parameter(f"{DRIFT} {place}", DRIFT, spread=size, time=drift_time))
