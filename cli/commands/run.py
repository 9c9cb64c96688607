"""``gcnet run``"""

from pathlib import Path
from typing import Annotated

import typer

from gcnet.cli.common import Json, MissionArgument, print_result
from gcnet.cli.run_options import Assignments, Device, OwnNetwork, Preset, RunSeed, Scale, Scheduler
from gcnet.core.errors import FlightError


def run(
    mission: MissionArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The run folder; runs/NAME by default.")] = None,
    preset: Preset = None,
    seed: RunSeed = None,
    assignments: Assignments = None,
    scale: Scale = None,
    device: Device = None,
    network: OwnNetwork = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Take a mission through every stage, to flown flight code and a report.

    It goes on where the folder stopped, with the options that the folder was last given, and does a stage again only
    if its inputs have changed.
    """
    from gcnet.cli.pipeline import run_stages
    from gcnet.cli.run_summary import flights_failed, run_summary
    from gcnet.cli.settings import Request
    from gcnet.core import load_mission
    from gcnet.core.mission.building import model_of
    from gcnet.report.flight_text import own_time_note
    from gcnet.report.run_text import run_text

    loaded = load_mission(mission)
    folder = out or Path("runs", loaded.name)
    request = Request(preset, seed, assignments, scale=scale, device=device, network=network, scheduler=scheduler)
    summary = run_summary(run_stages(loaded, folder, request))
    notes = own_time_note(model_of(loaded))
    print_result(summary, lambda _: run_text(summary) + notes, as_json)
    if flights_failed(summary):
        raise FlightError(
            "A flight of the refined network failed. Try a longer preset, or a narrower spread of starts."
        )
