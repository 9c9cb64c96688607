"""An orbit as a target, with the rule by which guidance cuts off on it, and the central body's shadow."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.orbit_blocks import ELEMENTS, Goal, Vector
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.symbols import Expression, angle, length

UNITS = dict(zip(ELEMENTS, ("m", "", "rad", "rad", "rad"), strict=True))
LEAST_SHARE, MOST_SHARE = 0.25, 0.95  # of a tolerance, within which guidance cuts off


@dataclass(frozen=True, eq=False)
class TargetOrbit:
    """The `elements` that are not free and the `tolerances` of those, by name. `length` is the size of the orbit."""

    mu: float
    elements: Mapping[str, float]
    tolerances: Mapping[str, float]
    length: float

    @property
    def speed(self) -> float:
        return math.sqrt(self.mu / self.length)

    @property
    def time(self) -> float:
        """For a radian of the mean anomaly."""
        return self.length / self.speed

    @property
    def scale(self) -> Array:
        """From a position and a velocity to the units of the blocks."""
        return np.repeat([1.0 / self.length, 1.0 / self.speed], 3)

    @property
    def equatorial(self) -> bool:
        return abs(math.sin(self.elements.get("inclination", 1.0))) < 1e-9

    @property
    def goal(self) -> Goal:
        fixed = sum(1 << place for place, name in enumerate(ELEMENTS) if name in self.elements)
        angles = [self.elements.get(name, 0.0) for name in ELEMENTS[2:]]
        parts = [round(part(each), 9) + 0.0 for each in angles for part in (math.cos, math.sin)]
        return Goal(fixed, self.elements.get("eccentricity", 0.0), *parts)

    def measures(self, state: Sequence[Expression]) -> Iterator[Measure]:
        """The injection errors. On the equator, the argument of periapsis counts from the x axis."""
        r, v, goal = Vector(*state[:3]), Vector(*state[3:6]), self.goal
        momentum, radius = r.cross(v), hy.sqrt(r @ r)
        shape = v.cross(momentum) * (1.0 / self.mu) - r * (1.0 / radius)
        stated = Vector(*map(hy.expression, (goal.cos_node, goal.sin_node, 0.0)))
        node = stated if self.equatorial else Vector(-momentum.y, momentum.x, hy.expression(0.0))
        apse = node * goal.cos_argument + momentum.cross(node) * (goal.sin_argument / length([*momentum]))
        tilt = hy.atan2(length([momentum.x, momentum.y]), momentum.z)
        misses = {
            "semi_major_axis": length([1.0 / (2.0 / radius - v @ v / self.mu) - self.length]),
            "eccentricity": length([length([*shape]) - goal.eccentricity]),
            "inclination": length([tilt - self.elements.get("inclination", 0.0)]),
            "ascending_node": angle([*node], [*stated]),
            "periapsis_argument": angle([*shape], [*apse]),
        }
        for name, tolerance in self.tolerances.items():
            yield Measure(name, UNITS[name], misses[name], tolerance, tolerance)

    def cut_off_within(self, position_doubt: float, velocity_doubt: float) -> dict[str, float]:
        """Each tolerance, less what a state that is this doubtful may hide at the worst place on the orbit."""
        eccentricity = self.elements.get("eccentricity", 0.0)
        low, fast = 1.0 - eccentricity, math.sqrt((1.0 + eccentricity) / (1.0 - eccentricity))
        r, v = position_doubt / self.length, velocity_doubt / self.speed
        shape, plane = math.hypot(2.0 * v * fast * low, r * fast**2), math.hypot(v * fast, r / low)
        sine = 1.0 if self.equatorial else math.sin(self.elements.get("inclination", 1.0))
        size = 2.0 * self.length * math.hypot(fast * v, r / low**2)
        doubts = size, shape, plane, plane / sine, math.hypot(shape / (eccentricity or 0.1), plane / sine)
        shares = {
            name: 1.0 - doubt / self.tolerances.get(name, 1.0) for name, doubt in zip(ELEMENTS, doubts, strict=True)
        }
        return {name: most * min(max(shares[name], LEAST_SHARE), MOST_SHARE) for name, most in self.tolerances.items()}

    def squared(self, within: Mapping[str, float]) -> list[float]:
        """As `Osculating.squared_misses` gives them, and 0 for a free element."""
        size, shape, *angles = (within.get(name, 0.0) for name in ELEMENTS)
        return [(size / self.length) ** 2, shape**2, *((2.0 * math.sin(0.5 * each)) ** 2 for each in angles)]


def elements_of(mu: float, states: Array) -> dict[str, Array]:
    """The osculating elements of rows of states, with each angle but the inclination from −π to π."""
    r, v = states[:, :3], states[:, 3:6]
    momentum, radius = np.cross(r, v), np.linalg.norm(r, axis=1)
    shape = np.cross(v, momentum) / mu - r / radius[:, None]
    tilt = np.arctan2(np.hypot(*momentum.T[:2]), momentum[:, 2])
    node = np.where(np.sin(tilt) > 1e-9, np.arctan2(momentum[:, 0], -momentum[:, 1]), 0.0)
    line = np.column_stack([np.cos(node), np.sin(node), 0.0 * node])
    ahead = np.cross(momentum, line) / np.linalg.norm(momentum, axis=1, keepdims=True)
    size, argument = (
        1.0 / (2.0 / radius - np.vecdot(v, v) / mu),
        np.arctan2(np.vecdot(shape, ahead), np.vecdot(shape, line)),
    )
    return dict(zip(ELEMENTS, (size, np.linalg.norm(shape, axis=1), tilt, node, argument), strict=True))


class Shade(NamedTuple):
    """A cylinder of this `radius` behind the body. `sun` is a unit vector, and `lit` the very factor in the rates."""

    radius: float
    sun: list[Expression]
    lit: Expression

    def edge(self, position: Sequence[Expression]) -> Any:
        """The angle from the edge of the shadow, seen from the centre. It is negative inside."""
        sine = self.radius / length(position)
        return angle(position, [-axis for axis in self.sun]) - hy.atan2(
            sine, hy.sqrt(hy.relu(1.0 - sine * sine) + 1e-6)
        )
