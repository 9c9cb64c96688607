"""Which models get a memory, and what its filters are, for a cart whose errors can be worked out by hand."""

import numpy as np
import pytest
from support.models import double_integrator

from gcnet.core import Reference
from gcnet.core.mission.building import model_of
from gcnet.core.symbolic.sensing import readings_of
from gcnet.ground.training.remembering import with_memory
from gcnet.ground.training.shaping import shaped_network

WINDY = {
    "Cost, Model": "Cost, Disturbance, Model",
    'gain_error="3 %"': 'errors=[Disturbance("0.1 m/s^2")]',
}


def memory_of(changes):
    mission, times = double_integrator(changes), np.linspace(0.0, 6.0, 31)
    states = np.column_stack([2 - times**2 / 6 + times**3 / 54, times**2 / 18 - times / 3])
    reference = Reference(mission, 6.0, None, (), times, states, (times / 9 - 1 / 3)[:, None])
    inputs = np.column_stack([readings_of(model_of(mission), states), 6.0 - times])
    return with_memory(shaped_network(reference, inputs), reference).memory


def test_small_errors_and_quick_actuators_need_none():
    assert memory_of({}) is None
    assert memory_of({'period="0.2 s"': 'period="0.2 s", lag="0.1 s"'}) is None


def test_a_slow_actuator_is_modelled():
    memory = memory_of({'period="0.2 s"': 'period="0.2 s", lag="0.5 s", latency="0.4 s"'})
    assert "modelled push" in memory.names and memory.delay == 2


@pytest.mark.parametrize(("noise", "time"), [(0.002, 0.4), (0.01, 1.0), (0.1, None)])
def test_a_large_force_is_filtered_for_as_long_as_its_noise_needs(noise, time):
    """At least two periods, and no more than a fifth of the flight."""
    memory = memory_of(WINDY | {'"v": "0.002 m/s"': f'"v": "{noise} m/s"', '"0.1 m/s"': '"0.5 m/s"'})
    found = memory and float(memory.names[1].removeprefix("unexplained rate of v over ").removesuffix(" s [m/s^2]"))
    assert found == (time and pytest.approx(time, rel=0.05))
    assert not memory or memory.scales == pytest.approx([5.0], rel=0.05)


def test_a_hidden_velocity_is_found_from_the_position():
    memory = memory_of({'noise={"x": "0.002 m", "v": "0.002 m/s"}': 'sensors={"x": ...}'})
    assert memory.names[1].startswith("unexplained rate of x")
