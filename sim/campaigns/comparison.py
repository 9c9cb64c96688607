"""Another law on the same flights as the network."""

from dataclasses import replace
from typing import Any

import numpy as np

from gcnet.core.mission.building import model_of
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.costs import Costs
from gcnet.sim.campaigns.requirements import all_met, judge
from gcnet.sim.campaigns.tally import Tally
from gcnet.sim.controllers.baseline import Baseline, why_not_flown
from gcnet.sim.flight.batches import named
from gcnet.sim.flight.results import Arrivals

MOST_COMPARED = 3_000


def _figures(flown: Arrivals) -> dict[str, Any]:
    requirements = judge(flown)
    return {
        "successes": int(all_met(requirements).sum()),
        "missed": {each.name: int((~each.met).sum()) for each in requirements if not each.met.all()},
        "mean_cost": float(flown.costs.mean()),
        **Costs().add(flown.costs).summary(model_of(flown.mission)),
    }


def beside_baseline(campaign: Campaign, tally: Tally) -> dict[str, Any] | None:
    """The campaign's first flights, as its code flew them and as the model's baseline does."""
    if campaign.model.baseline is None or isinstance(campaign.controller, Baseline):
        return None
    if reason := why_not_flown(campaign.model):
        return {"remark": reason}
    batch, flown = tally.first()
    rows = np.arange(min(len(flown), MOST_COMPARED))
    again = replace(batch[rows], controller=Baseline(campaign.mission))
    (simple,) = campaign.fly([again], named(campaign.progress, "Flying the baseline"))
    return {"flights": len(rows), "network": _figures(flown[rows]), "baseline": _figures(simple)}
