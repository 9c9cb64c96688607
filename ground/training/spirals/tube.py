"""The flights round which the envelope of a network for an orbit is fitted."""

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import FlightError
from gcnet.core.network.definition import Network
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.sensing import readings_of
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.training.spirals.scales import scales_of
from gcnet.ground.training.spirals.training import Spirals, paths_of, plan_for

FLIGHTS, NOISE_SIGMAS = 192, 5.5
LEAST_ELEMENT, LEAST_OTHER = 0.02, 0.1  # thicknesses: of the speed to be gained, and of another input's change


def slow_tube(
    network: Network, reference: Reference, seed: int, scale: float, nodes: int
) -> tuple[Array, Array, Array]:
    """Under errors times `scale`: the `slow` offsets and the states, as (nodes, flights, values), and a thickness.

    Nodes are even in time. Every other one is moved to the lowest place since the last, where the motion is quickest.
    """
    assert network.orbit
    spirals, tubes = Spirals(reference.mission, network), list[Array]()
    model, scales = spirals.model, scales_of(spirals.model)
    for plan in spirals.drawn(plan_for(reference, scale), FLIGHTS, generator(seed, Purpose.ENVELOPE)):
        plan.normal[:, : model.start_draws] *= scale
        outcome, paths = paths_of(spirals, plan)
        for path, sound in zip(paths, outcome.time > 0.0, strict=True):
            at, radii = (
                np.searchsorted(path[:, -1], np.linspace(0.0, path[-1, -1], nodes)),
                np.linalg.norm(path[:, :3], axis=1),
            )
            at[1:-1:2] = [
                first + radii[first : last + 1].argmin() for first, last in zip(at[:-2:2], at[2::2], strict=True)
            ]
            tubes += [path[at, : len(model.x)]] * bool(sound)
    if len(tubes) < 2:
        raise FlightError("No envelope can be fitted, because the network's flights fail. Train it again.")
    states = np.stack(tubes, axis=1)
    offsets = network.orbit.slow(network.offsets(readings_of(model, states.reshape(-1, len(model.x)))))
    noise = NOISE_SIGMAS * np.hypot(model.noise, model.bias) * np.abs(network.scale)
    least = LEAST_ELEMENT * scales.size + 3.0 * max(scales.push, *scales.wobble) + 4.0 * noise[:6].max()
    return offsets.reshape(nodes, len(tubes), -1), states, np.append(np.full(6, least), LEAST_OTHER + noise[6:])
