"""What a run is asked for, and the settings of each stage that follow from it."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from gcnet import ground
from gcnet.core import InputError
from gcnet.core.mission.building import AnyMission
from gcnet.core.parsing.text import nearest, quoted
from gcnet.ground.settings import Preset, Settings
from gcnet.ground.teachers.choice import shooting_form

DIRECTLY_SOLVED_FLIGHTS = 16  # each is compared with its optimum, which takes the direct solver up to a second
Flights = Annotated[int, Field(ge=1, le=1_000_000)]


class SimulationSettings(Settings):
    flights: Flights = 200


class VerificationSettings(Settings):
    flights: Flights | None = None
    """Without a number, up to three stages, until the campaign shows something."""


class RunSettings(Preset):
    simulation: SimulationSettings = SimulationSettings()
    verification: VerificationSettings = VerificationSettings()


@dataclass(frozen=True)
class Request:
    """The options of one command. Those that it was not given are None."""

    preset: str | None = None
    seed: int | None = None
    assignments: Iterable[str] | None = None
    scale: float | None = None
    device: str | None = None
    network: Path | None = None
    scheduler: str | None = None


class Options(BaseModel):
    """What a run folder remembers, so that going on with it needs no option again."""

    preset: str = "quick"
    seed: int = 0
    scale: float = 1.0
    changes: dict[str, Any] = {}
    network: Path | None = None

    def updated(self, request: Request) -> "Options":
        """These options with the request on top. Naming a preset starts afresh from it, with the same seed."""
        base = self if request.preset is None else Options(preset=str(request.preset), seed=self.seed)
        changes = base.changes | dict(map(_parse_assignment, request.assignments or ()))
        if request.device is not None:
            changes["training.device"] = request.device
        given = {"seed": request.seed, "scale": request.scale, "network": request.network and request.network.resolve()}
        return base.model_copy(update={"changes": changes} | {k: v for k, v in given.items() if v is not None})

    def settings(self, mission: AnyMission) -> RunSettings:
        """The preset for `mission`, with the changes applied."""
        tables = RunSettings().model_dump() | ground.preset(self.preset, mission, scale=self.scale).model_dump()
        if not shooting_form(mission):
            tables["simulation"]["flights"] = DIRECTLY_SOLVED_FLIGHTS
        for key, value in self.changes.items():
            table, name = key.split(".")
            tables[table][name] = value
        if "training.steps" in self.changes and "training.epochs" not in self.changes:
            tables["training"]["epochs"] = None  # a preset's epochs would override the steps that were asked for
        try:
            return RunSettings.model_validate(tables)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"][:2]))
            raise InputError(f"--set {key}: {quoted(first['input'])} cannot be used. {first['msg']}.") from error

    def __str__(self) -> str:
        parts = [f"preset {self.preset}", f"seed {self.seed}"]
        parts += [f"scale {self.scale:g}"] * (self.scale != 1.0)
        parts += [f"network {self.network}"] * (self.network is not None)
        return ", ".join([*parts, *(f"{key}={value}" for key, value in self.changes.items())])


def setting_names() -> list[str]:
    """Every key that ``--set`` takes."""
    return [f"{table}.{name}" for table, values in RunSettings().model_dump().items() for name in values]


def _parse_assignment(assignment: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    key = key.lower().replace("-", "_")
    if not equals or not text:
        raise InputError(f"--set {quoted(assignment)}: needs a key and a value, as in `--set training.width=96`.")
    if key not in (names := setting_names()):
        alike = [name for name in names if name.endswith(f".{key.rpartition('.')[2]}")]
        guess = " or ".join(alike) or nearest(key, names)
        remedy = f"Did you mean {guess}?" if guess else f"The settings are: {', '.join(names)}."
        raise InputError(f"--set {quoted(key)}: is not a setting. {remedy}")
    if text.lower() in ("none", "null"):
        return key, None
    try:
        number = json.loads(text)
    except (ValueError, RecursionError):
        return key, text  # pydantic reads the other forms of a number, such as 40_000 and .5
    return key, number if type(number) in (int, float) else text
