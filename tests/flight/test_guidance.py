"""Statuses, safe commands, the envelope monitor, the self-test and the spread checksum."""

from dataclasses import replace

import numpy as np
import pytest
from support.c_programs import Guidance, resealed, words_of
from support.random_networks import random_network, random_states

from gcnet import export
from gcnet.core import Layer, load_mission
from gcnet.core.network.envelope import Envelope
from gcnet.onboard.image import Status, constant

HOLD, FIXED = 1, 2
IDLE = [1.0, 0.0, 0.0, 0.0]


@pytest.fixture(scope="module")
def network():
    """Points along its offset from the target, so nowhere at the target. Trusted within 3 units of it."""
    sphere = Envelope(np.zeros((1, 7)), np.eye(7)[None] / 3)
    return replace(random_network(hidden=()), layers=(Layer(np.eye(4, 7), np.zeros(4)),), envelope=sphere)


@pytest.fixture(scope="module")
def image(network):
    """Without its predictor, as a converted image of the first release is, so that any state may follow any other."""
    words = words_of(export.to_image(network, load_mission("landing")))
    words[constant("AT_CONSTANTS")] = 0
    return resealed(words)


def state_at(network, *offsets):
    return network.origin + np.pad(offsets, (0, 7 - len(offsets))) / network.scale


def faulty_state(network, status):
    offsets = {Status.NOT_FINITE: [np.nan], Status.ZERO_DIRECTION: [0, 0, 0, 1], Status.OUTSIDE_ENVELOPE: [0, 0, 4]}
    return state_at(network, *offsets[status])


FAULTS = [Status.NOT_FINITE, Status.ZERO_DIRECTION, Status.OUTSIDE_ENVELOPE]


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_has_its_status_and_a_configurable_command(fault, network, image):
    guidance, state = Guidance(image), faulty_state(network, fault)
    assert guidance.step(state_at(network, 0, 1))[0] == Status.OK
    guidance.responses[fault - 1] = FIXED, [0, 0, -1, 0.25]
    status, output = guidance.step(state)
    assert (status, output["command"].tolist(), output["burn"]) == (fault, [0, 0, -1, 0.25], 1)
    guidance.responses[fault - 1]["action"] = HOLD
    assert guidance.step(state)[1]["command"].tolist() == [0, 1, 0, 0.5]


def test_by_default_the_engine_is_not_stopped(network, image):
    guidance = Guidance(image)
    assert guidance.step(faulty_state(network, Status.NOT_FINITE))[1]["command"].tolist() == IDLE
    guidance.step(state_at(network, 0, 1))
    commands = [guidance.step(faulty_state(network, fault))[1]["command"].tolist() for fault in FAULTS]
    assert commands == [[0, 1, 0, 0.5], [0, 1, 0, 0.5], [0, 0, 1, 0.5]]


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e300, -1e38])
def test_any_input_that_is_not_finite_is_refused(value, network, image):
    guidance = Guidance(image)
    for index in range(7):
        state = state_at(network, 1)
        state[index] = value
        status, output = guidance.step(state)
        assert (status, output["command"].tolist(), output["cut_off"]) == (Status.NOT_FINITE, IDLE, 0)


def test_the_monitor_follows_the_ellipsoids():
    random = np.random.default_rng(0)
    envelope = Envelope(random.normal(size=(5, 7)) / 2, np.tril(random.normal(size=(5, 7, 7))) / 10 + np.eye(7) / 3)
    network = replace(random_network(), envelope=envelope)
    guidance, states = Guidance(export.to_image(network, load_mission("landing"))), random_states(network, 500)
    alarms = np.array([guidance.call("rearm") or guidance.step(state)[0] for state in states]) == np.array(
        Status.OUTSIDE_ENVELOPE
    )
    assert 50 < alarms.sum() < 450
    assert (alarms == (envelope.distance((states - network.origin) * network.scale) > 1)).all()


def test_the_self_test_compares_every_bit_of_the_known_answers(network, image):
    assert Guidance(image).started == Status.OK
    known, weights = (words_of(image)[constant(f"AT_{section}")] for section in ("KNOWN", "WEIGHTS"))
    for place in (known + 14, known + 17, known + 33, weights + 4):  # three expected values, and a weight
        words = words_of(image)
        words[place] ^= 1 if place < weights else 1 << 12
        guidance = Guidance(resealed(words))
        assert guidance.started == Status.SELF_TEST_FAILED
        status, output = guidance.step(state_at(network, 1))
        assert (status, output["command"].tolist()) == (Status.CORRUPT, IDLE)


def test_every_single_flipped_bit_is_caught(image):
    guidance = Guidance(image)
    words, healthy = guidance.built_in, guidance.memory.copy()
    for bit in range(32 * len(words)):
        guidance.memory[:] = healthy
        words[bit // 32] ^= 1 << bit % 32
        assert guidance.call("scrub", n=len(words)) == Status.CORRUPT
        words[bit // 32] ^= 1 << bit % 32


def test_the_checksum_spreads_over_cycles(network, image):
    guidance, calls = Guidance(image), -(-len(image) // (4 * 7))
    assert {guidance.call("scrub", n=7) for _ in range(3 * calls)} == {Status.OK}
    guidance.step(state_at(network, 0, 1))
    guidance.built_in[-9] ^= 4
    assert [guidance.call("scrub", n=7) for _ in range(calls)] == [Status.OK] * (calls - 1) + [Status.CORRUPT]
    status, output = guidance.step(state_at(network, 1))
    assert (status, output["command"].tolist()) == (Status.CORRUPT, [1, 0, 0, 0.5])
    guidance.built_in[-10] ^= 4  # a second bit is one too many, and the last command is held
    assert {guidance.call("scrub", n=7) for _ in range(calls)} == {Status.CORRUPT}
    status, output = guidance.step(state_at(network, 0, 1))
    assert (status, output["command"].tolist()) == (Status.CORRUPT, [1, 0, 0, 0.5])
