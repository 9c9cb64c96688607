"""Why flights miss a requirement: which error drives it, whether the limit looks physical, and what to try."""

from collections.abc import Mapping
from dataclasses import dataclass

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import SymbolicModel, Variable
from gcnet.core.symbolic.symbols import substituted
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.ranking import UNDISPERSED, each_without, undispersed
from gcnet.sim.campaigns.requirements import judge
from gcnet.sim.campaigns.sources import OUTAGES
from gcnet.sim.campaigns.tally import MISSES_OF_EACH, Tally
from gcnet.sim.flight.batches import Batch, named
from gcnet.sim.flight.results import Arrivals

LAST_PART, SATURATED = 0.25, 0.9  # an actuator is out of margin if it is at its bound for this much of the last part
START_WEIGHT = 0.7
RETRAIN = "Try a longer training, with --preset standard or best, or another --seed."
REFUSED = (
    "Guidance refuses a site that seems too far, or asked for too low. Check [divert] against navigation's errors."
)


@dataclass(frozen=True)
class Finding:
    """One missed requirement. Without the error `driver`, `cured` of the `studied` flights that missed it meet it.

    `physical` says that other guidance would probably miss it too. `text` says all this, with what to try.
    """

    requirement: str
    missed: int
    driver: str | None
    cured: int
    studied: int
    physical: bool
    text: str


def _unseen(model: SymbolicModel, measure: Measure, flown: Arrivals, parameters: Array) -> Array:
    """The measure of each flight, had guidance put navigation's estimate exactly on the aim."""
    true = [2.0 * x - model.sensed[model.sensor_of[i]] if i in model.sensor_of else x for i, x in enumerate(model.x)]
    true = substituted(true, model.w, [0.0] * len(model.w))
    arguments = [*model.x, *model.p, *model.site, *model.u, *model.previous, *model.actuators.axis]
    function = hy.cfunc(substituted([measure.value], model.x, true), arguments, opt_level=0, batch_size=1)
    aimed = np.where(np.isnan(model.aim), flown.states, model.aim)
    rest = np.zeros((len(arguments) - len(model.x) - len(model.p), len(flown)))
    return np.asarray(function(np.ascontiguousarray(np.vstack([aimed.T, parameters, rest])))[0])


def _beyond_navigation(model: SymbolicModel, name: str, batch: Batch, flown: Arrivals) -> str | None:
    measure = next((each for each in model.measures if each.name == name and not each.along), None)
    if measure is None or not np.isfinite(model.aim).any():
        return None
    nominal = np.tile(model.nominal_parameters[:, None], len(flown))
    biased, exact = (_unseen(model, measure, flown, each) for each in (batch.errors.parameters, nominal))
    sign = -1.0 if measure.at_least else 1.0
    fraction = np.mean((sign * biased > sign * measure.limit) & (sign * exact <= sign * measure.limit))
    if fraction <= 1.0 - model.probability:
        return None
    needed = sign * np.quantile(sign * biased, model.probability)
    return (
        f"The limit looks physical: navigation's bias, which no guidance can see, breaks it by itself in "
        f"{fraction:.1%} of the flights. Try better navigation, or a limit beyond {needed:.3g} {measure.unit}".rstrip()
        + "."
    )


def _unreachable(campaign: Campaign, sample: Batch) -> str | None:
    if campaign.optimum is None:
        return None
    lost = np.isnan(campaign.optimum(sample.starts)[0])
    if 2 * lost.sum() < len(lost):
        return None
    example = zip(campaign.model.states, sample.starts[lost.argmax()], strict=True)
    return (
        f"The limit looks physical: from {lost.sum()} of those {len(lost)} starts, no optimal flight is found even "
        f"without errors. One is {', '.join(_valued(*each) for each in example)}. "
        "Try a narrower region of starts, or a more capable vehicle."
    )


def _valued(state: Variable, value: float) -> str:
    return f"{state.name} = {value:.5g} {state.unit}".rstrip()


