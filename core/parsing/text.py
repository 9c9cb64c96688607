"""Users' text: reading it in the encodings that editors save, and writing it so that it stays text."""

import difflib
import re
from collections.abc import Iterable
from pathlib import Path

import chardet

from gcnet.core.errors import InputError

ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def read_bytes(path: Path, *, limit: int, kind: str) -> bytes:
    """The content of a file of at most `limit` bytes. `kind` names it in errors."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give the path of {kind}.") from error
    if len(content) > limit:
        raise InputError(f"{path}: is over {limit // 2**20} MiB, the limit for {kind}. Check the path, or shorten it.")
    return content


def decode(content: bytes, *, kind: str) -> str:
    """`content` as text, with every line ending as a newline."""
    try:
        text = content.decode(chardet.detect(content, include_encodings=ENCODINGS, max_bytes=2**40)["encoding"] or "")
    except (LookupError, UnicodeError):
        raise InputError(f"is not a text file, or is damaged. Save {kind} as plain text in UTF-8.") from None
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, *, limit: int, kind: str) -> str:
    """The text of a file of at most `limit` bytes. `kind` names it in errors."""
    content = read_bytes(path, limit=limit, kind=kind)
    try:
        return decode(content, kind=kind)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def nearest(word: str, choices: Iterable[str], *, likeness: float = 0.75) -> str | None:
    """The choice that `word` is a misspelling of, if any.

    Words that both have do not count: `sink_rate` is no more like `slew_rate` than `sink` is like `slew`.
    """

    def alike(choice: str) -> float:
        typed, meant = (re.split(r"[-_. ]", name[:100].lower()) for name in (word, choice))
        shared = set(typed) & set(meant)
        a, b = ("".join(part for part in parts if part not in shared) for parts in (typed, meant))
        return difflib.SequenceMatcher(None, a, b).ratio()

    best = max(choices, key=alike, default=None)
    return best if best is not None and alike(best) >= likeness else None


def quoted(value: object) -> str:
    """`value` for a message: on one line, and cut short."""
    shown = repr(value)
    return shown if len(shown) <= 80 else f"{shown[:77]}..."


def spreadsheet_text(text: str) -> str:
    """`text` for a CSV cell, behind an apostrophe if a spreadsheet would run it. The CSV writer does the quoting."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
