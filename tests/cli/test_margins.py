"""Margins and verdicts in a run folder, on its sheet and in its report."""

import hashlib
import json
from pathlib import Path

import pytest
from support.runs import contents, copy_finished_run, gcnet, manifest_of, stages_done

from gcnet import export
from gcnet.core import open_run


@pytest.fixture(autouse=True)
def in_a_folder_with_a_run(tmp_path_factory, tmp_path, monkeypatch):
    copy_finished_run(tmp_path_factory, tmp_path)
    monkeypatch.chdir(tmp_path)


def sheet_in(folder):
    return json.loads(Path(folder, "transfer.json").read_text()), Path(folder, "transfer.md").read_text()


@pytest.mark.slow
def test_the_sheet_follows_the_verdict_and_the_margins_of_its_own_image():
    sheet, text = sheet_in("run/export")
    assert sheet["image_sha256"] == hashlib.sha256(Path("run/export/transfer.image").read_bytes()).hexdigest()
    assert (sheet["verdict"]["flights"], sheet["margins"]) == (4, None) and "**FAILED.** 4 of 4" in text
    flown = open_run("run").result("verify")["each_flight"]["start x [m]"]
    assert sheet["starts"][0]["verified"] == [min(flown), max(flown)]

    printed = json.loads(gcnet("margins", "run", "--flights", 299, "--json").stdout)
    assert [(each["name"], each["factor"]) for each in printed["margins"]] == [("start region", 0.0)]
    gcnet("verify", "run", "--flights", 5, status=1)
    sheet, text = sheet_in("run/export")
    assert (sheet["verdict"]["flights"], sheet["margins"][0]["name"]) == (5, "start region")
    assert text.count("## Validity") == 1 and "| more lag, not declared | 0 s |" in text

    found = {name: hashlib.sha256(content).hexdigest() for name, content in contents(Path("run")).items()}
    assert all(stage["files"].items() <= found.items() for stage in manifest_of(Path("run"))["stages"].values())
    gcnet("export", "run", "--out", "copy")
    assert contents(Path("copy")) == contents(Path("run/export"))
    gcnet("report", "run")
    assert "even without it" in Path("run/report.html").read_text()

    Path("run/export/transfer.md").unlink()
    assert "export" in stages_done(gcnet("run", "mission.toml", "--out", "run"))
    assert sheet_in("run/export")[0]["margins"] == sheet["margins"]
    gcnet("refine", "run", "--set", "refinement.steps=1", "--set", "refinement.flights=6")
    assert not {"margins.json", "export/transfer.md"} & contents(Path("run")).keys()


def test_a_verdict_on_another_image_is_not_shown():
    run = open_run("run")
    export.deliver(open_run("transfer").network(), open_run("transfer").mission, "other", verdict=run.result("verify"))
    sheet, text = sheet_in("other")
    assert sheet["verdict"] is None and "NOT VERIFIED" in text


@pytest.mark.slow
def test_a_shipped_missions_sheet_gets_its_verdict_and_margins_on_request(monkeypatch):
    monkeypatch.setattr("gcnet.sim.campaigns.margins.FAILURES_AT_THE_CROSSING", 1)  # for the smallest counts
    printed = gcnet(
        "export", "mars-descent", "--out", "code", "--name", "own", "--verify", "--margins", "--json"
    ).stdout
    sheet, alone = json.loads(Path("code/own.json").read_text()), gcnet("verify", "mars-descent", "--json").stdout
    assert sheet["verdict"].items() <= json.loads(alone).items() and json.loads(printed)["outcome"] == "passed"
    assert 1.5 < next(margin["factor"] for margin in sheet["margins"] if "thrust" in margin["name"]) < 3
    assert "**PASSED.**" in Path("code/own.md").read_text()
    assert "run folder" in gcnet("export", "code/own.onnx", "--out", "other", "--verify", status=2).stderr
