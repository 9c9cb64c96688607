import csv
import json

import numpy as np
import pytest
from oem import OrbitEphemerisMessage
from support.runs import MISSION, contents, copy_finished_run, gcnet

from gcnet.core.run.folder import open_run
from gcnet.core.starts.file import save_starts
from gcnet.ground.teachers.indirect.neighbours import sample_starts


@pytest.fixture(autouse=True)
def in_a_folder_with_a_run(tmp_path_factory, tmp_path, monkeypatch):
    copy_finished_run(tmp_path_factory, tmp_path)
    monkeypatch.chdir(tmp_path)


def printed(*arguments, status=0):
    return json.loads(gcnet(*arguments, "--json", status=status).stdout)


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_table_of_starts_flies_as_the_same_draws_do_on_both_back_ends(tmp_path):
    starts = sample_starts(open_run("run").reference(), 5, seed=4)
    save_starts(starts, "starts.csv")
    np.savetxt("bare.txt", starts.states / 1e3)
    drawn = printed("simulate", "run", "--flights", 5, "--seed", 4)
    assert printed("simulate", "run", "--starts", "starts.csv") == drawn
    for options in (["bare.txt", "--units", "km,km/s"], ["starts.csv", "--backend", "onnx"]):
        found = printed("simulate", "run", "--starts", *options)
        assert found["position_error_m"] == pytest.approx(drawn["position_error_m"], rel=0.01)


def test_the_files_hold_the_flight_that_was_asked_for(tmp_path):
    files = ["--table", "all.csv", "--csv", "one.csv", "--oem", "one.oem", "--record", 2]
    assert "3 flights, at t*" in gcnet("simulate", "run", "--flights", 3, *files).stdout
    flight, end = rows_of(tmp_path / "all.csv")[1], rows_of(tmp_path / "one.csv")[-1]
    assert (end["time [s]"], end["y [m]"]) == (flight["time_s"], flight["position_miss_m_y"])
    last = OrbitEphemerisMessage.open("one.oem").states[-1]
    assert last.position * 1e3 == pytest.approx([float(end[f"inertial_{axis} [m]"]) for axis in "xyz"], rel=1e-14)


def test_a_failed_flight_sets_the_exit_status(tmp_path):
    heading = "x [m],y [m],z [m],vx [m/s],vy [m/s],vz [m/s],time_of_flight [s]"
    (tmp_path / "falling.csv").write_text(f"{heading}\n0,0,1e11,0,0,-3e4,1e7\n")
    assert "flight 1: hit the centre at" in gcnet("simulate", "run", "--starts", "falling.csv", status=1).stdout


def test_a_verdict_is_stored_and_its_flights_replay(tmp_path):
    verdict = printed("verify", "run", "--flights", 6, "--seed", 2, "--csv", "worst.csv", status=1)
    stored = open_run("run").result("verify")
    assert verdict["failures"] == stored["failures"] == 6 - stored["successes"]
    assert not verdict["passed"] and verdict.items() <= stored.items()
    before = contents(tmp_path / "run")
    again = printed("verify", "run", "--replay", verdict["worst_seed"], "--csv", "again.csv", status=1)
    row = stored["each_flight"]["seed"].index(verdict["worst_seed"])
    assert again["position_error_m"]["max"] == stored["each_flight"]["position_error_m"][row]
    assert (tmp_path / "again.csv").read_bytes() == (tmp_path / "worst.csv").read_bytes()
    assert "MISSED a requirement" in gcnet("verify", "run", "--replay", verdict["worst_seed"], status=1).stdout
    assert contents(tmp_path / "run") == before


@pytest.mark.parametrize("whole", [True, False])
def test_other_conditions_are_flown_and_not_stored(tmp_path, whole):
    (tmp_path / "other.toml").write_text(whole * MISSION + '\n[dispersions]\nthrust = "1 %"\n')
    before = contents(tmp_path / "run")
    text = gcnet("verify", "run", "--flights", 4, "--conditions", "other.toml", status=1).stdout
    assert "Fewer than 299 flights cannot prove" in text and "\n  thrust " in text
    assert contents(tmp_path / "run") == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate run --units km", "--starts FILE"),
        ("simulate run --flights 2 --record 3", "names no flight"),
        ("simulate run --flights 2 --substeps 257", "1 to 256 steps"),
        ("simulate run --csv run/manifest.json", "a file of its own"),
        ("simulate run --starts mission.toml --table mission.toml", "a file of its own"),
        ("simulate run --csv a --oem a", "a file of its own"),
        ("verify run --table run", "is a folder"),
        ("verify run --replay 3 --flights 4", "Leave out --flights"),
        ("verify run --replay rare1-abc", "names no flight"),
        ("verify run --replay -3", "names no flight"),
        ("verify run --rare --flights 10", "2,000 to"),
        ("verify run --rare --table a.csv", "Leave out --table"),
        ("verify run --rare --board rv32", "plain campaign"),
        ("verify run --upload", "serial port"),
        ("verify run --flights 10000001", "1 to 10,000,000"),
        ("verify run --conditions landing-margin", "whole number"),
    ],
)
def test_bad_options_are_refused_with_nothing_written(tmp_path, arguments, message):
    before = contents(tmp_path)
    assert message in gcnet(*arguments.split(), status=2).stderr
    assert contents(tmp_path) == before
