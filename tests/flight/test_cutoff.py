"""Engine cut-off, on approaches whose moment of arrival is known in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from support.c_programs import Guidance
from support.random_networks import random_network

from gcnet import export
from gcnet.core import Layer, load_mission
from gcnet.core.mission.building import model_of
from gcnet.core.symbolic.cutoff import cutoff_of
from gcnet.onboard.image import Status

SIDEWAYS = np.array([0.0, 0.0, 1.0])


def changed(name, table, **values):
    mission = load_mission(name)
    return mission.model_copy(update={table: getattr(mission, table).model_copy(update=values)})


class Approach:
    """A steady command, and the constant acceleration that it gives at the target. Arrival is at time 0."""

    def __init__(self, mission, throttle=1.0):
        self.mission, self.period = mission, mission.guidance.period
        self.position, self.velocity = np.array(mission.target.position), np.array(mission.target.velocity)
        self.mass = [0.96 * mission.spacecraft.mass] if mission.spacecraft.mass else []
        radius, spin = np.linalg.norm(self.position), np.array([0, 0, mission.dynamics.rotation_rate])
        direction = self.position / radius + 0.2 * np.cross(SIDEWAYS, self.position / radius)
        direction /= np.linalg.norm(direction)
        push = mission.spacecraft.thrust / self.mass[0] if self.mass else mission.spacecraft.acceleration
        apparent = -np.cross(spin, np.cross(spin, self.position) + 2 * self.velocity)
        self.acceleration = throttle * push * direction - mission.dynamics.mu * self.position / radius**3 + apparent

        network = random_network(mission, hidden=())
        bias = [*direction, np.log(throttle / (1 - throttle + 1e-30))][: network.commands]
        steady = Layer(np.zeros_like(network.layers[0].weight), bias)
        self.guidance = Guidance(export.to_image(replace(network, layers=(steady,)), mission))

    def state(self, time):
        velocity = self.velocity + self.acceleration * time
        return np.array([*self.position + (self.velocity + velocity) / 2 * time, *velocity, *self.mass])

    def cut_off_time(self, periods=400.37, error=lambda time: 0.0):
        """When the engine stops, in periods after arrival; None if it never does."""
        self.guidance.call("rearm")
        for now in np.arange(-periods, periods):
            _, output = self.guidance.step(self.state(now * self.period) + error(now))
            if output["cut_off"]:
                return now + output["burn"] + self.mission.dispersions.latency / self.period
        return None


@pytest.mark.parametrize("name", ["landing", "transfer"])
@pytest.mark.parametrize("latency", [0, 3])
def test_cut_off_falls_inside_the_right_period(name, latency):
    approach = Approach(changed(name, "dispersions", latency=latency * load_mission(name).guidance.period))
    assert approach.cut_off_time() == pytest.approx(0, abs=1e-3)


def test_cut_off_is_latched_until_rearmed():
    approach = Approach(load_mission("landing"))
    approach.cut_off_time()
    for state in (approach.state(-1000), np.full(7, np.nan)):
        _, output = approach.guidance.step(state)
        assert (output["burn"], output["cut_off"], output["command"][3]) == (0, 1, 0)
    approach.guidance.call("rearm")
    assert approach.guidance.step(approach.state(-1000))[1]["burn"] == 1


def test_standing_still_far_from_the_target_is_no_arrival():
    assert Approach(load_mission("landing")).cut_off_time(error=lambda now: np.eye(7)[2] * 700) is None


@pytest.mark.parametrize("wild", [0.3, 3.0, 50.0])
def test_one_wild_sample_in_the_gate_does_not_cut_off(wild):
    approach = Approach(load_mission("landing"))
    velocity = np.pad(approach.state(-30)[3:6], (3, 1))
    glitch = lambda now: (wild - 1) * velocity * (abs(now + 300) < 0.5)  # noqa: E731
    assert approach.cut_off_time(error=glitch) == pytest.approx(0, abs=1e-3)


def test_a_flight_that_misses_by_several_tolerances_still_cuts_off():
    approach = Approach(load_mission("landing"))
    across = np.cross(approach.acceleration, SIDEWAYS)
    miss = np.array([0, 0, 200, *across / np.linalg.norm(across), 0])
    time = approach.cut_off_time(error=lambda now: miss) * approach.period
    assert 1.0 <= np.linalg.norm((approach.state(time) + miss)[3:6]) < 1.03


def test_a_flight_that_passes_its_target_says_so():
    approach, statuses = Approach(load_mission("landing")), []
    speed = 0.9 * cutoff_of(model_of(approach.mission)).gate_speed
    across = np.cross(approach.acceleration, SIDEWAYS)
    across *= speed / np.linalg.norm(across)
    for time in np.arange(-20, 60, 0.1):  # at a steady speed, which the thrust does not lessen
        status, output = approach.guidance.step([*approach.position + across * time, *across, *approach.mass])
        statuses.append(status)
    assert set(statuses[:200]) == {Status.OK}
    assert (statuses[-1], output["cut_off"]) == (Status.OK, 0)
    for time in np.arange(60, 400, 0.1):
        status, _ = approach.guidance.step([*approach.position + across * time, *across, *approach.mass])
    assert status == Status.MISSED


def test_noise_bias_and_latency_cost_little_speed():
    approach, random = Approach(load_mission("landing-margin"), throttle=0.9), np.random.default_rng(0)
    sigma = np.repeat([1.0, 0.01, 0.0], [3, 3, 1])
    for bias in sigma * random.normal(size=(40, 7)):
        time = approach.cut_off_time(150.37, lambda now, bias=bias: bias + sigma * random.normal(size=7))
        assert np.linalg.norm(approach.state(time * approach.period)[3:6]) < 0.05


def test_a_throttle_that_drops_out_near_the_target_does_not_cut_off_at_speed():
    approach = Approach(load_mission("landing-margin"), throttle=1e-6)  # it would only gain speed
    falling = -approach.position / np.linalg.norm(approach.position)
    cut = [
        approach.guidance.step([*approach.position, *speed * falling, 576])[1]["cut_off"] for speed in (0.2, 0.12, 0.05)
    ]
    assert cut == [0, 0, 1]


def test_a_moving_target_is_timed_by_position_too():
    approach = Approach(changed("landing", "target", velocity=(0.0, 0.0, 40.0)))
    assert approach.cut_off_time() == pytest.approx(0, abs=1e-3)
    slow = np.pad(-2.0 * approach.acceleration, (3, 1))  # the velocity alone would be right 2 s, or 80 m, later
    assert abs(approach.cut_off_time(error=lambda now: slow)) * approach.period * 40 < 4.0


@pytest.mark.parametrize("latency", [0, 2])
def test_a_fixed_time_mission_cuts_off_by_the_time_to_go(latency):
    mission = changed("earth-mars", "dispersions", latency=3600.0 * latency)
    network = random_network(mission)
    guidance = Guidance(export.to_image(network, mission))
    guidance.step([*network.origin[:7], 3600 * (6.25 + latency)])
    assert [guidance.step(np.full(8, np.nan))[1]["burn"] for _ in range(7)] == [1] * 5 + [0.25, 0]


def test_a_short_flight_starts_outside_its_gate():
    target = np.array(load_mission("landing").target.position)
    mission = changed("landing", "start", position=tuple(target + 200 * SIDEWAYS), velocity=(0.0, 0.0, 0.0))
    assert cutoff_of(model_of(mission)).gate_radius == pytest.approx(100)
