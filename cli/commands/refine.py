"""``gcnet refine``"""

from gcnet.cli.common import Json, print_result
from gcnet.cli.run_options import Assignments, Folder, OwnNetwork, Preset, RunSeed, Scale


def refine(
    run: Folder,
    preset: Preset = None,
    seed: RunSeed = None,
    assignments: Assignments = None,
    scale: Scale = None,
    network: OwnNetwork = None,
    as_json: Json = False,
) -> None:
    """Refine the network against its miss, after any earlier stage that is not up to date."""
    from gcnet.cli.pipeline import continue_run
    from gcnet.cli.settings import Request
    from gcnet.report.run_text import network_text

    summary = continue_run(run, Request(preset, seed, assignments, scale=scale, network=network), last="refine")
    print_result(summary, network_text, as_json)
