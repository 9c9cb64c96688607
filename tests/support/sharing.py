"""Costly inputs that one worker makes and all use. They last for one run of the suite, so none can be stale."""

import hashlib
import os
import pickle
import tempfile
from functools import cache, wraps
from pathlib import Path

from filelock import FileLock

FOLDER = "GCNET_TESTS_SHARED"  # set by conftest.py, before the workers start


def new_folder():
    return Path(tempfile.mkdtemp(dir=os.environ[FOLDER]))


def once_a_run(make):
    """Like `functools.cache`, across workers. The arguments must have a full `repr`, and the result must pickle."""

    @cache
    @wraps(make)
    def shared(*arguments, **options):
        call = repr((make.__code__.co_filename, make.__qualname__, arguments, sorted(options.items())))
        stored = Path(os.environ[FOLDER], hashlib.sha256(call.encode()).hexdigest())
        with FileLock(stored.with_suffix(".lock")):
            if not stored.exists():
                stored.write_bytes(pickle.dumps(make(*arguments, **options)))
            return pickle.loads(stored.read_bytes())

    return shared
