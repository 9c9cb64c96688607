"""What the commands share: option types, printing, and a run's exported files."""

import json
import math
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gcnet.cli.progress import progress_bars

if TYPE_CHECKING:
    from gcnet.core.run.folder import Run

__all__ = [
    "Json",
    "MissionArgument",
    "RunArgument",
    "Seed",
    "exported",
    "note",
    "print_json",
    "print_result",
    "progress_bars",
    "to_json",
]

MAX_SEED = 2**32 - 1

MissionArgument = Annotated[
    str, typer.Argument(metavar="MISSION", help="A mission file, or the name of a shipped mission.", show_default=False)
]
RunArgument = Annotated[
    str, typer.Argument(metavar="RUN", help="A run folder, or the name of a shipped mission.", show_default=False)
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, in SI units.")]
Seed = Annotated[int, typer.Option("--seed", min=0, max=MAX_SEED, help="The same seed gives the same result.")]


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # numpy's arrays and scalars
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def to_json(value: Any) -> str:
    """Strict JSON, which has no NaN or infinity: those become null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def print_json(value: Any) -> None:
    sys.stdout.write(to_json(value))


def print_result(summary: Mapping[str, Any], text: Callable[[Mapping[str, Any]], str], as_json: bool) -> None:
    """Print a command's result as JSON, or as the text that `text` makes of it."""
    if as_json:
        print_json(summary)
    else:
        print(text(summary))


def note(text: str) -> None:
    """Tell the user something on standard error, which leaves standard output to the result."""
    print(text, file=sys.stderr, flush=True)


def has_todays_export(run: "Run") -> bool:
    """Whether the run holds flight code that can be flown. The first release's images have format 1."""
    return run.has("export") and (run.export_folder() / f"{run.mission.name}.image").read_bytes()[4] > 1


@contextmanager
def exported(run: "Run") -> Iterator[Path]:
    """The folder with ``<mission name>.h`` and the other exports; a temporary one where the run has none."""
    if has_todays_export(run):
        yield run.export_folder()
        return
    if run.has("export"):
        note(
            f"{run.export_folder()} has the first release's flight code. A new export of its network is flown instead."
        )

    from gcnet import export

    network = run.network()
    with tempfile.TemporaryDirectory(prefix="gcnet-") as folder:
        export.deliver(network, run.mission, Path(folder), name=run.mission.name)
        yield Path(folder)
