"""A body's gravity as it is stated: by a shape, by harmonics, by both, or as a point. Points are rows, and μ is 1."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.bodies.harmonics import Harmonics
from gcnet.core.bodies.polyhedron import Polyhedron, polyhedron_of
from gcnet.core.bodies.shape import Shape
from gcnet.core.errors import InputError
from gcnet.core.sparse_fit import weights_for
from gcnet.core.system.heyoka_settings import set_up_heyoka

LANES = 8  # a remainder would round differently from the vector code
BLEND = 1.15  # from where harmonics begin to hold, to this many times as far out, they take over from the shape
LUMPS, LUMP_RIDGE, MOST_UNEXPLAINED = 200, 1e-4, 0.02
DEPTH = 0.1  # of the radius: the least of a point mass that stands in for a part of the body

set_up_heyoka()


class Masses(NamedTuple):
    """Point masses with their `shares` of the whole, each smeared over `softening` so that it has no pole."""

    places: Array
    shares: Any
    softening: float

    def pull(self, position: Sequence[Any]) -> list[Any]:
        """At a position whose components are expressions."""
        parts = []
        for place, share in zip(self.places.tolist(), self.shares, strict=True):
            towards = [at - r for at, r in zip(place, position, strict=True)]
            square = hy.sum([d * d for d in towards]) + self.softening**2
            size = share / (square * hy.sqrt(square))
            parts.append([size * d for d in towards])
        return [hy.sum(list(axis)) for axis in zip(*parts, strict=True)]

    def terms(self, points: Array) -> Array:
        """The pull of each at a share of 1, as (points, axes, masses)."""
        towards = self.places.T - points[:, :, None]
        squares = (towards**2).sum(axis=1, keepdims=True) + self.softening**2
        return np.asarray(towards / (squares * np.sqrt(squares)))


def on_rows(formulas: Sequence[Any], variables: Sequence[Any], **options: Any) -> Callable[[Array], Array]:
    """Compiled, for one case a row. Its result does not depend on the other rows."""
    compiled = hy.cfunc(list(formulas), list(variables), batch_size=LANES, **options)

    def function(rows: Array) -> Array:
        padded = np.ones((len(variables), -(-len(rows) // LANES) * LANES))
        padded[:, : len(rows)] = rows.T
        return np.asarray(compiled(padded, batch_parallel=False)[:, : len(rows)].T)

    return function


def directions(random: np.random.Generator, count: int) -> Array:
    normal = random.standard_normal((count, 3))
    return np.asarray(normal / np.linalg.norm(normal, axis=1, keepdims=True))


def on_surface(shape: Shape, random: np.random.Generator, count: int) -> Array:
    areas = np.linalg.norm(shape.areas, axis=1)
    faces = shape.corners[random.choice(len(areas), count, p=areas / areas.sum())]
    return np.asarray(np.vecmat(random.dirichlet(np.ones(3), count), faces))


def within(shape: Shape, points: Array, random: np.random.Generator) -> Array:
    """Points inside a shape, at all depths under the parts of its surface that are nearest to these."""
    planes = (solid := polyhedron_of(shape)).ground(points)
    depths = shape.radius * DEPTH ** random.random((len(points), 1))
    found = points - planes[:, :3] * (planes[:, 3:] + depths)
    heights = solid.ground(found)[:, 3]
    return np.asarray(found[heights <= 0.8 * max(-DEPTH * shape.radius, heights.min())])


@dataclass(frozen=True)
class World:
    """Harmonics diverge near a body. There the shape stands in, with lumps inside that explain the harmonics."""

    shape: Shape | None = None
    harmonics: Harmonics | None = None

    def __str__(self) -> str:
        return " and ".join(each.name for each in (self.shape, self.harmonics) if each) or "a point mass"

    @cached_property
    def solid(self) -> Polyhedron | None:
        return polyhedron_of(self.shape) if self.shape else None

    @cached_property
    def _series(self) -> Callable[[Array], Array]:
        assert self.harmonics
        table, position = self.harmonics.table, list(hy.make_vars("x", "y", "z"))
        pairs = [list(map(hy.expression, pair)) for pair in table[np.tril_indices(len(table))].tolist()]
        field = hy.model.sh_gravity_acc(position, pairs, hy.expression(1.0), hy.expression(self.harmonics.radius))
        return on_rows(field, position, compact_mode=True)

    @cached_property
    def _continued(self) -> tuple[float, Callable[[Array], Array]]:
        """The radius from which the harmonics hold, and the lumps' pull."""
        assert self.shape and self.harmonics and self.solid
        inner, random = max(self.shape.reach, self.harmonics.lowest), np.random.default_rng(0)
        points = inner * BLEND * 3.0 ** (random.random((500, 1)) ** 2) * directions(random, 500)
        places = within(self.shape, on_surface(self.shape, random, 8 * LUMPS), random)
        deepest = np.argsort(self.solid.ground(places)[:, 3])[: 2 * LUMPS : 2]  # shallow ones would roughen the ground
        lumps, squares = Masses(places[deepest], None, 2.0 * DEPTH * self.shape.radius), (points**2).sum(axis=1)
        terms = (lumps.terms(points) * squares[:, None, None]).reshape(points.size, -1)
        wanted = ((self._series(points) - self.solid.pull(points)) * squares[:, None]).ravel()
        shares = weights_for(terms, wanted, LUMP_RIDGE)
        if (left := np.sqrt(3.0 * np.mean((terms @ shares - wanted) ** 2))) > MOST_UNEXPLAINED or wanted.std() > 0.05:
            raise InputError(
                f"{self.harmonics.name}: is no field of a body like {self.shape.name}, from whose own it differs by "
                f"{max(3**0.5 * wanted.std(), left):.1%}. Check the radius, the normalisation, and that the axes agree."
            )
        position = list(hy.make_vars("x", "y", "z"))
        return inner, on_rows(lumps._replace(shares=shares.tolist()).pull(position), position, compact_mode=True)

    def pull(self, points: Array, *, quick: bool = False) -> Array:
        if not self.harmonics and not self.solid:
            return np.asarray(-points / np.linalg.norm(points, axis=1, keepdims=True) ** 3)
        if not (self.solid and self.harmonics):
            return self.solid.pull(points, quick=quick) if self.solid else self._series(points)
        inner, lumps = self._continued
        part = np.clip((np.linalg.norm(points, axis=1) / inner - 1.0) / (BLEND - 1.0), 0.0, 1.0)[:, None]
        near, far, pull = part[:, 0] < 1.0, part[:, 0] > 0.0, np.zeros((len(points), 3))
        if near.any():
            pull[near] = (1.0 - part[near]) * (self.solid.pull(points[near], quick=quick) + lumps(points[near]))
        if far.any():
            pull[far] += part[far] * self._series(points[far])
        return pull


world_of = lru_cache(maxsize=4)(World)  # so that what a world compiles and fits is shared
