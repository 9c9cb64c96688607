"""What surrounds a network's layers, derived from the reference: input scaling, zoom and trim."""

import numpy as np

from gcnet.core.mission.building import model_of
from gcnet.core.mission.two_body import problem_of
from gcnet.core.network.blocks import thrust_blocks
from gcnet.core.network.definition import Network
from gcnet.core.reference.definition import Reference
from gcnet.ground.settings import TrainingSettings
from gcnet.ground.teachers.indirect.examples import input_origin, input_unit
from gcnet.ground.teachers.indirect.families import Arrivals


def blank_network(reference: Reference, settings: TrainingSettings) -> Network:
    """A network with everything but its layers."""
    problem = problem_of(reference.mission)
    unit, target = input_unit(problem), problem.mission.target
    size, zoom = unit.copy(), 0.0
    if settings.zoom and not problem.fixed_time and not problem.target[3:].any():
        # In these units a flight that brakes evenly has |v| = τ/t* and |r| = (τ/t*)², with τ to go.
        near, share = Arrivals(reference), 0.01
        before = near.fly_back(reference.arrival[None], np.array([[share * near.duration]]))[0, 0]
        speed = np.linalg.norm(before[3:6]) * problem.speed / share
        size[:3], size[3:6] = 0.5 * speed * reference.time_of_flight, speed
        zoom = settings.zoom
    trim = min(2.0 * (1.0 - problem.design_share), 1.0)  # at its middle, the trim gives the design thrust
    return Network(
        origin=np.array([*target.position, *target.velocity, *(input_origin(problem) * unit)[6:]]),
        scale=1.0 / size,
        layers=(),
        inputs=problem.input_names,
        frame=model_of(reference.mission).frame,
        period=problem.mission.guidance.period,
        **thrust_blocks(problem.commands + (trim > 0), zoom, trim),
    )
