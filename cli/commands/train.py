"""``gcnet train``"""

from gcnet.cli.common import Json, print_result
from gcnet.cli.run_options import Assignments, Device, Folder, Preset, RunSeed, Scale


def train(
    run: Folder,
    preset: Preset = None,
    seed: RunSeed = None,
    assignments: Assignments = None,
    scale: Scale = None,
    device: Device = None,
    as_json: Json = False,
) -> None:
    """Clone the examples into a network, after any earlier stage that is not up to date."""
    from gcnet.cli.pipeline import continue_run
    from gcnet.cli.settings import Request
    from gcnet.report.run_text import network_text

    summary = continue_run(run, Request(preset, seed, assignments, scale=scale, device=device), last="train")
    print_result(summary, network_text, as_json)
