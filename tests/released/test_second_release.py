"""What users stored with the second release still opens whole.

Everything under v2/ was made by commit f5fd2c4, and is never made again. The runs are of a mission file, `hopper`, and
of a model, `winch`. The first has no report: that release could not write one under a limit on extra propellant.
"""

import json
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from safetensors import safe_open
from support.c_programs import Guidance
from support.runs import contents, gcnet, manifest_of, stages_done

from gcnet import export, ground
from gcnet.core import load_mission, load_network, open_run, save_network
from gcnet.onboard.image import Status
from gcnet.sim.controllers.compiled import CompiledGuidance, CompiledNetwork
from gcnet.sim.controllers.onnx_network import OnnxNetwork

V2 = Path(__file__).parent / "v2"
FILES = {"hopper": V2 / "hopper.toml", "winch": V2 / "winch.py"}
SHIPPED_COMMANDS = json.loads((V2 / "shipped_commands.json").read_text())


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    subprocess.run(["tar", "-xJf", V2 / "runs.tar.xz", "-C", folder], check=True)
    return folder


@pytest.fixture(params=FILES)
def folder(request, unpacked, tmp_path):
    return shutil.copytree(unpacked / request.param, tmp_path / request.param)


def stored_json(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def known_answers(folder):
    """The states and the commands that were exported with the flight code."""
    vectors = np.loadtxt(folder / f"export/{folder.name}_example/vectors.csv", delimiter=",", skiprows=1)
    inputs = len(stored_json(folder, "reference")["state_names"])
    return vectors[:, :inputs], vectors[:, inputs:].astype(np.float32)


def test_the_mission_and_its_reference_keep_every_value(folder):
    run, stored = open_run(folder), stored_json(folder, "reference")
    assert run.mission == load_mission(FILES[folder.name])
    assert run.mission.digest()[:16] == {"hopper": "f1207b4a4b7fce2d", "winch": "334e9735f13c58ba"}[folder.name]
    reference = run.reference()
    for name in ("time_of_flight", "final_mass", "cost", "times", "states", "commands"):
        assert_array_equal(getattr(reference, name), stored[name], err_msg=name)
    columns = np.column_stack([reference[name] for name in stored["state_names"] + stored["command_names"]])
    assert_array_equal(columns, np.hstack([stored["states"], stored["commands"]]))


def test_the_data_set_keeps_every_example_and_can_be_cloned(folder):
    run = open_run(folder)
    dataset = ground.load_dataset(run.file("generate"), run.reference())
    with h5py.File(folder / "dataset.h5") as file:
        summary = json.loads(file.attrs["summary"])
        assert summary.items() <= dataset.summary.items()
        for split in summary["splits"]:
            examples = file[split][:].reshape(-1, len(summary["origin"])) + summary["origin"]
            assert_array_equal(np.hstack(dataset.demonstrations(split)), examples)
    clone = ground.train(dataset, settings=ground.TrainingSettings(width=8, depth=1, steps=5, batch=32))
    assert (clone.inputs, clone.command_names) == (run.cloned().inputs, run.cloned().command_names)


@pytest.mark.parametrize("stage", ["train", "refine"])
def test_a_network_keeps_every_value_when_it_is_saved_again(stage, folder):
    path, again = open_run(folder).file(stage), folder / "again.safetensors"
    save_network(load_network(path), again)
    network = load_network(again)
    assert network.digest == manifest_of(folder)["stages"][stage]["summary"]["digest"]
    with safe_open(path, "np") as old, safe_open(again, "np") as new:
        for name in old.keys():  # noqa: SIM118
            assert_array_equal(new.get_tensor(name), old.get_tensor(name), err_msg=name)
        described = json.loads(old.metadata()["gcnet"])
    assert [layer.activation for layer in network.layers] == described["activations"]
    for name in ("inputs", "frame", "period", "provenance"):
        assert json.loads(json.dumps(getattr(network, name))) == described[name], name


def test_the_network_gives_the_same_bits_in_every_form(folder, tmp_path):
    run, (states, commands) = open_run(folder), known_answers(folder)
    export.deliver(run.network(), run.mission, tmp_path / "again")
    for place in (run.export_folder(), tmp_path / "again"):
        assert CompiledNetwork(place / f"{folder.name}.h")(states).tobytes() == commands.tobytes()
        assert_allclose(OnnxNetwork(place / f"{folder.name}.onnx")(states), commands, rtol=1e-5, atol=1e-4)
    assert_allclose(run.network()(states), commands, rtol=1e-5, atol=1e-4)


def test_the_image_uploads_into_todays_guidance_and_commands_as_it_did(folder, tmp_path):
    run, (states, _) = open_run(folder), known_answers(folder)
    image = (run.export_folder() / f"{folder.name}.image").read_bytes()
    guidance = Guidance(export.to_image(run.cloned(), run.mission), bank_words=len(image) // 4)
    assert (guidance.upload(image), guidance.call("activate")) == (Status.OK,) * 2

    released = CompiledGuidance(run.export_folder() / f"{folder.name}.h")
    for state in states[:8]:
        released.start(1), guidance.call("rearm")
        expected, (status, output) = released.command(state[:, None]), guidance.step(state)
        assert status == expected.status[0]
        assert output["command"][: len(expected.values)].tobytes() == expected.values.tobytes()


def test_a_run_is_still_up_to_date_and_is_reported(folder):
    (folder / "report.html").unlink(missing_ok=True)
    before = contents(folder)
    result = gcnet("run", FILES[folder.name], "--out", folder)
    assert stages_done(result) == ["report"]
    assert "8 of 8 flights" in result.stdout and "8 of 8 flights" in (folder / "report.html").read_text()
    after, run = contents(folder), open_run(folder)
    assert [name for name in before if name != "manifest.json" and before[name] != after[name]] == []
    stored = {
        name: json.loads((folder / f"{name}.json").read_text().replace('"failures"', '"failed_flights"'))
        for name in ("verification", "simulation")
    }
    assert (stored["verification"] | {"failures": 0}).items() <= run.result("verify").items()
    assert stored["simulation"]["refined"].items() <= run.result("simulate")["refined"].items()


def test_the_seed_of_a_verdict_gives_the_same_flights(folder):
    stored = stored_json(folder, "verification")
    gcnet("verify", folder, "--flights", 8, "--seed", stored["seed"], status=1)
    again = open_run(folder).result("verify")
    assert (again["outcome"], again["successes"]) == (stored["outcome"], stored["successes"]) == ("not proven", 8)
    for name, values in stored["each_flight"].items():
        if name.startswith(("start ", "drawn ")):
            # A drawn time is a fraction of the optimal one, which is as exact as the solver.
            assert_allclose(
                again["each_flight"][name], values, rtol=1e-6 if "from [s]" in name else 1e-12, err_msg=name
            )
        elif name.startswith(("end ", "time_s", "cost")):
            # That release spread an outage over its whole period, and took one step of the plant in each.
            slack = 0.05 if name.endswith("[m/s]") else 0.02 if name.endswith("[m]") else 0.0
            assert_allclose(again["each_flight"][name], values, rtol=2e-3, atol=slack, err_msg=name)


@pytest.mark.parametrize("name", SHIPPED_COMMANDS)
def test_a_shipped_network_gives_the_same_bits(name, tmp_path):
    run, stored = open_run(name), SHIPPED_COMMANDS[name]
    replaced = V2 / f"{name}.safetensors"  # the release's own file, where today's is trained anew
    network = load_network(replaced) if replaced.exists() else run.network()
    assert network.digest == stored["digest"]
    compiled = CompiledNetwork(export.to_c(network, tmp_path / "shipped.h", mission=run.mission))
    commands = np.float32(stored["commands"])
    assert_array_equal(compiled(stored["inputs"]), commands)
    following = compiled(stored["inputs"], np.roll(commands, 1, axis=0))  # differs only under a slew limit
    assert_array_equal(following, np.float32(stored.get("after_the_row_above", commands)))
