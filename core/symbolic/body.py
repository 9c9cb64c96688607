"""A body in a model: short formulas for design, with parameters through which verification puts in the real one.

Before each step of a verified flight, the `residual` is set to what the true gravity has beyond the `field`, and the
`plane` to the surface ahead. Everywhere else they are zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.bodies.world import World, on_rows
from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.symbols import Expression, substituted


@dataclass(frozen=True, eq=False)
class SymbolicBody:
    """`truth` is 0 in the design's world and 1 in the true one, or the number 0 if they are the same.

    The `field` is gravity for μ = 1. `lift` is how far the true ground lies over the design's at the target.
    """

    worlds: tuple[World, World]
    position: list[Expression]
    truth: Expression
    field: list[Expression]
    residual: list[Expression]
    plane: list[Expression]  # its unit normal, and its distance from the origin
    lift: float
    limits: tuple[Measure, ...] = ()

    @property
    def raised(self) -> Expression:
        """The `lift` in a flight's own world. Gravity blends between the two, and the surface is that of the nearer."""
        return self.lift * hy.gte(self.truth, 0.5) if self.lift else hy.expression(0.0)

    def height(self, otherwise: Expression) -> Expression:
        """Over the `plane`, where there is one."""
        *up, level = self.plane
        return dot(up, self.position) - level + (1.0 - dot(up, up)) * otherwise

    def is_clear(self, position: Sequence[Expression]) -> Expression:
        return hy.gt(substituted([self.height(1.0)], self.position, position)[0], 0.0)

    def places(self, p: list[Expression]) -> tuple[list[int], slice, slice]:
        """Those of any `truth`, the `residual` and the `plane` among these parameters."""
        first = p.index(self.residual[0])
        return [p.index(self.truth)] if self.truth in p else [], slice(first, first + 3), slice(first + 3, first + 7)

    @cached_property
    def _field(self) -> Callable[[Array], Array]:
        return on_rows(self.field, [*self.position, *[self.truth] * (self.worlds[0] != self.worlds[1])], opt_level=1)

    def residual_at(self, points: Array, truth: Array, *, quick: bool) -> Array:
        """`truth` has a row for each point, with a value only if that is a parameter."""
        true = truth.sum(axis=1, keepdims=True)
        residual = -self._field(np.hstack([points, truth]))
        for world, share in zip(self.worlds, (1.0 - true, true), strict=True):
            if share.any():
                residual += share * world.pull(points, quick=quick)
        return residual

    def surfaces(self, truth: Array) -> list[tuple[World, Flags]]:
        """Each world that has a shape, and which of these flights are nearer to it than to the other."""
        true = truth.sum(axis=1) >= 0.5
        return [
            (world, own) for world, own in zip(self.worlds, (~true, true), strict=True) if world.solid and own.any()
        ]
