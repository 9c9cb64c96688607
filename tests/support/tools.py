import os
import shutil

import pytest


def need(*programs):
    """Skip where a program is missing; in CI, which installs them all, fail instead."""
    for program in programs:
        if not shutil.which(program):
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"{program} is not installed: run `make targets`")
