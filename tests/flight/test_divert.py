"""Moving the site in flight, over flat ground and on a round body."""

import numpy as np
import pytest
from support.landers import lander
from support.random_networks import guidance_network

from gcnet import export
from gcnet.core.network.blocks import Context
from gcnet.onboard.image import Status
from gcnet.sim.controllers.compiled import CompiledGuidance

RADIUS = 20e3
ROUND = {
    "dynamics": {"gravity": None, "mu": 3.7 * RADIUS**2},
    "start": {"position": [100, 0, RADIUS + 400]},
    "target": {"position": [0, 0, RADIUS]},
}


class Descent:
    def __init__(self, mission, folder):
        self.network, self.target = guidance_network(mission), np.array(mission.target.position)
        self.guidance = CompiledGuidance(export.to_c(self.network, folder / "net.h", mission=mission))

    def state(self, altitude):
        return np.array([*self.target + np.array([30, 0, altitude]), -10, 0, -30, 1000])

    def step(self, altitude):
        return self.guidance.command(self.state(altitude)[:, None])

    def divert(self, *shift):
        return self.guidance.divert([0], self.target + shift)[0]


@pytest.fixture(scope="module", params=[{}, ROUND], ids=["flat", "round"])
def built(request, tmp_path_factory):
    return Descent(lander(**request.param), tmp_path_factory.mktemp("divert"))


@pytest.fixture
def descent(built):
    built.guidance.start(1)
    return built


def test_after_a_divert_the_network_flies_to_the_new_site_under_the_same_vertical(descent):
    network, shift = descent.network, np.array([24.0, -32.0, 0.0])
    assert descent.divert(*shift) == Status.OK
    moved = descent.state(400) - np.pad(shift, (0, 4))
    given = network.context(network.offsets(moved))
    given = Context(given.maths, given.offsets, given.previous, shift * network.scale[:3])
    command = descent.step(400)
    np.testing.assert_allclose(command.values[:, 0], network.commands_for(given, network.outputs(moved)), atol=2e-6)
    assert command.burn == 1


def test_distance_counts_from_the_original_site_and_a_refusal_changes_nothing(descent):
    assert descent.divert(40, 0, 0) == Status.OK
    expected = descent.step(400).values.copy()
    descent.guidance.start(1)
    shifts = [(-40, 0, 0), (40, 0, 0), (50, 0, 0), (0, 0, 20), (0, 0, -20), (np.nan, 0, 0), (0, 1e300, 0)]
    statuses = [descent.divert(*shift) for shift in shifts]
    assert statuses == [Status.OK] * 2 + [Status.OUT_OF_REACH] * 3 + [Status.NOT_FINITE] * 2
    assert (descent.step(400).values == expected).all()


@pytest.mark.parametrize(("altitude", "status"), [(150, Status.OK), (148, Status.OK), (130, Status.OUT_OF_REACH)])
def test_the_altitude_is_that_of_the_last_sample(altitude, status, descent):
    descent.step(altitude)
    assert descent.divert(10, 0, 0) == status


def test_a_mission_without_a_divert_refuses_one(tmp_path):
    descent = Descent(lander(divert={"distance": 0, "altitude": 0}), tmp_path)
    descent.guidance.start(1)
    assert descent.divert(1, 0, 0) == Status.OUT_OF_REACH
