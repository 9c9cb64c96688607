"""``gcnet solve``"""

from pathlib import Path
from typing import Annotated

import typer

from gcnet.cli.common import Json, MissionArgument, print_result, progress_bars
from gcnet.cli.run_options import RunSeed


def solve(
    mission: MissionArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the solution in this run folder.")] = None,
    seed: RunSeed = None,
    as_json: Json = False,
) -> None:
    """Find the optimal flight from the mission's nominal start, and list every distinct root."""
    from gcnet import ground
    from gcnet.cli.pipeline import run_stages
    from gcnet.cli.run_summary import solution_summary
    from gcnet.cli.run_text import solution_text
    from gcnet.cli.settings import Request
    from gcnet.core import load_mission

    loaded = load_mission(mission)
    if out:
        reference = run_stages(loaded, out, Request(seed=seed), last="solve").reference()
    else:
        with progress_bars() as progress:
            reference = ground.solve(loaded, seed=seed or 0, progress=progress)
    print_result(solution_summary(reference), solution_text, as_json)
