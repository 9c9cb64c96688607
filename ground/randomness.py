"""Independent random streams, so that no stage trains or selects on what another one is judged by."""

from enum import IntEnum

import numpy as np

GROUND = 0x67726E64  # apart from the streams of starts and dispersions that simulation draws from the same seed


class Purpose(IntEnum):
    EXAMPLES = 0
    SPREAD = 1
    WEIGHTS = 2
    BATCHES = 3
    REFINEMENT = 4
    VALIDATION = 5
    AGGREGATION = 6
    RELEARNING = 7
    TEST = 8
    ROLLOUTS = 9
    ENVELOPE = 10
    MONITORS = 20


def generator(seed: int, purpose: Purpose, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(GROUND, purpose, index)))
