"""Controllers that fly an exported C header, compiled for this machine."""

import ctypes
import platform
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gcnet.core.arrays import Array, Flags, Floats, Integers
from gcnet.core.errors import FlightError, InputError
from gcnet.core.system.compiler import load_library
from gcnet.onboard.image import Header, Status, read_header
from gcnet.sim.controllers.interface import Command

HOST_FLAGS = ("-O2", "-march=native") if platform.machine() == "x86_64" else ("-O2",)


class _CompiledHeader:
    """Calls `driver`'s function once a period. Only the header is pickled; each process compiles it once."""

    driver: str

    def __init__(self, header: str | Path | Header) -> None:
        self.header = header if isinstance(header, Header) else read_header(header)
        self._flights = -1

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.header,)

    @cached_property
    def _library(self) -> ctypes.CDLL:
        symbol = self.header.symbol
        names = {"EVAL": f"{symbol}_eval", "IMAGE": f"{symbol}_image"}
        names |= {"NEXT": f"{symbol}_next"} if self.header.remembers else {}
        names |= {"UPDATE": f"{symbol}_update", "MEMORY": f"{symbol.upper()}_MEMORY_SIZE"} if self.header.memory else {}
        names |= {size: f"{symbol.upper()}_{size}" for size in ("STATES", "COMMANDS", "IMAGE_WORDS")}
        macros = "".join(f"#define {short} {full}\n" for short, full in names.items())
        return load_library(self.header.source + macros + (Path(__file__).parent / self.driver).read_text(), HOST_FLAGS)

    def start(self, flights: int) -> None:
        self._function = self._library.command_block
        self._function.argtypes = [ctypes.c_size_t, *[ctypes.c_void_p] * 5]
        self._function.restype = None
        self._flights = flights
        self._values = np.zeros((self.header.commands, flights), np.float32)
        self._burn = np.ones(flights, np.float32)
        self._status = np.zeros(flights, np.intc)
        self._memory = self._flight_memory(flights)
        self._addresses = [array.ctypes.data for array in (self._memory, self._values, self._burn, self._status)]

    def _flight_memory(self, flights: int) -> NDArray[Any]:
        return np.zeros((flights, self.header.memory), np.float32)

    def _run(self, inputs: Array) -> None:
        inputs = np.ascontiguousarray(inputs, float)
        if inputs.shape != (self.header.states, self._flights):
            raise InputError(
                f"{self.header.name}: takes {self.header.states} inputs for each flight of the block that was started, "
                f"not an array of shape {inputs.shape}. Check that it was exported for this mission."
            )
        self._function(self._flights, inputs.ctypes.data, *self._addresses)


class CompiledNetwork(_CompiledHeader):
    """The bare network: NAME_eval or, where it remembers, NAME_next or NAME_update."""

    driver = "network_driver.c"

    def command(self, inputs: Array) -> Command:
        self._run(inputs)
        return Command(self._values)

    def __call__(self, states: ArrayLike, previous: ArrayLike | None = None) -> Floats:
        """The commands for one state a row. Without `previous` ones, each is a flight's first."""
        return self.advance(states, previous)[:, : self.header.commands]

    def advance(self, states: ArrayLike, previous: ArrayLike | None = None) -> Floats:
        """As `Network.advance`."""
        rows = np.array(states, float, ndmin=2)
        self.start(len(rows))
        carried: Floats = self._memory if self.header.memory else self._values.T
        carried[:] = 0.0 if previous is None else previous
        self._run(rows.T)
        return carried


class CompiledGuidance(_CompiledHeader):
    """The whole guidance step, with its cut-off and its envelope monitor."""

    driver = "guidance_driver.c"

    def __init__(self, header: str | Path | Header) -> None:
        super().__init__(header)
        if not self.header.guidance:
            raise InputError(f"{self.header.name}: holds a bare network. Export it with its mission to get guidance.")

    def _flight_memory(self, flights: int) -> Array:
        library = self._library
        memory = np.zeros((flights, library.guidance_bytes() // 8 + 1))
        if status := library.start_block(ctypes.c_size_t(flights), ctypes.c_void_p(memory.ctypes.data)):
            raise FlightError(f"{self.header.name}: guidance did not start ({Status(status).name}). Export it again.")
        return memory

    def command(self, inputs: Array) -> Command:
        self._run(inputs)
        return Command(self._values, self._burn, self._status)

    def divert(self, flights: ArrayLike, sites: ArrayLike) -> Integers:
        """Call `gcnet_divert` for the flights with these indices, with a site a row in the mission's frame.

        Gives each one's status, which is 0 where the site has moved.
        """
        which, places = np.array(flights, np.int64, ndmin=1), np.array(sites, float, ndmin=2, order="C")
        if places.shape != (len(which), 3) or not ((which >= 0) & (which < self._flights)).all():
            raise InputError(f"{self.header.name}: a divert takes flights of the started block, and a site for each.")
        library, statuses = self._library, np.zeros(len(which), np.int64)
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (which, places, self._memory, statuses))
        library.divert_flights(ctypes.c_size_t(len(which)), *pointers)
        return statuses

    def fall_back(self, flights: Flags) -> None:
        """Call `gcnet_fall_back` for the flights of the block that are marked."""
        which = np.flatnonzero(flights[: self._flights]).astype(np.int64)
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (which, self._memory))
        self._library.fall_back(ctypes.c_size_t(len(which)), *pointers)
