"""The launcher's push: up to the excess speed, in the direction that is best for the flight.

At the optimum, either the push is the whole excess speed, along the primer −λv, or a smaller push will do and λv = 0.
One unknown vector w covers both cases, and takes the place of λv among the unknowns. Its projection on a small ball,
scaled to the excess speed, is minus the push. The rest of w is λv.
"""

import numpy as np

from gcnet.core.arrays import Array
from gcnet.ground.teachers.indirect.extremals import Form

BALL = 0.1  # its radius, as a fraction of the primer at which the engine ignites
NUDGE = 1e-6


class Launch:
    """Maps the unknowns of shooting to the extremal states just after the push, one a row."""

    def __init__(self, form: Form) -> None:
        self.form, self.states = form, form.problem.states
        self.excess_speed = form.problem.mission.start.excess_speed / form.problem.speed

    def pushed(self, unpushed: Array, thrust: Array, smoothing: Array) -> Array:
        extremals = self.form.to_cartesian(unpushed)
        w = extremals[:, self.states + 3 : self.states + 6]
        # For least time the costate has no scale, and the whole push is always of use.
        radius = BALL / thrust[:, None] if self.form.problem.throttled else 1e-15
        size = np.linalg.norm(w, axis=1, keepdims=True) / radius
        # The barrier's weight also rounds the projection, so that the primer keeps a direction.
        projection = 2.0 * w / (1.0 + size + np.sqrt((1.0 - size) ** 2 + 4.0 * smoothing[:, None] * size))
        extremals[:, 3:6] -= self.excess_speed * projection / radius
        w -= projection
        return self.form.from_cartesian(extremals, unpushed)

    def slopes(self, unpushed: Array, thrust: Array, smoothing: Array) -> Array:
        """The derivatives (rows, 2n, n) of `pushed` by the unknowns."""
        n = self.states
        steps = NUDGE * np.linalg.norm(unpushed[:, n:], axis=1)[:, None, None]
        nudged = unpushed[:, None] + steps * np.vstack([np.eye(2 * n)[n:], -np.eye(2 * n)[n:]])
        moved = self.pushed(nudged.reshape(-1, 2 * n), thrust.repeat(2 * n), smoothing.repeat(2 * n))
        moved = moved.reshape(-1, 2, n, 2 * n)
        return ((moved[:, 0] - moved[:, 1]) / (2.0 * steps)).transpose(0, 2, 1)
