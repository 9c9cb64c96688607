"""How sharply a cloned throttle should follow the switching function."""

import numpy as np

from gcnet.core.reference.definition import Reference
from gcnet.ground.teachers.indirect.backward import switching_along
from gcnet.ground.teachers.indirect.families import Arrivals

DEFAULT_GAIN = 30.0
SWITCH_TIME = 0.001  # of the flight, for the throttle's logit to change by one
GRAZING_SLOPE = 0.4  # of the steepest: a switch that barely happens would ask for a gain that makes the loop stiff


def switch_gain(reference: Reference) -> float:
    """The factor from the switching function to the throttle's logit."""
    shares = np.linspace(0.001, 1.0, 1000)
    switching = switching_along(reference, shares * Arrivals(reference).duration)
    slopes = np.abs(np.diff(switching) / np.diff(shares))[switching[1:] * switching[:-1] < 0]
    if not len(slopes):
        return DEFAULT_GAIN
    return 1.0 / (SWITCH_TIME * float(max(np.median(slopes), GRAZING_SLOPE * slopes.max())))
