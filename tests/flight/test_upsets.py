"""Flipped bits, misuse, resets and subnormal inputs."""

import ctypes
import platform
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.c_programs import OUTPUT, Guidance, run
from support.injection import shipped
from support.random_networks import random_network, random_states
from support.tools import need

from gcnet import export
from gcnet.core import load_mission
from gcnet.core.symbolic.model import Finish
from gcnet.core.system.compiler import load_library
from gcnet.onboard.image import Status, constant

SLOW = [
    pytest.param(name, marks=pytest.mark.slow) for name in ("landing-margin", "earth-mars-margin", "six-dof-lander")
]


def samples_of(flight):
    """Those of the flight as it would go without a divert, up to its last step."""
    flown = flight.fly(guidance=flight.undiverted())
    ended = np.flatnonzero(flown.burns[:, 0] < 1)
    return flown.given[: ended[0] + 1 if len(ended) else flown.periods[0], :, 0].copy()


@pytest.mark.parametrize("name", ["mars-descent", *SLOW])
def test_no_flipped_bit_gives_a_crash_an_invalid_command_or_a_false_cut_off(name, tmp_path):
    need("gcc")
    flight = shipped(name)
    (tmp_path / "net.h").write_text(flight.header.source)
    shutil.copy(Path(__file__).with_name("upsets.c"), tmp_path)
    bounds = ",".join(f"{{{low - 1e-6},{high + 1e-6}}}" for low, high in flight.network.bounds)
    thrust = 0 if flight.network.controls else flight.mission.spacecraft.thrust
    macros = [f"-DBOUNDS={{{bounds}}}", f"-DTHRUST={thrust}", f"-DPERIOD={flight.model.period}"]
    checks = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    run("gcc", *checks, *macros, "upsets.c", "-o", "upsets", cwd=tmp_path)
    printed = run(tmp_path / "upsets", input=samples_of(flight).tobytes(), env={"ASAN_OPTIONS": "detect_leaks=0"})
    vital, own, others, cut_off = map(int, printed.split())
    assert vital > 32 * constant("HEADER_WORDS") and own > 8000 and others == 800
    assert cut_off == (flight.model.finish is not Finish.EVENT)


@pytest.fixture(scope="module")
def image():
    return export.to_image(random_network(), load_mission("landing"))


