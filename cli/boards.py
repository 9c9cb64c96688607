"""What `hil` and `verify` share: the options that name a board, and what is said of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gcnet.core.errors import InputError
from gcnet.core.progress import Progress
from gcnet.report.flight_text import Summary

if TYPE_CHECKING:
    from gcnet.onboard.board import Board
    from gcnet.onboard.processor import Processor

BoardName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Emulate cortex-m4, cortex-m7, leon3, rv32 or stm32f4-discovery.")
]
BoardDir = Annotated[Path | None, typer.Option(metavar="DIR", help="Emulate your own board.")]
Port = Annotated[str | None, typer.Option(metavar="DEVICE", help="Talk to a board on a serial port.")]
Baud = Annotated[int | None, typer.Option(min=1, help="The baud rate of --port (115200).")]
Upload = Annotated[bool, typer.Option("--upload", help="Send RUN's weights if --port's board has others.")]
Timeout = Annotated[float, typer.Option(help="Seconds to wait for a board's reply.")]


@dataclass(frozen=True)
class Bench:
    """An emulated `board`, a board on a `port`, or neither."""

    board: "Board | None"
    port: str | None
    baud: int | None
    upload: bool
    timeout: float

    @classmethod
    def of(
        cls, name: str | None, folder: Path | None, port: str | None, baud: int | None, upload: bool, timeout: float
    ) -> "Bench":
        from gcnet.onboard.board import load_board

        if [name, folder, port].count(None) < 2:
            raise InputError("Give exactly one of --board NAME, --board-dir DIR and --port DEVICE.")
        if port is None and (upload or baud):
            raise InputError("--upload and --baud are for a board on a serial port. Leave them out, or give --port.")
        emulated = name is not None or folder is not None
        return cls(load_board(folder or name or "") if emulated else None, port, baud, upload, timeout)

    def __bool__(self) -> bool:
        return self.board is not None or self.port is not None

    @property
    def files(self) -> list[Path]:
        return list(self.board.files) if self.board else []

    @contextmanager
    def session(self, header: Path, progress: Progress) -> Iterator["Processor"]:
        from gcnet.onboard.ports import DEFAULT_BAUD
        from gcnet.onboard.processor import connect, emulate

        if self.board:
            opened = emulate(header, self.board, timeout=self.timeout)
        else:
            baud = self.baud or DEFAULT_BAUD
            opened = connect(
                header, str(self.port), baud=baud, timeout=self.timeout, upload=self.upload, progress=progress
            )
        with opened as processor:
            yield processor


def difference_lines(summary: Summary) -> list[str]:
    """Where a board first disagreed with the host, if it did."""
    if not (first := summary["first_difference"]):
        return []
    return [
        f"FAILED: in period {first['period']:,} of flight {first['flight']}, the first to differ,",
        *(f"  the {side} gave {first[side]}" for side in ("board", "host")),
        "Check the board's compiler flags and its FPU's rounding mode.",
    ]
