"""The record of a run folder: what each stage was given, and what it wrote."""

import hashlib
import json
from pathlib import Path, PurePosixPath
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ValidationError

from gcnet.core.errors import InputError
from gcnet.core.system.files import write_file

FORMAT = "gcnet run"
FORMAT_VERSION = 2  # 1 had no `outdated`, `preset` or `shared`, and the mission.json of a mission file no `files`
MANIFEST = "manifest.json"


def digest_of(value: Any) -> str:
    """SHA-256 of a JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _inside_folder(name: str) -> str:
    if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts:
        raise ValueError(f"{name} lies outside the folder")
    return name


RelativePath = Annotated[str, AfterValidator(_inside_folder)]


class StageRecord(BaseModel):
    """One finished stage. `inputs` has the digest of each stage that it read, and `files` the hash of each file."""

    settings: dict[str, Any]
    seed: int | None
    inputs: dict[str, str]
    files: dict[RelativePath, str] = {}
    shared: list[RelativePath] = []  # the files that later stages bring up to date, as with their verdict
    summary: dict[str, Any] = {}
    versions: dict[str, str] = {}
    cpu_s: float = 0.0
    wall_s: float = 0.0
    resumed: bool = False  # if so, the times are of the last attempt only
    preset: str | None = None  # that its settings began from

    @property
    def key(self) -> str:
        """Equal for two records exactly if the stage was given the same."""
        return digest_of([self.settings, self.seed, self.inputs])

    @property
    def digest(self) -> str:
        """Equal for two records exactly if the stage wrote the same."""
        return digest_of({name: written for name, written in self.files.items() if name not in self.shared})

    def beside(self, other: "StageRecord") -> "StageRecord":
        """This record, once `other` has rewritten the files that they share."""
        rewritten = {name: other.files[name] for name in self.shared if name in other.shared}
        return self.model_copy(update={"files": self.files | rewritten})


class Placement(BaseModel):
    """A finished stage whose files are still to be moved from `source`, so that a killed run can complete the move."""

    stage: str
    source: RelativePath
    obsolete: dict[RelativePath, str]


class Manifest(BaseModel):
    """`options` is what the folder was last asked for: the defaults when it is resumed.

    `outdated` names the stages that were withdrawn, because what they were made from has changed.
    """

    options: dict[str, Any] = {}
    stages: dict[str, StageRecord] = {}
    outdated: list[str] = []
    placing: Placement | None = None

    def current(self, stage: str) -> StageRecord | None:
        """The stage's record, unless something that it was made from has changed since."""
        record = self.stages.get(stage)
        if record is None:
            return None
        for name, digest in record.inputs.items():
            earlier = self.current(name)
            if earlier is None or earlier.digest != digest:
                return None
        return record


def write_manifest(manifest: Manifest, folder: Path) -> None:
    content = json.loads(manifest.model_dump_json())
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": digest_of(content), **content}
    write_file(folder / MANIFEST, json.dumps(document, indent=2) + "\n")


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    damaged = InputError(
        f"{path}: is truncated, altered or not gcnet's. Nothing in the folder was touched. "
        "Restore the file, or start a run in another folder."
    )
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise damaged from error
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise damaged
    if (version := content.pop("format_version", None)) not in (1, FORMAT_VERSION):
        raise InputError(
            f"{path}: has format version {version}, and this gcnet reads up to {FORMAT_VERSION}. Upgrade gcnet."
        )
    if content.pop("sha256", None) != digest_of(content):
        raise damaged
    try:
        manifest = Manifest.model_validate(content)
    except ValidationError as error:
        raise damaged from error
    for record in manifest.stages.values() if version == 1 else ():
        record.preset = manifest.options.get("preset")
    return manifest
