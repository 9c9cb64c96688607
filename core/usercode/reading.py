"""Sending every path that the user's code opens to the mirror, and refusing the inputs that cannot be kept."""

import builtins
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any
from unittest.mock import patch

import h5py
import numpy as np

from gcnet.core.usercode.mirror import Mirror

SAVE_IT = "which a run cannot keep. Save the data in a file, and read that."
REFUSED = {  # by Python's audit event
    **dict.fromkeys(("subprocess.Popen", "os.system", "os.posix_spawn"), f"runs another program, {SAVE_IT}"),
    **dict.fromkeys(("socket.getaddrinfo", "socket.connect"), f"uses the network, {SAVE_IT}"),
    "sqlite3.connect": f"opens a database, {SAVE_IT}",
    "ctypes.dlopen": f"loads compiled code, {SAVE_IT}",
}
WATCHED = {"open", "os.listdir", "os.scandir", *REFUSED}
_watching: list[Mirror] = []


def _reads(mode: object) -> bool:
    """From the mode of `open`, or the flags of `os.open`."""
    if isinstance(mode, int):
        return not mode & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)
    return not (isinstance(mode, str) and (mode.startswith(("w", "x")) or mode in ("a", "ab", "at")))


def _redirected(function: Callable[..., Any], mirror: Mirror, keyword: str, place: int = 0) -> Callable[..., Any]:
    """`function`, whose path is the argument with this keyword or place, and whose mode is the next."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        stated = dict(enumerate(arguments)) | options
        path = stated.get(place, options.get(keyword))
        if (
            isinstance(path, str | bytes | os.PathLike)
            and not options.get("dir_fd")
            and mirror.serves(sys._getframe(1))
        ):
            mode = stated.get(place + 1, options.get("mode")) if function.__name__ != "access" else "r"
            path = str(mirror.locate(os.fsdecode(path), reads=_reads(mode)))
            if keyword in options:
                options[keyword] = path
            else:
                arguments = (*arguments[:place], path, *arguments[place + 1 :])
        return function(*arguments, **options)

    return call


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    """Sees what gets past the redirected functions."""
    if not (_watching and event in WATCHED and (mirror := _watching[-1]).serves(sys._getframe(1))):
        return
    if event in REFUSED:
        if arguments[0] is not None:  # ctypes opens None for the running program
            mirror.refuse(REFUSED[event])
    elif not isinstance(arguments[0], int):
        path = Path(os.path.abspath(os.fsdecode(arguments[0] or ".")))  # noqa: PTH100
        if event == "open":
            if mirror.locate(path, reads=_reads(arguments[2])) != path:
                mirror.refuse(f"{path} is read in a way that a run cannot repeat. Name it relative to this file.")
        elif mirror.is_input(path) and str(path) not in sys.path:
            mirror.refuse("lists a folder, which a run cannot keep. Name each file that it reads.")


@cache
def _start_auditing() -> None:
    sys.addaudithook(_audit)  # a hook cannot be removed


@contextmanager
def reading_from(mirror: Mirror) -> Iterator[None]:
    openers: list[tuple[Any, ...]] = [
        *((module, "open", "file") for module in (builtins, io, sys.modules["_io"])),
        *((os, name, "path") for name in ("open", "stat", "lstat", "access", "chdir")),
        (np.lib._datasource, "open", "path"),  # loadtxt's, which holds on to `open`
        (h5py.File, "__init__", "name", 1),
    ]
    _start_auditing()
    with ExitStack() as undo:
        undo.callback(os.close, before := os.open(".", os.O_RDONLY))
        undo.callback(os.fchdir, before)
        os.chdir(mirror.folder)  # where compiled code, which Python cannot watch, finds no original
        for owner, name, *path_argument in openers:
            undo.enter_context(patch.object(owner, name, _redirected(getattr(owner, name), mirror, *path_argument)))
        _watching.append(mirror)
        undo.callback(_watching.pop)
        yield
