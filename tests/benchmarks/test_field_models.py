"""Ten models from the literature, each through `gcnet run` at its defaults and then 3,000 flights.

Their limits were set before any of them had been solved or flown. Do not tune them.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from gcnet.core import open_run

MODELS = sorted(Path(__file__).with_name("field_models").glob("*.py"))


@pytest.mark.parametrize("file", MODELS, ids=lambda file: file.stem)
def test_a_model_passes_with_no_setting(file, tmp_path, benchmark, record_ratio, monkeypatch):
    monkeypatch.setenv("GCNET_WORKERS", "1")
    command = [Path(sys.executable).with_name("gcnet"), "run", file, "--out", tmp_path]
    process = subprocess.Popen([*command, "--set=verification.flights=3000"])
    _, process.returncode, usage = benchmark.pedantic(os.wait4, (process.pid, 0))  # no other child's time counts
    assert process.returncode == 0 and open_run(tmp_path).result("verify")["passed"]
    record_ratio(f"{file.stem}_cpu_minutes", (usage.ru_utime + usage.ru_stime) / 60.0, at_most=10.0)
