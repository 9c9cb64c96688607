"""A fast search for failing flights: subset simulation over a flight's start, its errors and its noise."""

import base64
import math
import struct
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array, Integers
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.parsing.text import quoted
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.conditions import draw_layout
from gcnet.sim.campaigns.campaign import Campaign, Optimum
from gcnet.sim.campaigns.ranking import each_without
from gcnet.sim.campaigns.requirements import all_met, judge
from gcnet.sim.campaigns.sources import source_of
from gcnet.sim.campaigns.subsets import CHAIN, Lineage, Move, Subsets, sample_of, simulate_subsets
from gcnet.sim.controllers.loading import Code
from gcnet.sim.flight.batches import Batch
from gcnet.sim.flight.dispersions import decided_by, noise_width, normal_count
from gcnet.sim.flight.results import Arrivals

FLIGHTS, FEWEST_FLIGHTS, MOST_FLIGHTS = 20_000, 2_000, 200_000
PILOT_LEVEL, LARGEST_LEVEL, STUDY = 0.05, 0.3, 0.02  # of the flights; the last is kept for finding the causes
MOST_LEVELS, AFTER_THE_PILOT = 7, 100  # the second is the number of a round
LEAST_ATTENTION = 0.05  # that a requirement gets if the pilot's failures never come near it
IN_COMMON = 1.0  # σ, of the mean of an error over the failures
STRETCHES = 256  # of a flight, whose sums of noise the search steers
STUDIED, NAMED = 24, 8  # failures that are flown again without each error, and that are named
NAME_PREFIX, NAME_SEED, NAME_MOVE = "rare1-", struct.Struct(">I"), struct.Struct(">BHB")
CAUTION = (
    "The estimate may be too low, and its interval is no bound: the search follows flights that come near a limit, "
    "so it can miss a kind of failure that gives no such warning. Only counting proves."
)


@dataclass(frozen=True)
class Cause:
    """Without this `source`, the fraction `saved` of the failures succeed. `size` is its median in them, in σ."""

    source: str
    saved: float
    size: float | None


@checked
@dataclass(frozen=True, eq=False)
class RareEstimate:
    """Failing flights, with an estimate that may be too low: it and its interval leave out what the search never met.

    `missed` is the fraction of the failures that miss each requirement. Each of `failing_flights` has a name that
    `replay` takes in place of a seed.
    """

    mission: AnyMission
    seed: int
    failure_probability: float
    interval: tuple[float, float]
    flights: int
    levels: int
    missed: dict[str, float]
    causes: tuple[Cause, ...]
    failing_flights: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        model = model_of(self.mission)
        return {
            "failure_probability": self.failure_probability,
            "interval": list(self.interval),
            "caution": CAUTION,
            "confidence": model.confidence,
            "probability": model.probability,
            "flights": self.flights,
            "levels": self.levels,
            "seed": self.seed,
            "missed": self.missed,
            "causes": [asdict(cause) for cause in self.causes],
            "failing_flights": list(self.failing_flights),
        }


def flight_name(seed: int, lineage: Lineage) -> str:
    """All that is needed to draw a flight of the search again, with a checksum."""
    packed = NAME_SEED.pack(seed) + b"".join(NAME_MOVE.pack(*move) for move in lineage)
    return NAME_PREFIX + base64.b32encode(packed + NAME_SEED.pack(zlib.crc32(packed))).decode().rstrip("=").lower()


def read_name(name: str) -> tuple[int, Lineage]:
    try:
        code = name.strip().removeprefix(NAME_PREFIX)
        packed = base64.b32decode(code + "=" * (-len(code) % 8), casefold=True)
        (seed,), moves = NAME_SEED.unpack(packed[:4]), tuple(map(Move._make, NAME_MOVE.iter_unpack(packed[4:-4])))
        if moves and flight_name(seed, moves) == name.strip():
            return seed, moves
    except (ValueError, struct.error):
        pass
    raise InputError(f"{quoted(name)} names no flight. Give a flight's seed, or a whole name that --rare printed.")


