"""The gravity and the surface of a shape, as polyhedron.c works them out. Points are rows, and μ is 1."""

import ctypes
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from gcnet.core.arrays import Array
from gcnet.core.bodies.shape import Shape
from gcnet.core.system.compiler import load_library

MOST_CELLS = 2**18  # 44 MB; when they are used up, all are forgotten


class _Body(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("faces", "centroids", "boxes", "cells")),
        *((name, ctypes.c_int64) for name in ("count", "most_cells", "used_cells")),
        *((name, ctypes.c_double) for name in ("volume", "radius")),
    )


class Polyhedron:
    """A plane is a row of four: the unit vector up from it, and the point's height over it."""

    def __init__(self, shape: Shape) -> None:
        source = Path(__file__).with_suffix(".c").read_text()
        # PyDLL holds the interpreter's lock, so that threads take turns at the cells.
        self._library = ctypes.PyDLL("", handle=load_library(source, ("-O2", "-ffp-contract=off"))._handle)
        order = cKDTree(shape.corners.mean(axis=1), leafsize=4).indices  # each half of which lies together
        faces = np.ascontiguousarray(shape.corners[order])
        sides = ((faces - np.roll(faces, 1, axis=1)) ** 2).sum(axis=2).max(axis=1)
        centroids = np.ascontiguousarray(np.column_stack([faces.mean(axis=1), shape.areas[order], sides]))
        cells = np.empty(MOST_CELLS * self._library.cell_bytes() // 8)
        self._arrays = faces, centroids, np.zeros((len(faces) + 2, 6)), cells
        addresses = (each.ctypes.data for each in self._arrays)
        self._body = ctypes.pointer(_Body(*addresses, len(faces), MOST_CELLS, 0, shape.volume, shape.radius))
        self._library.prepare(self._body)

    def _called(self, name: str, width: int, *given: Array) -> Array:
        arrays = [*(np.ascontiguousarray(each, float) for each in given), np.empty((len(given[0]), width))]
        addresses = (ctypes.c_void_p(each.ctypes.data) for each in arrays)
        getattr(self._library, name)(self._body, ctypes.c_int64(len(given[0])), *addresses)
        return arrays[-1]

    def pull(self, points: Array, *, quick: bool = False) -> Array:
        """The sum over all faces. If `quick`, it is carried linearly from the centre of a small cell."""
        return self._called("quick_pulls" if quick else "exact_pulls", 3, points)

    def ground(self, points: Array) -> Array:
        """The planes through the nearest points of the surface. Heights are negative inside the body."""
        return self._called("grounds", 4, points)

    def ground_ahead(self, points: Array, moves: Array) -> Array:
        """Planes that these straight moves cross if they meet the surface, and then just there."""
        return self._called("grounds_ahead", 4, points, moves)


@lru_cache(maxsize=4)
def polyhedron_of(shape: Shape) -> Polyhedron:
    return Polyhedron(shape)
