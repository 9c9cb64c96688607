"""Flights near a shape, in the plant and in the audit, against SciPy's integration of a box's closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.hop import Steady
from support.shapes import HALVES, MU, box, box_height, box_mission, box_pull

from gcnet.core.symbolic.period import Ending
from gcnet.sim.campaigns.true_flights import fly_truly
from gcnet.sim.flight.batches import Batch
from gcnet.sim.flight.dispersions import draw_errors, no_errors

SPIN, SUNLIGHT, LONGEST = 4e-4, np.array([2e-5, -1e-5, 1e-5]), 600.0
TRUE_HALVES = HALVES + np.array([0, 0, 4.0])
WALL, WALL_AT = np.array([0.05, 20.0, 20.0]), np.array([0.0, 0.0, 400.0])  # far thinner than a step is long
TRUTH = '[truth]\nshape = "true.obj"\nsunlight = ["2e-5 m/s^2", "-1e-5 m/s^2", "1e-5 m/s^2"]'
STARTS = np.array(
    [
        [50, 0, 150, 0, 0, -0.2],  # onto the site's face
        [-100, 50, -200, 0.1, 0, 0.3],  # from below
        [420, 0, 0, -1, 0.2, 0],
        [-31, 0, 400, 4, 0, 0],  # into the wall
        [290, 0, 115, 2, 0, -2.4],  # clips an edge
        [290, 0, 115, 2, 0, -2.0],  # passes just over it
        [0, 700, 0, 0.1, 0, 0.1],
    ]
)


def exact_flight(start):
    def rates(time, state):
        position, velocity, spin = state[:3], state[3:], np.array([0, 0, SPIN])
        cosine, sine = np.cos(SPIN * time), np.sin(SPIN * time)
        sunlight = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]) @ SUNLIGHT
        apparent = -np.cross(spin, 2 * velocity + np.cross(spin, position))
        return [*velocity, *(MU * box_pull(position[None], TRUE_HALVES)[0] + apparent + sunlight)]

    path = solve_ivp(rates, (0, LONGEST), start, rtol=1e-8, atol=1e-8, dense_output=True).sol
    states = path(times := np.arange(0, LONGEST + 0.005, 0.01)).T
    hit = np.minimum(box_height(states[:, :3], TRUE_HALVES), box_height(states[:, :3] - WALL_AT, WALL)) <= 0
    return times[last := hit.argmax() if hit.any() else -1], states[last]


@pytest.fixture(scope="module")
def exact():
    return tuple(map(np.array, zip(*map(exact_flight, STARTS), strict=True)))


def coasting(folder, changes):
    changes = {'"0 rad/s"': f'"{SPIN} rad/s"'} | changes
    mission, count = box_mission(folder, changes, TRUTH, true=box(TRUE_HALVES) + box(WALL, WALL_AT)), len(STARTS)
    starts, errors = np.c_[STARTS, np.full(count, 500.0)], draw_errors(mission, range(count))
    times = np.full(count, LONGEST)
    return Batch(mission, Steady(throttle=0.0), starts, times, 0 * times, np.ones((count, 2)), errors, 1)


def test_a_landing_ends_wherever_it_meets_the_true_shape(tmp_path, exact):
    batch, (times, states) = coasting(tmp_path, {}), exact
    assert (times < LONGEST - 1).tolist() == [True] * 5 + [False] * 2
    for flown in (batch.fly(), fly_truly(batch)):
        assert flown.endings.tolist() == [Ending.EVENT] * 5 + [Ending.TIME_UP] * 2
        assert flown.times == pytest.approx(times, abs=0.03)
        assert flown.states[:, :3] == pytest.approx(states[:, :3], abs=0.05)
        assert flown.states[:, 3:6] == pytest.approx(states[:, 3:], abs=5e-5)
        assert flown.values[0, 0] == pytest.approx(np.hypot(states[0, 0] - 100 / 3**0.5, states[0, 1]), abs=0.02)
    designed = replace(batch, errors=no_errors(batch.mission, len(batch))).fly()
    assert (designed.states[0, 2], designed.endings[3]) == (pytest.approx(100), Ending.TIME_UP)


def test_any_other_flight_fails_where_it_meets_the_shape(tmp_path, exact):
    batch = coasting(tmp_path, {"touchdown = true": 'altitude = "30 m"'})
    for flown in (batch.fly(), fly_truly(batch)):
        assert flown.endings.tolist() == [Ending.HIT_THE_BODY] * 5 + [Ending.TIME_UP] * 2
        assert flown.times == pytest.approx(exact[0], abs=5.0)