class Search:
    """Flights as functions of rows of normal values: those of a campaign's flight, the noise, and one to break ties."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self.model = campaign, campaign.model
        periods = campaign.nominal().periods
        self.stretch = math.ceil(periods / STRETCHES)
        self.sums = math.ceil(periods / self.stretch), noise_width(self.model) + len(self.model.drifts)
        self.size = normal_count(self.model) + math.prod(self.sums) + 1
        self.usual: Array | None = None
        self.attention: Array | float = 1.0
        self.bearing = np.zeros(normal_count(self.model))

    def flights(self, normal: Array, seeds: Integers) -> Batch:
        campaign, own = self.campaign, normal_count(self.model)
        starts, errors = decided_by(campaign.mission, normal[:, :own], seeds, campaign.centre)
        sums = normal[:, own:-1].T.reshape(*self.sums, len(seeds))
        return campaign.planned(starts, replace(errors, sums=sums, stretch=self.stretch))

    def samples_of(self, lineages: Sequence[Lineage]) -> tuple[Array, Integers]:
        normal, seeds = zip(*(sample_of(self.campaign.seed, each, self.size) for each in lineages), strict=True)
        return np.array(normal), np.array(seeds)

    def flights_of(self, lineages: Sequence[Lineage]) -> Batch:
        return self.flights(*self.samples_of(lineages))

    def _shares(self, flown: Arrivals) -> Array:
        """The fraction that each flight uses of each thing that is limited."""
        free = [measure.judged and not measure.kept for measure in self.model.measures]
        return np.column_stack([flown.shares[:, free], flown.times / self.model.longest(flown.durations)])

    def nearness(self, normal: Array, seeds: Integers) -> Array:
        """Rises with the most that a flight has covered of the way from any share's usual value to its limit.

        Usual is what a tenth of the first flights exceed, or fewer for a share that gets less `attention`. So every
        requirement enters the second level, and one that flights ride on purpose does not crowd out the others.
        """
        (flown,) = self.campaign.fly([self.flights(normal, seeds)], silent)
        shares = np.column_stack([self._shares(flown), normal[:, : len(self.bearing)] @ self.bearing])
        shares, met = np.nan_to_num(shares, nan=1.0), all_met(judge(flown))
        if self.usual is None:
            levels = np.broadcast_to(1.0 - self.attention / CHAIN, shares.shape[1])
            usual = np.array([np.quantile(own, level) for own, level in zip(shares.T, levels, strict=True)])
            self.usual = np.where((shares.max(axis=0) > usual + 1e-9) & (usual < 1.0), usual, np.nan)
        self.ways = np.nan_to_num((shares - 1.0) / (1.0 - self.usual), nan=-1e3)
        nearest = self.ways.max(axis=1) + 1e-9 * normal[:, -1]
        return np.asarray(np.where(met, nearest - np.hypot(nearest, 1.0), 1.0))

    def focus(self, pilot: Subsets) -> None:
        """Begin again, with most attention for the shares that led among the latest flights that came nearest.

        Guidance often fails abruptly, with no share to warn of it. So where the pilot's failures have errors in common,
        the way towards those becomes one more share. That reaches 1 as rarely as flights fail, and crowds out none.
        """
        nearest = self.ways[np.argsort(self.ways.max(axis=1))[-len(self.ways) // 4 :]]
        leads = np.bincount(nearest.argmax(axis=1), minlength=nearest.shape[1]) / len(nearest)
        if (failures := pilot.failures) and pilot.levels > 1:
            common = self.samples_of(failures[:: len(failures) // 100 + 1])[0][:, : len(self.bearing)].mean(axis=0)
            common *= np.abs(common) > IN_COMMON
            if np.linalg.norm(common) > 2.0 * IN_COMMON:
                self.bearing = common / np.linalg.norm(common) / -ndtri(pilot.probability)
                leads = 0.5 * np.append(leads[:-1], 1.0)
        self.usual, self.attention = None, np.maximum(leads, LEAST_ATTENTION)

    def causes(self, failures: Sequence[Lineage], most: int) -> tuple[dict[str, float], tuple[Cause, ...], int]:
        """What these flights miss, which errors that takes, and how many flights it took to find out."""
        sources = len(each_without(self.flights_of(failures[:1]), self.campaign.centre))
        normal, seeds = self.samples_of(failures[: max(most // (sources + 1), 1)])
        sample = self.flights(normal, seeds)
        lacking = each_without(sample, self.campaign.centre)
        flown, *without = self.campaign.fly([sample, *lacking.values()], silent)
        missed = {each.name: float((~each.met).mean()) for each in judge(flown) if not each.met.all()}
        drawn, causes = normal[:, draw_layout(self.model)["parameters"]], []
        for source, again in zip(lacking, without, strict=True):
            own = [bool(each.spread and not each.time) and source_of(each) == source for each in self.model.parameters]
            size = float(np.median(np.linalg.norm(drawn[:, own], axis=1))) if any(own) else None
            causes.append(Cause(source, float(all_met(judge(again)).mean()), size))
        ranked = sorted((cause for cause in causes if cause.saved), key=lambda cause: -cause.saved)
        return missed, tuple(ranked), len(sample) * (len(lacking) + 1)


def _varied(failures: Sequence[Lineage], seed: int) -> list[Lineage]:
    """A random few of the failures, of which those with different ancestors come first."""
    rows = np.random.default_rng(seed).permutation(len(failures))[:STUDIED]
    seen, ranks = Counter[Move](), {}
    for lineage in dict.fromkeys(failures[row] for row in rows):
        ranks[lineage] = seen[lineage[0]]
        seen[lineage[0]] += 1
    return sorted(ranks, key=lambda lineage: ranks[lineage])


def _cost(levels: int) -> float:
    """The flights that so many levels take, for each flight of one level."""
    return 1.0 + (levels - 1) * (1.0 - 1.0 / CHAIN)


@checked
def estimate_rare(
    reference: Reference,
    code: Code,
    *,
    flights: int = FLIGHTS,
    seed: int = 0,
    optimum: Optimum | None = None,
    substeps: int = 1,
    progress: Progress = silent,
    scheduler: str | None = None,
) -> RareEstimate:
    """Search in at most `flights` for flights of `code` that miss a requirement, as rarely as once in 10⁷.

    The estimate of their probability may be too low, and proves nothing: `verify` does. The other arguments are its.
    """
    if not FEWEST_FLIGHTS <= flights <= MOST_FLIGHTS:
        raise InputError(f"An estimate takes {FEWEST_FLIGHTS:,} to {MOST_FLIGHTS:,} flights, not {flights:,}.")
    search, flown = Search(Campaign(reference, code, seed, optimum, substeps, progress, scheduler)), 0

    def nearness(normal: Array, seeds: Integers) -> Array:
        nonlocal flown
        progress("Searching for failures", flown, flights)
        flown += len(seeds)
        return search.nearness(normal, seeds)

    def searched(count: float, most: float, first: int) -> Subsets:
        whole = int(count) // CHAIN * CHAIN
        return simulate_subsets(nearness, search.size, whole, int(most), seed, search.model.confidence, first)

    # A small pilot finds how many levels are needed, and which requirements matter. The second search estimates.
    pilot = searched(PILOT_LEVEL * flights, PILOT_LEVEL * flights * _cost(MOST_LEVELS) + 1, 0)
    search.focus(pilot)
    left = (1.0 - STUDY) * flights - flown
    found = searched(min(left / _cost(pilot.levels), LARGEST_LEVEL * flights), left, AFTER_THE_PILOT)
    if pilot.failures and (not found.failures or pilot.interval[0] > found.interval[1]):
        found = pilot  # it met failures that the second search did not
    failures = _varied(found.failures, seed)
    missed, causes, studied = search.causes(failures, flights - flown) if failures else ({}, (), 0)
    progress("Searching for failures", flights, flights)
    return RareEstimate(
        mission=reference.mission,
        seed=seed,
        failure_probability=found.probability,
        interval=found.interval,
        flights=flown + studied,
        levels=found.levels,
        missed=missed,
        causes=causes,
        failing_flights=tuple(flight_name(seed, lineage) for lineage in failures[:NAMED]),
    )
