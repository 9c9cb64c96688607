import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support.runs import copy_finished_run, gcnet, results, stages_done
from support.small import SMALL_OPTIONS

pytestmark = pytest.mark.slow

COMMAND = ["run", "mission.toml", "--out", "other", "--seed", "1", *SMALL_OPTIONS]

# Runs gcnet with a checkpoint after every step, and has it signal itself when a task reaches a count.
SIGNALLING = """
import os, signal, sys
from gcnet.cli import main, progress
from gcnet.ground import checkpoint

task_to_stop, count, number = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])

def report(self, task, done, total):
    print("progress", task, done, file=sys.stderr)
    if task.startswith(task_to_stop) and done >= count:
        os.kill(os.getpid(), number)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell has its background jobs ignore it
checkpoint.INTERVAL = 0.0
progress.ProgressLines.__call__ = report
main.app(sys.argv[4:])
"""

# A limit on the size of files fails a write midway, as a full disk does.
CRAMPED = """
import resource, sys
from gcnet.cli import main

resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
main.app(sys.argv[1:])
"""


@pytest.fixture(autouse=True)
def finished(tmp_path, tmp_path_factory, monkeypatch):
    copy_finished_run(tmp_path_factory, tmp_path)
    monkeypatch.chdir(tmp_path)


def python(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, check=False)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def first_count(result, task):
    return next(int(line.split()[-1]) for line in result.stderr.splitlines() if line.startswith(f"progress {task}"))


def test_a_run_that_is_killed_and_interrupted_ends_with_the_same_bytes_on_any_number_of_cores():
    killed = python(SIGNALLING, "Cloning", 100, signal.SIGKILL.value, *COMMAND)
    assert killed.returncode == -signal.SIGKILL
    assert stages_done(killed) == ["solve", "generate"]

    interrupted = python(SIGNALLING, "Refining", 1, signal.SIGINT.value, *COMMAND)
    assert interrupted.returncode == 130
    assert stages_done(interrupted) == ["train"]
    assert first_count(interrupted, "Cloning") > 0

    resumed = python(SIGNALLING, "nothing", 0, 0, *COMMAND[:4], GCNET_WORKERS="2")
    assert resumed.returncode == 0
    assert stages_done(resumed) == ["refine", "export", "simulate", "verify", "report"]
    assert results(Path("other")) == results(Path("run"))


def test_a_full_disk_gives_a_message_and_loses_nothing():
    before = results(Path("run"))
    result = python(CRAMPED, "generate", "run", "--set", "generation.points=2000")
    assert result.returncode == 2
    assert "Free some space" in result.stderr
    assert results(Path("run")) == before
    assert [path.name for path in Path("run/.gcnet").rglob("*") if path.is_file()] == ["lock"]
    assert stages_done(gcnet("run", "mission.toml", "--out", "run", "--set", "generation.points=16")) == []
