"""Flying extremals backwards from the target."""

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.two_body import problem_of
from gcnet.core.reference.definition import Reference
from gcnet.ground.teachers.indirect.extremals import propagator_of
from gcnet.ground.teachers.indirect.pontryagin import Canonical, canonical_of

TOLERANCE = 1e-14
MOST_STEPS = 5_000


def fly_back(canonical: Canonical, arrivals: Array, times_to_go: Array, smoothing: float) -> Array:
    """The extremal states (flights, points, variables) that lead to `arrivals`; NaN where integration fails.

    `times_to_go` is (flights, points), and positive and increasing along each row.
    """
    mission = canonical.problem.mission
    bulky = mission.dynamics.extra_acceleration or mission.spacecraft.thrust_table  # could compile for minutes
    propagator = propagator_of(canonical, TOLERANCE, unrolled=not bulky)
    times = -np.column_stack([np.zeros(len(arrivals)), times_to_go])
    return propagator.sample(arrivals, times, canonical.parameters(smoothing), MOST_STEPS)[:, 1:]


def switching_along(reference: Reference, times_to_go: Array) -> Array:
    """The reference's switching function at these scaled, increasing times to go."""
    canonical = canonical_of(problem_of(reference.mission))
    path = fly_back(canonical, reference.arrival[None], times_to_go[None], reference.smoothing)[0]
    switching: Array = canonical.control(path.T, reference.smoothing)[4]
    return switching
