"""Shuffled batches from a data set of any size, as a function of the step, so that training can resume anywhere."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
import torch
from torch import Tensor

from gcnet.core.arrays import Floats
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.teachers.dataset import Dataset

WINDOW = 10_000_000  # samples in memory at once
BLOCK = 512  # trajectories a read


def batches(
    dataset: Dataset, table_of: Callable[[Floats], Tensor], size: int, seed: int, first_step: int = 0
) -> Iterator[Tensor]:
    """Every epoch deals the file's blocks at random into windows, and shuffles the samples of each window."""
    total = dataset.trajectories("training")
    firsts = np.arange(0, total, BLOCK)
    windows = min(-(-total * dataset.points // WINDOW), len(firsts))
    table, skip = None, first_step
    for epoch in count():
        rng = generator(seed, Purpose.BATCHES, epoch)
        for blocks in np.array_split(rng.permutation(firsts), windows):
            samples = int(np.minimum(BLOCK, total - blocks).sum()) * dataset.points
            steps, order_seed = max(samples // size, 1), rng.integers(2**62)
            if skip >= steps:
                skip -= steps
                continue
            if table is None or windows > 1:
                table = None  # free one window before reading the next
                table = table_of(np.concatenate([dataset.read("training", first, BLOCK) for first in sorted(blocks)]))
            order = torch.from_numpy(np.random.default_rng(order_seed).permutation(samples)).to(table.device)
            for step in range(skip, steps):
                yield table.index_select(0, order[step * size : (step + 1) * size])
            skip = 0
