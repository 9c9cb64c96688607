"""``gcnet reproduce``"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gcnet.cli.common import Json, Seed, note, print_result
from gcnet.cli.progress import progress_bars
from gcnet.cli.run_options import Device


class PaperProblem(StrEnum):
    TRANSFER = "transfer"
    LANDING = "landing"


def reproduce(
    problem: Annotated[PaperProblem, typer.Argument(help="One of the paper's two problems.", show_default=False)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The study's folder.", show_default=False)],
    scale: Annotated[
        float | None,
        typer.Option(help="The share of the paper's cloning to do, up to 1. By default, what takes some minutes."),
    ] = None,
    seed: Seed = 0,
    device: Device = None,
    as_json: Json = False,
) -> None:
    """Repeat the paper's study: one cloned network, improved by each method, with the paper's figures beside ours.

    It writes the table, the pictures and every network to DIR, and goes on where that folder stopped.
    """
    from gcnet import study
    from gcnet.study.tables import study_text

    with progress_bars() as progress:
        results = study.reproduce(
            problem.value, out, scale=scale, seed=seed, device=device or "cpu", progress=progress, note=note
        )
    print_result(results, study_text, as_json)
    note(f"The table, the pictures and the networks are in {out}.")
