"""Boards for tests: the shipped ones, the firmware built for this machine, and a line that damages bytes."""

import ctypes
import shutil
import subprocess
import time
from functools import cache
from pathlib import Path

import numpy as np

from gcnet import export
from gcnet.core import load_mission
from gcnet.onboard.board import SHIPPED, load_board
from gcnet.onboard.building import FIRMWARE, configuration
from gcnet.onboard.framing import Parser, encode
from gcnet.onboard.image import read_header
from gcnet.onboard.link import REPLY
from support.random_networks import random_network
from support.tools import need

HOST_SOURCES = [
    *(FIRMWARE / f"{name}.c" for name in ("frame", "session", "service")),
    Path(__file__).parent / "board.c",
]


def installed(name):
    board = load_board(name)
    need(board.build.compiler, board.emulator.command[0])
    return board


def changed(board, table, **values):
    return board.model_copy(update={table: getattr(board, table).model_copy(update=values)})


def copied_board(folder, name="cortex-m4", *replacements):
    """A user's copy of a shipped board, with (old, new) replacements in its board.toml."""
    file = shutil.copytree(SHIPPED / name, folder) / "board.toml"
    for old, new in replacements:
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new))
    return folder


@cache
def small_network(mission="landing", **options):
    return random_network(mission, **{"hidden": (16,)} | options)


def small_header(folder, mission="landing", **options):
    return export.to_c(small_network(mission, **options), folder / "net.h", mission=load_mission(mission))


def configure_for_host(header, folder):
    """Write configuration.h, and give the compiler's arguments for firmware that runs on this machine."""
    board = changed(load_board("cortex-m4"), "build", bank_bytes=4096)
    (folder / "configuration.h").write_text(configuration(read_header(header), board))
    return [f"-I{FIRMWARE}", f"-I{folder}", *HOST_SOURCES]


def processes_mentioning(text):
    """The ids of the live processes with `text` in their command line."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            found += [int(process.name)] * (str(text).encode() in (process / "cmdline").read_bytes())
        except OSError:
            continue
    return found


class HostBoard:
    """A port to the firmware's own C, compiled for this machine and called in this process."""

    name, byte_time = "this machine", 0.0

    def __init__(self, header, folder):
        need("cc")
        library = folder / "firmware.so"
        subprocess.run(
            ["cc", "-O1", "-shared", "-fPIC", *configure_for_host(header, folder), "-o", library], check=True
        )
        self.library = ctypes.CDLL(str(library))
        self.reset()

    def reset(self):
        self.library.host_reset()
        self.sent = b""

    def write(self, content):
        self.library.host_receive(content, ctypes.c_size_t(len(content)))
        self.sent += self.output()

    def output(self):
        size = ctypes.c_size_t.in_dll(self.library, "host_sent_size").value
        return bytes((ctypes.c_uint8 * size).in_dll(self.library, "host_sent"))

    def read(self, timeout):
        if not self.sent:
            time.sleep(timeout)
        sent, self.sent = self.sent, b""
        return sent


class FaultyLine:
    """A port that applies `fault` to each byte in either direction with probability `rate`."""

    byte_time = 0.0

    def __init__(self, port, fault, rate, seed=0):
        self.port, self.name, self.fault, self.rate = port, port.name, fault, rate
        self.random = np.random.default_rng(seed)
        self.faults = 0

    def _damaged(self, content):
        pieces = [bytes([byte]) for byte in content]
        for place in np.flatnonzero(self.random.random(len(pieces)) < self.rate):
            fault = self.random.choice(["drop", "corrupt", "repeat"]) if self.fault == "mixed" else self.fault
            corrupt = bytes([content[place] ^ self.random.integers(1, 256)])
            pieces[place] = {"drop": b"", "corrupt": corrupt, "repeat": pieces[place] * 2}[fault]
            self.faults += 1
        return b"".join(pieces)

    def read(self, timeout):
        return self._damaged(self.port.read(timeout))

    def write(self, content):
        self.port.write(self._damaged(content))


class Tampered:
    """A port that calls `action` just before its request number `at`."""

    def __init__(self, port, at, action):
        self.port, self.at, self.action, self.requests = port, at, action, set()
        self.name, self.byte_time = port.name, port.byte_time

    def read(self, timeout):
        return self.port.read(timeout)

    def write(self, content):
        if content not in self.requests and len(self.requests) == self.at:
            self.action()
        self.requests.add(content)
        self.port.write(content)


class Rewriting(Tampered):
    """A port that changes the payload of the replies of one kind."""

    def __init__(self, port, kind, change):
        super().__init__(port, -1, None)
        self.kind, self.change = kind | REPLY, change

    def read(self, timeout):
        frames = Parser().feed(self.port.read(timeout))
        return b"".join(
            encode(f._replace(payload=self.change(f.payload)) if f.kind == self.kind else f) for f in frames
        )
