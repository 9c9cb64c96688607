"""Reading mission files, with errors that name the file, the line, the key and a remedy."""

import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gcnet.core.arguments import checked
from gcnet.core.errors import InputError
from gcnet.core.mission import model_mission
from gcnet.core.mission.body_keys import FILE_KEYS
from gcnet.core.mission.fields import FROM_FILE, ConflictError
from gcnet.core.mission.model_mission import ModelMission
from gcnet.core.mission.schema import MAX_GATES, Elements, Gate, Mission, Orbit, Table, UserAcceleration, UserLimits
from gcnet.core.parsing.text import nearest, quoted, read_bytes, read_text
from gcnet.core.usercode.kept import MOST_BYTES, KeptFile

SHIPPED = Path(__file__).parents[1] / "shipped"
FORMAT_VERSION = 1
MAX_FILE_BYTES = 2**20
MAX_FAULTS_SHOWN = 10
SUFFIXES = (".toml", ".py")
PYTHON_KEYS = (("dynamics", "extra_acceleration"), ("constraints", "extra_limits"))

INNER_TABLES: dict[str, type[Table]] = {"elements": Elements, "orbit": Orbit}
TABLES: dict[str, type[Table]] = {
    name: field.annotation
    for name, field in Mission.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Table)
}
_OTHER_SPELLINGS = {"minimise": "minimize", "center": "centre"}
# tomllib takes memory with the square of the parts of a dotted key.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){16}""")


def shipped_missions() -> tuple[str, ...]:
    """The names of the missions that come with gcnet."""
    return tuple(sorted(path.stem for path in SHIPPED.iterdir() if path.suffix in SUFFIXES))


def shipped_file(name: str) -> Path:
    """The mission file or the model file of one of `shipped_missions`."""
    return next(path for suffix in SUFFIXES if (path := SHIPPED / f"{name}{suffix}").is_file())


@checked
def load_mission(source: str | Path) -> Mission | ModelMission:
    """Read a mission from a TOML file, from a model file in Python (which is run), or by the name of a shipped one."""
    path = find_mission(source)
    if path.suffix.lower() == ".py":
        return load_model(path, read_text(path, limit=MAX_FILE_BYTES, kind="a model file"))
    return MissionFile.read(path).mission()


def load_model(path: Path, text: str) -> ModelMission:
    """The mission of a model file with this text, which is run and checked, and with the files that it reads."""
    from gcnet.core.modelling.source import Source
    from gcnet.core.usercode.program import with_its_files

    text = re.sub("[\u00a0\u202f]", " ", text)  # no-break spaces come with pasted text
    typed = ModelMission.of(path.stem, path.name if path.parent == SHIPPED else str(path), text)
    kept, (name, *_) = with_its_files(typed, path.parent, Source, lambda code: code.built(path.stem).statement())
    return kept.model_copy(update={"name": name, "file": path.name})  # the same mission from wherever it is read


def stored_mission(path: Path) -> Mission | ModelMission:
    """Read the JSON dump of a mission of either kind."""
    content = path.read_bytes()
    if "format" not in (stored := json.loads(content)):
        return Mission.model_validate_json(content)
    if (version := stored.get("format_version")) not in (1, model_mission.FORMAT_VERSION):
        raise InputError(f"{path}: holds a model of format {version}, which this gcnet cannot read. Upgrade it.")
    return ModelMission.model_validate(stored | {"format_version": model_mission.FORMAT_VERSION})


def _key_name(typed: str) -> str:
    name = re.sub(r"[-\s]+", "_", typed.strip().lower())
    return _OTHER_SPELLINGS.get(name, name)


def find_mission(source: str | Path) -> Path:
    path = Path(source)
    try:
        if path.exists() and not path.is_dir():
            return path
        beside = next((f"{source}{suffix}" for suffix in SUFFIXES if Path(f"{source}{suffix}").is_file()), None)
    except (OSError, ValueError) as error:
        raise InputError(f"{quoted(str(source))}: cannot be opened. Give the path of a mission file.") from error
    if str(source) in shipped_missions():
        return shipped_file(str(source))
    guess = beside or nearest(str(source).lower(), shipped_missions())
    raise InputError(
        f"{source}: {'is a folder' if path.is_dir() else 'there is no such file'}. "
        + (f"Did you mean {guess}? " if guess else "")
        + f"Give a mission file, or the name of a shipped mission: {', '.join(shipped_missions())}."
    )


def _syntax_error(path: Path, text: str, error: tomllib.TOMLDecodeError) -> InputError:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
    if not found:
        return InputError(f"{path}: is not valid TOML: {error}. Check that it is whole, and its last line.")
    cause, line = found[1], text.split("\n")[int(found[2]) - 1].strip()
    if re.search("[“”„‘’]", line):
        remedy = 'Use straight quotes (") instead of curly ones.'
    elif line.startswith("```"):
        remedy = "Remove the lines with ```, which came with the pasted text."
    elif re.search("overwrite|twice", cause):
        remedy = "Give each table and key once."
    else:
        remedy = 'Write `key = "number unit"`, with each quantity in straight quotes, and comments after #.'
    return InputError(f"{path}, line {found[2]}: {quoted(line)} is not valid TOML ({cause}). {remedy}")


