"""The image's simple law on a campaign's flights, taking over from the network at every stage of them."""

from dataclasses import replace
from typing import Any, cast

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.mission.building import model_of
from gcnet.core.modelling.declared import DeclaredModel
from gcnet.core.symbolic.hovering import at_rest
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.onboard.image import Header, parts_in
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.comparison import MOST_COMPARED
from gcnet.sim.campaigns.requirements import ALARMS, Requirement, all_met, judge, probability_bound
from gcnet.sim.campaigns.tally import Tally
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.controllers.interface import Command
from gcnet.sim.flight.batches import Batch, named
from gcnet.sim.flight.results import Arrivals

STAGES = 16  # divides the size of every block, so a flight's stage does not depend on that
ASIDE = 100.0  # position tolerances, or metres


class TakenOver(CompiledGuidance):
    """Calls `gcnet_fall_back` for flight i after (i mod STAGES) / STAGES of so many `periods`."""

    def __init__(self, header: Header, periods: float) -> None:
        super().__init__(header)
        self.periods = periods

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.header, self.periods)

    def start(self, flights: int) -> None:
        super().start(flights)
        self._left = (np.arange(flights) % STAGES * self.periods / STAGES).astype(int)

    def command(self, inputs: Array) -> Command:
        if (due := self._left == 0).any():
            self.fall_back(due)
        self._left -= 1
        return super().command(inputs)


def given_up(model: SymbolicModel) -> set[str]:
    """The requirements that gcnet's landing law does not try to meet: those that a landing far aside would break."""
    position, rest = model.motion.of("position", model.x), at_rest(model)
    slopes = model.designed([hy.diff(model.clearance, r) for r in position])
    places = np.tile(rest, (5, 1))
    level = np.linalg.svd(hy.cfunc(slopes, model.x, opt_level=0)(rest)[None])[2][1:]
    places[1:, model.motion.position] += ASIDE * (model.tolerance("m") or 1.0) * np.vstack([level, -level])
    limits = model.constraints
    formulas = [hy.expression(0.0), *(1.0 + each.beyond / each.margin for each in limits)]
    shares = cast(DeclaredModel, model).function_of(formulas)(places)[:, 1:]
    broken = (shares[1:] > np.maximum(shares[0], 0.0) + 1.0).any(axis=0)
    return {"divert", "extra_propellant", *(each.name for each, far in zip(limits, broken, strict=True) if far)}


def asked_of_the_law(flown: Arrivals) -> tuple[Requirement, ...]:
    model = model_of(flown.mission)
    spared = {*ALARMS, *(() if model.baseline else given_up(model))}
    return tuple(each for each in judge(flown) if each.name not in spared)


def with_time_to_land(batch: Batch) -> Batch:
    return batch if model_of(batch.mission).baseline else replace(batch, overrun=batch.durations + 2.0 * batch.overrun)


def _counts(met: Flags) -> dict[str, int]:
    return {"flights": len(met), "successes": int(met.sum())}


def fallback_flown(campaign: Campaign, tally: Tally) -> dict[str, Any] | None:
    """None unless the campaign flies a header whose image has a law."""
    code, model = campaign.controller, campaign.model
    if not (isinstance(code, CompiledGuidance) and "FALLBACK" in parts_in(code.header.image)):
        return None
    batch, network = tally.first()
    law = TakenOver(code.header, float(np.median(network.times)) / model.period)
    again = with_time_to_land(replace(batch[:MOST_COMPARED], controller=law))
    (flown,) = campaign.fly([again], named(campaign.progress, "Flying the fallback"))
    met = all_met(requirements := asked_of_the_law(flown))
    return {
        "law": "baseline" if model.baseline else "soft landing",
        **_counts(met),
        "probability_bound": probability_bound(int(met.sum()), len(met), model.confidence),
        "by_stage": [_counts(met[stage::STAGES]) for stage in range(STAGES)],
        "given_up": [each.name for each in judge(flown) if each.name not in {own.name for own in requirements}],
        "missed": {each.name: int((~each.met).sum()) for each in requirements if not each.met.all()},
        "mean_cost": float(flown.costs.mean()),
    }
