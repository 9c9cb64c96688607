"""What a point mass's rates say of its world and its engine, as guidance was designed for them."""

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import SymbolicModel


def _acceleration(model: SymbolicModel, states: Array, throttle: float) -> Array:
    """One state a row, with the thrust along x."""
    rates = hy.cfunc(model.rates[3:6], [*model.x, *model.w, *model.p], opt_level=0, batch_size=1)
    constants = np.tile([throttle, 0.0, 0.0, throttle, *model.nominal_parameters], (len(states), 1))
    return np.asarray(rates(np.ascontiguousarray(np.hstack([states, constants]).T)).T)


def gravity_at(model: SymbolicModel, position: Array) -> Array:
    """At half the velocity of inertial rest, the Coriolis acceleration just cancels the centrifugal one."""
    velocity = -0.5 * np.cross([0.0, 0.0, model.rotation_rate(model.nominal_parameters)], position)
    return np.asarray(_acceleration(model, np.array([[*position, *velocity, *model.start[6:]]]), 0.0)[0])


def thrust_available(model: SymbolicModel, states: Array) -> Array:
    """What throttle 1 gives at each of these states, in N."""
    push = _acceleration(model, states, 1.0) - _acceleration(model, states, 0.0)
    return np.asarray(np.linalg.norm(push, axis=1) * states[:, 6])
