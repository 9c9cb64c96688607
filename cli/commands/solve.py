"""``gcnet solve``"""

from pathlib import Path
from typing import Annotated

import typer

from gcnet.cli.common import Json, MissionArgument, print_result
from gcnet.cli.flying import Oem, OemVersion, check_outputs, files_of
from gcnet.cli.progress import progress_bars
from gcnet.cli.run_options import RunSeed


def solve(
    mission: MissionArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the solution in this run folder.")] = None,
    seed: RunSeed = None,
    as_json: Json = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the optimal flight as CSV.")] = None,
    oem: Oem = None,
    oem_version: OemVersion = "3.0",
) -> None:
    """Find the optimal flight from the mission's nominal start, and any other roots of shooting."""
    from gcnet import ground
    from gcnet.cli.pipeline import run_stages
    from gcnet.cli.run_summary import solution_summary
    from gcnet.cli.settings import Request
    from gcnet.core import NoSolutionError, load_mission
    from gcnet.report.run_text import solution_text
    from gcnet.sim.files.tables import write_reference

    loaded = load_mission(mission)
    outputs = {"--csv": csv, "--oem": oem}
    check_outputs(loaded, outputs, [Path(mission)], oem_version)
    if out:
        run = run_stages(loaded, out, Request(seed=seed), last="solve")
        check_outputs(loaded, outputs, files_of(run), oem_version)
        if (reference := run.reference()).shortfall:
            raise NoSolutionError(
                f"No optimal flight was found. {out} holds the best at hand, for `gcnet run` to go on."
            )
    else:
        with progress_bars() as progress:
            reference = ground.solve(loaded, seed=seed or 0, progress=progress)
    write_reference(reference, csv, oem, oem_version)
    print_result(solution_summary(reference), solution_text, as_json)
