"""Subset simulation (Au and Beck, 2001): a small probability as a product of large conditional ones.

A sample is a row of standard normal values and a seed. Each level keeps the tenth of its samples that come nearest to
failing, and grows a Markov chain from each that stays at least as near. A move mixes fresh values into the row,
x' = √(1 − σ²)·x + σ·z, which leaves their distribution as it is in any number of dimensions, and takes a fresh seed
with probability σ². The step σ adapts to accept about 44 % of the moves (Papaioannou and others, 2015).

The interval comes from the failures' ancestry (Chan and Lai, 2013): each first-level sample contributes its descendants
independently of the others, so chains that mix badly leave few ancestors, and the interval widens by itself.
Failure is no more probable than any level on the way, so the levels' own intervals, at a higher confidence, cap it.
It is no less probable than the first level's plain count shows. The interval is no bound: it says nothing of a kind of
failure that no level met.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # which loads its large `stats` only when that is used

from gcnet.core.arrays import Array, Integers
from gcnet.sim.campaigns.requirements import probability_bound
from gcnet.sim.flight.streams import RARE_STREAM, stream

CHAIN = 10  # samples in a chain, so that each level is a tenth as probable as the last
STEPS, FIRST_STEP, ACCEPTED = 255, 0.6, 0.44  # σ is a whole number of 1/STEPS, so that it can be written down


class Move(NamedTuple):
    """A sample's own random stream is that of its `round` and `place`. The first of a lineage has the whole `step`."""

    round: int
    place: int
    step: int


Lineage = tuple[Move, ...]
Nearness = Callable[[Array, Integers], Array]
"""Of rows of normal values and their seeds: above zero for a failure, and the larger the nearer to one."""


@dataclass(frozen=True, eq=False)
class Subsets:
    """`failures` are those of the last level. `levels` counts the first too."""

    probability: float
    interval: tuple[float, float]
    evaluations: int
    levels: int
    failures: list[Lineage]


def _moved(seed: int, move: Move, normal: Array, own: int) -> tuple[Array, int]:
    generator, step = stream(seed, RARE_STREAM, move.round, move.place), move.step / STEPS
    fresh, chance = int(generator.integers(2**62)), generator.random()
    mixed = (1.0 - step**2) ** 0.5 * normal + step * generator.standard_normal(len(normal))
    return mixed, fresh if chance < step**2 else own


def sample_of(seed: int, lineage: Lineage, size: int) -> tuple[Array, int]:
    """The row and the seed that these moves lead to."""
    sample = np.zeros(size), 0
    for move in lineage:
        sample = _moved(seed, move, *sample)
    return sample


@dataclass(eq=False)
class _Samples:
    normal: Array
    seeds: Integers
    nearness: Array
    lineages: list[Lineage]

    def __getitem__(self, rows: Integers) -> "_Samples":
        return _Samples(self.normal[rows], self.seeds[rows], self.nearness[rows], [self.lineages[row] for row in rows])

    @classmethod
    def joined(cls, parts: list["_Samples"]) -> "_Samples":
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in ("normal", "seeds", "nearness"))
        normal, seeds, nearness = arrays
        return cls(normal, seeds, nearness, [lineage for part in parts for lineage in part.lineages])

    def proposed(self, seed: int, number: int, step: float, nearness: Nearness) -> "_Samples":
        moves = [Move(number, place, max(round(step * STEPS), 1)) for place in range(len(self.seeds))]
        moved = [_moved(seed, *each) for each in zip(moves, self.normal, self.seeds.tolist(), strict=True)]
        normal, seeds = (np.array(part) for part in zip(*moved, strict=True))
        lineages = [(*lineage, move) for lineage, move in zip(self.lineages, moves, strict=True)]
        return _Samples(normal, seeds, nearness(normal, seeds), lineages)


def _interval(failures: list[Lineage], count: int, levels: int, confidence: float) -> tuple[float, float]:
    scale, tail = float(CHAIN) ** (1 - levels), 0.5 * (1.0 + confidence)
    if levels == 1:
        return probability_bound(len(failures), count, tail), 1.0 - probability_bound(
            count - len(failures), count, tail
        )
    if not failures:
        return 0.0, scale
    weights = np.unique([lineage[0].place for lineage in failures], return_counts=True)[1] / len(failures)
    ancestors = 1.0 / float(weights @ weights)
    spread = max(1.0 / max(ancestors - 1.0, 1.0) - 1.0 / count, 0.0) ** 0.5
    factor = float(np.exp(scipy.stats.t.ppf(tail, max(ancestors - 1.0, 1.0)) * spread))
    probability = scale * len(failures) / count
    return probability / factor, min(probability * factor, 1.0)


def simulate_subsets(
    nearness: Nearness, size: int, count: int, most: int, seed: int, confidence: float, first: int = 0
) -> Subsets:
    """Estimate the probability of failure with `count` samples a level, and `most` evaluations in all.

    Rounds are numbered from `first`, so that two searches with one seed can be independent.
    """
    chains = count // CHAIN
    blank = _Samples(np.zeros((count, size)), np.zeros(count, np.int64), np.zeros(count), [()] * count)
    level, levels, number, step = blank.proposed(seed, first, 1.0, nearness), 1, 0, FIRST_STEP
    ceiling, floor = 1.0, probability_bound(int((level.nearness > 0).sum()), count, 0.5 * (1.0 + confidence))
    while (level.nearness > 0).sum() < chains and count + (number + CHAIN - 1) * chains <= most:
        order = np.argsort(-level.nearness, kind="stable")
        threshold, links = level.nearness[order[chains]], [level[order[:chains]]]
        ceiling = min(ceiling, _interval(links[0].lineages, count, levels, 1.0 - (1.0 - confidence) / CHAIN)[1])
        for _ in range(CHAIN - 1):
            number += 1
            proposed = links[-1].proposed(seed, first + number, step, nearness)
            accepted = proposed.nearness >= threshold
            links.append(_Samples.joined([links[-1], proposed])[np.arange(chains) + chains * accepted])
            step = min(step * float(np.exp(accepted.mean() - ACCEPTED)), 1.0)
        level, levels = _Samples.joined(links), levels + 1
    failures = [level.lineages[row] for row in np.flatnonzero(level.nearness > 0)]
    probability = float(CHAIN) ** (1 - levels) * len(failures) / count
    low, high = _interval(failures, count, levels, confidence)
    interval = min(max(low, floor), probability), max(min(high, ceiling), probability)
    return Subsets(probability, interval, count + number * chains, levels, failures)
