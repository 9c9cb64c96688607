"""``gcnet generate``"""

from gcnet.cli.common import Json, print_result
from gcnet.cli.run_options import Assignments, Folder, Preset, RunSeed, Scale, Scheduler


def generate(
    run: Folder,
    preset: Preset = None,
    seed: RunSeed = None,
    assignments: Assignments = None,
    scale: Scale = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Generate optimal examples in a run folder that `gcnet solve --out` began."""
    from gcnet.cli.pipeline import continue_run
    from gcnet.cli.settings import Request
    from gcnet.report.run_text import examples_text

    summary = continue_run(run, Request(preset, seed, assignments, scale=scale, scheduler=scheduler), last="generate")
    print_result(summary, examples_text, as_json)