def _out_at_the_end(sample: Batch) -> str | None:
    ends = sample.errors.outages * sample.durations + sample.errors.outage_duration
    if 2 * (ends >= sample.durations).any(axis=0).sum() < len(sample):
        return None
    return (
        "The limit looks physical: in most of those flights an outage lasts until the planned arrival, and no "
        "guidance can correct without thrust. Try a wider limit, or a shorter outage."
    )


def _out_of_margin(campaign: Campaign, sample: Batch, times: Array) -> str | None:
    shares = []
    for path, planned in zip(sample.paths(times, [200] * len(sample)), sample.durations, strict=True):
        end = min(planned, path.times[-1])
        last = (path.times >= (1.0 - LAST_PART) * end) & (path.times <= end)
        shares.append(campaign.model.saturated(path.commands[last]).mean() if last.any() else 0.0)
    if np.median(shares) < SATURATED:
        return None
    return (
        "The limit may be physical: those flights end with an actuator at its bound, so nothing is left to correct "
        "with. Try more thrust, more time or a smaller error."
    )


def _finding(
    campaign: Campaign, tally: Tally, name: str, sample: Batch, times: Array, cures: Mapping[str, Flags]
) -> Finding:
    """`cures` says, for each source of error, which flights of the `sample` meet the requirement without it."""
    count, studied = tally.missed[name], len(sample)
    opening = f"{name} is missed in {count:,} of {tally.flights:,} flights."
    counts = {source: int(met.sum()) for source, met in cures.items() if source != UNDISPERSED}
    # Another start makes another flight altogether, which seldom misses too: an error that saves nearly as many wins.
    driver = max(
        counts, key=lambda each: counts[each] * (START_WEIGHT if each.startswith("start") else 1), default=None
    )
    cured = counts[driver] if driver else 0
    if not cures[UNDISPERSED][0]:
        text = f"{opening} So does the nominal flight with no error at all: the cause is the network. {RETRAIN}"
        return Finding(name, count, UNDISPERSED, cured, studied, False, text)

    tried = f"of {studied} such flights that were flown again" if studied > 1 else "flight that was flown again"
    if 2 * cured >= studied:
        cause = f"The error that drives it is {driver}: without that, {cured} {tried} met it."
    else:
        driver, cause = None, f"No one error drives it: the removal of any one saved at most {cured} {tried}."
    limit = (
        _beyond_navigation(campaign.model, name, *tally.first())
        or (_out_at_the_end(sample) if driver == OUTAGES else None)
        or _unreachable(campaign, sample)
        or (None if str(driver).startswith("start") else _out_of_margin(campaign, sample, times))
    )
    advice = limit or f"Nothing shows that the limit is physical. {RETRAIN}"
    if name == "divert":
        limit, advice = None, REFUSED
    return Finding(name, count, driver, cured, studied, bool(limit), f"{opening} {cause} {advice}")


def diagnose(campaign: Campaign, tally: Tally) -> tuple[Finding, ...]:
    """A finding for each requirement that was missed, the most often missed first."""
    batch, flown = tally.kept()
    requirements = judge(flown)
    missing = {index: np.flatnonzero(~each.met) for index, each in enumerate(requirements) if not each.met.all()}
    if not missing:
        return ()
    flown_again = np.unique(np.concatenate([rows[:MISSES_OF_EACH] for rows in missing.values()]))
    lacking = each_without(batch[flown_again], campaign.centre) | {UNDISPERSED: undispersed(campaign)}
    again = campaign.fly(list(lacking.values()), named(campaign.progress, "Studying the misses"))
    without = dict(zip(lacking, again, strict=True))

    judged, findings = {source: judge(each) for source, each in without.items()}, []
    for index, rows in missing.items():
        places = np.flatnonzero(np.isin(flown_again, rows))[:MISSES_OF_EACH]
        cures = {source: own[index].met[[0] if source == UNDISPERSED else places] for source, own in judged.items()}
        studied = flown_again[places]
        findings.append(
            _finding(campaign, tally, requirements[index].name, batch[studied], flown.times[studied], cures)
        )
    return tuple(sorted(findings, key=lambda finding: -finding.missed))
