import json
import re
import shutil

import numpy as np
import onnxruntime
import pytest
from matplotlib.image import imread
from support.clones import reference
from support.runs import contents, gcnet

from gcnet import ground, sim
from gcnet.core import load_network
from gcnet.core.run.manifest import Manifest, StageRecord, write_manifest
from gcnet.ground.neural_ode.refinement.scenarios import Rehearsals
from gcnet.study.plan import plan_of
from gcnet.study.results import starts_of
from gcnet.study.tables import study_text

pytestmark = pytest.mark.slow

SCALE = 1e-7
METHODS = ["cloned", "adam", "line-search", "levenberg-marquardt", "dagger"]


def reproduce(folder, *options, problem="landing", status=0):
    return gcnet("reproduce", problem, "--out", folder, "--scale", SCALE, *options, status=status)


def redone(result):
    return re.findall(r"\] ([\w-]+): done", result.stderr)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, reproduce(folder, "--json")


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "study")


@pytest.fixture
def results(finished):
    return json.loads(finished[1].stdout)


@pytest.mark.parametrize(("problem", "trajectories", "epochs"), [("transfer", 400_000, 500), ("landing", 300_000, 400)])
def test_the_full_scale_has_every_setting_that_the_paper_states(problem, trajectories, epochs):
    plan, preset = plan_of(reference(problem), 1.0), ground.preset("paper", reference(problem).mission)
    data, training = plan.generation, plan.training
    assert (data, training) == (preset.generation, preset.training)
    assert (data.bundle_trajectories, data.tube_trajectories, data.spread_trajectories) == (trajectories, 0, 0)
    assert (data.points, data.spacing, data.validation_share, data.test_share) == (100, "even", 0.2, 0.0)
    assert (training.depth, training.width, training.activation, training.zoom) == (3, 128, "softplus", 0.0)
    assert (training.optimiser, training.learning_rate, training.epochs) == ("adam", 5e-5, epochs)
    assert (training.loss, training.schedule, training.plateau_patience) == ("cosine", "plateau", 10)
    for settings in (preset.refinement, plan.refinements["adam"], plan.dagger):
        assert (settings.training_flights, settings.validation_flights, settings.starts) == (500, 500, "paper")
    assert plan.dagger.aggregate_weight == 0.1


def test_the_scale_is_the_share_of_the_papers_samples():
    plan = plan_of(reference("transfer"), 0.04)
    assert plan.generation.bundle_trajectories * plan.training.epochs == 0.04 * 400_000 * 500


def test_nothing_trains_or_selects_on_the_unseen_starts():
    plan = plan_of(reference("transfer"))
    sets, rehearsals = (
        starts_of(reference("transfer"), plan, 0),
        Rehearsals(reference("transfer"), plan.refinements["adam"], 0),
    )
    training, validation = (set(c.starts.states[:, 0]) for c in (rehearsals.training_set, rehearsals.validation()))
    assert len(set(sets["unseen"].states[:, 0]) - training - validation) == plan.unseen_flights
    assert set(sets["training"].states[:, 0]) < training


def test_the_estimate_comes_first_and_every_file_is_written(finished):
    folder, result = finished
    assert "takes roughly" in result.stderr.splitlines()[0]
    assert sorted(path.stem for path in (folder / "networks").glob("*.onnx")) == sorted(METHODS)
    for name in ("nominal", "bundles", "losses", "controls", "errors"):
        assert imread(folder / "pictures" / f"{name}.png").std() > 0.05


@pytest.mark.parametrize("method", METHODS)
def test_each_onnx_file_is_its_methods_network(finished, method):
    path, states = finished[0] / "networks" / method, reference("landing").states
    (commands,) = onnxruntime.InferenceSession(path.with_suffix(".onnx")).run(None, {"state": states})
    assert commands == pytest.approx(load_network(path.with_suffix(".safetensors"))(states), abs=1e-3)


def test_the_figures_are_those_of_the_exported_files(finished, results):
    optimal, means = reference("landing"), {}
    starts = starts_of(optimal, plan_of(optimal, SCALE), 0)["unseen"]
    for method in ("cloned", "adam"):
        flown = sim.fly(optimal.mission, finished[0] / "networks" / f"{method}.onnx", starts).summary()
        means[method] = np.array([flown[name]["mean"] for name in ("position_error_m", "velocity_error_m_s")])
    unseen = results["methods"]["adam"]["unseen"]
    assert unseen["position_error_m"]["mean"] == pytest.approx(means["adam"][0], rel=1e-3)
    assert unseen["reduction"] == pytest.approx(1 - means["adam"] / means["cloned"], abs=1e-3)


def test_the_table_gives_the_papers_claims_to_its_own_methods_only(results):
    results["methods"]["adam"]["unseen"] |= {"reduction": [0.999996, -0.5], "failed": 2}
    rows = {line.split("|")[1].strip(): line for line in study_text(results).splitlines()[::-1] if line.startswith("|")}
    assert all(text in rows["Adam"] for text in ("99.9996% / −50.0%", "98% / 40%", "(2 failed)"))
    assert "22% / 15%" in rows["DAgger"]
    assert "not in the paper" in rows["Levenberg–Marquardt"]


def test_a_second_call_does_only_what_is_missing(folder):
    before = contents(folder)
    (folder / "networks" / "line-search.onnx").unlink()
    result = reproduce(folder)
    assert redone(result) == ["line-search"]
    assert result.stdout == (folder / "results.md").read_text(encoding="utf-8")
    assert contents(folder) | {"manifest.json": b""} == before | {"manifest.json": b""}


def test_a_users_file_is_never_overwritten(tmp_path):
    (tmp_path / "results.md").write_text("mine")
    assert "results.md: is in the way" in reproduce(tmp_path, status=2).stderr
    assert contents(tmp_path) == {"results.md": b"mine"}


def test_a_run_folder_is_refused(tmp_path):
    write_manifest(Manifest(stages={"solve": StageRecord(settings={}, seed=0, inputs={})}), tmp_path)
    assert "a folder of its own" in reproduce(tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--scale", text], "out of range") for text in ("0", "-1", "2", "nan")] + [(["--device", "abacus"], "abacus")],
)
def test_bad_options_are_refused_before_a_folder_is_made(tmp_path, options, message):
    assert message in reproduce(tmp_path / "study", *options, status=2).stderr
    assert not (tmp_path / "study").exists()
