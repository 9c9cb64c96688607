"""What a flight to an orbit takes from other starts than the nominal one."""

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.building import model_of
from gcnet.core.network.blocks import NUMPY
from gcnet.core.network.orbit_blocks import Osculating
from gcnet.core.reference.definition import Reference


def estimated_from(reference: Reference, starts: Array) -> tuple[Array, Array, Array]:
    """Times, costs and last states, of which only the mass tells anything.

    To solve each start would take as long as the reference did. So that is scaled by the impulse to be given, from
    Edelbaum's estimate of the speed.
    """
    model = model_of(reference.mission)
    assert model.orbit
    first, last, states = reference.states[0], reference.states[-1], np.vstack([reference.states[0], starts])
    speeds = Osculating(NUMPY, (states[:, :6] * model.orbit.scale).T, model.orbit.goal, 1e-9).size
    impulses = speeds * states[:, [*model.motion.mass]].prod(axis=1)
    factors = impulses[1:] / impulses[0]
    times = reference.time_of_flight * (factors if model.cost.name == "time" else np.ones(len(starts)))
    return times, reference.cost * factors, starts + factors[:, None] * (last - first)
