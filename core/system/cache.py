"""Keeping results that are slow to make between processes, in the user's cache folder."""

import gzip
import hashlib
import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

from gcnet.core.errors import InputError
from gcnet.core.system.files import write_file

MOST_BYTES = 64 * 2**20


def cached(key: bytes, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, or gave earlier for the same `key`, which must hold all that the result depends on.

    A cache that is damaged, read-only or open to other users only costs the time of `make`.
    """
    folder = private_folder()
    if folder is None:
        return make()
    entry = folder / f"{hashlib.sha256(key).hexdigest()}.gz"
    with suppress(OSError, EOFError, zlib.error):
        if content := gzip.decompress(entry.read_bytes()):  # checks its length and its CRC
            with suppress(OSError):
                os.utime(entry)
            return content
    content = make()
    with suppress(OSError, InputError):
        write_file(entry, gzip.compress(content, compresslevel=1))
        _drop_least_used(folder)
    return content


def private_folder() -> Path | None:
    """Cached code is run, so nobody else may be able to put it there."""
    try:
        folder = platformdirs.user_cache_path("gcnet")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
    except (OSError, RuntimeError):  # the second is for a user with no home
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def _drop_least_used(folder: Path) -> None:
    entries = {entry: entry.stat() for entry in folder.glob("*.gz")}
    size = 0
    for entry in sorted(entries, key=lambda entry: -entries[entry].st_mtime_ns):
        size += entries[entry].st_size
        if size > MOST_BYTES:
            entry.unlink(missing_ok=True)
