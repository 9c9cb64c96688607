"""What the commands share: option types and printing."""

import sys
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from gcnet.core.system.strict_json import to_json

MAX_SEED = 2**32 - 1

MissionArgument = Annotated[
    str, typer.Argument(metavar="MISSION", help="A mission file, or the name of a shipped mission.", show_default=False)
]
RunArgument = Annotated[
    str, typer.Argument(metavar="RUN", help="A run folder, or the name of a shipped mission.", show_default=False)
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, in SI units.")]
Seed = Annotated[int, typer.Option("--seed", min=0, max=MAX_SEED, help="The same seed gives the same result.")]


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
