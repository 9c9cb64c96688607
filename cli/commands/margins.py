"""``gcnet margins``"""

from typing import Annotated

import typer

from gcnet.cli.common import Json, RunArgument, Seed, note, print_result
from gcnet.cli.progress import progress_bars
from gcnet.cli.storing import store
from gcnet.report.margin_text import margins_text


def margins(
    run: RunArgument,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Find only this margin, and store none. May be repeated.")
    ] = None,
    flights: Annotated[
        int | None, typer.Option(min=1, help="The most for one count. By default, so many that 24 may fail.")
    ] = None,
    seed: Seed = 0,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster.")] = None,
    as_json: Json = False,
) -> None:
    """Find how much larger each error may be, declared or not, before the required probability is lost."""
    from gcnet.core.run.folder import open_run
    from gcnet.report.verdicts import exported, margins_of

    opened = open_run(run)
    with exported(opened, note) as folder, progress_bars() as progress:
        options = {"only": only or (), "flights": flights, "seed": seed, "scheduler": scheduler}
        summary = margins_of(opened.reference(), folder / f"{opened.mission.name}.h", progress=progress, **options)
    print_result(summary, margins_text, as_json)
    if not (opened.shipped or only):
        store(opened, "margins", summary, {"flights": flights})
