"""How far a mission is from failure: the size of each error, declared or not, at which its probability is lost.

One error at a time is scaled, with all others as declared. All sizes of one stress are flown on the same draws.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Integers
from gcnet.core.errors import GcnetError, InputError
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.sim.campaigns.audit import Audit, audit_order, audited
from gcnet.sim.campaigns.campaign import Campaign, Optimum
from gcnet.sim.campaigns.crossing import Count, Judge
from gcnet.sim.campaigns.requirements import ALARMS, all_met, fewest_flights, judge
from gcnet.sim.campaigns.stresses import Stress, not_modelled, stresses_of
from gcnet.sim.controllers.loading import Code, image_digest
from gcnet.sim.flight.batches import BLOCK_SIZE, Batch
from gcnet.sim.flight.results import FORMAT_VERSION, Arrivals

FAILURES_AT_THE_CROSSING = 24  # that a count expects, which gives its size to about 5 % for a normal error
MOST_FLIGHTS = 200_000  # of one count, which all are held in memory
GROWTH = 3  # of a count that has shown nothing yet
TASK = "Finding margins"
USUAL_COUNTS = 7  # of a stress, for the progress shown


@dataclass(frozen=True)
class Alarms:
    """Of so many `flights`, those that broke a limit, and those of them that guidance `announced` before their end.

    A `false` alarm is one in a flight that broke no limit. `least_notice_s` is what 95 % of the announced ones had.
    """

    flights: int
    missed_a_limit: int
    announced: int
    false: int
    least_notice_s: float | None


@dataclass(frozen=True)
class Margin:
    """The `factor` on a stress's `size` at which the probability is lost, or None if at none up to the `interval`.

    A count shows the probability to hold at the interval's first end, and to be lost at its second; None stands for
    no such count. As in a verdict, an alarm fails its flight. `factor_to_a_miss` counts only broken limits.
    """

    name: str
    factor: float | None
    interval: tuple[float | None, float | None]
    factor_to_a_miss: float | None
    limited_by: str | None
    size: float
    unit: str
    alarms: Alarms


@checked
@dataclass(frozen=True)
class Margins:
    """`margins` are of the declared errors, smallest first, and `undeclared` of what the mission does not state."""

    margins: tuple[Margin, ...]
    undeclared: tuple[Margin, ...]
    not_modelled: tuple[str, ...]
    alarms: Alarms
    probability: float
    confidence: float
    seed: int
    flights: int
    integrator: Audit
    image_sha256: str | None

    def summary(self) -> dict[str, Any]:
        """As plain values in SI units."""
        return {"format_version": FORMAT_VERSION, **asdict(self)}


@dataclass
class _Trial:
    """The flights at one size of a stress."""

    flights: int = 0
    failures: int = 0
    misses: int = 0
    false_alarms: int = 0
    notices: list[float] = field(default_factory=list)
    missed: Counter[str] = field(default_factory=Counter)

    def add(self, flown: Arrivals) -> None:
        requirements = judge(flown)
        met, within = all_met(requirements), all_met(tuple(each for each in requirements if each.name not in ALARMS))
        alarmed = np.isfinite(flown.warning_time)
        self.flights, self.failures = self.flights + len(flown), self.failures + int((~met).sum())
        self.misses, self.false_alarms = (
            self.misses + int((~within).sum()),
            self.false_alarms + int(alarmed[within].sum()),
        )
        self.notices += (flown.times - flown.warning_time)[alarmed & ~within].tolist()
        self.missed.update({each.name: int((~each.met).sum()) for each in requirements})


def _alarms(trials: Collection[_Trial]) -> Alarms:
    notices = [notice for trial in trials for notice in trial.notices]
    flights, misses, false = (
        sum(getattr(each, name) for each in trials) for name in ("flights", "misses", "false_alarms")
    )
    return Alarms(flights, misses, len(notices), false, float(np.percentile(notices, 5)) if notices else None)


class _Step(NamedTuple):
    trial: _Trial
    flights: Batch


class _Search:
    """Of one stress: first for where flights fail, and then for where they break a limit."""

    def __init__(self, stress: Stress, sample: Batch, declared: _Trial, rule: Judge) -> None:
        self.stress, self.sample, self.rule, self.trials = stress, sample, rule, {stress.declared: declared}
        self.enough = BLOCK_SIZE * math.ceil(fewest_flights(rule.probability, rule.confidence) / BLOCK_SIZE)

    def _counts(self, counted: str) -> dict[float, Count]:
        return {factor: Count(trial.flights, getattr(trial, counted)) for factor, trial in self.trials.items()}

    def _more(self, factor: float) -> _Step:
        trial = self.trials.setdefault(factor, _Trial())
        done = trial.flights
        wanted = GROWTH * done if done >= self.enough else self.enough if done else BLOCK_SIZE
        return _Step(trial, self.stress.applied(self.sample[done:wanted], factor))

    def next_step(self) -> _Step | None:
        for counts in map(self._counts, ("failures", "misses")):
            for factor, count in counts.items():
                if count.flights < len(self.sample) and self.rule.undecided(count):
                    return self._more(factor)
            if (following := self.rule.next_size(counts, self.stress.factors)) is not None:
                return self._more(following)
            for end in self.rule.doubtful_ends(counts):
                if counts[end].flights < len(self.sample):
                    return self._more(end)
        return None

    def margin(self) -> Margin:
        stress = self.stress
        failing, missing = (self.rule.crossing(self._counts(each), stress.factors) for each in ("failures", "misses"))
        beyond = [factor for factor in self.trials if failing.size is not None and factor >= failing.size]
        limit = self.trials[min(beyond)].missed.most_common(1)[0][0] if beyond else None
        alarms = _alarms([trial for factor, trial in self.trials.items() if factor > stress.declared])
        interval = failing.low, failing.high
        return Margin(stress.name, failing.size, interval, missing.size, limit, stress.size, stress.unit, alarms)


def _chosen(stresses: list[Stress], only: Collection[str]) -> Iterator[Stress]:
    names, wanted = [stress.name for stress in stresses], {name.replace("_", " ") for name in only}
    if strays := sorted(wanted - set(names)):
        raise InputError(f"There is no margin called {strays[0]!r}. Choose from: {', '.join(names)}.")
    return (stress for stress in stresses if not wanted or stress.name in wanted)


def _sample_size(probability: float, confidence: float, flights: int | None) -> int:
    fewest = fewest_flights(probability, confidence)
    usual = BLOCK_SIZE * math.ceil(max(FAILURES_AT_THE_CROSSING / (1.0 - probability), fewest) / BLOCK_SIZE)
    if not fewest <= (count := flights or min(usual, MOST_FLIGHTS)) <= MOST_FLIGHTS:
        raise InputError(
            f"It takes {fewest:,} flights to prove the required probability, and a count for a margin has {count:,}, "
            f"or at most {MOST_FLIGHTS:,}. Ask for a number between those, or require a lower probability."
        )
    return count


def _searched(campaign: Campaign, searches: list[_Search]) -> int:
    """Takes a step of each in turn, so that their blocks fill the cores. Gives the number of flights."""
    flights, shown = 0, 0
    while steps := [(search, step) for search in searches if (step := search.next_step())]:
        left = sum(max(USUAL_COUNTS - len(search.trials), 1) for search, _ in steps)
        shown = max(shown, 100 - math.ceil(100 * left / (USUAL_COUNTS * len(searches))))
        flown = campaign.fly([step.flights for _, step in steps], _standing_at(campaign.progress, shown))
        for (_, step), arrivals in zip(steps, flown, strict=True):
            step.trial.add(arrivals)
            flights += len(arrivals)
    campaign.progress(TASK, 100, 100)
    return flights


def _standing_at(progress: Progress, percent: int) -> Progress:
    return lambda *_: progress(TASK, percent, 100)


@checked
def find_margins(
    reference: Reference,
    code: Code,
    *,
    flights: int | None = None,
    only: Collection[str] = (),
    seed: int = 0,
    optimum: Optimum | None = None,
    progress: Progress = silent,
    scheduler: str | None = None,
) -> Margins:
    """Fly `code` with each error in turn larger, or `only` those named, until the required probability is lost.

    One count has at most `flights` flights: by default, so many that 24 fail at the required probability.
    """
    campaign = Campaign(reference, code, seed, optimum, 1, progress, scheduler)
    model, declared = campaign.model, list[_Trial]()
    rule, count = Judge(model.probability, model.confidence), _sample_size(model.probability, model.confidence, flights)
    sample = campaign.flights(np.arange(count))
    stresses = list(_chosen(stresses_of(campaign, sample), only))

    def fly_with(steps: int) -> tuple[Batch, Arrivals, Integers]:
        (flown,) = campaign.fly([batch := replace(sample, substeps=steps)])
        declared[:] = [_Trial()]
        declared[0].add(flown)
        return batch, flown, audit_order(flown)

    found = audited(fly_with, sample.substeps, progress)
    if not found.sufficient:
        raise GcnetError("No step of the plant gives the true flights, so there are no margins. See `gcnet verify`.")
    searches = [_Search(stress, replace(sample, substeps=found.substeps), declared[0], rule) for stress in stresses]
    total = count + _searched(campaign, searches)
    margins = [search.margin() for search in searches if search.stress.declared]
    return Margins(
        margins=tuple(sorted(margins, key=lambda each: math.inf if each.factor is None else each.factor)),
        undeclared=tuple(search.margin() for search in searches if not search.stress.declared),
        not_modelled=tuple(not_modelled(model)),
        alarms=_alarms(declared),
        probability=model.probability,
        confidence=model.confidence,
        seed=seed,
        flights=total,
        integrator=found,
        image_sha256=image_digest(code),
    )
