"""Stands in for `gcnet` and `python` in the manual's examples, with the ground stages made small."""

import functools
import os
import runpy
import sys

from support.sharing import once_a_run
from support.small import SMALL, SMALL_OPTIONS

STAGES = {"generate": "generation", "train": "training", "refine": "refinement"}


@once_a_run
def _solved(mission, seed):
    from gcnet.ground.solving import solve

    return solve(mission, seed=seed)


def share_solutions(replace=setattr):
    """Many pages solve the same mission file, and one solution serves them all."""
    from gcnet import core, ground

    def solve(mission, *, solve_anew=ground.solve, seed=0, **options):
        return (
            _solved(mission, seed) if isinstance(mission, core.Mission) else solve_anew(mission, seed=seed, **options)
        )

    replace(ground, "solve", solve)


def shrink_ground(replace=setattr):
    from gcnet import ground
    from gcnet.ground.settings import Preset

    def shrunk(function, table):
        @functools.wraps(function)
        def call(*arguments, settings=None, **options):
            settings = (settings or getattr(Preset(), table)).model_copy(update=SMALL[table])
            return function(*arguments, settings=settings, **options)

        return call

    share_solutions(replace)
    for stage, table in STAGES.items():
        replace(ground, stage, shrunk(getattr(ground, stage), table))


def main(program, *arguments):
    if program == "gcnet":
        from gcnet.cli.main import app

        if arguments[0] in ("run", "solve"):
            share_solutions()
        has_settings = arguments[0] in ("run", *STAGES)
        app([*arguments, *SMALL_OPTIONS * has_settings], prog_name="gcnet")
    elif arguments[0].endswith(".py"):
        shrink_ground()
        sys.argv = list(arguments)
        runpy.run_path(arguments[0], run_name="__main__")
    else:
        os.execv(sys.executable, [sys.executable, *arguments])


if __name__ == "__main__":
    main(*sys.argv[1:])