def test_a_corrupt_built_in_image_is_mended_by_an_upload_for_the_same_spacecraft_only(image):
    other = export.to_image(random_network("landing-margin"), load_mission("landing-margin"))
    for word in [*range(40), len(image) // 4 - 9]:
        damaged = bytearray(image)
        damaged[4 * word + word % 2] ^= 0x10
        guidance = Guidance(bytes(damaged))
        assert guidance.started == guidance.step(np.zeros(7))[0] == Status.CORRUPT
        assert [guidance.upload(other), guidance.upload(image)] == [Status.OTHER_INTERFACE, Status.OK]
        assert guidance.call("activate") == guidance.step(random_states(random_network(), 1)[0])[0] == Status.OK


def test_misuse_is_refused_with_a_status(image):
    guidance, words = Guidance(image), len(image) // 4
    (first, second), state, output = guidance.banks, np.ones(7), np.zeros(1, OUTPUT)
    for banks, size in [
        ((first, first), words),
        ((first, first[100:]), words),
        ((first, None), words),
        ((first, second), 4 * len(first)),  # bytes for words
        ((first, guidance.built_in), words),
        ((first, guidance.memory), 10),
        ((first, second.view(np.uint8)[1:]), words),
    ]:
        assert guidance.call("set_banks", *banks, n=size) == Status.MISUSE
    assert guidance.upload(image) == Status.OK  # into the banks that it had
    assert guidance.call("step", None, output) == guidance.call("step", state, None) == Status.MISUSE
    assert {guidance.call(name, None, m=4) for name in ("divert", "save", "restore", "chunk")} == {Status.MISUSE}
    assert (
        guidance.call("start", None, n=words) == guidance.call("start", guidance.built_in, n=4 * words) == Status.MISUSE
    )
    assert guidance.step(state)[0] == Status.CORRUPT

    calls = [
        "step",
        "scrub",
        "rearm",
        "divert",
        "save",
        "restore",
        "set_banks",
        "begin",
        "check",
        "activate",
        "rollback",
    ]
    for memory in (np.zeros(4096, np.uint8), np.full(4096, 0xA5, np.uint8), None):  # never started, or not there
        guidance.memory = memory
        assert {guidance.call(name, first, second, n=words) for name in calls} == {Status.MISUSE}
        assert (guidance.checksum, guidance.step(state)[1]["command"].tolist()) == (0, [1, 0, 0, 0])


def test_a_fixed_response_that_is_no_command_is_not_passed_on(image):
    guidance = Guidance(image)
    held = guidance.step(random_states(random_network(), 1)[0])[1]["command"].tolist()
    guidance.responses[Status.NOT_FINITE - 1] = 2, [0, 0, 1, np.inf]
    assert guidance.step(np.full(7, np.nan))[1]["command"].tolist() == held


def test_a_restored_flight_goes_on_with_the_same_bits_and_its_divert():
    flight, saved = shipped("mars-descent"), np.zeros(200, np.float64)
    samples, steady, reset = samples_of(flight), Guidance(flight.header.image), Guidance(flight.header.image)
    assert steady.call("divert", np.array([100.0, 0, 0])) == Status.OK
    for state in samples[:5]:
        steady.step(state)
    assert steady.call("save", saved) == Status.OK
    damaged = saved.copy()
    damaged.view(np.uint8)[77] ^= 1
    assert [reset.call("restore", block) for block in (damaged, np.zeros(200))] == [Status.CORRUPT] * 2
    assert Guidance(shipped("earth-mars-margin").header.image).call("restore", saved) == Status.OTHER_INTERFACE
    assert reset.call("restore", saved) == Status.OK
    for state in [np.full(7, np.nan), *samples[6:12]]:
        (status, output), (again, same) = steady.step(state), reset.step(state)
        assert (status, output.tobytes()) == (again, same.tobytes())
    assert (reset.counters["steps"], reset.counters["diverts"], reset.counters["not_finite"]) == (12, 1, 1)

    assert reset.call("restore", saved) == Status.OK  # and after a reset that took two seconds
    assert [reset.step(state)[0] for state in samples[15:18]] == [Status.IMPLAUSIBLE, Status.OK, Status.OK]


INTERRUPTED = """
#include <signal.h>
static gcnet_guidance shared;
static volatile int interrupts;
static void scrub(int number) { (void)number; (void)gcnet_scrub(&shared, 1u); interrupts++; }
#define TRAP(change) __asm__ volatile("pushfq; " change ", (%%rsp); popfq" ::: "memory", "cc")
int interrupts_of_an_upload(void)
{
    static uint32_t banks[2][NET_IMAGE_WORDS];
    struct sigaction action = {.sa_handler = scrub}, before;
    (void)gcnet_start(&shared, net_image, NET_IMAGE_WORDS);
    sigaction(SIGTRAP, &action, &before);
    TRAP("orq $0x100");
    int status = gcnet_set_banks(&shared, banks[0], banks[1], NET_IMAGE_WORDS);
    status |= gcnet_upload_begin(&shared, sizeof banks[0]);
    status |= gcnet_upload_chunk(&shared, 0u, (const uint8_t *)net_image, 8u);
    TRAP("andq $~0x100");
    sigaction(SIGTRAP, &before, NULL);
    status |= gcnet_upload_chunk(&shared, 8u, (const uint8_t *)&net_image[2], sizeof banks[0] - 8u);
    status |= gcnet_upload_check(&shared);
    return status || shared.counters.repairs ? -1 : interrupts;
}
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="uses the x86's trap after each instruction")
def test_mending_undoes_no_change_that_it_interrupts():
    source = "#define _POSIX_C_SOURCE 200809L\n" + shipped("mars-descent").header.source + INTERRUPTED
    assert load_library(source, ("-O1", "-mno-red-zone", "-DGCNET_LANES=1")).interrupts_of_an_upload() > 300


FLAGS = """
#include <xmmintrin.h>
int flags_after(const double *samples, int count)
{
    gcnet_guidance guidance;
    gcnet_output output;
    (void)gcnet_start(&guidance, net_image, NET_IMAGE_WORDS);
    _mm_setcsr(_mm_getcsr() & ~0x3Fu);
    for (int k = 0; k < count; k++, samples += NET_STATES) {
        (void)gcnet_divert(&guidance, samples);
        (void)gcnet_step(&guidance, samples, &output);
        (void)net_eval(samples, output.command);
    }
    return (int)_mm_getcsr() & 0x12; /* a subnormal operand, or an underflow */
}
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads the x86's flags")
@pytest.mark.parametrize("name", ["mars-descent", *SLOW])
def test_no_subnormal_number_arises_from_any_sample(name):
    flight, random = shipped(name), np.random.default_rng(0)
    samples = samples_of(flight)
    library = load_library(flight.header.source + FLAGS, ("-O1", "-DGCNET_LANES=1"))
    at_rest = np.tile(flight.network.origin, (len(samples), 1))
    for plain in (samples, at_rest, 0 * at_rest):
        tiny = random.choice([-1, 1], plain.shape) * 10.0 ** random.uniform(-324, 0, plain.shape)
        for odd in (np.where(random.random(plain.shape) < 0.1, tiny, plain), plain + tiny, plain + np.abs(tiny) ** 0.1):
            assert library.flags_after(ctypes.c_void_p(odd.ctypes.data), len(odd)) == 0
