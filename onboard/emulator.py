"""An emulator as a serial port: its standard input and output are the board's UART."""

import os
import select
import signal
import socket
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from gcnet.core.errors import InputError
from gcnet.onboard.board import Board
from gcnet.onboard.ports import BoardError

# Leads the emulator's process group and ends it when our end of its pipe closes, which happens however we exit.
_WATCHDOG = ["/bin/sh", "-c", "read line; kill -s KILL 0"]


def emulator_command(board: Board, firmware: Path) -> list[str]:
    """The command that boots `firmware`, once it is known that the emulator is installed."""
    if board.emulator is None:
        raise InputError(
            f"{board.file}: has no [emulator] table. Add one, or write the firmware with --save-firmware, "
            "load it onto the board and connect with --port."
        )
    program, *words = board.emulator.command
    return [board.program(program), *(word.replace("{firmware}", str(firmware.resolve())) for word in words)]


class Emulator:
    """A `Port` to `firmware` running on an emulated `board`. The emulator never outlives this process."""

    byte_time = 0.0

    def __init__(self, board: Board, firmware: Path) -> None:
        command = emulator_command(board, firmware)
        self.name = f"{Path(command[0]).name} ({board.name})"
        with ExitStack() as stack:
            self._log = stack.enter_context(tempfile.TemporaryFile())
            self._line, uart = map(stack.enter_context, socket.socketpair())
            watchdog = stack.enter_context(subprocess.Popen(_WATCHDOG, stdin=subprocess.PIPE, process_group=0))
            try:
                self.process = subprocess.Popen(
                    command,
                    stdin=uart.fileno(),
                    stdout=uart.fileno(),
                    stderr=self._log,
                    cwd=board.folder,
                    process_group=watchdog.pid,
                )
            except OSError as error:
                raise InputError(f"{board.file}: `{command[0]}` cannot be started ({error.strerror}).") from error
            stack.callback(self.process.wait)
            stack.callback(os.killpg, watchdog.pid, signal.SIGKILL)
            uart.close()
            self._line.setblocking(False)
            self._arrivals = select.poll()
            self._arrivals.register(self._line, select.POLLIN)
            self._resources = stack.pop_all()

    def read(self, timeout: float) -> bytes:
        if not self._arrivals.poll(1000 * timeout):
            return b""
        with suppress(OSError):
            if received := self._line.recv(4096):
                return received
        raise self._stopped()

    def write(self, content: bytes) -> None:
        try:
            self._line.send(content)
        except BlockingIOError:
            pass  # the same as bytes lost on the line: the request is sent again or times out
        except OSError as error:
            raise self._stopped() from error

    def close(self) -> None:
        self._resources.close()

    def _stopped(self) -> BoardError:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(1.0)
        self._log.seek(0)
        said = self._log.read(2000).decode(errors="replace").strip()
        return BoardError(
            f"The emulator {self.name} stopped with status {self.process.returncode}. "
            "Check the board's emulator command, reset code and memory map." + (f" It said:\n{said}" if said else "")
        )
