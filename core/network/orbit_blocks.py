"""The features and the head that steer to an orbit. onboard/flight/gcnet_orbit.h has the same formulas.

The first six offsets are the position and the velocity, in units in which the target's semi-major axis and μ are 1.
The elements are the vectors of angular momentum and eccentricity, which no orbit makes singular.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gcnet.core.arrays import Array

ELEMENTS = ("semi_major_axis", "eccentricity", "inclination", "ascending_node", "periapsis_argument")
SHAPE_COST, PLANE_COST = 0.65, math.pi / 2  # Edelbaum's speeds for a unit of eccentricity and for a radian of plane
NUDGE = 1e-6  # gives a circle a periapsis, and the equator a node
SWITCH, HURRY, EASY = 10.0, 4.0, 0.45  # how sharply a coast begins, and how its threshold falls with the urgency


@dataclass(frozen=True)
class Vector:
    """Of scalars of any back end, each of which has only + − × and ÷."""

    x: Any
    y: Any
    z: Any

    def __iter__(self) -> Any:
        return iter((self.x, self.y, self.z))

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def __mul__(self, factor: Any) -> "Vector":
        return Vector(self.x * factor, self.y * factor, self.z * factor)

    def __matmul__(self, other: "Vector") -> Any:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def cross(self, b: "Vector") -> "Vector":
        return Vector(self.y * b.z - self.z * b.y, self.z * b.x - self.x * b.z, self.x * b.y - self.y * b.x)


class Goal(NamedTuple):
    """Bit k of `fixed` is set unless element k of `ELEMENTS` is free. Each angle is a cosine and a sine."""

    fixed: int
    eccentricity: float
    cos_tilt: float
    sin_tilt: float
    cos_node: float
    sin_node: float
    cos_argument: float
    sin_argument: float

    def fixes(self, element: str) -> bool:
        return bool(self.fixed >> ELEMENTS.index(element) & 1)


class Osculating:
    """The orbit through a state, against the nearest one that meets the `goal`.

    `errors` are those of the size, of the eccentricity vector and of the plane, each as the speed that it takes to
    mend. Their `size` is Edelbaum's estimate of the speed still to be gained, and is above `floor`.
    """

    def __init__(self, maths: Any, offsets: Any, goal: Goal, floor: float) -> None:
        self._sqrt, self.goal, sqrt = maths.sqrt, goal, maths.sqrt
        self.r, self.v = r, v = Vector(*offsets[:3]), Vector(*offsets[3:6])
        self.radius = sqrt(r @ r + 1e-12)
        self.outward, self.momentum = r * (1.0 / self.radius), r.cross(v)
        self.per_momentum = 1.0 / sqrt(self.momentum @ self.momentum + 1e-12)
        self.normal = n = self.momentum * self.per_momentum
        self.shape = v.cross(self.momentum) - self.outward
        self.binding = 2.0 / self.radius - v @ v  # 1 over the semi-major axis
        self.speed = sqrt(maths.relu(self.binding) + 1e-8)  # on the circle of that size
        self.root = sqrt(self.speed)

        self.eccentricity, self.sin_tilt = sqrt(self.shape @ self.shape + 1e-18), sqrt(n.x * n.x + n.y * n.y + 1e-18)
        self.apse = self._unit(self.shape + self.outward * NUDGE)
        self.node = self._unit(Vector(0.0 - (n.y + v.y * NUDGE), n.x + v.x * NUDGE, 0.0))
        self._equatorial = goal.fixes("inclination") and not goal.sin_tilt
        self._stated_node = Vector(goal.cos_node, goal.sin_node, 0.0)

        node = self._stated_node if goal.fixes("ascending_node") or self._equatorial else self.node
        cosine, sine = (goal.cos_tilt, goal.sin_tilt) if goal.fixes("inclination") else (n.z, self.sin_tilt)
        normal = Vector(node.y * sine, 0.0 - node.x * sine, cosine)
        apse = self._periapsis(node, normal) if goal.fixes("periapsis_argument") else self.apse
        shape = self.shape - apse * (goal.eccentricity if goal.fixes("eccentricity") else self.eccentricity)
        along = n @ normal
        self.alignment = 0.5 * maths.relu(1.0 + along) + 1e-4  # near 0 for an orbit that goes the wrong way round
        plane = (n * along - normal) * (1.0 / sqrt(self.alignment))
        shaped = goal.fixes("eccentricity") or goal.fixes("periapsis_argument")
        turned = goal.fixes("inclination") or goal.fixes("ascending_node")
        shape, plane = shape * (self.root * (SHAPE_COST * shaped)), plane * (self.root * (PLANE_COST * turned))
        self.errors = [(self.speed - 1.0) * float(goal.fixes("semi_major_axis")), *shape, *plane]
        self.sideways = shape @ shape + plane @ plane
        self.size = sqrt(self.errors[0] * self.errors[0] + self.sideways + floor * floor)

    def _unit(self, vector: Vector) -> Vector:
        return vector * (1.0 / self._sqrt(vector @ vector + 1e-18))

    def _periapsis(self, node: Vector, normal: Vector) -> Vector:
        return node * self.goal.cos_argument + normal.cross(node) * self.goal.sin_argument

    def squared_misses(self) -> list[Any]:
        """Of each of `ELEMENTS`, be it free or not: relative for the size, and as a chord for an angle."""
        goal = self.goal
        gaps = [
            Vector(1.0 / (self.speed * self.speed) - 1.0, 0.0, 0.0),
            Vector(self.eccentricity - goal.eccentricity, 0.0, 0.0),
            Vector(self.normal.z - goal.cos_tilt, self.sin_tilt - goal.sin_tilt, 0.0),
            self.node - self._stated_node,
            self.apse - self._periapsis(self._stated_node if self._equatorial else self.node, self.normal),
        ]
        return [gap @ gap for gap in gaps]


@dataclass(frozen=True)
class Elements:
    """The errors times `gain`, their direction, three measures of their size, the place on the orbit and the urgency.

    The place fades in as the size falls to `near`, since only the last revolutions depend on it. The urgency is the
    size over its sum with the speed that the time left could give: `reach` times the offset number `clock`.
    """

    goal: tuple[float, ...]
    floor: float
    gain: float
    near: float
    reach: float = 0.0
    clock: int = 0
    width = 21

    def orbit(self, given: Any) -> Osculating:
        return Osculating(given.maths, given.offsets, Goal(int(self.goal[0]), *self.goal[1:]), self.floor)

    def urgency(self, given: Any, orbit: Osculating) -> Any:
        return orbit.size / (orbit.size + self.reach * given.maths.relu(given.offsets[self.clock]))

    def features(self, given: Any) -> list[Any]:
        orbit = self.orbit(given)
        near, nearer = (distance / (distance + orbit.size) for distance in (10.0 * self.near, self.near))
        errors = [error * factor for factor in (self.gain, 1.0 / orbit.size) for error in orbit.errors]
        return [*errors, orbit.size * self.gain, near, nearer, *(orbit.outward * nearer), self.urgency(given, orbit)]

    @staticmethod
    def slow(offsets: Array) -> Array:
        """Rows of offsets, with the angular momentum and the eccentricity vector for the position and the velocity."""
        r, v = offsets[..., :3], offsets[..., 3:6]
        momentum = np.cross(r, v)
        shape = np.cross(v, momentum) - r / np.sqrt((r * r).sum(axis=-1, keepdims=True) + 1e-12)
        return np.concatenate([momentum, shape, offsets[..., 6:]], axis=-1)

    @staticmethod
    def anywhere_on(slow: Array) -> Array:
        """Offsets on the ellipses nearest to these rows of `slow`, at places that are spread round them."""
        size = np.linalg.norm(slow[:, :3], axis=1, keepdims=True)
        normal, outward = slow[:, :3] / size, np.random.default_rng(0).standard_normal((len(slow), 3))
        most = 0.98 - (momentum := np.clip(size, 0.1, 7.0)) ** 2 / 60.0  # within the flight code's limit on offsets
        shape, outward = (np.cross(normal, np.cross(each, normal)) for each in (slow[:, 3:6], outward))
        shape *= most / np.maximum(np.linalg.norm(shape, axis=1, keepdims=True), most)
        outward /= np.linalg.norm(outward, axis=1, keepdims=True)
        position = outward * momentum**2 / (1.0 + (shape * outward).sum(axis=1, keepdims=True))
        return np.hstack([position, np.cross(normal, shape + outward) / momentum, slow[:, 6:]])


@dataclass(frozen=True)
class Primer:
    """Seven outputs as a costate of the errors, and a thrust along its primer vector. Zeros give a Lyapunov law.

    The throttle falls from 1 to `low` where the primer times the errors' size is under `soft`. At full thrust, the
    last of an error would stick as a block does under dry friction. With a `reach`, an eighth output moves the
    length of the primer below which the engine coasts.
    """

    goal: tuple[float, ...]
    floor: float
    soft: float
    low: float = 0.0
    reach: float = 0.0
    clock: int = 0
    gives = 4

    @property
    def takes(self) -> int:
        return 7 + bool(self.reach)

    def command(self, given: Any, own: list[Any], outputs: list[Any], so_far: list[Any]) -> list[Any]:
        elements, sqrt = Elements(self.goal, self.floor, 0.0, 0.0, self.reach, self.clock), given.maths.sqrt
        at = elements.orbit(given)
        costate = [error / at.size + 0.5 * output for error, output in zip(at.errors, own, strict=False)]
        if at.goal.fixes("semi_major_axis"):  # the other errors are cheaper to mend further out
            costate[0] = costate[0] + 0.5 * at.sideways / (at.speed * at.size)
        shape = Vector(*costate[1:4]) * (SHAPE_COST * at.root)
        plane = Vector(*costate[4:7]) * (PLANE_COST * at.root * at.per_momentum)
        primer = at.v * (costate[0] / at.speed) + shape.cross(at.momentum) + at.r.cross(shape.cross(at.v) + plane)
        primer = Vector(primer.x + 1e-9, primer.y, primer.z)
        length = sqrt(primer @ primer + 1e-30)
        wanted = length * at.size
        throttle = wanted / sqrt(wanted * wanted + self.soft * self.soft)
        if self.reach:
            threshold = HURRY * (EASY - elements.urgency(given, at)) + 0.5 * own[7]
            throttle = throttle * given.maths.sigmoid(SWITCH * (length - threshold))
        return [*so_far, *(primer * (1.0 / length)), self.low + (1.0 - self.low) * throttle]
