"""Putting a verdict or margins into a run folder, and on the interface sheet of its export."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gcnet.cli.common import note
from gcnet.core.errors import InputError
from gcnet.core.system.files import replacing, write_file

if TYPE_CHECKING:
    from gcnet.core.run.folder import Run
    from gcnet.core.run.writer import Draft

NAMES = {"verify": "verdict", "margins": "margins"}


def _write_json(result: Mapping[str, Any], path: Path) -> None:
    """With one column a line: a line for each number would take longer to write than a large campaign takes to fly."""

    def write(table: Mapping[str, Any]) -> None:
        for place, (key, value) in enumerate(table.items()):
            file.write(f"{',' if place else '{'}\n{json.dumps(key)}: ")
            write(value) if key == "each_flight" else file.write(json.dumps(value, allow_nan=False))
        file.write("\n}")

    with replacing(path) as scratch, scratch.open("w", encoding="utf-8") as file:
        write(result)


def write_result(run: "Run", draft: "Draft", result: Mapping[str, Any]) -> None:
    from gcnet.export.validity import restated

    _write_json(result, draft.main_file)
    if run.has("export") and (sheets := run.record("export").shared):
        stored, markdown = (run.file("export", name).read_text("utf-8") for name in sheets)
        draft.shared.extend(sheets)
        for name, text in zip(sheets, restated(stored, markdown, {NAMES[draft.stage]: result}), strict=True):
            write_file(draft.folder / name, text)


def store(run: "Run", stage: str, result: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    """A folder that cannot take the result does not change it, nor the exit status."""
    from gcnet.core.run.folder import open_run
    from gcnet.core.run.writer import adding
    from gcnet.report.verdicts import has_todays_export

    try:
        if run.has("export") and not has_todays_export(run):
            raise InputError(
                f"It is not about {run.export_folder()}. Move that away, and `gcnet run` the mission again."
            )
        with adding(run, stage, settings=settings, seed=result["seed"]) as draft:
            write_result(open_run(run.path), draft, result)  # another command may have rewritten the sheet meanwhile
    except (InputError, OSError) as error:
        note(f"The {NAMES[stage]} {'was' if stage == 'verify' else 'were'} not stored. {error}")
    else:
        if run.has("report") and not open_run(run.path).has("report"):
            note(f"The report is now out of date, and was removed. `gcnet report {run.path}` writes it again.")
