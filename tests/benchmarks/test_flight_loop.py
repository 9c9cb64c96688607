"""The flight loop beside the NumPy loop that a user would write, with a controller that costs nothing."""

import numpy as np
import pytest
from support.hop import MU, Scripted, hop, starts_of
from support.timing import least_cpu_seconds

from gcnet.sim import Command
from gcnet.sim.flight.loop import fly_block

FLIGHTS, PERIODS, RATE = 64, 2000, 4e-4
MISSION = hop(dynamics={"rotation_rate": RATE})
STATES = starts_of(MISSION, FLIGHTS).states
HELD = Command(np.tile([[0.6], [0.8], [0.0], [0.1]], FLIGHTS))


def with_gcnet():
    return fly_block(MISSION, Scripted(lambda *_: HELD), STATES, np.full(FLIGHTS, float(PERIODS))).states


def with_numpy():
    thrust = 500.0 * HELD.values[3]
    force, flow = thrust * HELD.values[:3], -thrust / (300 * 9.80665)

    def slope(y):
        acceleration = force / y[6] - MU * y[:3] / np.einsum("ij,ij->j", y[:3], y[:3]) ** 1.5
        acceleration[0] += RATE**2 * y[0] + 2 * RATE * y[4]
        acceleration[1] += RATE**2 * y[1] - 2 * RATE * y[3]
        return np.concatenate([y[3:6], acceleration, flow[None]])

    y = STATES.T.copy()
    for _ in range(PERIODS):
        a = slope(y)
        b = slope(y + 0.5 * a)
        c = slope(y + 0.5 * b)
        y += (a + 2 * (b + c) + slope(y + c)) / 6
    return y.T


def test_flight_loop_against_numpy(benchmark, record_ratio):
    assert benchmark.pedantic(with_gcnet, rounds=5, warmup_rounds=1) == pytest.approx(with_numpy(), rel=1e-9)
    ours, peer = least_cpu_seconds(with_gcnet, with_numpy, rounds=5)
    benchmark.extra_info["microseconds_a_period"] = 1e6 * ours / PERIODS
    record_ratio("flight_loop_speedup_over_numpy", peer / ours, at_least=8)
