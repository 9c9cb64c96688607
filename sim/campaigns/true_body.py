"""The audit's flights near a body. They sum over every face, and never move farther at once than the surface is."""

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.period import Ending
from gcnet.sim.campaigns.true_motion import TrueMotion

LONGEST, SHORTEST = 0.01, 1e-6  # of the distance from the centre: the way that is flown under one survey


def fly_near_body(motion: TrueMotion, parameters: Array, ends: Array) -> None:
    """As `motion.fly_until`. `parameters` are those among its held values."""
    model, body = motion.model, motion.model.body
    assert body
    truth, residual, plane = body.places(model.p)
    while True:
        lanes = np.flatnonzero(motion.endings == Ending.FLYING)
        points, velocities = (motion.state[list(role)].T[lanes] for role in model.motion[:2])
        heights, true = np.full(len(lanes), np.inf), parameters[truth].T[lanes]
        for world, own in body.surfaces(true):
            assert world.solid
            up, heights[own] = (found := world.solid.ground(points[own]))[:, :3], found[:, 3]
            parameters[plane, lanes[own]] = np.vstack([up.T, (up * points[own]).sum(axis=1) - heights[own]])
        motion.endings[lanes[heights <= 0.0]] = Ending.EVENT if model.touches_down else Ending.HIT_THE_BODY
        if not ((motion.endings == Ending.FLYING) & (ends > motion.time)).any():
            return
        radii, until = np.linalg.norm(points, axis=1), ends.copy()
        ways = np.clip(0.9 * heights, SHORTEST * radii, LONGEST * radii)
        until[lanes] = np.minimum(ends[lanes], motion.time[lanes] + ways / (np.linalg.norm(velocities, axis=1) + 1e-30))
        halfway = points + 0.5 * (until - motion.time)[lanes, None] * velocities
        parameters[residual, lanes] = body.residual_at(halfway, true, quick=False).T
        motion.fly_until(until)
