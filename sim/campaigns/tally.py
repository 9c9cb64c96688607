"""A campaign of any size in bounded memory: every flight is counted, and the telling ones are kept."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from gcnet.core.arrays import Array, Flags, Integers
from gcnet.core.mission.building import model_of
from gcnet.sim.campaigns.costs import Costs
from gcnet.sim.campaigns.requirements import all_met, judge
from gcnet.sim.flight.batches import Batch
from gcnet.sim.flight.results import Arrivals

AT_ONCE = 20_000  # flights that are drawn and flown together
FIRST_FLIGHTS = 5 * AT_ONCE  # are all kept. They are a fair sample, so the percentiles are theirs
LATER_MISSES, MISSES_OF_EACH = 10_000, 12  # kept of the later flights: in all, and at least for each requirement
NEAREST = 4  # to each limit, on either side


def worst_flight(flown: Arrivals, met: Flags) -> int:
    """The flight that comes nearest to a limit or goes farthest beyond one, among those that missed if any did."""
    free = [measure.judged and not measure.kept for measure in model_of(flown.mission).measures]
    return int(np.lexsort([flown.shares[:, free].max(axis=1, initial=-np.inf), ~met])[-1])


def _excesses(flown: Arrivals) -> list[Array]:
    """How far each flight is beyond each limit: negative if it is within."""
    model = model_of(flown.mission)
    measured = zip(model.measures, flown.values.T, strict=True)
    return [
        flown.times / model.longest(flown.durations) - 1.0,
        *(each.limit - values if each.at_least else values - each.limit for each, values in measured if each.judged),
    ]


def telling_flights(flown: Arrivals) -> Integers:
    """The rows of the worst flight, then for each limit of the nearest on either side and of its own worst.

    The more telling come first, and the nearest within a limit before all others of that limit.
    """
    ranked = [[worst_flight(flown, all_met(judge(flown)))]]
    for excess in _excesses(flown):
        order = np.argsort(excess, kind="stable")
        order = order[np.isfinite(excess[order])].tolist()
        within = int((excess[order] <= 0.0).sum())
        ranked += [order[:within][::-1][:NEAREST], order[within:][:NEAREST] + order[-1:]]
    rows = [row for same_rank in zip_longest(*ranked) for row in same_rank if row is not None]
    return np.array(list(dict.fromkeys(rows)))


def _worth_keeping(flown: Arrivals) -> Integers:
    requirements = judge(flown)
    missed = np.flatnonzero(~all_met(requirements))[:LATER_MISSES]
    of_each = [np.flatnonzero(~each.met)[:MISSES_OF_EACH] for each in requirements]
    return np.unique(np.concatenate([telling_flights(flown), missed, *of_each]))


@dataclass
class _Running:
    """One figure over the flights for which it is known."""

    count: int = 0
    total: float = 0.0
    least: float = math.inf
    most: float = -math.inf

    def add(self, values: Array | Integers) -> None:
        if len(known := values[np.isfinite(values)]):
            self.count, self.total = self.count + len(known), self.total + float(known.sum())
            self.least, self.most = min(self.least, float(known.min())), max(self.most, float(known.max()))

    def statistics(self, worst: str, at_least: bool = False) -> dict[str, float]:
        return {"mean": self.total / self.count, worst: self.least if at_least else self.most}


class Tally:
    """The flights of a campaign so far. The counts are of all: `missed` by requirement, `with_optimum` of starts."""

    def __init__(self) -> None:
        self.flights = self.successes = self.with_optimum = 0
        self.missed = Counter[str]()
        self._first: list[tuple[Batch, Arrivals]] = []
        self._later: list[tuple[Batch, Arrivals]] = []
        self._counts, self._radius, self._costs = Counter[str](), _Running(), Costs()
        self._figures, self._measures = defaultdict[str, _Running](_Running), defaultdict[str, _Running](_Running)

    def next_rows(self, flights: int) -> Integers:
        """The numbers of the flights to add next, on the way to `flights` in all."""
        return np.arange(self.flights, min((self.flights // AT_ONCE + 1) * AT_ONCE, flights))

    def add(self, batch: Batch, flown: Arrivals) -> None:
        if self.flights < FIRST_FLIGHTS:
            self._first = [_joined([*self._first, (batch, flown)])]
        else:
            candidates, ends = _joined([*self._later, (batch, flown)])
            rows = _worth_keeping(ends)
            self._later = [(candidates[rows], ends[rows])]
        requirements = judge(flown)
        self.flights += len(flown)
        self.successes += int(all_met(requirements).sum())
        self.with_optimum += int(np.isfinite(flown.optimal_times).sum())
        self.missed.update({each.name: int((~each.met).sum()) for each in requirements})
        self._counts.update({key: count for key, count in flown.summary().items() if type(count) is int})
        self._costs.add(flown.costs)
        self._radius.add(flown.lowest_radius)
        for running, figures in ((self._figures, flown.reported()), (self._measures, flown.measured())):
            for name, values in figures.items():
                running[name].add(values)

    def first(self) -> tuple[Batch, Arrivals]:
        """The first flights, with none left out."""
        return self._first[0]

    def kept(self) -> tuple[Batch, Arrivals]:
        """In their order: the first flights, the first later ones that missed, and the `telling_flights` of all."""
        return _joined([*self._first, *self._later])

    def statistics(self) -> dict[str, Any]:
        """As `Arrivals.summary()`. Counts, means and worst values are of all flights."""
        first = self.first()[1]
        summary: dict[str, Any] = first.summary() | dict(self._counts)
        for name in summary.keys() & self._figures.keys():
            summary[name] |= self._figures[name].statistics("max")
        for each in model_of(first.mission).measures:
            if each.name in summary["measures"]:
                summary["measures"][each.name] |= self._measures[each.name].statistics("worst", each.at_least)
        summary["cost"] |= self._costs.summary(model_of(first.mission))
        return summary | ({"lowest_radius_m": self._radius.least} if self._radius.count else {})


def _joined(parts: list[tuple[Batch, Arrivals]]) -> tuple[Batch, Arrivals]:
    if len(parts) == 1:
        return parts[0]
    batches, arrivals = zip(*parts, strict=True)
    return Batch.joined(batches), Arrivals.joined(arrivals)
