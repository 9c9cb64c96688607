"""However a session ends, it says why and leaves no emulator."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest
from support.boards import changed, copied_board, installed, processes_mentioning

from gcnet.core import InputError, MissingToolError
from gcnet.onboard.building import build_firmware
from gcnet.onboard.emulator import Emulator
from gcnet.onboard.image import read_header
from gcnet.onboard.ports import BoardError
from gcnet.onboard.processor import EMULATOR_BOOT_TIME, Processor, emulate

HOLDER = """
import sys, time
from pathlib import Path
from gcnet.onboard.board import load_board
from gcnet.onboard.emulator import Emulator
from gcnet.onboard.processor import Processor
Processor(port := Emulator(load_board("cortex-m4"), Path(sys.stdin.readline().strip())), timeout=30)
print("booted", flush=True)
time.sleep(60)
"""


@pytest.fixture(scope="module")
def firmware(header, tmp_path_factory):
    return build_firmware(read_header(header), installed("cortex-m4"), tmp_path_factory.mktemp("elf") / "a, b.elf")


@pytest.mark.parametrize(("sent", "message"), [(signal.SIGSTOP, "silent for 1 s"), (signal.SIGKILL, "stopped")])
def test_a_frozen_or_killed_emulator(firmware, sent, message):
    with closing(Emulator(installed("cortex-m4"), firmware)) as port:
        processor = Processor(port, timeout=1.0, boot_time=EMULATOR_BOOT_TIME)
        assert processes_mentioning(firmware) == [port.process.pid]
        port.process.send_signal(sent)
        os.waitid(os.P_PID, port.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        with pytest.raises(BoardError, match=message):
            processor.start()
    assert processes_mentioning(firmware) == []


def test_no_emulator_outlives_a_killed_host(firmware):
    with subprocess.Popen([sys.executable, "-c", HOLDER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        try:
            holder.stdin.write(f"{firmware}\n".encode())
            holder.stdin.flush()
            assert holder.stdout.readline() == b"booted\n"
            assert len(processes_mentioning(firmware)) == 1
        finally:
            holder.kill()
    deadline = time.monotonic() + 30
    while processes_mentioning(firmware) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert processes_mentioning(firmware) == []


def test_an_emulator_that_does_not_start_is_quoted(firmware):
    board = changed(installed("cortex-m4"), "emulator", command=["qemu-system-arm", "-M", "nonesuch", "{firmware}"])
    with (
        closing(Emulator(board, firmware)) as port,
        pytest.raises(BoardError, match=r"(?s)1.*unsupported machine"),
    ):
        Processor(port, timeout=30)


def test_a_users_board_in_an_awkward_folder(header, tmp_path):
    installed("cortex-m4")
    folder = copied_board(tmp_path / 'my "böard" $x */', "cortex-m4", ("bank_bytes = 1_048_576", ""))
    with emulate(header, folder, timeout=30) as processor:
        assert processor.identity.board == folder.name
        with pytest.raises(BoardError, match="bank_bytes"):
            processor.upload(read_header(header).image)


def test_an_fpu_that_rounds_otherwise_fails_the_start_up_check(header, tmp_path):
    installed("rv32")
    reset = copied_board(tmp_path / "board", "rv32") / "reset.S"
    reset.write_text(reset.read_text().replace("csrw fcsr, zero", "fsrmi 1"))  # towards zero
    with pytest.raises(BoardError, match="SELF_TEST_FAILED"), emulate(header, reset.parent, timeout=30):
        pass


@pytest.mark.parametrize(
    ("replacement", "error", "message"),
    [
        (("arm-none-eabi-gcc", "no-such-gcc"), MissingToolError, "`no-such-gcc`.*make targets"),
        (('"qemu-system-arm"', '"./no-such-qemu"'), MissingToolError, "no-such-qemu"),
        (("-mthumb", "-mno-such-flag"), InputError, r"(?s)did not build.*-mno-such-flag"),
        (("1_048_576", "8_000_000"), InputError, r"(?s)did not build.*RAM"),
    ],
)
def test_a_board_that_cannot_be_built_or_run(header, tmp_path, replacement, error, message):
    installed("cortex-m4")
    with pytest.raises(error, match=message), emulate(header, copied_board(tmp_path / "b", "cortex-m4", replacement)):
        pass
