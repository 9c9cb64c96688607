"""What a report takes from the file that states a mission. All else in it comes from the model."""

import json
from typing import NamedTuple

from gcnet.core.mission.body_keys import FILE_KEYS
from gcnet.core.mission.building import AnyMission
from gcnet.core.mission.schema import Mission


class Statement(NamedTuple):
    """`ends` name the start and the target, which a mission file may put at planets."""

    title: str
    text: str
    ends: tuple[str, ...] = ("the start", "the target")
    cautions: tuple[str, ...] = ()


def statement_of(mission: AnyMission) -> Statement:
    if not isinstance(mission, Mission):
        return Statement("The model file", mission.source)
    tables = mission.model_dump(mode="json", exclude_defaults=True, exclude={"name", "files"})
    for table, key in FILE_KEYS:
        if file := tables.get(table, {}).get(key):
            del file["base64"]
    text = "\n".join(
        (f"[[{name}]]\n" if isinstance(stated, list) else f"[{name}]\n")
        + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
        for name, stated in tables.items()
        for table in (stated if isinstance(stated, list) else [stated])
        if isinstance(table, dict)
    )
    ends = tuple((getattr(mission, end).body or "").capitalize() or f"the {end}" for end in ("start", "target"))
    required = mission.requirements
    unstated = not (required.position and (required.velocity or (required.sink_rate and required.horizontal_speed)))
    cautions = ("The mission does not state both tolerances of the miss, so a default stands in.",) * (
        unstated and not mission.target.orbit
    )
    return Statement("The mission file, in SI units", text, ends, cautions)
