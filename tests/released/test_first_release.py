"""The two promises: programs written against a release keep working, and what they stored still opens.

Everything under v1/ was made by commit 92803ff, and is never made again.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.c_programs import Guidance
from support.runs import contents, gcnet, stages_done

from gcnet import export
from gcnet.core import InputError, open_run
from gcnet.onboard.image import Status
from gcnet.sim.controllers.compiled import CompiledGuidance, CompiledNetwork
from gcnet.sim.controllers.onnx_network import OnnxNetwork

V1 = Path(__file__).parent / "v1"


@pytest.fixture
def folder(tmp_path):
    subprocess.run(["tar", "-xJf", V1 / "run.tar.xz", "-C", tmp_path], check=True)
    shutil.copy(V1 / "mission.toml", tmp_path)
    return tmp_path


@pytest.mark.slow
def test_a_program_gives_what_it_gave(folder):
    result = subprocess.run([sys.executable, V1 / "script.py", folder], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    found, expected = json.loads(result.stdout), json.loads((V1 / "expected.json").read_text())
    assert found["exact"] == expected["exact"]
    for name, values in expected["close"].items():
        np.testing.assert_allclose(found["close"][name], values, rtol=1e-5, err_msg=name)
    for name, keys in expected["keys"].items():
        assert {key.replace("failures", "failed_flights") for key in keys} <= set(found["keys"][name]), name


def test_a_stored_run_is_still_up_to_date(folder):
    before = contents(folder / "run")
    result = gcnet("run", folder / "mission.toml", "--out", folder / "run")
    assert stages_done(result) == []
    assert "of 2 flights" in result.stdout
    after = contents(folder / "run")
    assert [name for name in before if name != "manifest.json" and before[name] != after[name]] == []


def test_a_stored_run_is_reported_and_flown(folder):
    before = contents(folder / "run")
    gcnet("report", folder / "run", "--out", folder / "report.html")
    assert "0 of 2 flights" in (folder / "report.html").read_text()
    verdict = json.loads(gcnet("verify", folder / "run", "--flights", 2, "--seed", 1, "--json", status=1).stdout)
    assert verdict["flights"] == 2
    assert contents(folder / "run") == before  # the stored flight code was not the one flown


def test_a_stored_run_gets_todays_flight_code_and_keeps_its_network(folder):
    (folder / "run/export").rename(folder / "old")
    result = gcnet("run", folder / "mission.toml", "--out", folder / "run")
    assert stages_done(result) == ["export", "simulate", "verify", "report"]


def test_a_stored_network_gives_the_same_bits(folder):
    run = open_run(folder / "run")
    stored = run.export_folder()
    vectors = np.loadtxt(stored / "lander_example/vectors.csv", delimiter=",", skiprows=1)
    states, commands = vectors[:, :7], vectors[:, 7:].astype(np.float32)
    with pytest.raises(InputError, match="gcnet export RUN --out DIR"):
        CompiledNetwork(stored / "lander.h")
    gcnet("export", folder / "run", "--out", folder / "again")
    assert CompiledNetwork(folder / "again/lander.h")(states).tobytes() == commands.tobytes()
    np.testing.assert_allclose(OnnxNetwork(stored / "lander.onnx")(states), commands, atol=1e-4)


@pytest.mark.parametrize("with_mission", [False, True])
def test_a_stored_image_is_converted_and_uploads_into_todays_guidance(with_mission, folder):
    run = open_run(folder / "run")
    old, options = run.export_folder() / "lander.image", ["--mission", folder / "mission.toml"] * with_mission
    assert Guidance(old.read_bytes()).started == Status.OTHER_FORMAT
    gcnet("export", old, "--out", folder / "new", *options)
    image = (folder / "new/lander.image").read_bytes()
    guidance = Guidance(export.to_image(run.network(), run.mission), bank_words=len(image) // 4)
    assert (Guidance(image).started, guidance.upload(image), guidance.call("activate")) == (Status.OK,) * 3

    vectors = np.loadtxt(old.parent / "lander_example/vectors.csv", delimiter=",", skiprows=1)
    (converted := CompiledGuidance(folder / "new/lander.h")).start(len(vectors))
    assert converted.command(vectors[:, :7].T).values.tobytes() == vectors[:, 7:].T.astype(np.float32).tobytes()


def test_a_damaged_image_or_another_mission_is_refused(folder):
    old = open_run(folder / "run").export_folder() / "lander.image"
    (folder / "cut.image").write_bytes(old.read_bytes()[:-40])
    for arguments, reason in [([folder / "cut.image"], "damaged"), ([old, "--mission", "transfer"], "other inputs")]:
        assert reason in gcnet("export", *arguments, "--out", folder / "new", status=2).stderr
    assert not (folder / "new").exists()
