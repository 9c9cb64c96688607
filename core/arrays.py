"""Names for the array types that cross module boundaries, and arrays for compiled code."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]


def aligned_zeros(rows: int, columns: int) -> Array:
    """They begin on a cache line, so that no vector of eight lies across two."""
    memory = np.zeros(rows * columns + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)
