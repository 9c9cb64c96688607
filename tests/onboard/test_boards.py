"""The shipped boards, under QEMU."""

import re
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support.boards import changed, installed, small_header
from support.c_programs import run
from support.injection import shipped
from support.random_networks import random_network, random_states

from gcnet import export
from gcnet.core import load_mission, open_run
from gcnet.onboard.board import shipped_boards
from gcnet.onboard.building import LINK_SOURCES, build_firmware, cross_compile
from gcnet.onboard.emulator import Emulator
from gcnet.onboard.image import Status, read_header
from gcnet.onboard.link import Kind, Link
from gcnet.onboard.ports import BoardError
from gcnet.onboard.processor import EMULATOR_BOOT_TIME, Processor, emulate
from gcnet.sim.controllers.compiled import CompiledGuidance, CompiledNetwork

NETWORK = random_network(hidden=(128, 128, 128))
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Werror"]


@pytest.fixture(scope="module")
def full_size(tmp_path_factory):
    return export.to_c(NETWORK, tmp_path_factory.mktemp("full") / "full.h", mission=load_mission("landing"))


@pytest.fixture(scope="module", params=shipped_boards())
def board(request):
    return installed(request.param)


@pytest.fixture(scope="module")
def processor(board, full_size):
    with emulate(full_size, changed(board, "build", flags=board.build.flags + STRICT), timeout=30) as processor:
        yield processor


def test_the_boards_keep_their_names():
    assert shipped_boards() == ("cortex-m4", "cortex-m7", "leon3", "rv32", "stm32f4-discovery")


def test_the_same_bits_as_the_host_for_the_same_instructions(processor, full_size):
    states = random_states(NETWORK, 60)
    states = NETWORK.origin + (states - NETWORK.origin) * np.logspace(-9, 3, len(states))[:, None]
    answers = [processor.evaluate(state) for state in states]
    assert np.array([answer.command for answer in answers]).tobytes() == CompiledNetwork(full_size)(states).tobytes()
    (cost,) = {answer.cost for answer in answers}
    assert cost > NETWORK.weight_count
    assert cost <= 100_000 or processor.identity.board != "cortex-m4"


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300])
def test_a_state_that_is_not_finite_is_refused_alike(processor, value):
    answer = processor.evaluate([value, *NETWORK.origin[1:]])
    assert (answer.status, answer.command.tolist()) == (1, [1, 0, 0, 0])


def test_the_whole_firmware_needs_under_2_kb_of_stack(processor, board):
    processor.step(NETWORK.origin)
    windows = 400 * (board.name == "leon3")  # SPARC keeps room for a register window in every frame
    assert 2 * 128 * 4 < processor.health().stack_used <= 2000 + windows  # at least the kernel's two rows of floats


def test_upload_and_rollback(processor, full_size, tmp_path):
    other = read_header(small_header(tmp_path, zoom=0.01, trim=0.1))
    states = random_states(NETWORK, 5)
    processor.upload(other.image)
    uploaded = np.array([processor.evaluate(state).command for state in states])
    processor.roll_back()
    assert uploaded.tobytes() == CompiledNetwork(other)(states).tobytes()
    assert processor.runs(read_header(full_size))


def test_every_byte_crosses_the_emulators_uart(processor):
    with pytest.raises(BoardError, match="CORRUPT"):  # and not a time-out: no byte is taken for an escape
        processor.upload(bytes(range(256)) + b"\x01x\x03\x1a" * 64)


def test_the_counter_counts_instructions(board, tmp_path):
    cross_compile(board, [*LINK_SOURCES, Path(__file__).parent / "counted.c"], tmp_path / "counted.elf")
    with closing(Emulator(board, tmp_path / "counted.elf")) as port:
        link = Link(port, timeout=30)
        link.greet(EMULATOR_BOOT_TIME)
        per_tick = (board.emulator.counter or board.counter).per_tick
        short, long = (round(n * per_tick) for n in struct.unpack("<II", link.request(Kind.STEP)))
    assert long - short == 2000
    assert 1000 < short < 1030


def stores_at_risk(firmware, excused="$"):
    """The stores of erratum GRLIB-TN-0009: just after a double store, or with one plain instruction since another."""
    listing = run("sparc64-linux-gnu-objdump", "-d", "--no-show-raw-insn", firmware).decode()
    kinds = {"D": r"std", "S": r"st|clr.*\[", "J": r"ret|call|b\b|jmp", "L": r".*\[", "E": excused, "-": ""}
    lines = re.findall(r"^ *\w+:\t(.*)", listing, re.MULTILINE)
    code = "".join(next(kind for kind, start in kinds.items() if re.match(start, line)) for line in lines)
    return len(re.findall(r"(?<!J)(?=D[SD]|S-[SD])", code))


