"""Stands in for `gcnet` and `python` in the manual's examples, with the ground stages made small."""

import functools
import os
import runpy
import sys

from support.small import SMALL, SMALL_OPTIONS

STAGES = {"generate": "generation", "train": "training", "refine": "refinement"}


def shrink_ground(replace=setattr):
    from gcnet import ground
    from gcnet.ground.settings import Preset

    def shrunk(function, table):
        @functools.wraps(function)
        def call(*arguments, settings=None, **options):
            settings = (settings or getattr(Preset(), table)).model_copy(update=SMALL[table])
            return function(*arguments, settings=settings, **options)

        return call

    for stage, table in STAGES.items():
        replace(ground, stage, shrunk(getattr(ground, stage), table))


def main(program, *arguments):
    if program == "gcnet":
        from gcnet.cli.main import app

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
