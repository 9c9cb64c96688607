import hashlib
import json
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
from support.hop import Scripted
from support.runs import MISSION, contents, copy_finished_run, gcnet, manifest_of, results, stages_done
from support.small import SMALL_OPTIONS

from gcnet import ground, sim
from gcnet.core import FlightError, NoSolutionError
from gcnet.core.run.folder import open_run
from gcnet.core.system.compiler import load_library
from gcnet.ground.teachers.indirect import strategies

RUN = Path("run")
AGAIN = ("run", "mission.toml", "--out", RUN)
STAGES = ["solve", "generate", "train", "refine", "export", "simulate", "verify", "report"]
YEAR = 365.25 * 86_400


@pytest.fixture(autouse=True)
def finished(tmp_path, tmp_path_factory, monkeypatch):
    copy_finished_run(tmp_path_factory, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(strategies, "ROUNDS", {True: 1, False: 1})  # the finished run had the whole search


def test_the_manifest_accounts_for_every_file():
    stages = manifest_of(RUN)["stages"]
    listed = {name: digest for stage in stages.values() for name, digest in stage["files"].items()}
    found = {name: hashlib.sha256(content).hexdigest() for name, content in contents(RUN).items()}
    assert list(stages) == STAGES
    assert listed | {"manifest.json": found["manifest.json"]} == found
    assert {"export/transfer.h", "export/transfer.onnx", "report.html"} < set(found)
    assert (stages["train"]["seed"], stages["train"]["settings"]["width"]) == (1, 16)
    assert stages["train"]["versions"]["numpy"] == np.__version__
    assert stages["train"]["cpu_s"] > 0


def test_a_finished_run_is_only_printed_and_agrees_with_the_other_commands():
    before = contents(RUN)
    result = gcnet(*AGAIN, "--json")
    printed = json.loads(result.stdout)
    assert stages_done(result) == []
    assert contents(RUN) == before
    assert printed["solve"]["time_of_flight_s"] / YEAR == pytest.approx(4.619416, abs=1e-6)
    assert not printed["verify"]["passed"]  # which does not change the exit status

    flown = json.loads(gcnet("simulate", RUN, "--flights", 4, "--seed", 1, "--json").stdout)
    verdict = json.loads(gcnet("verify", RUN, "--flights", 4, "--seed", 1, "--json", status=1).stdout)
    assert printed["simulate"]["refined"] == flown
    assert printed["verify"] == verdict


def test_the_miss_is_printed_before_and_after_refinement():
    printed = gcnet(*AGAIN, "--set", "refinement.steps=10").stdout  # two steps may gain nothing on so poor a clone
    flown = open_run(RUN).result("simulate")
    before, after = (flown[name]["position_error_m"]["mean"] / 1e3 for name in ("cloned", "refined"))
    (line,) = (line for line in printed.splitlines() if "Position miss, mean" in line)
    assert line.split()[3:7] == [f"{before:,.0f}", "km", f"{after:,.0f}", "km"]
    assert after != before


def test_a_changed_setting_redoes_its_stage_and_those_after_it():
    result = gcnet("refine", RUN, "--set", "refinement.steps=1", "--set", "refinement.flights=6")
    assert stages_done(result) == ["refine"]
    assert open_run(RUN).result("verify") is None
    assert not {"export/transfer.h", "simulation.json", "verification.json", "report.html"} & set(contents(RUN))
    assert stages_done(gcnet(*AGAIN)) == STAGES[4:]
    assert manifest_of(RUN)["stages"]["refine"]["settings"]["steps"] == 1


def test_a_changed_mission_outdates_the_network_but_a_changed_comment_does_not():
    Path("mission.toml").write_text("# A remark\n" + MISSION)
    assert stages_done(gcnet(*AGAIN)) == []
    Path("mission.toml").write_text(MISSION.replace('"10 d"', '"5 d"'))
    gcnet("solve", "mission.toml", "--out", RUN)
    assert "out of date" in gcnet("simulate", RUN, status=2).stderr


def test_a_later_verdict_takes_the_report_away_until_it_is_written_again():
    assert "`gcnet report run` writes it again" in gcnet("verify", RUN, "--flights", 3, status=1).stderr
    assert not (RUN / "report.html").exists()
    assert gcnet("report", RUN).stdout.strip() == str(RUN / "report.html")


def test_other_flight_code_cannot_be_exported_under_a_runs_verdict():
    before = contents(RUN)
    assert "Choose another --out" in gcnet("export", "transfer", "--out", RUN / "export", "--force", status=2).stderr
    gcnet("export", RUN, "--out", RUN / "export")
    assert contents(RUN) == before


def test_another_seed_gives_other_examples():
    before = results(RUN)
    assert stages_done(gcnet("generate", RUN, "--seed", 2)) == ["solve", "generate"]
    assert results(RUN)["dataset.h5"] != before["dataset.h5"]


def test_a_deleted_file_is_made_again_alone_and_the_data_set_only_when_needed():
    before = results(RUN)
    for name in ("dataset.h5", "export/transfer.h"):
        (RUN / name).unlink()
    assert stages_done(gcnet(*AGAIN)) == ["export"]
    (RUN / "cloned.safetensors").unlink()
    assert stages_done(gcnet(*AGAIN)) == ["generate", "train"]
    assert results(RUN) == before


@pytest.mark.parametrize("name", ["mission.json", "dataset.h5", "network.safetensors", "export/transfer.h"])
def test_a_truncated_file_is_named_and_nothing_is_lost(name):
    (RUN / name).write_bytes((RUN / name).read_bytes()[:100])
    before = contents(RUN)
    assert f"{name}: was truncated or altered" in gcnet(*AGAIN, "--seed", 5, status=2).stderr
    assert contents(RUN) == before


def test_a_bad_mission_file_leaves_the_folder_as_it_was():
    before = contents(RUN)
    Path("mission.toml").write_text(MISSION.replace("acceleration =", "aceleration ="))
    assert "acceleration" in gcnet(*AGAIN, status=2).stderr
    assert contents(RUN) == before


@pytest.mark.parametrize(
    ("stage", "error", "change"),
    [("solve", NoSolutionError, "--seed=2"), ("refine", FlightError, "--set=refinement.steps=3")],
)
def test_a_failed_stage_leaves_the_earlier_results_usable(monkeypatch, stage, error, change):
    def fail(*arguments, **options):
        raise error("It went wrong.")

    before = results(RUN)
    monkeypatch.setattr(ground, stage, fail)
    assert gcnet(*AGAIN, change, status=1).stderr.endswith("Error: It went wrong.\n")
    assert results(RUN) == before
    assert all(map(open_run(RUN).has, STAGES))


def test_a_failed_flight_of_the_refined_network_is_reported_with_status_1(monkeypatch):
    fly, broken = sim.fly, Scripted(lambda period, inputs: sim.Command(np.full_like(inputs[:3], np.nan)))
    monkeypatch.setattr(sim, "fly", lambda mission, code, starts, **options: fly(mission, broken, starts, **options))
    result = gcnet(*AGAIN, "--set", "simulation.flights=2", status=1)
    assert "FAILED: flight 1" in result.stdout
    assert open_run(RUN).result("simulate")["refined"]["failed"] == 2


def test_a_missing_compiler_is_found_before_any_stage(monkeypatch):
    load_library.cache_clear()
    monkeypatch.setenv("CC", "no-such-compiler")
    result = gcnet("run", "mission.toml", "--out", "new", status=2)
    assert "No C compiler" in result.stderr
    assert "solve" not in result.stderr


def test_train_finds_a_missing_compiler_before_it_generates(monkeypatch):
    gcnet("solve", "mission.toml", "--out", "new")
    load_library.cache_clear()
    monkeypatch.setenv("CC", "no-such-compiler")
    result = gcnet("train", "new", *SMALL_OPTIONS, status=2)
    assert "No C compiler" in result.stderr
    assert "generate" not in result.stderr


def test_without_torch_only_cloning_is_refused_and_at_once(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    result = gcnet("run", "mission.toml", "--out", "new", status=2)
    assert "[train]" in result.stderr
    assert "solve" not in result.stderr
    assert stages_done(gcnet("refine", RUN, "--set", "refinement.steps=1")) == ["refine"]


def test_a_strangers_file_is_found_before_any_stage():
    Path("new/export").mkdir(parents=True)
    Path("new/export/transfer.h").write_text("mine")
    assert "transfer.h: is in the way" in gcnet("run", "mission.toml", "--out", "new", status=2).stderr
    assert contents(Path("new")) == {"export/transfer.h": b"mine"}


def test_a_users_own_onnx_file_takes_the_place_of_cloning():
    weight = np.random.default_rng(0).normal(size=(6, 3)) * ([[1e-11]] * 3 + [[1e-4]] * 3)
    graph = f"own (float[N, 6] x) => (float[N, 3] y) <float[6, 3] w = {{{str(weight.ravel().tolist())[1:-1]}}}>"
    onnx.save(
        onnx.parser.parse_model(f'<ir_version: 7, opset_import: ["": 13]> {graph} {{y = MatMul(x, w)}}'), "a.onnx"
    )
    assert stages_done(gcnet("refine", RUN, "--network", "a.onnx")) == ["train", "refine"]
    run = open_run(RUN)
    direction = run.reference().states @ weight
    unit = direction / np.linalg.norm(direction, axis=1, keepdims=True)
    assert run.cloned()(run.reference().states) == pytest.approx(unit, abs=1e-5)
    assert run.network().digest != run.cloned().digest

    Path("a.onnx").unlink()
    assert stages_done(gcnet("refine", RUN)) == []
    assert stages_done(gcnet("train", RUN)) == ["train"]


def test_another_runs_network_can_be_flown_as_it_is():
    shipped = open_run("transfer")
    result = gcnet(*AGAIN, "--network", shipped.file("refine"), "--set", "refinement.steps=0", "--json")
    assert stages_done(result) == STAGES[2:]
    assert open_run(RUN).network().digest == shipped.network().digest
    flown = json.loads(result.stdout)["simulate"]
    assert flown["cloned"]["position_error_m"] == flown["refined"]["position_error_m"]


def test_a_network_that_cannot_serve_is_refused_at_once():
    before = contents(RUN)
    assert "inputs" in gcnet(*AGAIN, "--network", open_run("landing").file("refine"), status=2).stderr
    assert "Copy it" in gcnet(*AGAIN, "--network", RUN / "network.safetensors", status=2).stderr
    assert contents(RUN) == before


def test_a_shipped_run_cannot_be_changed():
    assert "gcnet solve transfer --out DIR" in gcnet("train", "transfer", status=2).stderr
