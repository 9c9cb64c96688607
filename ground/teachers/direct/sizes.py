"""The natural sizes of a model's motion, from which the teacher takes all of its weights."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.ground.teachers.direct.formulation import Flight, Formulation, evaluate


class Sizes(NamedTuple):
    loop: float  # the time that a change of state takes to become a change of effort
    effort: Array  # of each steering control: the root mean square of all those in its unit together
    authority: Array  # of each steering control: how much of it feedback may use
    response: Array  # of each state: the rate that the controls can give it directly, or zero


def same_unit(units: list[str]) -> Array:
    """A matrix that sums the components of each vector, which are taken to be the values that share a unit."""
    return np.equal.outer(units, units).astype(float)


def sizes_of(form: Formulation, flight: Flight) -> Sizes:
    model, count = form.model, form.steering.numel()
    reach, shares = form.reach[:count], np.diff(flight.times) / flight.duration
    effort = np.sqrt(same_unit(form.actuators.units) @ (shares @ flight.controls[:, :count] ** 2)).clip(1e-3 * reach)
    authority = np.minimum(0.25 * np.minimum(reach, (form.high - form.low)[:count]), 2.0 * effort)

    slopes = ca.vec(ca.jacobian(form.rates, form.steering))
    pushes = evaluate(slopes, [form.x, form.v], flight.states[-1:], flight.controls[-1:]).reshape(count, -1)
    direct = np.abs(pushes.T) @ reach * ~form.spent
    together = same_unit([state.unit for state in model.states])
    return Sizes(model.period + model.latency + model.lag, effort, authority, (together * direct).max(1))
