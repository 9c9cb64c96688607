"""New weights without new code."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.c_programs import Guidance, resealed, words_of
from support.random_networks import random_network, random_states

from gcnet import export
from gcnet.core import load_mission
from gcnet.onboard.image import Status, constant

NETWORKS = [random_network(), random_network(hidden=(24,), zoom=0.01, trim=0.1), random_network(activation="tanh")]
STATE = random_states(NETWORKS[0], 1)[0]


@pytest.fixture(scope="module")
def images():
    return [export.to_image(network, load_mission("landing")) for network in NETWORKS]


def running(guidance):
    """Which of the networks gives guidance's commands."""
    guidance.call("rearm")
    status, output = guidance.step(STATE)
    assert status == Status.OK
    return [np.allclose(network(STATE), output["command"], atol=1e-5) for network in NETWORKS].index(True)


def test_the_image_is_little_endian_with_a_standard_crc(images):
    assert images[0][:8] == b"GCNI\x03\0\0\0"
    assert Guidance(images[0]).checksum == zlib.crc32(images[0][:-4])
    assert NETWORKS[0].layers[0].bias.astype("<f4").tobytes() in images[0]


@pytest.mark.parametrize("chunk", [1, 7, 10_000])
def test_an_upload_runs_only_once_activated(chunk, images):
    guidance = Guidance(images[0])
    assert guidance.upload(images[1], chunk) == Status.OK
    assert running(guidance) == 0
    assert guidance.call("activate") == Status.OK
    assert (running(guidance), guidance.checksum) == (1, zlib.crc32(images[1][:-4]))
    assert guidance.call("scrub", n=10_000) == Status.OK


def test_rollback_goes_to_the_previous_weights_and_then_the_built_in_ones(images):
    guidance = Guidance(images[0])
    for image in images[1:]:
        assert (guidance.upload(image), guidance.call("activate")) == (Status.OK, Status.OK)
    steps = [(guidance.call("rollback"), running(guidance)) for _ in range(3)]
    assert steps == [(Status.OK, 1), (Status.OK, 0), (Status.OUT_OF_ORDER, 0)]


def test_repeats_are_harmless_and_gaps_are_refused(images):
    guidance, image = Guidance(images[0]), images[1]
    guidance.call("begin", n=len(image))
    assert [guidance.send(first, image[first : first + 101]) for first in (0, 0, 50, 152)] == [0, 0, 0, 10]
    assert guidance.call("check") == guidance.call("activate") == Status.OUT_OF_ORDER
    assert guidance.send(151, image[151:] + b"x") == Status.TOO_LARGE
    assert guidance.send(151, image[151:]) == guidance.call("check") == Status.OK


@pytest.mark.parametrize(
    ("field", "value", "refusal"),
    [
        ("MAGIC", 0, Status.MALFORMED),
        ("FORMAT", 4, Status.OTHER_FORMAT),
        ("LAYERS", 2**31, Status.MALFORMED),
        ("ANSWERS", 0, Status.MALFORMED),
        ("LAYER_TABLE", 129, Status.TOO_LARGE),
        ("LIMIT", 0, Status.SELF_TEST_FAILED),
    ],
)
def test_a_wrong_image_with_a_right_checksum_is_refused(field, value, refusal, images):
    guidance, words = Guidance(images[0]), words_of(images[1])
    words[constant(f"AT_{field}")] = value
    assert (guidance.upload(resealed(words)), guidance.call("activate")) == (refusal, Status.OUT_OF_ORDER)


def test_an_image_for_another_spacecraft_or_period_is_refused(images):
    landing = load_mission("landing")
    slower = landing.model_copy(update={"guidance": landing.guidance.model_copy(update={"period": 0.2})})
    for mission in (load_mission("transfer"), slower):
        network = replace(random_network(mission), period=mission.guidance.period)
        assert Guidance(images[0]).upload(export.to_image(network, mission)) == Status.OTHER_INTERFACE
    assert Guidance(images[0], bank_words=100).upload(images[1]) == Status.TOO_LARGE


@pytest.mark.parametrize(
    ("table", "values", "status"),
    [
        ("spacecraft", {"thrust": 120.0}, Status.OTHER_INTERFACE),
        ("spacecraft", {"isp": 500.0}, Status.OTHER_INTERFACE),
        ("dynamics", {"rotation_rate": 1e-4}, Status.OTHER_INTERFACE),
        ("spacecraft", {"mass": 550.0, "design_thrust": 75.0}, Status.OK),
        ("target", {"position": (30e3, 90e3, 33e3)}, Status.OK),
        ("dispersions", {"thrust": 0.03, "latency": 0.9, "position_noise": 5.0}, Status.OK),
    ],
)
def test_another_engine_or_frame_is_refused_and_a_new_site_or_new_errors_are_not(table, values, status, images):
    landing = load_mission("landing")
    mission = landing.model_copy(update={table: getattr(landing, table).model_copy(update=values)})
    assert Guidance(images[0]).upload(export.to_image(random_network(mission), mission)) == status


def test_a_corrupt_image_gives_way_to_the_one_before_and_then_to_the_built_in_one(images):
    guidance = Guidance(images[0])
    for image in images[1:]:
        guidance.upload(image), guidance.call("activate")
    for bank, before in ((1, 1), (0, 0)):
        guidance.banks[bank, len(images[bank + 1]) // 4 - 9] ^= 1
        assert [guidance.call("scrub", n=10_000) for _ in range(2)] == [Status.CORRUPT, Status.OK]
        assert (running(guidance), guidance.checksum) == (before, zlib.crc32(images[before][:-4]))


def test_a_bank_that_decays_is_neither_activated_nor_rolled_back_to(images):
    guidance = Guidance(images[0])
    guidance.upload(images[1])
    guidance.banks[0, 100] ^= 1
    assert guidance.call("activate") == Status.CORRUPT
    for image in images[1:]:
        guidance.upload(image), guidance.call("activate")
    guidance.banks[0, 100] ^= 1
    assert [(guidance.call("rollback"), running(guidance)) for _ in range(2)] == [(Status.CORRUPT, 2), (Status.OK, 0)]


def test_an_upload_mends_corrupt_weights(images):
    guidance = Guidance(images[0])
    guidance.built_in[100] ^= 1
    assert guidance.call("scrub", n=10_000) == guidance.step(STATE)[0] == Status.CORRUPT
    assert (guidance.upload(images[1]), guidance.call("activate"), running(guidance)) == (Status.OK, Status.OK, 1)


@given(
    st.lists(st.tuples(st.sampled_from(["good", "cut", "flipped", "back"]), st.integers(0, 2), st.integers(0, 1500)))
)
def test_no_interrupted_or_corrupt_upload_touches_the_running_weights(images, events):
    guidance, expected = Guidance(images[0]), 0
    for event, which, place in events:
        image = bytearray(images[which])
        if event == "back":
            assert guidance.call("rollback") in (Status.OK, Status.OUT_OF_ORDER)
            expected = running(guidance)
            continue
        if event == "cut":
            guidance.call("begin", n=len(image)), guidance.send(0, bytes(image[:place]))
        else:
            image[place] ^= event == "flipped"
            guidance.upload(bytes(image))
        assert (guidance.call("activate") == Status.OK) == (event == "good")
        expected = which if event == "good" else expected
        assert (running(guidance), guidance.call("scrub", n=10_000)) == (expected, Status.OK)
