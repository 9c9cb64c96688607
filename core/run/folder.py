"""Reading a run: a folder that `gcnet run` wrote, or a shipped mission with its network."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

from gcnet.core.arguments import checked
from gcnet.core.errors import InputError
from gcnet.core.mission.file import SHIPPED, SUFFIXES, load_mission, shipped_file, shipped_missions, stored_mission
from gcnet.core.mission.model_mission import ModelMission
from gcnet.core.mission.schema import Mission
from gcnet.core.network.definition import Network
from gcnet.core.network.file import load_network
from gcnet.core.parsing.text import quoted
from gcnet.core.reference.definition import Reference
from gcnet.core.reference.file import load_reference
from gcnet.core.run.lock import locked
from gcnet.core.run.manifest import MANIFEST, Manifest, StageRecord, read_manifest
from gcnet.core.system.files import file_hash

MISSION = "mission.json"
EXPORT = "export"
MAIN_FILES = {
    "solve": "reference.json",
    "generate": "dataset.h5",
    "train": "cloned.safetensors",
    "refine": "network.safetensors",
    "simulate": "simulation.json",
    "verify": "verification.json",
    "margins": "margins.json",
    "report": "report.html",
}


@checked
class Run:
    """The results of one run. Every file is checked against the manifest before it is read."""

    def __init__(self, path: Path, manifest: Manifest, *, shipped: bool = False) -> None:
        self.path = path
        self.manifest = manifest
        self.shipped = shipped

    @cached_property
    def mission(self) -> Mission | ModelMission:
        if self.shipped:
            return load_mission(shipped_file(self.path.name))
        return stored_mission(self.file("solve", MISSION))

    def reference(self) -> Reference:
        """The optimal flight from the nominal start."""
        return load_reference(self.file("solve"), self.mission)

    def network(self) -> Network:
        """The refined network: the one that flies."""
        return load_network(self.file("refine"))

    def cloned(self) -> Network | None:
        """The network before refinement, where the run has it."""
        return load_network(self.file("train")) if self.has("train") else None

    def result(self, stage: str) -> dict[str, Any] | None:
        """What ``"simulate"``, ``"verify"`` or ``"margins"`` found for the present network, where the run has it."""
        if not MAIN_FILES.get(stage, "").endswith(".json"):
            raise InputError(
                f"{quoted(stage)} is no stage with a stored result. Give 'simulate', 'verify' or 'margins'."
            )
        return json.loads(self.file(stage).read_bytes(), object_hook=_in_todays_words) if self.has(stage) else None

    def has(self, stage: str) -> bool:
        """Whether the stage is finished and up to date."""
        if self.shipped:
            return stage in MAIN_FILES and (self.path / MAIN_FILES[stage]).is_file()
        return self.manifest.current(stage) is not None

    def record(self, stage: str) -> StageRecord:
        """The manifest's record of a stage that must be finished and up to date."""
        if record := self.manifest.current(stage):
            return record
        made = stage in (*self.manifest.stages, *self.manifest.outdated)
        state = "is out of date, because its inputs changed" if made else "has not finished"
        raise InputError(f"{self.path}: the stage `{stage}` {state}. Go on with `gcnet run MISSION --out {self.path}`.")

    def file(self, stage: str, name: str | None = None) -> Path:
        """A file of a stage, by default its main one, just as the stage wrote it."""
        if not (name := name or MAIN_FILES.get(stage)):
            raise InputError(f"{quoted(stage)} is no stage with a main file. Give one of {', '.join(MAIN_FILES)}.")
        path = self.path / name
        if self.shipped:
            if not path.is_file():
                mission = self.path.name
                raise InputError(f"{mission}: ships without {name}. Make it with `gcnet run {mission} --out DIR`.")
            return path
        written = self.record(stage).files.get(name)
        if written is None or not path.exists():
            raise InputError(f"{path}: is missing. `gcnet run MISSION --out {self.path}` makes it again.")
        if not path.is_file() or file_hash(path) != written:
            raise InputError(
                f"{path}: was truncated or altered after gcnet wrote it. Restore it, or move it away and "
                f"`gcnet run MISSION --out {self.path}` makes it again."
            )
        return path

    def export_folder(self) -> Path:
        """The folder of the exported files, each of them checked."""
        for name in self.record("export").files:
            self.file("export", name)
        return self.path / EXPORT


def _in_todays_words(part: dict[str, Any]) -> dict[str, Any]:
    """Results before version 3 listed `failed_flights` as `failures`, which now counts the flights that missed."""
    if isinstance(part.get("failures"), list):
        part["failed_flights"] = part.pop("failures")
        if "successes" in part:
            part["failures"] = part["flights"] - part["successes"]
    return part


@checked
def open_run(source: str | Path) -> Run:
    """Open a run folder, or a shipped mission by its name. A run folder of that name comes first."""
    path = Path(source)
    if (path / MANIFEST).is_file():
        manifest = read_manifest(path)
        if manifest.placing:
            with locked(path) as manifest:  # taking the lock completes the move that a killed run began
                pass
        return Run(path, manifest)
    names = shipped_missions()
    if str(source) in names:
        return Run(SHIPPED / str(source), Manifest(), shipped=True)
    if path.is_file() and path.suffix.lower() in SUFFIXES:
        raise InputError(f"{path}: is a mission file, not a run. Make a run with `gcnet run {path} --out DIR`.")
    cause = f"has no {MANIFEST}" if path.is_dir() else "is not a folder"
    raise InputError(f"{path}: {cause}. Name a folder that `gcnet run` wrote, or one of: {', '.join(names)}.")
