"""The C client, under the sanitisers, against QEMU and against the firmware's own C behind a pseudo-terminal."""

import os
import re
import select
import threading
import tty
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from support.boards import FaultyLine, HostBoard, Rewriting, Tampered, installed, small_network
from support.c_programs import WARNINGS, run
from support.landers import lander
from support.random_networks import random_network, random_states
from support.tools import need

from gcnet import export, sim
from gcnet.core import Starts
from gcnet.core.run.folder import open_run
from gcnet.onboard.building import FIRMWARE, build_firmware
from gcnet.onboard.emulator import Emulator
from gcnet.onboard.image import Status, read_header
from gcnet.onboard.link import Kind
from gcnet.onboard.ports import SerialPort
from gcnet.onboard.processor import EMULATOR_BOOT_TIME, Processor

CLIENT = FIRMWARE.parent / "client"
STATES = random_states(small_network(), 40)


def built(main, folder):
    need("gcc")
    sources = [main, *CLIENT.glob("*.c"), FIRMWARE / "frame.c"]
    flags = ["-std=c99", *WARNINGS, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    run("gcc", *flags, f"-I{CLIENT}", f"-I{FIRMWARE}", *sources, "-lm", "-o", folder / "program")
    return folder / "program"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    program = built(Path(__file__).with_name("client_filter.c"), tmp_path_factory.mktemp("client"))

    def lines(device, requests=(), timeout=30):
        typed = b"".join(letter.encode() + np.array(values, float).tobytes() for letter, values in requests)
        return run(program, device, round(1000 * timeout), input=typed).decode().splitlines()

    return lines


@contextmanager
def as_device(port):
    """The name of a pseudo-terminal whose other end is `port`."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    done = threading.Event()

    def relay():
        while not done.is_set():
            if select.select([ours], [], [], 0.0005)[0]:
                port.write(os.read(ours, 4096))
            os.write(ours, port.read(0))

    (thread := threading.Thread(target=relay)).start()
    try:
        yield os.ttyname(theirs)
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


def steps(states):
    return [("s", state) for state in states]


def table(lines):
    assert lines[-1] == "The board answered."
    return [list(map(float, line.split())) for line in lines[1:-1]]


def rows(answers):
    return [[answer.status, answer.cost, answer.burn, *answer.command.tolist()] for answer in answers]


def test_the_example_flies_the_discoverys_binary_as_the_simulator_does(client, tmp_path):
    board, run_folder = installed("stm32f4-discovery"), open_run("landing")
    header = export.to_c(run_folder.network(), tmp_path / "landing.h", mission=run_folder.mission)
    example = built(Path(__file__).parents[2] / "examples" / "serial_plant.c", tmp_path)
    with closing(Emulator(board, build_firmware(read_header(header), board, tmp_path / "landing.bin"))) as port:
        processor = Processor(port, timeout=30, boot_time=EMULATOR_BOOT_TIME)
        expected = rows(map(processor.step, STATES[:5]))
        with as_device(port) as device:
            said = run(example, device, 100).decode()
            lines = client(device, steps(STATES[:5]))
    assert lines[0] == f"stm32f4-discovery 7 4 {read_header(header).checksum}"
    assert table(lines) == expected

    starts = Starts(np.array([[100e3, 150e3, 0, 25, -25, 20, 600]]), np.array([10.0]))
    flown = sim.fly(run_folder.mission, header, starts, cut_off=False)
    state = [float(number) for number in re.findall(r"-?\d+\.\d{6}", said)]
    assert state == pytest.approx(flown.arrivals.states[0, :6], abs=1e-4)


@pytest.mark.parametrize("fault", ["drop", "corrupt", "repeat"])
def test_damaged_bytes_change_no_command(client, host_board, fault):
    expected = np.delete(rows(map(Processor(host_board).step, STATES)), 1, axis=1)
    line = FaultyLine(host_board, fault, rate=0.005)
    with as_device(line) as device:
        assert np.delete(table(client(device, steps(STATES))), 1, axis=1).tolist() == expected.tolist()
    assert line.faults > 10


def test_a_divert_and_a_new_flight(client, tmp_path):
    mission, state = lander(), [100, 0, 400, -10, 0, -30, 1000]
    board = HostBoard(export.to_c(random_network(mission), tmp_path / "net.h", mission=mission), tmp_path)
    requests = [("s", state), ("r", []), ("d", [20, 10, 0]), ("d", [500, 0, 0]), ("s", state), ("r", []), ("s", state)]
    with as_device(board) as device:
        first, _, near, far, diverted, _, again = table(client(device, requests))
    assert (near[0], far[0]) == (Status.OK, Status.OUT_OF_REACH)
    processor = Processor(board)
    processor.start()
    processor.divert([20, 10, 0])
    assert first[2:] == again[2:] != diverted[2:] == rows([processor.step(state)])[0][2:]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda board: Tampered(board, 5, board.reset), "was reset"),
        (lambda board: Tampered(board, 5, lambda: Processor(board)), "another session"),
        (lambda board: FaultyLine(board, "drop", rate=1.0), "was silent"),
        (lambda board: FaultyLine(board, "corrupt", rate=0.5), "no valid reply"),
        (lambda board: Rewriting(board, Kind.HELLO, lambda _: b"\x01"), "one version"),
        (lambda board: Rewriting(board, Kind.STEP, lambda reply: reply[:-1]), "one version"),
        (lambda board: Rewriting(board, Kind.IDENTIFY, lambda reply: reply[:2] + b"\x09" + reply[3:]), "one version"),
        (lambda board: Rewriting(board, Kind.IDENTIFY, lambda reply: b"\x05" + reply[1:]), "start-up check"),
    ],
)
def test_a_failure_is_named(client, host_board, spoil, message):
    with as_device(port := spoil(host_board)) as device:
        assert message in client(device, steps(STATES[:9]), 0.5 if isinstance(port, FaultyLine) else 30)[-1]


def test_a_wrong_state_or_port_is_refused(client, host_board, tmp_path):
    (notes := tmp_path / "notes.txt").write_text("mine")
    with as_device(host_board) as device:
        assert "length" in client(device, [("?", [1.0])])[-1]
        with closing(SerialPort(device)):
            for name in (device, notes, tmp_path / "absent"):
                assert "cannot be opened" in client(name)[-1]
    assert notes.read_text() == "mine"
