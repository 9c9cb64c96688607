"""Putting a delivery into a user's folder: all of it or none, and over no file that gcnet did not write.

A file is known as gcnet's by its content. Text carries `NOTICE` in its first lines, JSON has ``"generator": "gcnet"``
at its top level, an FMU names gcnet as its generation tool, and an image and an ONNX model say so in their headers.
"""

import json
import os
import re
import zipfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

import onnx
from google.protobuf.message import DecodeError

from gcnet.core.errors import InputError
from gcnet.core.run.folder import EXPORT
from gcnet.core.run.lock import WORK
from gcnet.core.run.manifest import MANIFEST

NOTICE = "written by gcnet. Do not edit; export again."
COPY_KEY = "copied_by"  # in the metadata of the copy of a user's model that goes with its header
LARGEST_FILE = 2**28  # bytes; no file of a delivery comes near it

# How the first release began the files that had no notice.
_OPENINGS = re.compile(
    rb"# Interface sheet: `.*`\s+\| \| \|\s+\|---\|---\|\s+\| Network \|"
    rb"|/\* Starts guidance, steps it on each test vector from standard input"
    rb"|# `make` builds the example and runs it on the test vectors\."
    rb"|.*,direction x,direction y,direction z(,throttle)?\r?\n"
)


def _is_own_text(content: bytes) -> bool:
    opening = content[:2000].removeprefix(b"\xef\xbb\xbf")
    return NOTICE.encode() in b"".join(opening.splitlines()[:3]) or _OPENINGS.match(opening) is not None


def _is_own(path: Path) -> bool:
    content = path.read_bytes()
    match path.suffix:
        case ".image":
            return content.startswith(b"GCNI")
        case ".onnx":
            model = onnx.load_from_string(content)
            return model.producer_name == "gcnet" or any(entry.key == COPY_KEY for entry in model.metadata_props)
        case ".json":
            document = json.loads(content)
            return isinstance(document, dict) and document.get("generator") == "gcnet"
        case ".fmu":
            with zipfile.ZipFile(path) as archive, archive.open("modelDescription.xml") as description:
                return b'generationTool="gcnet' in description.read(4000)
        case ".csv" if (example := path.with_name("main.c")).is_file():  # a table has no room for a notice
            return _is_own_text(content) or _is_own_text(example.read_bytes())
    return _is_own_text(content)


def _may_replace(path: Path, content: bytes) -> bool:
    if not os.path.lexists(path):
        return True
    try:
        small = path.is_file() and path.stat().st_size <= LARGEST_FILE
        return small and (path.read_bytes() in (b"", content) or _is_own(path))
    except (OSError, ValueError, KeyError, RecursionError, DecodeError, zipfile.BadZipFile):
        return False


def _make_folder(folder: Path, undo: ExitStack) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent, undo)
        folder.mkdir(exist_ok=True)
        undo.callback(_remove_if_empty, folder)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _write_all(files: dict[Path, bytes]) -> None:
    """Every byte is on the disk before the first file is replaced, and a failure after that puts the old ones back."""
    new, old = (
        {path: path.with_name(f".gcnet.{os.getpid()}.{index}.{age}") for index, path in enumerate(files)}
        for age in ("new", "old")
    )
    try:
        with ExitStack() as undo:
            for path, content in files.items():
                _make_folder(path.parent, undo)
                undo.callback(new[path].unlink, missing_ok=True)
                with new[path].open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            for path in files:
                if os.path.lexists(path):
                    path.replace(old[path])
                    undo.callback(old[path].replace, path)
                else:
                    undo.callback(path.unlink, missing_ok=True)
                new[path].replace(path)
            undo.pop_all()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}), so nothing was changed. "
            "Free some space or choose another folder."
        ) from error
    for replaced in old.values():
        replaced.unlink(missing_ok=True)


def _holds_a_runs_export(folder: Path) -> bool:
    run = folder.resolve().parent
    return folder.resolve() == (run / EXPORT).resolve() and (run / WORK).is_dir() and (run / MANIFEST).is_file()


def install(folder: Path, contents: Mapping[str, bytes | str], *, force: bool = False) -> tuple[Path, ...]:
    """Write `contents`, by path within `folder` and text as UTF-8. With `force`, others' files are replaced too."""
    files = {folder / name: text.encode() if isinstance(text, str) else text for name, text in contents.items()}
    if folders := [str(path) for path in files if path.is_dir()]:
        raise InputError(f"{folders[0]}: is a folder, where a file must go. Choose another --out or --name.")
    if _holds_a_runs_export(folder) and not all(p.is_file() and p.read_bytes() == new for p, new in files.items()):
        raise InputError(
            f"{folder}: holds the flight code that its run's verdict and report are about. Choose another --out."
        )
    if not force and (others := [str(path) for path, content in files.items() if not _may_replace(path, content)]):
        raise InputError(
            f"{', '.join(others)}: not written by gcnet, and the export would replace "
            f"{'it' if len(others) == 1 else 'them'}. Nothing was changed. Choose another --out or --name, or add "
            "--force."
        )
    _write_all(files)
    return tuple(files)
