"""`gcnet report`: a run's evidence as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from gcnet.cli.common import RunArgument, note
from gcnet.cli.flying import check_outputs, files_of
from gcnet.cli.progress import progress_bars
from gcnet.core.run.folder import MAIN_FILES, open_run
from gcnet.report import write_report


def report(
    run: RunArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default RUN/report.html, or NAME-report.html for a shipped mission."),
    ] = None,
    flights: Annotated[
        int | None, typer.Option(min=1, max=1_000_000, help="The size of each campaign that the run does not hold.")
    ] = None,
    pictures: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write each picture there as PNG.")] = None,
    margins: Annotated[bool, typer.Option("--margins", help="Find the margins, if the run holds none.")] = False,
) -> None:
    """Write one self-contained HTML file: the verdict, the flights, the training and the flight code's budget."""
    opened = open_run(run)
    if out and not opened.shipped and out.resolve() == (opened.path / MAIN_FILES["report"]).resolve():
        out = None
    check_outputs(opened.mission, {"--out": out}, files_of(opened))
    if flights and opened.has("verify"):
        note(f"The stored verdict is shown. For one of {flights} flights, run `gcnet verify` with --flights first.")
    with progress_bars() as progress:
        written = write_report(opened, out, flights=flights, pictures=pictures, margins=margins, progress=progress)
    print(written)
