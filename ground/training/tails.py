"""What a figure of a flight exceeds only rarely, from far fewer flights than a count would need.

Half of the flights are drawn as the mission states. The others lean towards what made each figure large in those, and
are weighted to match. Beyond the last value that enough of them reach, the tail is taken for exponential, which errs
on the safe side of a normal one.
"""

import math

import numpy as np
from scipy.special import logsumexp

from gcnet.core.arrays import Array

ELITE, LEAN = 0.05, 3.3  # the share of flights that shows the way, and the standard deviations to go along it
ENOUGH = 24.0  # effective flights beyond a value


def leanings(normal: Array, figures: Array) -> Array:
    """For each figure that some of the draws clearly drive, a row to add to them."""
    count = math.ceil(ELITE * len(normal))
    means = np.array([normal[np.argsort(figure)[-count:]].mean(axis=0) for figure in figures.T])
    means *= np.abs(means) > 3.0 / math.sqrt(count)
    means = np.unique(means[means.any(axis=1)], axis=0)
    return np.asarray(LEAN * means / np.linalg.norm(means, axis=1, keepdims=True))


def chances(normal: Array, centres: Array) -> Array:
    """The probability that each flight stands for, where it was drawn about its own row of `centres`."""
    distinct, counts = np.unique(centres, axis=0, return_counts=True)
    ratios = normal @ distinct.T - 0.5 * (distinct**2).sum(axis=1)
    return np.asarray(np.exp(-logsumexp(ratios, b=counts, axis=1)))


def exceeded_with(chance: float, figure: Array, weights: Array) -> float:
    """The value, with a standard error to spare."""
    order = np.argsort(-figure)
    values, weights = figure[order], weights[order]
    beyond, moment = np.cumsum(weights)[:-1], np.cumsum(weights * values)[:-1]
    effective = beyond**2 / np.cumsum(weights**2)[:-1]
    known = np.flatnonzero((effective >= ENOUGH) & (beyond >= 2.0 * chance))
    last = known[0] if len(known) else len(beyond) - 1
    edge, doubt = values[last + 1], 1.0 + 1.0 / math.sqrt(effective[last])
    tail = edge + doubt * (moment[last] / beyond[last] - edge) * math.log(doubt * beyond[last] / chance)
    # A figure that leaps, as saturation does once a reserve is used up, shows only in the few flights that lean.
    return float(max(tail, values[np.searchsorted(beyond, chance / 2.0)]))