@dataclass(frozen=True)
class MissionFile:
    """A file that is valid TOML, with its values as they were typed."""

    path: Path
    text: str
    typed: dict[str, Any]

    @classmethod
    def read(cls, source: str | Path) -> "MissionFile":
        path = find_mission(source)
        text = read_text(path, limit=MAX_FILE_BYTES, kind="a mission file")
        text = re.sub("[\u00a0\u202f]", " ", text)  # no-break spaces come with pasted text, and TOML refuses them
        if deep := _DEEP_KEY.search(text):
            line = text.count("\n", 0, deep.start()) + 1
            raise InputError(
                f"{path}, line {line}: has a name of over 16 dotted parts. No key is that deep: shorten it."
            )
        try:
            return cls(path, text, tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            raise _syntax_error(path, text, error) from error
        except (RecursionError, ValueError) as error:
            raise InputError(f"{path}: holds a value too long or too deeply nested. Check the path.") from error

    def values(self) -> dict[str, Any]:
        """The typed values under their proper keys. An unknown key or a newer format is refused."""
        version = next((value for key, value in self.typed.items() if _key_name(key) == "format_version"), 1)
        if isinstance(version, bool) or version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
            message = f"is {quoted(version)}, and this gcnet reads only {FORMAT_VERSION}. Upgrade it for a newer file."
            raise InputError(self._fault(["format_version"], message))
        values = self._by_proper_key(self.typed, [], ["format_version", *Mission.model_fields])
        values.pop("format_version", None)
        for name, table in TABLES.items():
            if not isinstance(values.get(name, {}), dict):
                raise InputError(self._fault([name], f"must be one table. Put its keys under a line `[{name}]`."))
            if name in values:
                values[name] = self._by_proper_key(values[name], [name], list(table.model_fields))
                for key, inner in INNER_TABLES.items():
                    if isinstance(typed := values[name].get(key), dict):
                        values[name][key] = self._by_proper_key(typed, [name, key], [*inner.model_fields])
        if not (isinstance(gates := values.get("gates", []), list) and all(isinstance(each, dict) for each in gates)):
            raise InputError(self._fault(["gates"], "must be a list of tables. Begin each with a line `[[gates]]`."))
        gates = [self._by_proper_key(gate, ["gates", i], [*Gate.model_fields]) for i, gate in enumerate(gates)]
        return values | ({"gates": gates} if gates else {})

    def mission(self) -> Mission:
        values = self.values()
        self.keep_data(values)
        for table, key in PYTHON_KEYS:
            if key in values.get(table, {}):
                values[table][key] = self.python_of(table, key, values[table][key])
        try:
            mission = Mission.model_validate(values, context=FROM_FILE)
        except ValidationError as error:
            raise self.refusal_of(error, []) from None
        return self.with_kept_files(mission, values)

    def keep_data(self, values: dict[str, Any]) -> None:
        """Puts each of a body's files in the place of its name."""
        for table, key in (place for place in FILE_KEYS if place[1] in values.get(place[0], {})):
            try:
                if not isinstance(name := values[table][key], str) or not name.strip() or "\0" in name:
                    raise InputError(
                        f"must name a file, as in {(TABLES[table].model_fields[key].examples or [''])[0]}."
                    )
                kind = f"the body's {key} (relative to the mission file)"
                content = read_bytes(self.path.parent / name.strip(), limit=MOST_BYTES, kind=kind)
            except InputError as error:
                raise self.refusal([table, key], str(error)) from error
            values[table][key] = KeptFile.of(name.strip(), content)

    def python_of(self, table: str, key: str, typed: object) -> UserAcceleration | UserLimits:
        """The user's file that one of `PYTHON_KEYS` names. It is not run yet."""
        file, function = typed.strip() if isinstance(typed, str) else "", ""
        if pushes := key == "extra_acceleration":
            file, _, function = (part.strip() for part in file.rpartition(":"))
        try:
            if not file or "\0" in file or (pushes and not function.isidentifier()):
                example = (TABLES[table].model_fields[key].examples or [""])[0]
                raise InputError(f"must name a Python file{' and a function in it' * pushes}, as in {example}.")
            path = self.path.parent / file
            source = read_text(path, limit=MAX_FILE_BYTES, kind="a Python file (relative to the mission file)")
        except InputError as error:
            raise self.refusal([table, key], str(error)) from error
        return (
            UserAcceleration(file=file, function=function, source=source)
            if pushes
            else UserLimits(file=file, source=source)
        )

    def with_kept_files(self, mission: Mission, typed: Mapping[str, Any]) -> Mission:
        """Runs and checks the Python that the `typed` tables name, and keeps all that it reads."""
        for table, key in PYTHON_KEYS:
            if key in typed.get(table, {}):
                from gcnet.core.mission import user_acceleration, user_limits

                module, values = user_acceleration if table == "dynamics" else user_limits, getattr(mission, table)
                code = module.completed(mission, (self.path.parent / getattr(values, key).file).parent)
                mission = mission.model_copy(update={table: values.model_copy(update={key: code})})
        return mission

    def refusal(self, place: list[str], message: str) -> InputError:
        return InputError(self._fault(place, message))

    def refusal_of(self, error: ValidationError, within: list[str]) -> InputError:
        """For what pydantic found in the whole mission, or `within` one table."""
        details = [{**detail, "loc": (*within, *detail["loc"])} for detail in error.errors()[:MAX_FAULTS_SHOWN]]
        return InputError("\n".join(self._fault(*_explain(detail)) for detail in details))

    def _by_proper_key(self, table: dict[str, Any], place: list[Any], known: list[str]) -> dict[str, Any]:
        values = {}
        for typed, value in table.items():
            key = _key_name(typed)
            if key in values:
                raise InputError(self._fault([*place, key], "is given twice, in two spellings. Keep one."))
            if key not in known:
                raise InputError(self._fault([*place, key], f"is not known here. {_suggestion(key, known)}"))
            values[key] = value
        return values

    def _fault(self, place: list[Any], message: str) -> str:
        if place[0] == "gates" and place[1:]:
            place = [f"gates {int(place[1]) + 1}", *place[2:]]
        line = self._line_of(place[:3]) or self._line_of(place[:2]) or self._line_of(place[:1])
        words = [
            f"[{place[0]}]" if place[0] in TABLES else re.sub("^gates ", "[[gates]] number ", place[0]),
            *place[1:2],
        ]
        words += [_part(place[1], part) for part in place[2:3]]
        key = " ".join(word if word.isprintable() and len(word) < 60 else quoted(word) for word in words)
        return f"{self.path}{f', line {line}' if line else ''}: {key}: {message}"

    def _line_of(self, place: list[str]) -> int | None:
        """Where a table or key is written. tomllib keeps no positions, so this reads the usual layouts."""
        table, gates = list[str](), 0
        for number, line in enumerate(self.text.split("\n"), 1):
            line = line.strip()
            heading = line.startswith("[")
            typed = line.lstrip("[").partition("]")[0] if heading else line.partition("=")[0]
            names = [_key_name(part.strip().strip("\"'")) for part in typed.split(".")]
            if line.startswith("[[") and names == ["gates"]:
                names = [f"gates {(gates := gates + 1)}"]
            table = names if heading else table
            if (names if heading else table + names) == place:
                return number
        return None


def _part(key: str, part: str | int) -> str:
    """A place within a key's value, in words."""
    if isinstance(part, str):
        return part
    if key == "forbidden_thrust":
        return f"({('lower', 'upper')[part]} end)"
    if key == "thrust_table":
        return f"(row {part + 1})"
    return f"({(('east', 'north', 'up') if key.startswith('local') else 'xyz')[part]})"


def _suggestion(key: str, known: list[str]) -> str:
    homes = [f"[{name}]" for name, table in TABLES.items() if key in table.model_fields]
    homes += ["[start.elements]", "[target.elements]"] * (key in Elements.model_fields)
    homes += ["[[gates]]"] * (key in Gate.model_fields)
    if key in ("name", "format_version"):
        return "Move it to the top of the file, above every table."
    if homes:
        return f"It belongs under {' or '.join(homes)}."
    if guess := nearest(key, known):
        return f"Did you mean `{guess}`?"
    return f"Use one of {', '.join(known)}."


def _explain(detail: Mapping[str, Any]) -> tuple[list[Any], str]:
    """The place and the message for one of pydantic's findings."""
    place, cause = list(detail["loc"]), detail.get("ctx", {}).get("error")
    if isinstance(cause, ConflictError):
        return place + cause.key.split("."), str(cause)
    if isinstance(cause, InputError):
        return place, str(cause)
    if len(place) == 1 and place[0] in TABLES:
        return place, "is missing. Add this table; `gcnet new NAME` writes a whole file to start from."
    if place == ["gates"]:
        return place, f"has over {MAX_GATES} tables, which is the limit. Use fewer."
    *tables, key = (part for part in place if isinstance(part, str))
    field = (
        INNER_TABLES[tables[1]] if tables[1:] else TABLES.get(tables[0], Gate) if tables else Mission
    ).model_fields[key]
    example = f"`{key} = {(field.examples or [''])[0]}`"
    if detail["type"] == "missing":
        return place, f"is missing ({field.description}). Add a line such as {example}."
    return place, f"{detail['msg'].replace('Input', quoted(detail['input']), 1)}, as in {example}."
