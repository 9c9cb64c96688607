"""Optimal examples in an HDF5 file.

Each split is an array of (trajectories, points, columns) in single precision.

- From shooting, the columns are guidance's inputs less `input_origin`, in scaled units, then the optimal direction and
  the switching function, negative in a burn. Version 1 had only these.
- From the direct solver, they are the states, any time to go and the commands, less `example_origin`, in SI units.
  The examples of a split are shuffled, so that a "trajectory" is only a block of them.
"""

import json
import math
import os
import shutil
import tempfile
import weakref
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array, Floats
from gcnet.core.errors import InputError
from gcnet.core.mission.building import model_of
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.sensing import varied_readings
from gcnet.core.system.files import replacing

FORMAT_VERSION = 2
SPLITS = ("training", "validation", "test")
LABELS = 4
CHUNK_TRAJECTORIES = 64
HEADER_BYTES, INDEX_BYTES_PER_CHUNK = 2**17, 256  # well above what HDF5 takes
PHYSICS = ("dynamics", "spacecraft", "target", "objective")


def example_origin(reference: Reference) -> Array:
    """The reference's last state, since single precision is too coarse for a site's distance from a body's centre."""
    model = model_of(reference.mission)
    return np.pad(reference.states[-1], (0, model.timed + len(model.controls)))


def _physics(reference: Reference) -> str:
    return reference.mission.digest(*PHYSICS, *() if reference.has_costates else ("constraints",))


def _known(split: str) -> str:
    if split not in SPLITS:
        raise InputError(f"A data set has no split {split!r}. Give one of {', '.join(SPLITS)}.")
    return split


@checked
@dataclass(frozen=True, eq=False)
class Dataset:
    """Optimal examples on disk. `summary` counts them, and says how well they cover the spread of starts."""

    path: Path
    reference: Reference
    summary: dict[str, Any]

    def trajectories(self, split: str) -> int:
        return int(self.summary["splits"][_known(split)])

    @property
    def points(self) -> int:
        return int(self.summary["points"])

    @property
    def has_commands(self) -> bool:
        """Whether it holds `demonstrations`, and not the directions and switching functions of extremals."""
        return "origin" in self.summary

    def demonstrations(self, split: str, first: int = 0, count: int | None = None) -> tuple[Array, Array]:
        """The model's inputs and its commands in SI units, one example a row, from the same part as `read` gives."""
        if not self.has_commands:
            raise InputError(f"{self.path}: holds extremals, and no commands. Use `read`.")
        origin, model = np.array(self.summary["origin"]), model_of(self.reference.mission)
        examples = self.read(split, first, count).reshape(-1, len(origin)) + origin
        states, commands = np.split(examples, [-len(model.controls)], axis=1)
        return varied_readings(model, states, commands), commands

    def read(self, split: str, first: int = 0, count: int | None = None) -> Floats:
        """Whole trajectories of one split. They are stored in random order."""
        try:
            with h5py.File(self.path, "r") as file:
                examples: Floats = file[_known(split)][first : None if count is None else first + count]
        except OSError as error:
            raise InputError(f"{self.path}: the data set is damaged ({error}). Generate it again.") from error
        return examples


@checked
def load_dataset(path: str | Path, reference: Reference) -> Dataset:
    """Open a data set that `generate` wrote for the same problem."""
    try:
        with h5py.File(path, "r") as file:
            version, physics, summary = (file.attrs[name] for name in ("format_version", "physics", "summary"))
    except (OSError, KeyError) as error:
        raise InputError(f"{path}: not a whole gcnet data set ({error}). Generate it again.") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format_version {version} is newer than this gcnet reads. Upgrade gcnet.")
    if physics != _physics(reference) or ("origin" in json.loads(summary)) == reference.has_costates:
        raise InputError(f"{path}: the examples are for another problem. Generate them for this mission.")
    return Dataset(Path(path), reference, json.loads(summary))


class DatasetWriter(ExitStack):
    """A data set under construction. The file appears only when the block ends without an error.

    HDF5 crashes the process when a write fails, so it only ever writes into space that is reserved beforehand: at the
    start for the `trajectories` that are expected, and later for any beyond them.
    """

    def __init__(self, path: Path | None, reference: Reference, points: int, trajectories: int = 0) -> None:
        super().__init__()
        self._temporary = None if path else Path(tempfile.mkdtemp(prefix="gcnet-"))
        self._path = Path(path or Path(str(self._temporary), "dataset.h5"))
        self._reference, self._points, self._expected = reference, points, trajectories
        self._layout = {} if reference.has_costates else {"origin": example_origin(reference).tolist()}
        self._row = (points, len(self._layout.get("origin", ())) or len(model_of(reference.mission).inputs) + LABELS)
        self._written = self._reserved_bytes = 0
        self.summary: dict[str, Any] = {}

    def __enter__(self) -> "DatasetWriter":
        with ExitStack() as opening:
            self._scratch = opening.enter_context(replacing(self._path))
            self._reserve(self._expected)
            self._file = opening.enter_context(h5py.File(self._scratch, "w"))
            self._reserved_bytes = 0  # opening it emptied the file
            self._reserve(self._expected)
            for split in SPLITS:
                shape, chunk = (0, *self._row), (CHUNK_TRAJECTORIES, *self._row)
                self._file.create_dataset(split, shape, "<f4", maxshape=(None, *self._row), chunks=chunk)
            self.enter_context(opening.pop_all())
        self.callback(self._describe)
        return self

    def append(self, split: str, examples: Floats) -> None:
        self._written += len(examples)
        self._reserve(self._written)
        table = self._file[split]
        table.resize(len(table) + len(examples), axis=0)
        table[len(table) - len(examples) :] = examples

    def _bytes_for(self, trajectories: int) -> int:
        """An upper bound on the size of the file."""
        chunks = trajectories // CHUNK_TRAJECTORIES + len(SPLITS)
        return HEADER_BYTES + chunks * (4 * CHUNK_TRAJECTORIES * math.prod(self._row) + INDEX_BYTES_PER_CHUNK)

    def _reserve(self, trajectories: int) -> None:
        needed = self._bytes_for(trajectories)
        if needed <= self._reserved_bytes:
            return
        if needed > (free := shutil.disk_usage(self._path.parent).free + self._reserved_bytes):
            raise InputError(
                f"{self._path}: the data set needs {needed / 1e6:,.1f} MB, and its disk has {free / 1e6:,.1f} MB free. "
                "Free some space, choose another folder, or generate fewer trajectories."
            )
        self._scratch.touch()
        with self._scratch.open("r+b") as file:
            os.posix_fallocate(file.fileno(), self._reserved_bytes, needed - self._reserved_bytes)
        self._reserved_bytes = needed

    def _describe(self) -> None:
        splits = {split: len(self._file[split]) for split in SPLITS}
        total = sum(splits.values())
        counts = {"trajectories": total, "samples": total * self._points, "points": self._points, "splits": splits}
        self._file.attrs["format_version"] = FORMAT_VERSION
        self._file.attrs["physics"] = _physics(self._reference)
        self._file.attrs["summary"] = json.dumps(counts | self._layout | self.summary)
        self._file.flush()
        os.truncate(self._scratch, self._file.id.get_filesize())  # returns what was reserved and not used

    def dataset(self) -> Dataset:
        dataset = load_dataset(self._path, self._reference)
        if self._temporary:
            weakref.finalize(dataset, shutil.rmtree, self._temporary, ignore_errors=True)
        return dataset
