"""The mean cost of the dearest flights, as a weight on each flight's cost (after Rockafellar and Uryasev)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from gcnet.core.arrays import Array

OF_THE_TAIL = 0.9  # of the weight. The rest is on the mean, which keeps the other flights from drifting up to the tail
SOFTNESS = 0.15  # of the distance from the median cost to the tail's edge
FEWEST = 4  # flights of an update in its tail
PACE = 0.2  # of the way to the latest flights' edge, in an update


class Tail(NamedTuple):
    """A `share` of flights costs more than about `edge`. They get this `part` of the weight."""

    share: float
    edge: float
    softness: float
    part: float

    def weights(self, costs: Array) -> Array:
        """Their mean is about 1."""
        return np.asarray(1.0 - self.part + self.part / self.share * expit((costs - self.edge) / self.softness))


def tail_of(costs: Array, share: float, part: float, before: Tail | None) -> Tail | None:
    """For the next update, from the costs of this one."""
    share = max(share, min(FEWEST / len(costs), 0.5))
    median, edge = np.quantile(costs, [0.5, 1.0 - min(share, 0.25)])
    if not (softness := SOFTNESS * float(edge - median)) > 0.0:
        return before
    ends = float(costs.min()) - 40.0 * softness, float(costs.max()) + 40.0 * softness
    edge = brentq(lambda at: expit((costs - at) / softness).mean() - share, *ends, xtol=1e-3 * softness, disp=False)
    if before:
        edge, softness = (old + PACE * (new - old) for old, new in zip(before[1:3], (edge, softness), strict=True))
    return Tail(share, float(edge), softness, OF_THE_TAIL * min(max(part, 0.0), 1.0))


def mean_of_worst(costs: Array, share: float | None) -> float:
    return float(np.sort(costs)[-math.ceil((share or 1.0) * len(costs) - 1e-9) :].mean())
