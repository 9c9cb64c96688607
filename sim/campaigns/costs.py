"""The upper end of a campaign's costs, which tanks are sized for, in constant memory."""

import math
from typing import Any

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import SymbolicModel

KEPT = 100_000


class Costs:
    """Keeps the highest costs, and the first. A figure is exact while the highest cover it, and else is the first's."""

    def __init__(self) -> None:
        self.count, self._first, self._highest = 0, np.zeros(0), np.zeros(0)

    def add(self, costs: Array) -> "Costs":
        self.count, self._first = self.count + len(costs), np.append(self._first, costs)[:KEPT]
        self._highest = np.sort(np.append(self._highest, costs))[-KEPT:]
        return self

    def _top(self, share: float, more: int) -> Array:
        """That share of the costs, rounded down, and `more`, rising."""
        known, count = (self._highest, self.count) if share * self.count < KEPT else (np.sort(self._first), KEPT)
        return known[-max(math.floor(share * count + 1e-6) + more, 1) :]

    def summary(self, model: SymbolicModel) -> dict[str, Any]:
        """The cost that the required share of flights stays within, and the mean of any tail that was asked for."""
        found = {"probability": model.probability, "at_probability": float(self._top(1.0 - model.probability, 1)[0])}
        return found | (
            {"worst": model.tail, "mean_of_worst": float(self._top(model.tail, 0).mean())} if model.tail else {}
        )
