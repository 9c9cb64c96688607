"""A network's memory, in NumPy, ONNX and the flight code."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.c_programs import WARNINGS, Guidance, resealed, run, words_of
from support.landers import lander
from support.random_networks import guidance_network, with_memory
from support.tools import need

from gcnet import export
from gcnet.core import InputError, load_mission, load_network, save_network
from gcnet.export.checked_files import Forms
from gcnet.onboard.image import Status, constant, part_of
from gcnet.sim.controllers.onnx_network import OnnxNetwork

PERIOD, LAG, TIME, PUSH, STEPS = 0.2, 0.3, 1.5, np.array([0.05, -0.1, 0.08]), 40
DESCENT = load_mission("mars-descent")
MISSION = DESCENT.model_copy(update={"spacecraft": DESCENT.spacecraft.model_copy(update={"thrust_lag": LAG})})


@pytest.fixture(scope="module")
def forms():
    return Forms(with_memory(guidance_network(MISSION), MISSION, (3, 4, 5), TIME), MISSION)


@pytest.fixture(scope="module")
def flight(forms):
    """States and what the network carried, by small steps of a vehicle written out here, which is also pushed."""
    craft, state = MISSION.spacecraft, np.array([1000.0, 0.0, 2350.0, -40.0, 0.0, -80.0, 1905.0])
    states, carried, effort, h = [], [np.zeros(len(forms.network.carried))], np.zeros(4), PERIOD / 100
    for _ in range(STEPS):
        states.append(state)
        asked = carried[-1][3] * np.append(carried[-1][:3], 1.0)  # a period late
        carried.append(forms.network.advance(state, carried[-1]))
        for _ in range(100):
            force = craft.thrust * (asked + (effort - asked) * np.exp(-0.5 * h / LAG))
            effort, push = asked + (effort - asked) * np.exp(-h / LAG), force[:3] / state[6] + PUSH - [0, 0, 3.7114]
            state = state + h * np.hstack([state[3:6] + 0.5 * h * push, push, -force[3] / (craft.isp * craft.g0)])
    return np.array(states), np.array(carried[1:])


def unexplained(network, carried):
    return carried[..., [name.startswith("unexplained") for name in network.carried]]


def commands(guidance, states):
    return np.array([guidance.step(state)[1]["command"] for state in states])


def test_the_filter_finds_a_push_behind_lag_and_latency(forms, flight):
    found = unexplained(forms.network, flight[1])
    waited = np.flatnonzero(found.any(axis=1))[0] - 1
    assert PERIOD < waited * PERIOD <= PERIOD + 3 * LAG
    risen = 1.0 - np.exp(-np.maximum(np.arange(STEPS) - waited, 0) * PERIOD / TIME)
    assert_allclose(found, np.outer(risen, PUSH), atol=3e-4)


def test_every_form_carries_the_same_through_a_flight(forms, flight):
    (states, expected), onnx, guidance = flight, OnnxNetwork(forms.onnx), Guidance(forms.image)
    bare = other = None
    for state, carried in zip(states, expected, strict=True):
        bare, other = forms.evaluate(state[None], previous=bare), onnx.advance(state, other)
        status, output = guidance.step(state)
        assert (status, output["command"].tobytes()) == (Status.OK, bare[0, :4].tobytes())
        assert_allclose([bare[0], other[0]], [carried] * 2, rtol=1e-5, atol=5e-5)
    assert "_update(const double state[" in forms.header("net")


def test_it_is_cleared_by_rearm_and_kept_by_a_save_and_through_any_flipped_bit(forms, flight):
    states, guidance, saved = flight[0], Guidance(forms.image), np.zeros(512)
    whole = commands(guidance, states)
    guidance.call("rearm")
    assert_array_equal(commands(guidance, states[:20]), whole[:20])
    guidance.call("save", saved)
    assert np.abs(commands(Guidance(forms.image), states[20:]) - whole[20:])[-1].max() < 1e-2  # it builds up again
    restored = Guidance(forms.image)
    assert restored.call("restore", saved) == Status.OK
    assert_array_equal(commands(restored, states[20:]), whole[20:])

    before = guidance.memory.copy()
    rows = unexplained(forms.network, np.float32(flight[1][19]))
    places = np.flatnonzero(np.isclose(before.view("f4")[:, None], rows, rtol=2e-3, atol=0).any(axis=1))
    assert len(places) >= 6  # in both records
    for place in places:
        guidance.memory[:] = before
        guidance.memory.view("u4")[place] ^= 1 << 30
        assert_array_equal(commands(guidance, states[20:22]), whole[20:22])


@pytest.mark.parametrize("fault", ["gap", "jump", "divert"])
def test_the_filter_takes_no_gap_jump_or_divert_for_a_force(fault, forms, flight):
    """The network is given only the unexplained vertical rate, and its throttle shows that."""
    network, states, first = forms.network, flight[0].copy(), forms.network.layers[0]
    weight = first.weight * np.eye(network.feature_count)[-len(network.memory.scales) + 2]
    gauge = replace(network, layers=(replace(first, weight=weight), *network.layers[1:]))
    images, throttles = (forms.image, Forms(gauge, MISSION).image), []
    for faulty in (False, True):
        guidance = Guidance(images[0])
        assert guidance.upload(images[1]) == Status.OK
        commands(guidance, states[:28])
        if faulty and fault == "divert":
            assert guidance.call("divert", np.array([50.0, 0.0, 0.0])) == Status.OK
        states[28:33] *= np.nan if faulty and fault == "gap" else 1.0
        states[28:, 5] += 5.0 * (faulty and fault == "jump")
        commands(guidance, states[28:33] if fault != "divert" else states[:0])
        guidance.call("activate")  # which keeps the rows, since they mean the same
        throttles.append(guidance.step(states[28 if fault == "divert" else 33])[1]["command"][3])
    blank = gauge(states[0])[3]
    assert abs(throttles[1] - throttles[0]) < 0.05 * abs(throttles[0] - blank)


def test_a_file_keeps_it_and_a_damaged_one_is_refused(forms, flight, tmp_path):
    network = forms.network
    save_network(network, tmp_path / "net.safetensors")
    again = load_network(tmp_path / "net.safetensors")
    assert (again.digest, again.carried) == (network.digest, network.carried)
    assert_array_equal(again.advance(flight[0][1:], flight[1][:-1]), network.advance(flight[0][1:], flight[1][:-1]))
    assert replace(network, memory=replace(network.memory, delay=2)).digest != network.digest
    with pytest.raises(InputError, match="memory does not fit"):
        save_network(replace(network, memory=replace(network.memory, names=("one",) * 3)), tmp_path / "other")
    with pytest.raises(InputError, match="values a row"):
        network(flight[0], flight[1][:, :4])

    first = words_of(forms.image)[constant("AT_LAYER_TABLE") + len(network.layers)]
    counts = [0, 1, 2, *(4 + len(network.memory.scales) + np.arange(3))]
    assert len(part_of(forms.image, "MEMORY")) > max(counts)
    for place in counts:
        for change in (5, 2**31):
            words = words_of(forms.image)
            words[first + place] += change
            assert Guidance(resealed(words)).started in (Status.MALFORMED, Status.TOO_LARGE)


def test_it_is_not_exported_for_another_latency(forms):
    later = MISSION.model_copy(update={"dispersions": MISSION.dispersions.model_copy(update={"latency": 0.4})})
    with pytest.raises(InputError, match=r"memory is for .* latency of 0\.2 s, and not 0\.2 s and 0\.4 s"):
        Forms(forms.network, later)


def test_the_delivery_names_it_and_passes_its_own_vectors_from_a_first_attitude(tmp_path):
    need("make", "cc")
    mission = lander(spacecraft={"attitude_lag": 0.8}, start={"attitude": "retrograde"})
    export.deliver(with_memory(guidance_network(mission), mission, (3, 4, 5), TIME), mission, tmp_path, name="net")
    assert b"64 vectors, 0 faults" in run("make", "-C", tmp_path / "net_example")
    assert "| unexplained rate of vz over 1.5 s [m/s^2] | 2 |" in (tmp_path / "net.md").read_text()
    run("cc", *WARNINGS, "-c", "net_library.c", cwd=tmp_path)
