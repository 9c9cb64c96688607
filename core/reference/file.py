"""Storing a reference as JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt, PositiveFloat, ValidationError

from gcnet.core.arguments import checked
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.schema import Constraints, Mission
from gcnet.core.reference.definition import Reference, Root
from gcnet.core.system.files import write_file
from gcnet.core.usercode.kept import digest_with

FORMAT_VERSION = 3
ARRAYS = ("times", "states", "commands", "departure", "arrival", "nodes")
FIGURES = ("time_of_flight", "final_mass", "smoothing", "roots", "agreeing", "shortfall")
REMEDY = "Solve the mission again with `gcnet solve`."
LATER_KEYS = {
    "dynamics": ("gravity",),
    "spacecraft": ("minimum_thrust", "dry_mass", "thrust_lag", "full_thrust_within", "duty_cycle", "thrust_table"),
    "start": ("excess_speed",),
    "target": ("touchdown",),
    "requirements": ("ground_depth", "sink_rate", "horizontal_speed"),
    "constraints": tuple(key for key in Constraints.model_fields if key != "extra_limits"),
}

Facts = dict[str, list[float] | str | None]


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    format_version: int
    solved_for: Facts
    time_of_flight: PositiveFloat
    final_mass: PositiveFloat | None
    cost: float | None = None  # from version 2, as are the names
    state_names: list[str] = []
    command_names: list[str] = []
    smoothing: NonNegativeFloat
    roots: tuple[Root, ...]
    departure: list[float]
    arrival: list[float]
    times: list[float]
    states: list[list[float]]
    commands: list[list[float]]
    nodes: list[list[float]] = []  # from version 3, as is the rest
    agreeing: NonNegativeInt = 0
    shortfall: str = ""


@checked
def save_reference(reference: Reference, path: str | Path) -> None:
    """Write `reference`, in SI units but for `departure` and `arrival`. Every number is read back exactly."""
    model = model_of(reference.mission)
    stored = _Stored(
        format_version=FORMAT_VERSION,
        solved_for=_facts(reference.mission),
        cost=reference.stated_cost,
        state_names=[state.name for state in model.states],
        command_names=[control.name for control in model.controls],
        **{name: getattr(reference, name) for name in FIGURES},
        **{name: getattr(reference, name).tolist() for name in ARRAYS},
    )
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in stored.model_dump().items())
    write_file(Path(path), "{\n" + ",\n".join(lines) + "\n}\n")


@checked
def load_reference(path: str | Path, mission: AnyMission) -> Reference:
    """Read a reference that `save_reference` wrote for `mission`, or for one with the same optimal flight."""
    stored = _read(Path(path))
    by_planet = isinstance(mission, Mission) and (mission.start.body or mission.target.body)
    rounding = 1e-10 if by_planet else 1e-14  # an ephemeris sums thousands of terms
    for name, value in _facts(mission).items():
        if not _same(value, stored.solved_for.get(name), rounding):
            raise InputError(f"{path}: was solved for a mission with another {name}. {REMEDY}")

    model, samples = model_of(mission), len(stored.times)
    costates = 2 * len(model.states) if stored.cost is None else 0
    if not (
        len(stored.departure) == len(stored.arrival) == costates
        and bool(stored.smoothing) == bool(stored.roots) == bool(costates)
        and [len(row) for row in stored.states] == [len(model.states)] * samples
        and [len(row) for row in stored.commands] == [len(model.controls)] * samples
        and all(len(row) == 1 + len(model.states) + len(model.controls) for row in stored.nodes)
        and (stored.final_mass is not None) == bool(model.motion.mass)
        and samples > 1
    ):
        raise InputError(f"{path}: is damaged (its arrays do not fit the mission's state). {REMEDY}")
    arrays: dict[str, Any] = {name: np.array(getattr(stored, name)) for name in ARRAYS}
    return Reference(mission, stated_cost=stored.cost, **{name: getattr(stored, name) for name in FIGURES}, **arrays)


def _read(path: Path) -> _Stored:
    try:
        content = json.loads(path.read_bytes())
        version = content.get("format_version") if isinstance(content, dict) else None
        if not (isinstance(version, int) and version > FORMAT_VERSION):
            return _Stored.model_validate(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). {REMEDY}") from error
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part) for part in first["loc"]) or "top level"
        raise InputError(f"{path}: is damaged ({place}: {first['msg']}). {REMEDY}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is damaged (not complete JSON). {REMEDY}") from error
    raise InputError(f"{path}: has format {version}, and this gcnet reads up to {FORMAT_VERSION}. Upgrade gcnet.")


def _facts(mission: AnyMission) -> Facts:
    """All that the optimal flight depends on, by its name in the mission file."""
    if not isinstance(mission, Mission):
        return {"model": mission.digest()}
    names = {
        "dynamics": ("mu", "rotation_rate", "j2"),
        "spacecraft": ("acceleration", "mass", "isp", "g0"),
        "start": ("position", "velocity"),
        "target": ("position", "velocity"),
        "objective": ("time_of_flight", "revolutions", "minimum_radius"),
    }
    numbers = {f"[{table}] {key}": getattr(getattr(mission, table), key) for table in names for key in names[table]}
    numbers["[dynamics] body_radius"] = mission.dynamics.body_radius if mission.dynamics.j2 else None
    numbers["[spacecraft] thrust or design_thrust"] = mission.spacecraft.design_thrust or mission.spacecraft.thrust
    for table, keys in LATER_KEYS.items():  # only where stated, so that an older file still fits its mission
        stated = getattr(mission, table).model_dump(exclude_defaults=True)
        numbers |= {f"[{table}] {key}": stated.get(key) for key in keys}
    if orbit := mission.target.orbit:  # the flight ends at the tolerances
        for name, value in orbit.model_dump().items():
            numbers |= {f"[target.orbit] {name}": value, f"[requirements] {name}": getattr(mission.requirements, name)}
        shaded = (
            None
            if mission.spacecraft.thrust_in_shadow
            else f"{mission.frame.label}, {mission.dynamics.body_radius:.12g} m"
        )
    facts: Facts = {name: None if v is None else np.array(v, float).ravel().tolist() for name, v in numbers.items()}
    facts |= {"shadow": shaded} if orbit else {}
    facts["[[gates]]"] = [value or 0.0 for gate in mission.gates for value in gate.model_dump().values()] or None
    kept = {key: getattr(mission.dynamics, key) for key in ("shape", "harmonics")}
    facts |= {f"[dynamics] {key}": file and file.sha256 for key, file in kept.items()}
    extra, limits = mission.dynamics.extra_acceleration, mission.constraints.extra_limits
    facts["[constraints] extra_limits"] = digest_with(limits.source, limits.files) if limits else None
    digest = digest_with(f"{extra.function}\n{extra.source}", extra.files) if extra else None
    return facts | {"[dynamics] extra_acceleration": digest, "[objective] minimize": mission.objective.minimize}


def _same(first: list[float] | str | None, second: list[float] | str | None, rounding: float) -> bool:
    """Equal but for the relative `rounding` that a change of units or of machine brings."""
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        return bool(np.allclose(first, second, rtol=0.0, atol=rounding * np.abs(first).max()))
    return first == second
