"""A mission under other conditions than those that its network was trained for."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError, create_model

from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.fields import FROM_FILE, ConflictError
from gcnet.core.mission.file import TABLES, MissionFile, find_mission, load_mission
from gcnet.core.mission.schema import Gate, Mission
from gcnet.core.mission.two_body import problem_of

CHANGEABLE = ("requirements", "dispersions", "truth", "start", "constraints", "divert")
SPREAD = ("position_sigma", "velocity_sigma", "mass_sigma", "position_range", "velocity_range")
OF_ELEMENTS = ("semi_major_axis_sigma", "eccentricity_sigma", "inclination_sigma", "anomaly_range")
COUNT_OF = {
    "missed_thrust_duration": "missed_thrust_windows",
    "outlier_position": "navigation_outliers",
    "outlier_velocity": "navigation_outliers",
    "dropout_duration": "navigation_dropouts",
}

Changes = dict[str, dict[str, Any]]  # by table and key, in SI units


def _changed(mission: Mission, changes: Changes, gates: tuple[Gate, ...] = ()) -> Mission:
    tables = {name: dict(getattr(mission, name)) for name, stated in changes.items() if stated}
    if "start" in tables and all(getattr(mission.start, key) is None for key in SPREAD):
        sigma = problem_of(mission).spread.tolist()  # the default, which any one stated key would switch off
        tables["start"] |= zip(SPREAD, [tuple(sigma[:3]), tuple(sigma[3:6]), *sigma[6:]], strict=False)
    for size, count in COUNT_OF.items():
        if size in changes.get("dispersions", {}) and not getattr(mission.dispersions, count):
            tables["dispersions"].pop(count, None)  # a size alone would change no flight, so its count is asked for
    changed = {name: kept | changes[name] for name, kept in tables.items()}
    return Mission.model_validate(dict(mission) | changed | {"gates": gates or mission.gates})


def _stated_in(other: Mission, keys: dict[str, Iterable[str]]) -> Changes:
    return {
        name: {
            key: getattr(getattr(other, name), key)
            for key in keys.get(name, ())
            if name != "start" or key in SPREAD + OF_ELEMENTS
        }
        for name in CHANGEABLE
    }


def under_conditions(mission: Mission, other: Mission, keys: dict[str, Iterable[str]] | None = None) -> Mission:
    """`mission` with the values that `other` has for `keys`: by default, those that it was given."""
    changes = _stated_in(other, keys or {name: getattr(other, name).model_fields_set for name in CHANGEABLE})
    if mission.spacecraft.mass is None:
        changes["start"].pop("mass_sigma", None)
    if changes["truth"].get("j2") and not mission.dynamics.body_radius:
        changes["dynamics"] = {"body_radius": other.dynamics.body_radius}
    try:
        return _changed(mission, changes, other.gates)
    except ValidationError as error:
        found = error.errors()[0]
        conflict = found.get("ctx", {}).get("error")
        cause = f"{conflict.key} {conflict}" if isinstance(conflict, ConflictError) else found["msg"]
        raise InputError(f"The conditions of {other.name!r} do not suit mission {mission.name!r}: {cause}") from error


def _read_keys(file: MissionFile, name: str, typed: dict[str, Any]) -> dict[str, Any]:
    """Each by itself: the rules that join the keys of a table hold only once the mission's own are there too."""
    fields: dict[str, Any] = {key: (field.annotation, field) for key, field in TABLES[name].model_fields.items()}
    try:
        read = create_model(name, **fields).model_validate(typed, context=FROM_FILE)
    except ValidationError as error:
        raise file.refusal_of(error, [name]) from None
    return {key: getattr(read, key) for key in typed}


def _with_keys(mission: Mission, file: MissionFile, typed: dict[str, Any]) -> Mission:
    usable = ", ".join(f"[{name}]" for name in (*CHANGEABLE, "[gates]"))
    for name in typed:
        if name not in (*CHANGEABLE, "gates"):
            remedy = "Put a world that guidance does not know under [truth]." if name == "dynamics" else "Remove it."
            raise file.refusal([name], f"is built into the flight code. Only {usable} can be changed. {remedy}")
    if not any(typed.values()):
        raise InputError(f"{file.path}: holds no table with a key. Give the keys to change, under any of {usable}.")
    if (limits := typed.get("constraints", {}).get("extra_limits")) is not None:
        typed["constraints"]["extra_limits"] = file.python_of("constraints", "extra_limits", limits)
    try:
        gates = TypeAdapter(tuple[Gate, ...]).validate_python(typed.pop("gates", ()), context=FROM_FILE)
    except ValidationError as error:
        raise file.refusal_of(error, ["gates"]) from None
    file.keep_data(typed)
    changes = {name: _read_keys(file, name, values) for name, values in typed.items()}
    for key in changes.get("start", {}).keys() - {*SPREAD, *OF_ELEMENTS}:
        if changes["start"].pop(key) != getattr(mission.start, key):
            only = f"moves the nominal start, and only its spread can be changed: {', '.join(SPREAD + OF_ELEMENTS)}."
            raise file.refusal(["start", key], f"{only} To fly other starts, use `gcnet simulate --starts`.")
    try:
        return file.with_kept_files(_changed(mission, changes, gates), typed)
    except ValidationError as error:
        raise file.refusal_of(error, []) from None


def _other_model(mission: AnyMission, path: Path) -> AnyMission:
    other = load_mission(path)
    for part in ("input_names", "control_names", "period"):
        ours, theirs = (getattr(model_of(each), part) for each in (mission, other))
        if ours != theirs:
            raise InputError(f"{path}: has {theirs}, and the flight code was made for {ours}. Keep that as it was.")
    return other


def _remarks(changed: Mission, other: Mission) -> list[str]:
    """Where the flights are not those that `other` describes."""
    kept = [
        f"{name}.{key}"
        for name in CHANGEABLE
        for key in (SPREAD + OF_ELEMENTS if name == "start" else TABLES[name].model_fields)
        if getattr(getattr(changed, name), key) != getattr(getattr(other, name), key)
    ]
    remarks = [f"{other.name!r} does not state these, so they stay as they were: {', '.join(kept)}."] * bool(kept)
    built_in = [
        "the nominal start" if name == "start" else f"[{name}]"
        for name in TABLES
        if name not in ("frame", *CHANGEABLE) or name == "start"
        if getattr(other, name).model_dump(exclude={*SPREAD, *OF_ELEMENTS})
        != getattr(changed, name).model_dump(exclude={*SPREAD, *OF_ELEMENTS})
    ]
    differ = f"These differ in {other.name!r}, and stay as the flight code has them: {', '.join(built_in)}."
    return remarks + [differ] * bool(built_in)


def read_conditions(mission: AnyMission, source: str | Path) -> tuple[AnyMission, list[str]]:
    """`mission` under the conditions in a file, and remarks on what its author may not expect.

    The file holds the keys to change, or a whole mission. For a user's model it is another model file.
    """
    path = find_mission(source)
    if (tabular := isinstance(mission, Mission)) == (path.suffix.lower() == ".py"):
        kind = "a TOML file of tables" if tabular else "an edited copy of its model file"
        raise InputError(f"{path}: cannot give conditions to {mission.name!r}. Give {kind}.")
    if not isinstance(mission, Mission):
        return _other_model(mission, path), []
    file = MissionFile.read(path)
    typed = {name: values for name, values in file.values().items() if name != "name"}
    if not {"spacecraft", "target"} <= typed.keys():
        return _with_keys(mission, file, typed), []
    changed = under_conditions(mission, other := file.mission(), typed)
    return changed, _remarks(changed, other)
