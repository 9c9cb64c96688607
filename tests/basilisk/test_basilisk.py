"""`make basilisk` runs this, with Basilisk in an environment of its own."""

import os
import subprocess
import sys
from pathlib import Path

from support.tools import need

COMPARE = Path(__file__).parents[2] / "examples" / "basilisk" / "compare.py"


def test_the_landing_arrives_within_a_metre_of_basilisks(capsys):
    python = os.environ.get("BASILISK_PYTHON", ".venv-basilisk/bin/python")
    need("unshare", python)
    result = subprocess.run([sys.executable, COMPARE, python], capture_output=True, text=True, check=False)
    with capsys.disabled():
        print(f"\n{result.stdout}")
    assert result.returncode == 0, result.stderr
