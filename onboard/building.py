"""Building bare-metal firmware around an exported header."""

import shlex
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from gcnet.core.errors import InputError
from gcnet.core.system.files import write_file
from gcnet.onboard.board import Board
from gcnet.onboard.image import Header, constant, parts_in

FIRMWARE = Path(__file__).parent / "firmware"
LINK_SOURCES = (FIRMWARE / "boot.c", FIRMWARE / "frame.c", FIRMWARE / "session.c")
COMMON_FLAGS = ("-ffreestanding", "-nostdlib", "-ffp-contract=off", "-fno-stack-protector")
LONGEST_NAME = 64  # bytes of the board's name that the firmware reports


def configuration(header: Header, board: Board) -> str:
    """The text of configuration.h, which firmware/service.c includes."""
    if not header.guidance:
        raise InputError(f"{header.name}: holds a bare network. Export it with its mission to get guidance.")
    name = board.name.encode(errors="replace")[:LONGEST_NAME] + b"\0"
    macros = {
        "IMAGE": f"{header.symbol}_image",
        "IMAGE_WORDS": f"{len(header.image) // 4}u",
        "IMAGE_STATES": f"{header.states}u",
        "IMAGE_COMMANDS": f"{header.commands}u",
        "BOARD_NAME": f"{{{', '.join(map(str, name))}}}",
        "BOARD_CLOCK_HZ": f"{round(board.clock_mhz * 1e6)}u",
        "BOARD_BANK_WORDS": f"{board.build.bank_bytes // 4}u",
        "COUNTER_COUNTS_CYCLES": f"{board.counter.unit == 'cycles':d}u",
        "COUNTER_PER_TICK": f"{board.counter.per_tick.hex()}f",
    }
    # An upload for the same spacecraft may have what this network lacks.
    parts = sum(1 << constant(f"PART_{part}") for part in {*parts_in(header.image), "MEMORY", "MONITORS", "FALLBACK"})
    source = f"#ifndef GCNET_BUILT_PARTS\n#define GCNET_BUILT_PARTS {parts}u\n#endif\n{header.source}\n"
    return source + "".join(f"#define {macro} {value}\n" for macro, value in macros.items())


def cross_compile(board: Board, sources: Sequence[Path], output: Path) -> None:
    """Link `sources` with the board's own into the ELF file `output`, whose folder is searched for headers."""
    build = board.build
    command = [
        board.program(build.compiler),
        *COMMON_FLAGS,
        *build.flags,
        *(f"-I{FIRMWARE}", f"-I{output.parent}", f"-L{FIRMWARE}", "-T", str(board.folder / build.linker_script)),
        *(str(board.folder / source) for source in build.sources),
        *map(str, sources),
        *(f"-l{library}" for library in build.libraries),
        *("-o", str(output)),
    ]
    _make(board, command, output)


def _make(board: Board, command: list[str], output: Path) -> None:
    result = subprocess.run(command, cwd=board.folder, capture_output=True, text=True, errors="replace", check=False)
    if result.returncode or not output.is_file():
        raise InputError(
            f"{board.file}: the firmware did not build. Check its [build] table and the files that it names. "
            f"`{Path(command[0]).name}` said:\n{result.stderr[-3000:].strip()}"
        )


def raw_binary(board: Board, elf: Path) -> Path:
    """Write the bytes of ROM beside an ELF file, with the objcopy that belongs to the board's compiler."""
    question = [board.program(board.build.compiler), "-print-prog-name=objcopy"]
    objcopy = subprocess.run(question, capture_output=True, text=True, check=False).stdout.strip() or "objcopy"
    binary = elf.with_suffix(".bin")
    _make(board, [board.program(objcopy), "-O", "binary", str(elf), str(binary)], binary)
    return binary


def is_raw(path: Path) -> bool:
    return path.suffix.lower() == ".bin"


def flash_command(board: Board, firmware: Path) -> str | None:
    """The shell's words that load a raw binary onto the board, if board.toml states them."""
    if board.flash is None or not is_raw(firmware):
        return None
    path = f"./{firmware}" if str(firmware).startswith("-") else str(firmware)
    return shlex.join(word.replace("{firmware}", path) for word in board.flash.command)


def build_firmware(header: Header, board: Board, path: Path) -> Path:
    """Write firmware that serves `header`'s guidance over the board's UART: raw for a .bin file, and else as ELF."""
    with tempfile.TemporaryDirectory(prefix="gcnet-") as folder:
        Path(folder, "configuration.h").write_text(configuration(header, board), encoding="utf-8")
        built = Path(folder, "firmware.elf")
        cross_compile(board, [*LINK_SOURCES, FIRMWARE / "service.c"], built)
        write_file(path, (raw_binary(board, built) if is_raw(path) else built).read_bytes())
    return path
