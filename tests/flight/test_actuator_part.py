"""What the flight code does for the actuators: a first attitude, and forbidden bands."""

import math

import numpy as np
import pytest
from support.landers import lander
from support.random_networks import guidance_network

from gcnet import export
from gcnet.core.mission.building import model_of
from gcnet.sim.controllers.loading import guidance_of, network_of
from gcnet.sim.flight.dispersions import draw_starts


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """Starts, and the first command for each by the whole guidance and by the bare network."""
    mission = lander(
        spacecraft={"attitude_lag": 0.5, "forbidden_thrust": [3000, 7000]}, start={"attitude": "retrograde"}
    )
    header = export.to_c(guidance_network(mission), tmp_path_factory.mktemp("part") / "lander.h", mission=mission)
    starts, commands = draw_starts(mission, np.arange(200)), []
    for controller in (guidance_of(header, mission), network_of(header, mission)):
        controller.start(len(starts))
        commands.append(controller.command(np.ascontiguousarray(starts.T)).values.T.copy())
    return model_of(mission), starts, *commands


def test_the_first_command_turns_from_retrograde_within_the_slew_limit(flown):
    model, starts, whole, bare = flown
    back = -starts[:, 3:6] / np.linalg.norm(starts[:, 3:6], axis=1, keepdims=True)
    turns = np.arcsin(np.linalg.norm(np.cross(back, whole[:, :3]), axis=1))
    assert math.radians(2) < turns.max() < math.radians(20) * model.period
    assert whole[:, :3] == pytest.approx(bare[:, :3], abs=1e-5)


def test_a_throttle_within_the_band_goes_to_its_nearer_end(flown):
    *_, whole, bare = flown
    inside = (bare[:, 3] > 0.375) & (bare[:, 3] < 0.875)
    assert inside.any()
    assert whole[:, 3] == pytest.approx(
        np.where(inside, np.where(bare[:, 3] < 0.625, 0.375, 0.875), bare[:, 3]), abs=1e-5
    )
    assert not ((whole[:, 3] > 0.375) & (whole[:, 3] < 0.875)).any()