@pytest.mark.parametrize("flag", ["-mfix-gr712rc", "-mfix-ut699", "-mfix-ut700"])
def test_the_leon3s_errata_flags_act_and_change_no_bit(flag, header, tmp_path):
    shipped = installed("leon3")
    flags = [flag if word == "-mfix-gr712rc" else word for word in shipped.build.flags]
    firmware = build_firmware(read_header(header), changed(shipped, "build", flags=flags), tmp_path / "fixed.elf")
    # For the UT699, GCC 12 puts a store after each division and root, and does not look for a store before them.
    assert stores_at_risk(firmware, "fdivd|fsqrtd" if flag == "-mfix-ut699" else "$") == 0
    states = random_states(NETWORK, 30)
    with closing(Emulator(shipped, firmware)) as port:
        processor = Processor(port, timeout=30, boot_time=EMULATOR_BOOT_TIME)
        commands = np.array([processor.evaluate(state).command for state in states])
    assert commands.tobytes() == CompiledNetwork(header)(states).tobytes()


def test_without_such_a_flag_stores_are_at_risk(header, tmp_path):
    shipped = installed("leon3")
    plain = changed(shipped, "build", flags=[word for word in shipped.build.flags if "-mfix" not in word])
    assert stores_at_risk(build_firmware(read_header(header), plain, tmp_path / "plain.elf")) > 10


def test_firmware_is_reproducible(header, tmp_path):
    built = [build_firmware(read_header(header), installed("cortex-m4"), tmp_path / name) for name in "ab"]
    assert built[0].read_bytes() == built[1].read_bytes()


@pytest.mark.parametrize("name", ["mars-descent", pytest.param("earth-mars-margin", marks=pytest.mark.slow)])
def test_whole_steps_have_the_hosts_bits_through_a_divert_and_faults(name, board):
    flight = shipped(name)
    samples = flight.plain.given[:30, :, 0].copy()
    samples[[8, 9]], samples[12], samples[15], samples[18, 1] = np.nan, samples[11], -samples[15], 5e-324
    host = CompiledGuidance(flight.header)
    host.start(1)
    with emulate(flight.header, board, timeout=30) as processor:
        for period, state in enumerate(samples):
            if period == 22:
                assert processor.divert([90, 5e-324, 0]) == host.divert([0], [90, 0, 0])
            step, expected = processor.step(state), host.command(state[:, None])
            assert (step.command.tobytes(), step.status) == (expected.values.tobytes(), expected.status)
            assert step.cost <= 25_000 or (name, processor.identity.board) != ("mars-descent", "cortex-m4")
        assert processor.counters()[1:4] == (2, 2, 1)


@pytest.mark.slow
def test_a_step_with_a_memory_and_a_first_attitude_has_the_hosts_bits(board):
    flight = shipped("mars-lander")
    host = CompiledGuidance(flight.header)
    host.start(1)
    with emulate(flight.header, board, timeout=30) as processor:
        for state in flight.plain.given[:20, :, 0]:
            step = processor.step(state)
            assert step.command.tobytes() == host.command(state[:, None]).values.tobytes()
            assert step.cost <= 30_000 or processor.identity.board != "cortex-m4"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mars-descent", "mars-lander"])
def test_no_step_of_a_failing_landing_takes_over_30000_instructions(name):
    def jumping(period, inputs, last):
        inputs[0] += 150.0 * (period // 9 % 2)
        return inputs

    flight, steps = shipped(name), []
    for engine in (1.0, 0.84, 0.7):
        flown = flight.fly(jumping, guidance=flight.undiverted(), engine=engine)
        with emulate(flight.header, installed("cortex-m4"), timeout=30) as processor:
            own = [processor.step(state) for state in flown.given[: flown.periods[0], :, 0]]
            assert processor.counters().jumps > 3
        assert [step.command.tobytes() for step in own] == [each.tobytes() for each in flown.commands[: len(own)]]
        steps += own
    worst = {status: max(step.cost for step in steps if step.status == status) for status in {s.status for s in steps}}
    print(worst)
    assert {Status.OUTSIDE_ENVELOPE, Status.IMPLAUSIBLE, Status.UNVERIFIED, Status.CANNOT_LAND} <= {*worst}
    assert max(worst.values()) <= 30_000


@pytest.mark.slow
def test_the_largest_guidance_fits_the_smallest_board(tmp_path):
    run = open_run("ailing-lander")
    header = read_header(export.to_c(run.network(), tmp_path / "lander.h", mission=run.mission))
    built = build_firmware(header, installed("stm32f4-discovery"), tmp_path / "lander.bin")
    assert header.image in built.read_bytes()
