"""``gcnet reproduce``"""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gcnet.cli.common import Json, Seed, note, print_result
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
    from gcnet.cli.study.plan import plan_of
    from gcnet.cli.study.stages import run_study
    from gcnet.cli.study.tables import study_text
    from gcnet.core.mission.file import SHIPPED, load_mission
    from gcnet.core.reference.file import load_reference

    mission = load_mission(SHIPPED / f"{problem}.toml")  # never a user's file of that name
    reference = load_reference(SHIPPED / problem / "reference.json", mission)
    results = run_study(reference, out, plan_of(reference, scale, device or "cpu"), seed)
    print_result(json.loads(results.read_bytes()), study_text, as_json)
    note(f"The table, the pictures and the networks are in {out}.")
