"""The noise of training flights. NumPy's generators would take a sixth of the time, and one for each flight more."""

import ctypes
from functools import cache
from pathlib import Path

import numpy as np

from gcnet.core.arrays import Array
from gcnet.ground.training.mlp import INT, POINTER, TILE, native_library


@cache
def _library() -> ctypes.CDLL:
    library = native_library(Path(__file__).with_name("noise.c"))
    library.normals.argtypes = [ctypes.c_uint64, ctypes.c_uint32, INT, INT, POINTER]
    return library


def normals(seed: int, first: int, count: int, flights: int) -> Array:
    """Standard normal values from number `first` on, as (count, flights). Column k depends only on ``seed + k``."""
    if flights > TILE:
        raise ValueError(f"noise is drawn for at most {TILE} flights at once, not {flights}")
    values = np.empty((count, flights))
    _library().normals(seed, first, count, flights, values.ctypes.data)
    return values
