"""The size of a stress at which the required probability is lost, from counts of failing flights alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from gcnet.sim.campaigns.requirements import FAILED, NOT_PROVEN, PASSED, outcome

RESOLUTION = 1.15  # two sizes with no larger ratio need none between them
SMALLEST = 1 / 16  # of the first size tried: nothing is tried between that and zero
EARLY_RISK = 0.02  # the part of the risk that a count may take which ends before its last flight
STRIDES_BEYOND = 8  # times the first size, from where each is four times the last, and not twice


class Count(NamedTuple):
    flights: int
    failures: int


class Range(NamedTuple):
    """The sizes to try: the `first`, and the `most`. With `whole`, only whole numbers."""

    first: float
    most: float
    whole: bool = False


class Crossing(NamedTuple):
    """A count shows the probability to hold at `low`, and to be lost at `high`. None stands for no such count.

    `size` is the estimate. It is 0 if the probability is lost even at zero, and None if at no size that was tried.
    """

    size: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Judge:
    probability: float
    confidence: float

    def of(self, count: Count) -> str:
        return outcome(count.flights - count.failures, count.flights, self.probability, self.confidence)

    def undecided(self, count: Count) -> bool:
        return self.of(count) == NOT_PROVEN

    def _ends(self, counts: Mapping[float, Count]) -> tuple[float | None, float | None]:
        high = min((size for size, count in counts.items() if self.of(count) == FAILED), default=None)
        held = [size for size, count in counts.items() if self.of(count) == PASSED and (high is None or size < high)]
        return max(held, default=None), high

    def doubtful_ends(self, counts: Mapping[float, Count]) -> list[float]:
        """A count that stopped as soon as it showed something had several chances to be wrong."""
        strict = Judge(self.probability, 1.0 - EARLY_RISK * (1.0 - self.confidence))
        return [end for end in self._ends(counts) if end is not None and strict.undecided(counts[end])]

    def next_size(self, counts: Mapping[float, Count], sizes: Range) -> float | None:
        """To try after these: upwards until the probability is lost, and then next to either end of the interval."""
        (low, high), tried = self._ends(counts), sorted(counts)
        if high is None and (top := tried[-1]) < sizes.most:
            return min(max((2 if top < STRIDES_BEYOND * sizes.first else 4) * top, sizes.first), sizes.most)
        if low is None and tried[0] > 0.0:
            return 0.0
        for below, above in pairwise(tried):
            if below == low or (above == high and (low is None or below > low)):
                middle = math.sqrt(below * above) if below else above / 2
                middle = round(middle) if sizes.whole else middle
                if above > max(RESOLUTION * below, SMALLEST * sizes.first) and below < middle < above:
                    return middle
        return None

    def crossing(self, counts: Mapping[float, Count], sizes: Range) -> Crossing:
        """Between the two sizes whose failures lie either side of what is allowed, their rate is taken as a power."""
        (low, high), allowed = self._ends(counts), 1.0 - self.probability
        tried = [size for size in sorted(counts) if low is None or size >= low]
        lost = [size for size in tried if counts[size].failures > allowed * counts[size].flights]
        if not lost or lost[0] == tried[0] or sizes.whole:
            return Crossing(lost[0] if lost else None, low, high)
        below, above = tried[tried.index(lost[0]) - 1], lost[0]
        less, more = (math.log(max(counts[size].failures, 0.5) / counts[size].flights) for size in (below, above))
        part = min(max((math.log(allowed) - less) / (more - less), 0.0), 1.0) if more > less else 0.5
        return Crossing(below * (above / below) ** part if below else part * above, low, high)
