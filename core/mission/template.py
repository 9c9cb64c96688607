"""A new mission file, with every key in it and explained."""

import json
from datetime import date
from typing import Any

from pydantic.fields import FieldInfo

from gcnet.core.errors import InputError
from gcnet.core.mission.fields import check_name
from gcnet.core.mission.file import FORMAT_VERSION, TABLES, MissionFile, find_mission, shipped_missions
from gcnet.core.mission.schema import Gate, Mission
from gcnet.core.parsing.text import quoted

COMMENT_COLUMN = 50
INTRODUCTION = """\
# A gcnet mission, begun from "{like}". Put in your own numbers, then try it with `gcnet solve`.
#
# Every quantity is a number and its unit, in quotes: "1.3 AU", "0.1 mm/s^2", "0.5 deg", "1 %".
# A key behind # is optional, and its value only shows the form. Remove the # to use it.
"""
MODEL_INTRODUCTION = """\
# A gcnet model, begun from {like}. Put in your own vehicle and task, then try it with `gcnet solve`.
# The manual's page "Your own model" (docs/own-models.md) explains every argument.
"""


def mission_template(name: str, like: str, *, python: bool = False) -> tuple[str, str]:
    """The text and the ending of a file called `name`, with the values of the mission `like`."""
    original, shipped = find_mission(like), like in shipped_missions()
    introduction = MODEL_INTRODUCTION.format(like=quoted(like))
    if shipped and original.suffix == ".py":
        text = introduction + original.read_text("utf-8")
        return text.replace("model = Model(\n", f"model = Model(\n    name={_toml(check_name(name))},\n"), ".py"
    if original.suffix.lower() == ".py" or not (shipped or python):
        raise InputError(f"{like}: is a file of your own. Copy it, or write a mission file as a model with --python.")
    if python:
        from gcnet.core.mission.as_python import model_file

        mission = MissionFile.read(original).mission()
        if (turns := mission.objective.revolutions) is not None:
            introduction += f"# The mission file asks for {turns} revolutions. A model takes the best that it finds.\n"
        return f"{introduction}\n{model_file(mission, check_name(name), original.parent)}", ".py"
    values = MissionFile.read(original).values()
    if values["spacecraft"].get("thrust_in_shadow", True):
        values.pop("frame", None)  # another mission's date and frame would pass into ephemeris files unnoticed
    lines = [
        INTRODUCTION.format(like=like),
        f"format_version = {FORMAT_VERSION}",
        _line("name", check_name(name), Mission.model_fields["name"]),
    ]
    for title, table in TABLES.items():
        given = values.get(title, {})
        lines += ["", f"# {table.__doc__}", f"[{title}]"]
        lines += [_line(key, given.get(key), field) for key, field in table.model_fields.items()]
    for gate in values.get("gates") or [{}]:
        lines += ["", f"# {Gate.__doc__}", "[[gates]]" if gate else "# [[gates]]"]
        lines += [_line(key, gate.get(key), field) for key, field in Gate.model_fields.items()]
    return "\n".join(lines) + "\n", ".toml"


def _line(key: str, value: Any, field: FieldInfo) -> str:
    setting = f"# {key} = {(field.examples or [''])[0]}" if value is None else f"{key} = {_toml(value)}"
    return f"{setting:<{COMMENT_COLUMN}}  # {field.description}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, date):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False)  # JSON's strings and lists are TOML's too
