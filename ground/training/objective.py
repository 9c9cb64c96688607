"""What training minimises: the mean over flights of a penalty on each requirement, plus the cost at a price."""

from typing import NamedTuple

import numpy as np

from gcnet.core.arrays import Array
from gcnet.ground.training.tail import Tail
from gcnet.ground.training.tape import Outcome

GENTLE = 10.0  # beyond this, a flight's penalty grows with its logarithm
WORST_SHARE = 1e12


class Prices(NamedTuple):
    """Of each part of an outcome, in units of the penalty."""

    cost: float
    roughness: float = 0.0
    saturation: float = 0.0
    time: float = 0.0
    tail: Tail | None = None  # which moves the cost's price onto the dearest flights


def penalties(shares: Array) -> tuple[Array, Array]:
    """Each flight's penalty, and its derivative by each share. It is flat well inside a limit, and 1 at the limit."""
    twice = 2.0 * np.clip(shares, 0.0, WORST_SHARE)
    each = (1.0 + twice**4) ** 0.25
    total = (each - 1.0).sum(axis=1)
    return GENTLE * np.log1p(total / GENTLE), 2.0 * (twice / each) ** 3 / (1.0 + total / GENTLE)[:, None]


def pull_of(outcome: Outcome, prices: Prices) -> Outcome:
    """The gradient of each flight's loss by its outcome."""
    pull = Outcome(penalties(outcome.shares)[1], *(np.full(len(outcome.cost), price) for price in prices[:-1]))
    return pull._replace(cost=pull.cost * prices.tail.weights(outcome.cost)) if prices.tail else pull


def failures(outcome: Outcome) -> int:
    return int((outcome.shares > 1.0).any(axis=1).sum())
