"""Where a vehicle is, where it must arrive, and which way is up there."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from gcnet.core.arrays import Array


class Motion(NamedTuple):
    """The places among the states of the position, of its velocity and of the mass. Each is empty if there is none."""

    position: tuple[int, ...] = ()
    velocity: tuple[int, ...] = ()
    mass: tuple[int, ...] = ()

    def of(self, role: str, states: Sequence[Any]) -> list[Any]:
        return [states[place] for place in getattr(self, role)]


@dataclass(frozen=True, eq=False)
class Site:
    """A target in SI units, with the `tolerance` of a miss in position and in velocity.

    `up` is the vertical over flat ground, and None about a centre at the origin. `ground` is an altitude, where the
    target's is 0. A target that `lands` stands on a surface or hovers over one, and so is on no orbit.
    """

    position: Array
    up: Array | None
    velocity: Array = field(default_factory=lambda: np.zeros(3))
    tolerance: tuple[float, float] = (0.0, 0.0)
    ground: float | None = None
    glide_slope: float | None = None
    glide_slope_range: float | None = None
    lands: bool = False
    ball: float = 0.0  # on a shape: the radius of the sphere under the target that stands in for the ground

    @property
    def radius(self) -> float:
        """Of the sphere through the target; infinite over flat ground."""
        return float(np.linalg.norm(self.position)) if self.up is None else np.inf

    def vertical(self, position: Any) -> list[Any]:
        """The unit vector that points up at a position, whose components are floats, arrays or expressions."""
        x, y, z = position
        if self.up is not None:
            return [0.0 * z + axis for axis in self.up.tolist()]
        radius = (x * x + y * y + z * z) ** 0.5
        return [x / radius, y / radius, z / radius]

    def altitude(self, position: Any) -> Any:
        """The height of such a position over the plane or the sphere through the target."""
        x, y, z = position
        if self.up is None:
            return (x * x + y * y + z * z) ** 0.5 - self.radius
        if self.ball:
            a, b, c = (r - at for r, at in zip((x, y, z), (self.position - self.ball * self.up).tolist(), strict=True))
            return (a * a + b * b + c * c) ** 0.5 - self.ball
        parts = zip((x, y, z), self.position.tolist(), self.up.tolist(), strict=True)
        return sum((r - at) * axis for r, at, axis in parts if axis)

    def moves(self, distance: float, normal: Array) -> Array:
        """From two standard normal values a row: offsets along the ground, uniform within `distance`."""
        uniform, up = ndtr(normal), np.array(self.vertical(self.position))
        bearing, level = 2.0 * np.pi * uniform[:, 1], np.linalg.svd(up[None])[2][1:]
        moved = distance * np.sqrt(uniform[:, :1]) * (np.column_stack([np.cos(bearing), np.sin(bearing)]) @ level)
        return np.asarray(moved - self.altitude((self.position + moved).T)[:, None] * up)
