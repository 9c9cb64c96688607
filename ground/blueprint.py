"""What surrounds a network's layers, derived from the reference: input scaling, zoom and the throttle's head."""

import numpy as np

from gcnet.core.network import Network
from gcnet.core.problem import problem_of
from gcnet.core.reference import Reference
from gcnet.ground.arrivals import Arrivals
from gcnet.ground.dataset import input_origin, input_unit
from gcnet.ground.settings import TrainingSettings

DEFAULT_GAIN = 30.0
SWITCH_TIME = 0.001  # of the flight, for the throttle's logit to change by one


def blank_network(reference: Reference, settings: TrainingSettings) -> Network:
    """A network with everything but its layers."""
    problem = problem_of(reference.mission)
    unit = input_unit(problem)
    size, zoom = unit.copy(), 0.0
    if settings.zoom and not problem.fixed_time and not problem.target[3:].any():
        # In these units a flight that brakes evenly has |v| = τ/t* and |r| = (τ/t*)², with τ to go.
        near, share = Arrivals(reference), 0.01
        before = near.fly_back(reference.arrival[None], np.array([[share * near.duration]]))[0, 0]
        speed = np.linalg.norm(before[3:6]) * problem.speed / share
        size[:3], size[3:6], zoom = 0.5 * speed * reference.time_of_flight, speed, settings.zoom
    usual_throttle = problem.design_share * (1.0 - settings.reserve * problem.throttled)
    return Network(
        origin=np.array(
            [*reference.mission.target.position, *reference.mission.target.velocity]
            + (input_origin(problem) * unit)[6:].tolist()
        ),
        scale=1.0 / size,
        layers=(),
        inputs=problem.input_names,
        frame=problem.frame,
        period=reference.mission.guidance.period,
        zoom=zoom,
        trim=min(2.0 * (1.0 - usual_throttle), 1.0),
    )


def switch_gain(reference: Reference) -> float:
    """The factor from the switching function to the throttle's logit."""
    near, shares = Arrivals(reference), np.linspace(0.001, 1.0, 1000)
    path = near.fly_back(reference.arrival[None], shares[None] * near.duration)[0]
    switching = near.canonical.control(path.T, reference.smoothing)[4]
    slopes = np.abs(np.diff(switching) / np.diff(shares))[switching[1:] * switching[:-1] < 0]
    return 1.0 / (SWITCH_TIME * float(np.median(slopes))) if len(slopes) else DEFAULT_GAIN
