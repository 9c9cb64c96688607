"""The ``gcnet`` command."""

import errno
import functools
from collections.abc import Callable
from typing import Annotated, Any

import typer

from gcnet.cli.commands.export import export
from gcnet.cli.commands.generate import generate
from gcnet.cli.commands.hil import hil
from gcnet.cli.commands.margins import margins
from gcnet.cli.commands.new import new
from gcnet.cli.commands.refine import refine
from gcnet.cli.commands.report import report
from gcnet.cli.commands.reproduce import reproduce
from gcnet.cli.commands.run import run
from gcnet.cli.commands.simulate import simulate
from gcnet.cli.commands.solve import solve
from gcnet.cli.commands.train import train
from gcnet.cli.commands.verify import verify
from gcnet.cli.common import note
from gcnet.cli.streams import lasting_streams
from gcnet.core.errors import GcnetError, InputError

COMMANDS = (new, run, solve, generate, train, refine, export, simulate, verify, margins, hil, report, reproduce)
INTERRUPTED = 130  # as a shell reports Ctrl-C

app = typer.Typer(
    help="From an optimal-control problem to flight code that arrives.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"gcnet {version('gcnet')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


def _reporting_errors(command: Callable[..., Any]) -> Callable[..., None]:
    """Turn each failure that a user can act on into a message and an exit status."""

    @functools.wraps(command)
    def reporting(*arguments: Any, **options: Any) -> None:
        try:
            command(*arguments, **options)
        except GcnetError as error:
            note(f"Error: {error}")
            raise typer.Exit(error.exit_status) from None
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            remedy = "Free some space and run again." if full else "Check the path and its permissions."
            place = f"{error.filename}: " if error.filename else ""
            note(f"Error: {place}{error.strerror or error}. {remedy}")
            raise typer.Exit(InputError.exit_status) from None
        except MemoryError:
            note("Error: out of memory. Ask for fewer flights or examples, or set GCNET_WORKERS to fewer cores.")
            raise typer.Exit(GcnetError.exit_status) from None
        except KeyboardInterrupt:
            note("Interrupted.")
            raise typer.Exit(INTERRUPTED) from None

    return reporting


for _command in COMMANDS:
    app.command()(_reporting_errors(_command))


def main() -> None:
    with lasting_streams():
        app(prog_name="gcnet")
