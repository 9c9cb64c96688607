from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.hop import MU, RADIUS, Steady, hop, start_of

from gcnet.core import InputError
from gcnet.sim.flight.dispersions import draw_errors, draw_starts
from gcnet.sim.flight.loop import fly_block

AT_REST = np.array([RADIUS, 0, 0, 0, 0, 0, 500.0])
EXHAUST_SPEED = 300 * 9.80665


def flown(flights, duration, controller=None, **tables):
    mission = hop(**{"dynamics": {"mu": 1e-6}} | tables)
    errors = draw_errors(mission, range(flights))
    return fly_block(mission, controller or Steady(), [AT_REST] * flights, [duration] * flights, errors=errors)


def is_normal(values, sigma):
    return stats.kstest(np.ravel(values) / sigma, "norm").pvalue > 1e-3


def test_mass_flow_follows_the_thrust_error():
    states = flown(2000, 10, dispersions={"thrust": 0.03}).states
    assert is_normal((500 - states[:, 6]) / (10 * 500 / EXHAUST_SPEED) - 1, 0.03)
    assert states[:, 3] == pytest.approx(EXHAUST_SPEED * np.log(500 / states[:, 6]))


def test_pointing_turns_the_thrust_and_keeps_its_size():
    velocity = flown(2000, 10, dispersions={"pointing": 0.01}).states[:, 3:6]
    speed = np.linalg.norm(velocity, axis=1)
    assert is_normal(velocity[:, 1:] / speed[:, None], 0.01)
    assert speed == pytest.approx(flown(1, 10).states[0, 3], rel=1e-12)


def test_bias_is_constant_and_noise_is_white_and_neither_moves_the_spacecraft():
    controller = Steady(throttle=0)
    errors = {"position_bias": 30.0, "velocity_bias": 2.0, "mass_bias": 5.0, "position_noise": 1.0}
    block = flown(400, 300, controller, dispersions=errors | {"velocity_noise": 0.01})
    offsets = np.array(controller.seen)[:, :7] - AT_REST[:, None]
    bias, noise = offsets.mean(axis=0), offsets - offsets.mean(axis=0)
    assert block.states == pytest.approx(np.tile(AT_REST, (400, 1)), abs=1e-9)
    assert is_normal(bias[:3], 30) and is_normal(bias[3:6], 2) and is_normal(bias[6], 5)
    assert noise.std(axis=(0, 2)) == pytest.approx([1] * 3 + [0.01] * 3 + [0], rel=0.02, abs=1e-9)
    for lag in (1, 128):
        assert abs(np.corrcoef(noise[lag:, 0].ravel(), noise[:-lag, 0].ravel())[0, 1]) < 0.02


def test_missed_thrust_takes_exactly_its_windows_out_of_the_burn():
    mission = hop(dispersions={"missed_thrust_windows": 2, "missed_thrust_duration": 40.25})
    errors = replace(draw_errors(mission, range(3)), outages=np.array([[0.1, 0.5, 0.001], [0.6, 0.45, 0.95]]))
    masses = fly_block(mission, Steady(), [AT_REST] * 3, [300] * 3, errors=errors).states[:, 6]
    apart, overlapping, past_the_end = 80.5, 55.25, 55.25
    assert (500 - masses) * EXHAUST_SPEED / 500 == pytest.approx(300 - np.array([apart, overlapping, past_the_end]))
    assert stats.kstest(draw_errors(mission, range(500)).outages.ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("truth", "acceleration"),
    [
        ({}, -MU / RADIUS**2),
        ({"mu": 2 * MU}, -2 * MU / RADIUS**2),
        ({"rotation_rate": 1e-4}, -MU / RADIUS**2 + 1e-8 * RADIUS),
        ({"j2": 0.1}, -MU / RADIUS**2 * (1 + 1.5 * 0.1 * 0.5**2)),
    ],
)
def test_the_truth_model_is_what_is_flown(truth, acceleration):
    block = flown(1, 1, Steady(throttle=0), dynamics={"body_radius": RADIUS / 2}, truth=truth)
    assert block.states[0, 3] == pytest.approx(acceleration, rel=1e-6)


def test_a_seed_gives_the_same_errors_whatever_else_is_drawn():
    few = draw_errors(hop(dispersions={"pointing": 0.01}), [7])
    many = draw_errors(hop(dispersions={"pointing": 0.01, "thrust": 0.1}), range(10), scale=0.5)
    assert np.array_equal(few.of("pointing"), 2 * many[7].of("pointing"))


def test_starts_fill_the_spread_independently_of_the_errors():
    mission = hop(start={"velocity_sigma": 0.5, "mass_sigma": 2.0}, dispersions={"thrust": 0.01})
    offsets = draw_starts(mission, np.arange(1000)) - start_of(mission)
    assert is_normal(offsets[:, :3], 10) and is_normal(offsets[:, 3:6], 0.5) and is_normal(offsets[:, 6], 2)
    assert abs(np.corrcoef(offsets[:, 0], draw_errors(mission, range(1000)).of("thrust"))[0, 1]) < 0.1


def test_a_flight_without_errors_keeps_the_latency():
    mission, controller = hop(dispersions={"latency": 3.0, "position_noise": 1.0, "thrust": 0.1}), Steady()
    mass = fly_block(mission, controller, AT_REST, 10).states[0, 6]
    assert mass == pytest.approx(500 - 7 * 500 / EXHAUST_SPEED) and np.array_equal(controller.seen[0][:7, 0], AT_REST)
    with pytest.raises(InputError, match="whole number of periods"):
        fly_block(mission, controller, AT_REST, 10, period=4)
