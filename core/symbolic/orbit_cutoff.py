"""How near its target orbit a sample must be for guidance to cut off. onboard/flight/gcnet_orbit.h has the test."""

from functools import lru_cache

import heyoka as hy
import numpy as np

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
