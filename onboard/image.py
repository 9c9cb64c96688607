"""The weight image and the exported header, as the ground sees them. flight/gcnet_layout.h defines the format."""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gcnet.core.errors import InputError
from gcnet.core.parsing.text import read_text

MAX_SOURCE_BYTES = 2**29  # about 40 million weights
FLIGHT = Path(__file__).parent / "flight"
KERNEL = ("api", "lanes", "activations", "layout", "program", "observer", "orbit", "blocks", "network")
GUIDANCE = (
    *("calls", "image", "memory", "mending", "slots", "predictor", "samples", "attitude", "fallback"),
    *("monitors", "ground", "cutoff", "actuators", "guidance", "saving", "upload"),
)


class Status(IntEnum):
    """What the flight code's functions return."""

    OK = 0
    NOT_FINITE = 1
    ZERO_DIRECTION = 2
    OUTSIDE_ENVELOPE = 3
    CORRUPT = 4
    SELF_TEST_FAILED = 5
    MALFORMED = 6
    OTHER_FORMAT = 7
    OTHER_INTERFACE = 8
    TOO_LARGE = 9
    OUT_OF_ORDER = 10
    IMPLAUSIBLE = 11
    STALE = 12
    MISSED = 13
    MISUSE = 14
    OUT_OF_REACH = 15
    UNVERIFIED = 16
    CANNOT_LAND = 17
    FALLEN_BACK = 18


class Counters(NamedTuple):
    """The fields of `gcnet_counters`, in their order."""

    steps: int
    not_finite: int
    implausible: int
    stale: int
    outside_envelope: int
    longest_gap: int
    jumps: int
    diverts: int
    repairs: int
    corrupt_images: int
    scrub_passes: int


@cache
def flight_source(*parts: str) -> str:
    """The files flight/gcnet_PART.h as one text, between the two that set and restore the arithmetic."""
    texts = [(FLIGHT / f"gcnet_{part}.h").read_text() for part in ("enter", *parts, "leave")]
    return re.sub(r'#include "gcnet_\w+\.h"\n+', "", "\n".join(texts))


@cache
def constant(name: str) -> int:
    """The value of the flight code's integer macro GCNET_`name`."""
    (value,) = re.findall(rf"#define GCNET_{name} (\w+?)u?\b", flight_source(*KERNEL, *GUIDANCE))
    return int(value, 0)


def part_of(image: bytes, name: str) -> NDArray[np.uint32]:
    """The words of the image's GCNET_PART_`name`, which are none if it lacks that."""
    words = np.frombuffer(image, "<u4")
    starts = words[constant("AT_LAYER_TABLE") + words[constant("AT_LAYERS")] : words[constant("AT_SCALING")]]
    return words[slice(*starts[constant(f"PART_{name}") :][:2])] if len(starts) else words[:0]


def parts_in(image: bytes) -> list[str]:
    return [
        name for name in re.findall(r"#define GCNET_PART_(\w+)", flight_source("layout")) if len(part_of(image, name))
    ]


@dataclass(frozen=True)
class Header:
    """An exported header. `symbol` starts its function names, and in capitals its macros.

    `source` compiles alone: it includes the weights where they were delivered in a file of their own.
    """

    name: str
    symbol: str
    source: str
    image: bytes
    states: int
    commands: int
    guidance: bool

    @property
    def checksum(self) -> int:
        """The image's CRC-32, which `gcnet_checksum` returns on board."""
        return int.from_bytes(self.image[-4:], "little")

    @property
    def latency(self) -> int:
        """The periods that guidance expects a command to take."""
        return round(float(np.frombuffer(self.image, "<f4")[constant("AT_LATENCY")]))

    @property
    def remembers(self) -> bool:
        """Whether a command depends on the one before, which NAME_next takes."""
        return f"int {self.symbol}_next(const double state[" in self.source

    @cached_property
    def memory(self) -> int:
        """How many values NAME_update carries, or 0 for a network with no memory."""
        size = re.search(rf"^#define {self.symbol.upper()}_MEMORY_SIZE (\d+)", self.source, re.MULTILINE)
        return int(size[1]) if size else 0


def parse_header(source: str, name: str) -> Header:
    """Read the text of a guidance network's header; `name` is for messages."""
    table = re.search(r"const uint32_t (\w+)_image\[\w+\] = \{([^}]*)\}", source)
    if not table or f"int {table[1]}_eval(const double state[" not in source:
        raise InputError(
            f"{name}: is not the header of a guidance network. Write one with `gcnet export RUN`; to fly your own "
            "ONNX file, add `--mission MISSION` to that command."
        )
    words = np.array([int(word, 16) for word in re.findall(r"0x([0-9A-F]{8})u", table[2])], "<u4")
    if len(words) <= constant("AT_COPIES") or words[constant("AT_WORDS")] != len(words):
        raise InputError(f"{name}: its weights are incomplete. Export it again.")
    if (version := words[constant("AT_FORMAT")]) == 1:
        raise InputError(
            f"{name}: has the first release's flight code. `gcnet export RUN --out DIR` writes today's for the same "
            "network, and `gcnet export NAME.image --out DIR` does so from its image. If it is a run's own, move the "
            "run's export/ away and give `gcnet run` its mission again."
        )
    if not constant("OLDEST_FORMAT") <= version <= constant("FORMAT"):
        raise InputError(f"{name}: has image format {version}, which this gcnet cannot read. Upgrade gcnet.")
    states, commands = (int(words[constant(place)]) for place in ("AT_INPUTS", "AT_OUTPUTS"))
    return Header(Path(name).stem, table[1], source, words.tobytes(), states, commands, "int gcnet_step(" in source)


def read_header(path: str | Path) -> Header:
    """Read a header that `gcnet export` wrote, with the file of weights beside it if there is one."""
    path = Path(path)
    source = read_text(path, limit=MAX_SOURCE_BYTES, kind="a header that `gcnet export` wrote")
    if separate := re.search(r"extern const uint32_t (\w+)_image\[", source):
        weights = path.parent / f"{separate[1]}_weights.c"
        source += read_text(weights, limit=MAX_SOURCE_BYTES, kind="the weights that `gcnet export` wrote")
    return parse_header(source, str(path))
