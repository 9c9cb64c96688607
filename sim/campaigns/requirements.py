"""A mission's requirements held against flights, and the probability that a count of successes proves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv

from gcnet.core.arrays import Array, Flags
from gcnet.core.mission.building import model_of
from gcnet.sim.flight.results import Arrivals

PASSED, NOT_PROVEN, FAILED, NO_VERDICT = "passed", "not proven", "failed", "no verdict"
ALARMS = ("envelope",)  # the requirements that are on what guidance says, and not on how it flies
STAGES = ((1, 0.6), (4, 0.2), (12, 0.2))  # flights in all, as a multiple of the first stage's; fraction of the risk


def probability_bound(successes: int, flights: int, confidence: float) -> float:
    """The exact (Clopper–Pearson) one-sided lower bound on the probability of success."""
    return float(betaincinv(successes, flights - successes + 1, 1.0 - confidence)) if successes else 0.0


def fewest_flights(probability: float, confidence: float) -> int:
    """The smallest campaign that can prove `probability`, which it does if no flight misses."""
    estimate = max(math.floor(math.log1p(-confidence) / math.log(probability)), 1)
    return estimate + (probability_bound(estimate, estimate, confidence) < probability)


def stages_of(probability: float, confidence: float) -> list[tuple[int, float]]:
    """The flights and the confidence of each stage of a campaign that stops as soon as it has shown something.

    The stages share the risk of a wrong verdict, so that together they keep `confidence`.
    """
    levels = [1.0 - risk * (1.0 - confidence) for _, risk in STAGES]
    first = fewest_flights(probability, levels[0])
    return [(first * growth, level) for (growth, _), level in zip(STAGES, levels, strict=True)]


def outcome(successes: int, flights: int, probability: float, confidence: float) -> str:
    """Whether the count shows that the probability of success reaches `probability`, that it does not, or neither."""
    if probability_bound(successes, flights, confidence) >= probability:
        return PASSED
    return FAILED if 1.0 - probability_bound(flights - successes, flights, confidence) < probability else NOT_PROVEN


def outcome_of(verdict: Mapping[str, Any]) -> str:
    """From a verdict's summary. One that was stored by the first release does not name it."""
    counts = (verdict[key] for key in ("successes", "flights", "probability", "confidence"))
    return str(verdict.get("outcome") or outcome(*counts))


@dataclass(frozen=True, eq=False)
class Requirement:
    """One requirement, by its name in the mission, and which flights met it."""

    name: str
    met: Flags
    unit: str = ""
    limit: float | None = None
    worst: float | None = None
    at_least: bool = False
    along: bool = False

    def summary(self) -> dict[str, Any]:
        stated = {key: getattr(self, key) for key in ("name", "limit", "unit", "worst", "at_least", "along")}
        return stated | {"missed": int((~self.met).sum())}


def _limited(
    name: str, values: Array, limit: float, unit: str, at_least: bool = False, along: bool = False
) -> Requirement:
    """A value that is not known does not meet its limit."""
    known = values[np.isfinite(values)]
    worst = float(known.min() if at_least else known.max()) if len(known) else None
    return Requirement(name, values >= limit if at_least else values <= limit, unit, limit, worst, at_least, along)


def judge(flown: Arrivals) -> tuple[Requirement, ...]:
    """Every requirement that applies."""
    model = model_of(flown.mission)
    if not model.lateness:
        deadline = "s", model.duration, float(flown.times.max())
    else:
        deadline = "t*", model.lateness, float((flown.times / flown.durations).max())
    judged = [
        Requirement("arrival", ~flown.failed),
        Requirement("latest_cutoff" if model.lateness else "ending", flown.ended, *deadline),
    ]
    if model.diverts:
        judged.append(Requirement("divert", ~flown.refused))
    for measure, values in zip(model.measures, flown.values.T, strict=True):
        if measure.judged:
            judged.append(_limited(measure.name, values, measure.limit, measure.unit, measure.at_least, measure.along))
    judged += [_limited(each.name, flown.figures[each.name], each.limit, each.unit) for each in model.smoothness]
    return (*judged, Requirement("envelope", flown.warnings == 0))


def all_met(requirements: tuple[Requirement, ...]) -> Flags:
    return np.asarray(np.all([requirement.met for requirement in requirements], axis=0))
