"""The monitors of `mars-descent`, against arithmetic by hand and against vehicles that are not as declared."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from support.c_programs import Guidance, resealed, words_of
from support.injection import Flights, Tampered, shipped

from gcnet import export
from gcnet.core import load_network, save_network
from gcnet.core.network.envelope import Envelope
from gcnet.ground.training.tails import chances, exceeded_with, leanings
from gcnet.onboard.image import Status, constant
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.flight.dispersions import draw_errors, draw_starts
from gcnet.sim.flight.loop import fly_block

GRAVITY, THRUST, FLOW, DRY = 3.7114, 13258.18, 6.7435, 1505.0


@pytest.fixture(scope="module")
def lander():
    return shipped("mars-descent")


@pytest.fixture(scope="module")
def image(lander):
    """With an envelope that holds everything."""
    wide = Envelope(np.zeros((1, 7)), 1e-3 * np.eye(7)[None], monitors=lander.network.monitors)
    return export.to_image(replace(lander.network, envelope=wide), lander.mission)


def flown(lander, count, **changes):
    seeds, names = np.arange(count), [parameter.name for parameter in lander.model.parameters]
    errors, controller = draw_errors(lander.mission, seeds), Tampered(CompiledGuidance(lander.header), lambda *x: x[1])
    for name, change in changes.items():
        errors.parameters[names.index(name)] += change
    durations = np.full(count, 90.0)
    block = fly_block(lander.mission, controller, draw_starts(lander.mission, seeds), durations, errors=errors)
    return Flights(block, controller, lander.model)


def test_declared_errors_raise_an_alarm_in_at_most_one_flight_of_a_thousand(lander):
    monitors = flown(lander, 4000).block.monitors
    assert np.count_nonzero(monitors.alarms) <= 4 and (np.isnan(monitors.warning_time) == (monitors.alarms == 0)).all()


def test_a_weak_engine_is_announced_long_before_the_crash(lander):
    flights = flown(lander, 256, thrust=-0.12)
    block, doomed = flights.block, (flights.statuses == Status.CANNOT_LAND).any(axis=0)
    crashed = np.linalg.norm(block.states[:, 3:6], axis=1) > 3.0
    assert crashed.sum() > 20 and np.mean((block.times - block.monitors.warning_time)[crashed] >= 5.0) >= 0.95
    assert doomed[-block.states[:, 5] > 5.0].all()
    assert flights.passed.sum() > 20 and doomed[flights.passed].mean() < 0.1
    first = np.argmax(np.isin(flights.statuses, [3, 13, 16, 17]), axis=0) * lander.model.period
    assert block.monitors.warning_time[crashed] == pytest.approx(first[crashed])


def test_a_push_from_the_side_is_not_as_verified_although_the_flight_may_land(lander):
    """The part along the thrust looks like an error of the engine, so only the part across it need be seen at once."""
    flights, push = flown(lander, 256, acceleration_bias_y=0.6), 0.6
    monitors, limit = flights.block.monitors, lander.network.monitors.limits[2]
    across = push * np.sqrt(1.0 - flights.commands[:40, 1] ** 2).min(axis=0)
    plain = across > limit + 0.1  # the mission's own bias and pointing error may oppose it
    assert plain.mean() > 0.2 and (monitors.warning_time[plain] < 4.0).all()
    assert (monitors.warning_time < 8.0).mean() > 0.95 and (flights.block.times - monitors.warning_time > 5.0).all()
    assert (monitors.first_alarm == Status.UNVERIFIED).mean() > 0.9


def status_at(image, position, velocity, mass, site=None):
    """Of the second step of a fall, since no lone sample is believed."""
    guidance, state = Guidance(image), np.array([*position, *velocity, mass], float)
    assert site is None or guidance.call("divert", np.array(site, float)) == Status.OK
    assert guidance.step(state)[0] == Status.OK
    state[:6] += 0.2 * np.hstack([velocity, 0.0, 0.0, -GRAVITY])
    return guidance.step(state)[0]


@pytest.mark.parametrize("height", [100.0, 500.0, 1500.0])
def test_it_cannot_stop_just_where_full_thrust_would_not(height, image):
    time = np.linspace(0.0, 60.0, 6001)
    slowed = THRUST / FLOW * np.log(1900.0 / (1900.0 - FLOW * time)) - GRAVITY * time  # the rocket equation
    fastest = np.interp(height, time * slowed - np.cumsum(slowed) * 0.01, slowed)
    statuses = [
        status_at(image, [0, 0, height + 0.2 * share * fastest], [0, 0, 0.2 * GRAVITY - share * fastest], 1900.0)
        for share in (0.85, 0.98, 1.04)
    ]
    assert statuses[0] == Status.OK and statuses[1] != Status.CANNOT_LAND and statuses[2] == Status.CANNOT_LAND


def test_it_cannot_reach_a_site_that_its_propellant_would_not_take_it_to(image):
    """10 kg hold it up for 3.5 s, in which it can go 25 m at most."""
    low = DRY + 10.0
    assert status_at(image, [20, 0, 20], [0, 0, -1], low) == Status.OK
    assert status_at(image, [60, 0, 20], [0, 0, -1], low) == Status.CANNOT_LAND
    assert status_at(image, [60, 0, 20], [0, 0, -1], DRY + 100.0) == Status.OK
    assert status_at(image, [60, 0, 20], [0, 0, -1], low, site=[50, 0, 0]) == Status.OK


def test_a_file_keeps_the_monitors_and_an_image_with_wrong_sizes_is_refused(lander, image, tmp_path):
    save_network(lander.network, tmp_path / "net.safetensors")
    assert export.to_image(load_network(tmp_path / "net.safetensors"), lander.mission) == lander.header.image
    first = words_of(image)[constant("AT_LAYER_TABLE") + len(lander.network.layers) + constant("PART_MONITORS")]
    for place, value in ((1, 2), (1, 2**31), (2, 200), (3, 99)):
        words = words_of(image)
        words[first + place] = value
        assert Guidance(resealed(words)).started in (Status.MALFORMED, Status.TOO_LARGE)


@pytest.mark.parametrize("seed", range(5))
def test_a_limit_is_exceeded_about_as_rarely_as_was_asked_and_hardly_ever_more(seed):
    """One figure follows a draw, one has a heavy tail, and one is noise that no draw steers."""
    random, chance = np.random.default_rng(seed), 1e-4

    def figures(normal):
        return np.column_stack([normal[:, 3], np.exp(normal[:, 7]), random.standard_normal(len(normal))])

    plain = random.standard_normal((1024, 30))
    centres = np.vstack([0.0 * plain, np.resize(leanings(plain, first := figures(plain)), plain.shape)])
    leaning = centres[1024:] + random.standard_normal(plain.shape)
    values, weights = np.vstack([first, figures(leaning)]), chances(np.vstack([plain, leaning]), centres)
    steered, heavy, noise = (exceeded_with(chance, figure, weights) for figure in values.T)
    assert chance / 5 < norm.sf(steered) < 1.5 * chance and chance / 5 < norm.sf(np.log(heavy)) < 2 * chance
    assert 3.5 < noise < 6.0


@pytest.mark.parametrize("seed", range(5))
def test_a_figure_that_leaps_far_out_gets_a_limit_beyond_its_leap_from_few_flights(seed):
    centres = np.repeat([[0.0], [3.3], [-3.3]], [64, 32, 32], axis=0)
    normal = centres + np.random.default_rng(seed).standard_normal(centres.shape)
    figure = 0.01 * normal[:, 0] + np.maximum(normal[:, 0] - 2.8, 0.0)
    assert norm.sf((exceeded_with(1e-4, figure, chances(normal, centres)) + 2.8) / 1.01) < 2e-4
