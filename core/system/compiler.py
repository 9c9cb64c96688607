"""Compiling C for this machine and loading it."""

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from gcnet.core.errors import MissingToolError
from gcnet.core.system.cache import cached


def host_compiler() -> list[str]:
    """The command of the C compiler: ``CC``, or the first of cc, gcc and clang on the path."""
    names = [os.environ["CC"]] if os.environ.get("CC", "").strip() else ["cc", "gcc", "clang"]
    for command in map(shlex.split, names):
        if shutil.which(command[0]):
            return command
    raise MissingToolError(
        f"No C compiler was found (tried {', '.join(names)}). "
        "Install one, for example with `apt install gcc`, or name it in the CC environment variable."
    )


def _output(command: list[str]) -> bytes:
    result = subprocess.run(command, capture_output=True, check=False)
    if result.returncode:
        complaint = result.stderr.decode(errors="replace")[-2000:]
        raise MissingToolError(
            f"`{command[0]}` could not compile the C code:\n{complaint}\n"
            "Check the compiler, or name GCC or clang in the CC environment variable."
        )
    return result.stdout


def _identity(command: list[str], code: Path) -> bytes:
    """All that a library depends on. The preprocessor gives the text with every header that it includes, and macros
    that name the compiler's version and the instruction sets of this processor."""
    programs = [Path(found).stat() for found in map(shutil.which, command) if found]  # CC may begin with a wrapper
    facts = command, code.name, [(program.st_size, program.st_mtime_ns) for program in programs]
    return repr(facts).encode() + _output([*command, "-w", "-E", "-dD", "-P", str(code)])


def compile_library(code: Path, flags: Sequence[str] = ()) -> Path:
    """Compile a C file to a shared library beside it, or copy the one that the same compilation gave before."""
    library, command = code.with_suffix(".so"), [*host_compiler(), *flags, "-fPIC"]

    def compiled() -> bytes:
        _output([*command, "-shared", str(code), "-o", str(library)])
        return library.read_bytes()

    library.write_bytes(cached(_identity(command, code), compiled))
    return library


@lru_cache(maxsize=16)
def load_library(source: str, flags: Sequence[str] = ()) -> ctypes.CDLL:
    """Compile `source` to a shared library and load it. `flags` is a tuple."""
    with tempfile.TemporaryDirectory(prefix="gcnet-") as folder:
        code = Path(folder, "library.c")
        code.write_text(source, encoding="utf-8")
        return ctypes.CDLL(str(compile_library(code, flags)))
