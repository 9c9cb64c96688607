"""Where handing over to the landing law saves flights: the table of docs/flight-code.md."""

from dataclasses import replace

import numpy as np
import pytest
from support.injection import shipped

from gcnet.core import open_run
from gcnet.onboard.image import Status, constant
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.fallback import TakenOver, with_time_to_land
from gcnet.sim.campaigns.requirements import judge
from gcnet.sim.campaigns.stresses import stresses_of
from gcnet.sim.controllers.compiled import CompiledGuidance

FLIGHTS = {"mars-descent": 512, "mars-lander": 512, "six-dof-lander": 512, "moon-descent": 64}
CRASH = 2.0  # m/s off the speed that is wanted at contact
WARNINGS = (Status.OUTSIDE_ENVELOPE, Status.UNVERIFIED, Status.CANNOT_LAND)
FAULTS = {"weaker actuators": (0.1, 0.125, 0.15), "more lag": (0.2, 0.5), "start region": (1.5,)}


class Responding(CompiledGuidance):
    """Falls back with just these statuses."""

    def __init__(self, header, statuses):
        super().__init__(header)
        self.statuses = statuses

    def start(self, flights):
        super().start(flights)
        words = (
            self._memory.view(np.uint32).ravel()[: flights * self._library.guidance_bytes() // 4].reshape(flights, -1)
        )
        for status in WARNINGS:
            words[:, (status - 1) * (1 + self.header.commands)] = constant(
                "FALL_BACK" if status in self.statuses else "GUIDE"
            )


class Holding(TakenOver):
    """What flies without a law once the network is lost."""

    def command(self, inputs):
        fresh = CompiledGuidance.command(self, inputs)
        self.held = np.where(self._left < 0, getattr(self, "held", 0.0), fresh.values)
        self._left -= 1
        return fresh._replace(values=self.held)


def outcomes(batch, controller):
    """The flights that crash, and those that meet every limit."""
    flown = with_time_to_land(replace(batch, controller=controller)).fly()
    met = {each.name: each.met for each in judge(flown) if each.name != "envelope"}
    soft = flown.ended & (flown.measured()["velocity"] <= CRASH) & met.get("dry_mass", True)
    return np.array([(~soft).sum(), np.all([*met.values()], axis=0).sum()])


@pytest.mark.parametrize("name", FLIGHTS)
def test_the_law_is_the_default_where_it_saves_flights(name):
    header = shipped(name).header
    campaign = Campaign(open_run(name).reference(), CompiledGuidance(header), 0, None, 1)
    usual = campaign.flights(np.arange(FLIGHTS[name]))
    stresses = {each.name: each.applied for each in stresses_of(campaign, usual)}
    cases = {"declared": usual}
    cases |= {f"{fault} {size}": stresses[fault](usual, size) for fault in FAULTS for size in FAULTS[fault]}
    responses = [(), *((status,) for status in WARNINGS)]
    print(f"\n{name}, {len(usual)} flights: [crash, meet every limit] with", *responses, "and by default")
    for case, batch in cases.items():
        controllers = [*(Responding(header, statuses) for statuses in responses), campaign.controller]
        never, *_, default = found = [outcomes(batch, controller) for controller in controllers]
        print(f"{case:>22}", *found)
        assert default[0] <= never[0] + 0.01 * len(usual)
        assert never[1] - default[1] <= never[0] - default[0] + 0.02 * len(usual)  # sites lost, and vehicles saved
        assert default[0] < never[0] or case != "weaker actuators 0.15" or shipped(name).network.memory
    periods = np.median(usual.fly().times) / campaign.model.period
    held, fallen = (outcomes(usual, kind(header, periods)) for kind in (Holding, TakenOver))
    print("the network is lost: holding", held, "falling back", fallen)
    assert fallen[0] < 0.3 * held[0]
