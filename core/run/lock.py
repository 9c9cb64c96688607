"""Keeping a run folder to one writer, and moving a finished stage's files into it."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from gcnet.core.errors import InputError
from gcnet.core.run.manifest import MANIFEST, Manifest, read_manifest, write_manifest
from gcnet.core.system.files import file_hash

WORK = ".gcnet"  # gcnet's own: the lock, checkpoints, and the files of unfinished stages
ASIDE = "outdated"  # in there: the last outdated file of each name that took long to make, or that the user edited
COSTLY = (".h5", ".safetensors")
PATIENCE_S = 2.0


@contextmanager
def locked(folder: Path) -> Iterator[Manifest]:
    """Hold the folder's lock, which the system releases if the process dies, and yield its manifest."""
    lock = FileLock(folder / WORK / "lock")
    try:
        (folder / WORK).mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=PATIENCE_S)
    except Timeout as error:
        raise InputError(f"{folder}: another gcnet is working here. Wait for it, or choose another folder.") from error
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another folder.") from error
    try:
        manifest = read_manifest(folder) if (folder / MANIFEST).exists() else Manifest()
        place_files(manifest, folder)
        for leftover in folder.glob(f".{MANIFEST}.*.partial"):
            leftover.unlink()
        yield manifest
    finally:
        lock.release()


def place_files(manifest: Manifest, folder: Path) -> None:
    """Complete the move that the manifest announces, if any. Safe to repeat after a kill at any point."""
    if manifest.placing is None:
        return
    source = folder / WORK / manifest.placing.source
    # The old goes before the new comes, and the latest stage's first, so that no kill leaves them side by side.
    for name, written in reversed(manifest.placing.obsolete.items()):
        if (path := folder / name).is_file():
            if path.suffix in COSTLY or file_hash(path) != written:
                _move(path, folder / WORK / ASIDE / name)
            else:
                path.unlink()
    waiting = [name for name in manifest.stages[manifest.placing.stage].files if (source / name).exists()]
    for name in waiting:
        (folder / name).unlink(missing_ok=True)
    for name in waiting:
        _move(source / name, folder / name)
    for work in (folder / WORK).glob(f"{manifest.placing.stage}-*"):
        shutil.rmtree(work)
    manifest.placing = None
    write_manifest(manifest, folder)


def _move(file: Path, to: Path) -> None:
    to.parent.mkdir(parents=True, exist_ok=True)
    file.replace(to)
