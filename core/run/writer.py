"""Writing a stage into a run folder: all of its files or none, and never over a file that gcnet did not write."""

import os
import platform
import shutil
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from gcnet.core.errors import InputError
from gcnet.core.run.folder import MAIN_FILES, Run
from gcnet.core.run.lock import WORK, locked, place_files
from gcnet.core.run.manifest import Manifest, Placement, StageRecord, write_manifest
from gcnet.core.system.files import file_hash

INPUTS: dict[str, tuple[str, ...]] = {
    "solve": (),
    "generate": ("solve",),
    "train": ("generate",),
    "refine": ("solve", "train"),
    "export": ("solve", "refine"),
    "simulate": ("train", "export"),
    "verify": ("export",),
    "margins": ("export",),
    "report": ("simulate", "verify"),
}
PACKAGES = ("gcnet", "heyoka", "numpy", "scipy", "torch", "onnx", "onnxruntime")


@dataclass(frozen=True)
class Draft:
    """A stage at work. What it writes under `folder` goes to the same place in the run folder when it ends.

    `checkpoint` is a path that is kept from one attempt to the next for as long as the stage is given the same.
    `shared` names those of its files that it shares with other stages, each of which may bring them up to date.
    """

    stage: str
    folder: Path
    checkpoint: Path
    summary: dict[str, Any]
    shared: list[str] = field(default_factory=list)

    @property
    def main_file(self) -> Path:
        return self.folder / MAIN_FILES[self.stage]


class RunWriter(Run):
    """A run whose lock this process holds. Get one from `writing`."""

    def plan(
        self,
        stage: str,
        settings: Mapping[str, Any] | None = None,
        seed: int | None = None,
        inputs: Iterable[str] | None = None,
    ) -> StageRecord:
        """What the stage would be given now."""
        digests = {name: self.record(name).digest for name in (INPUTS[stage] if inputs is None else inputs)}
        return StageRecord(settings=dict(settings or {}), seed=seed, inputs=digests)

    def matches(self, stage: str, plan: StageRecord) -> bool:
        """Whether the stage has finished with just what `plan` would give it."""
        return self.has(stage) and self.record(stage).key == plan.key

    def missing(self, stage: str) -> bool:
        """Whether a file of a finished stage is gone."""
        return any(not (self.path / name).exists() for name in self.record(stage).files)

    def check_files(self, stage: str, names: Collection[str] = ()) -> None:
        """Refuse an altered file of the stage, and a stranger's file where its main file or `names` will go."""
        ours = self.manifest.stages[stage].files if stage in self.manifest.stages else {}
        ours = ours | {
            name: each.files[name] for each in self.manifest.stages.values() for name in each.shared if name in names
        }
        for name in {*ours, *names, *([MAIN_FILES[stage]] if stage in MAIN_FILES else [])}:
            path = self.path / name
            blocking = [self.path / parent for parent in Path(name).parents if (self.path / parent).is_file()]
            if blocking or (name not in ours and os.path.lexists(path)):
                raise InputError(
                    f"{(blocking or [path])[0]}: is in the way, and gcnet did not write it. "
                    "Move it away, or choose another folder."
                )
            if path.exists() and (not path.is_file() or file_hash(path) != ours[name]):
                raise InputError(
                    f"{path}: was truncated or altered after gcnet wrote it. "
                    "Restore it, or move it away and run again to have it made anew."
                )

    def remember(self, options: Mapping[str, Any]) -> None:
        """Keep what the folder was asked for, as the defaults when it is resumed."""
        self.manifest.options = dict(options)
        write_manifest(self.manifest, self.path)

    @contextmanager
    def recording(self, stage: str, plan: StageRecord) -> Iterator[Draft]:
        """Do a stage in the block. If the block fails, the folder's results stay as they were."""
        self.check_files(stage)
        work = self.path / WORK / f"{stage}-{plan.key[:16]}"
        draft = Draft(stage, work / "files", work / "checkpoint", {})
        shutil.rmtree(draft.folder, ignore_errors=True)
        draft.folder.mkdir(parents=True)
        plan = plan.model_copy(
            update={"resumed": draft.checkpoint.exists(), "preset": self.manifest.options.get("preset")}
        )
        cpu, wall = _cpu_seconds(), time.monotonic()
        try:
            yield draft
            files = _seal(draft.folder)
            self.check_files(stage, files)
        except BaseException:
            shutil.rmtree(draft.folder, ignore_errors=True)  # gives a full disk its space back
            raise
        times = {"cpu_s": round(max(_cpu_seconds() - cpu, 0.0), 2), "wall_s": round(time.monotonic() - wall, 2)}
        found = {"files": files, "shared": draft.shared, "summary": draft.summary, "versions": _versions()}
        record = plan.model_copy(update=found | times)
        self._commit(stage, record, draft.folder)

    def _commit(self, stage: str, record: StageRecord, source: Path) -> None:
        """Record the stage, and withdraw with their files all others that no longer follow from the folder."""
        before = self.manifest.stages
        after = Manifest(stages={name: each.beside(record) for name, each in before.items()} | {stage: record})
        same = stage in before and (before[stage].key, before[stage].digest) == (record.key, record.digest)
        if stage != "report" and not same:
            after.stages.pop("report", None)  # it shows every stage, and stands in for any that the folder lacked
        stages = {name: each for name, each in after.stages.items() if after.current(name)}
        outdated = sorted({*self.manifest.outdated, *before} - stages.keys())
        listed = {name for each in stages.values() for name in each.files}
        obsolete = {name: old for each in before.values() for name, old in each.files.items() if name not in listed}
        placing = Placement(stage=stage, source=source.relative_to(self.path / WORK).as_posix(), obsolete=obsolete)
        manifest = self.manifest.model_copy(update={"stages": stages, "outdated": outdated, "placing": placing})
        write_manifest(manifest, self.path)  # from here on the stage counts as finished
        place_files(manifest, self.path)
        self.manifest = manifest
        vars(self).pop("mission", None)


@contextmanager
def writing(folder: Path) -> Iterator[RunWriter]:
    """Lock a run folder for the block, making it if need be."""
    with locked(folder) as manifest:
        yield RunWriter(folder, manifest)


@contextmanager
def adding(
    run: Run, stage: str, *, settings: Mapping[str, Any] | None = None, seed: int | None = None
) -> Iterator[Draft]:
    """Record a stage that was worked out from `run` without its lock, provided that the run has not changed since."""
    inputs = [name for name in ("solve", "refine", *INPUTS[stage]) if run.has(name)]
    with writing(run.path) as writer:
        plan = writer.plan(stage, settings, seed, filter(writer.has, inputs))
        if plan.inputs != {name: run.record(name).digest for name in inputs} or (
            stage == "report" and writer.manifest.stages != run.manifest.stages
        ):
            raise InputError(f"{run.path}: changed while `{stage}` was running. Run it again.")
        with writer.recording(stage, plan) as draft:
            yield draft


def _seal(folder: Path) -> dict[str, str]:
    """Flush the files under `folder` to the disk, and hash them."""
    hashes = {}
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        with path.open("rb") as file:
            os.fsync(file.fileno())
        hashes[path.relative_to(folder).as_posix()] = file_hash(path)
    return hashes


def _cpu_seconds() -> float:
    """The processor time of this process and of its workers, whether they still run or have ended."""
    total, process = 0.0, psutil.Process()
    for each in (process, *process.children(recursive=True)):
        with suppress(psutil.Error):
            times = each.cpu_times()
            total += times.user + times.system + times.children_user + times.children_system
    return total


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "machine": platform.machine()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
