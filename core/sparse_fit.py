"""Least squares with a few of many possible terms."""

import numpy as np
from threadpoolctl import threadpool_limits

from gcnet.core.arrays import Array

SWEEPS = 3


def _normal_equations(terms: Array, wanted: Array, ridge: float) -> tuple[Array, Array, Array]:
    sizes = np.linalg.norm(terms, axis=0) + 1e-300
    with threadpool_limits(1):
        return terms.T @ terms / np.outer(sizes, sizes) + ridge * np.eye(len(sizes)), wanted @ terms / sizes, sizes


def weights_for(terms: Array, wanted: Array, ridge: float) -> Array:
    """Of the columns of `terms`. The `ridge` keeps them from growing large only to cancel."""
    products, pulls, sizes = _normal_equations(terms, wanted, ridge)
    return np.asarray(np.linalg.solve(products, pulls) / sizes)


def best_terms(
    terms: Array, wanted: Array, most: int, ridge: float, *, kept: int = 0, enough: float = 0.0
) -> list[int]:
    """The first `kept` columns, and up to `most` in all, or fewer that leave a root mean square error of `enough`.

    Each next one is that which helps most. Then each in turn is exchanged for a better.
    """
    products, pulls, _ = _normal_equations(terms, wanted, ridge)

    def best_beside(others: list[int]) -> tuple[int, float]:
        """And the squared error that is left without it."""
        shadows = np.linalg.solve(products[np.ix_(others, others)], products[others])
        fresh = np.maximum(1.0 + ridge - (shadows * products[others]).sum(axis=0), ridge)
        gains = (pulls - pulls[others] @ shadows) ** 2 / fresh
        gains[others] = -1.0
        explained = pulls[others] @ np.linalg.solve(products[np.ix_(others, others)], pulls[others])
        return int(gains.argmax()), float(wanted @ wanted - explained)

    chosen = list(range(kept))
    while len(chosen) < min(most, len(pulls)) and (found := best_beside(chosen))[1] > enough**2 * len(wanted):
        chosen.append(found[0])
    for place in [*range(kept, len(chosen))] * SWEEPS:
        chosen[place] = best_beside(chosen[:place] + chosen[place + 1 :])[0]
    return chosen
