"""A lumpy Psyche: an elongated body with one dense spot, fixed in the rotating frame."""

import heyoka as hy
import numpy as np

MU = 1530348199.0  # m^3/s^2, as in the mission file
RADIUS = 100e3  # m
C22 = 0.01  # the elongation along x
SPOT, SPOT_SHARE = np.array([10e3, 50e3, -20e3]), 0.02  # where it lies in m, and its share of the mass


def acceleration(position, velocity, mass):
    """What the field adds to a point mass's gravity, in m/s^2."""
    x, y, _ = position
    r = hy.sqrt(position @ position)
    from_spot = position - SPOT
    elongation = 3 * C22 * RADIUS**2 * (x * x - y * y) / r**5
    spot = SPOT_SHARE * (1 / hy.sqrt(from_spot @ from_spot) - 1 / r)
    return [hy.diff(MU * (elongation + spot), axis) for axis in position]
