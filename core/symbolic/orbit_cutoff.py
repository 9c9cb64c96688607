"""How near its target orbit a sample must be for guidance to cut off. onboard/flight/gcnet_orbit.h has the test."""

from functools import lru_cache

import heyoka as hy
import numpy as np

from gcnet.core.network.definition import Network
from gcnet.core.symbolic.model import SymbolicModel

DOUBT_SIGMAS = 4.5


@lru_cache(maxsize=8)
def cut_off_within(model: SymbolicModel) -> dict[str, float]:
    """For each element: its tolerance, less what navigation may hide and what may happen while commands still act."""
    assert model.orbit
    orbit, state = model.orbit, model.start.copy()
    radius = orbit.length * (1.0 - orbit.elements.get("eccentricity", 0.0))
    state[:3] *= radius / np.linalg.norm(state[:3])
    rates = hy.cfunc(model.sunlit(model.rates[3:6]), [*model.x, *model.w, *model.p], opt_level=0, batch_size=1)
    coasting, burning = (
        rates(np.r_[state, throttle, 0.0, 0.0, throttle, model.nominal_parameters]) for throttle in (0.0, 1.0)
    )
    pushes = np.linalg.norm([coasting + orbit.mu * state[:3] / radius**3, burning - coasting], axis=1).sum()
    position, velocity = DOUBT_SIGMAS * np.hypot(model.noise[:6], model.bias[:6]).reshape(2, 3).max(axis=1)
    return orbit.cut_off_within(float(position), float(velocity + pushes * model.latency))


def orbit_mismatch(network: Network, model: SymbolicModel) -> str | None:
    """The cut-off is judged by the elements that the network's features work out, so those must be the target's."""
    if not (model.orbit and network.orbit):
        lacking = "it has no features for an orbit, which only a network that gcnet made for one has"
        return lacking if model.orbit else "it steers to an orbit, and the mission has none" if network.orbit else None
    same = np.allclose(network.orbit.goal, model.orbit.goal, rtol=0.0, atol=1e-8) and not network.origin[:6].any()
    return (
        None
        if same and np.allclose(network.scale[:6], model.orbit.scale, rtol=1e-8, atol=0.0)
        else "it steers to another orbit"
    )
