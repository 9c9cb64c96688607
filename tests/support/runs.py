"""A small run through every stage, made once for all workers, and the means to compare run folders."""

import json
import os
import re
import shutil

from typer.testing import CliRunner

from gcnet.cli.main import app
from gcnet.core.mission.file import SHIPPED
from support.sharing import once_a_run
from support.small import SMALL_OPTIONS

# The transfer with commands held for ten days, so that a flight has under 200 steps.
MISSION = re.sub(r'period = ".*"', 'period = "10 d"', (SHIPPED / "transfer.toml").read_text())


def gcnet(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@once_a_run
def _finished(base):
    folder = base / "finished-run"
    folder.mkdir()
    (folder / "mission.toml").write_text(MISSION)
    gcnet("run", folder / "mission.toml", "--out", folder / "run", "--seed", 1, *SMALL_OPTIONS)
    return folder


def copy_finished_run(tmp_path_factory, destination):
    """Put `mission.toml` and its finished `run` folder, of seed 1, in `destination`."""
    own = tmp_path_factory.getbasetemp()
    shutil.copytree(
        _finished(own.parent if "PYTEST_XDIST_WORKER" in os.environ else own), destination, dirs_exist_ok=True
    )


def contents(folder):
    """Every file of a run folder but gcnet's scratch space."""
    files = (path for path in folder.rglob("*") if path.is_file() and ".gcnet" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def results(folder):
    """The files that the same seed must repeat. The manifest and the report also hold how long each stage took."""
    return {name: content for name, content in contents(folder).items() if name not in ("manifest.json", "report.html")}


def stages_done(result):
    return re.findall(r"\] (\w+): done", result.stderr)


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text())
