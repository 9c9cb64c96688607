"""The random streams of flights: NumPy's, for a seed and a purpose."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from gcnet.core.arrays import Integers

CONSTANT_STREAM, NOISE_STREAM, START_STREAM, FAULT_STREAM, RARE_STREAM, DRIFT_STREAM = range(6)
POOL = 4  # words of a `SeedSequence`

Words = NDArray[np.uint32]


def stream(seed: int, *purpose: int) -> np.random.Generator:
    """One of a flight's independent random streams."""
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=purpose))


class _Hashed(ISeedSequence):
    def __init__(self, state: NDArray[np.uint64]) -> None:
        self.state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[np.uint64]:
        return self.state


def _hasher(constant: int, factor: int) -> Callable[[Words], Words]:
    def hashed(words: Words) -> Words:
        nonlocal constant
        before, constant = constant, constant * factor % 2**32
        words = (words ^ np.uint32(before)) * np.uint32(constant)
        return words ^ (words >> np.uint32(16))

    return hashed


def streams(seeds: Integers, purpose: int) -> Iterator[np.random.Generator]:
    """`stream` for each seed. `SeedSequence` would take a tenth of a campaign, so its hash is done for all at once."""
    seeds = np.asarray(seeds, np.int64)
    hashed, entropy = _hasher(0x43B0D7E5, 0x931E8875), np.zeros((POOL + 1, len(seeds)), np.uint32)
    entropy[0], entropy[1], entropy[POOL] = seeds % 2**32, seeds >> 32, purpose
    pool = [*map(hashed, entropy[:POOL]), entropy[POOL]]
    for source, target in np.ndindex(POOL + 1, POOL):
        if source != target:
            mixed = np.uint32(0xCA01F9DD) * pool[target] - np.uint32(0x4973F715) * hashed(pool[source])
            pool[target] = mixed ^ (mixed >> np.uint32(16))
    states = np.column_stack([*map(_hasher(0x8B51F9DD, 0x58F38DED), pool[:POOL] * 2)]).view(np.uint64)
    # NumPy takes any ISeedSequence, though its type stubs do not say so.
    return (np.random.Generator(np.random.PCG64(cast(Any, _Hashed(state)))) for state in states)
