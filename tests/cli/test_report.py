import base64
import json
import os
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from support.runs import copy_finished_run, gcnet
from support.tools import need

from gcnet.core import InputError, load_mission
from gcnet.core.progress import silent
from gcnet.core.run.folder import open_run
from gcnet.core.system.files import file_hash
from gcnet.report import findings, tables
from gcnet.report.evidence import gather
from gcnet.report.page import render
from gcnet.report.scales import Scale, Scales, number

HOSTILE = "\"'<script>alert(1)<b> =1+1 $x_{ {{7*7}}"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words.append(data)

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.tags if attribute in attributes]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    base = tmp_path_factory.mktemp("report")
    copy_finished_run(tmp_path_factory, base)
    return base / "run"


@pytest.fixture(scope="module")
def page(folder):
    return Page((folder / "report.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def evidence(folder):
    return gather(open_run(folder), None, silent)


def with_verdict(evidence, **changes):
    return replace(evidence, flights=replace(evidence.flights, verdict=evidence.verdict | changes))


def with_mission(evidence, mission):
    flights = evidence.flights
    return replace(evidence, flights=replace(flights, reference=replace(flights.reference, mission=mission)))


def test_a_run_ends_with_a_report_that_leads_with_its_verdict(folder, page):
    verdict = json.loads((folder / "verification.json").read_text())
    parts = ["verdict", "trajectory", "controls", "scatter", "errors", "error-margins", "refinement", "training"]
    assert page.values("id") == [*parts, "budget", "mission", "source", "record"]
    assert f"failed {verdict['successes']} of {verdict['flights']} flights" in page.text
    assert f"Mean position miss {verdict['position_error_m']['mean'] / 1e3:,.0f} km" in page.text
    assert f"--replay {verdict['worst_seed']}" in page.text
    assert f"transfer.h {file_hash(folder / 'export' / 'transfer.h')}" in page.text
    assert "flown for" not in page.text


def test_the_report_needs_no_other_file(page):
    assert {link.removeprefix("#") for link in page.values("href")} <= set(page.values("id"))
    assert not {"script", "link"} & {tag for tag, _ in page.tags}
    assert "url(" not in page.text
    pictures = [base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")) for source in page.values("src")]
    assert [ElementTree.fromstring(each).tag for each in pictures] == ["{http://www.w3.org/2000/svg}svg"] * 5


def test_the_command_repeats_the_report_and_saves_its_pictures(folder, tmp_path):
    gcnet("report", folder, "--out", tmp_path / "again.html", "--pictures", tmp_path)
    assert (tmp_path / "again.html").read_bytes() == (folder / "report.html").read_bytes()
    assert [imread(path).std() > 0.02 for path in tmp_path.glob("*.png")] == [True] * 5


def test_a_file_of_the_run_or_of_the_user_is_not_overwritten(folder, tmp_path, monkeypatch):
    assert "file of the run" in gcnet("report", folder, "--out", folder / "manifest.json", status=2).stderr
    monkeypatch.chdir(tmp_path)
    (tmp_path / "transfer-report.html").write_text("mine")
    assert "did not write it" in gcnet("report", "transfer", status=2).stderr
    assert (tmp_path / "transfer-report.html").read_text() == "mine"


def test_what_a_run_lacks_is_flown_and_said_to_be(tmp_path_factory, tmp_path):
    copy_finished_run(tmp_path_factory, tmp_path)
    gcnet("refine", tmp_path / "run", "--set=refinement.steps=1", "--set=refinement.flights=9")
    assert not open_run(tmp_path / "run").has("verify")
    gcnet("report", tmp_path / "run", "--flights", 3)
    text = Page(open_run(tmp_path / "run").file("report").read_text(encoding="utf-8")).text
    assert "of 3 flights" in text
    assert "holds no verdict" in text
    assert "Both networks fly the same starts. They were flown for this report" in text


@pytest.mark.slow
def test_a_shipped_landing_is_reported_with_its_throttle_and_propellant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gcnet("report", "landing", "--flights", 2)
    text = Page((tmp_path / "landing-report.html").read_text(encoding="utf-8")).text
    assert "Optimal final mass 578.21 kg" in text
    assert "Mean propellant 2" in text


def test_names_stay_text_and_absent_parts_are_named(evidence):
    mission = evidence.mission.model_copy(update={"name": HOSTILE})
    crash = {"failed": 1, "failed_flights": [{"flight": 2, "time_s": 4e8, "cause": "hit the centre"}]}
    bare = replace(
        with_verdict(with_mission(evidence, mission), **crash),
        network=replace(evidence.network, provenance={}),
        export_hashes={f"{HOSTILE}.h": "0"},
        cloned=None,
    )
    page = Page(render(bare))
    assert page.text.count(HOSTILE) == 3
    assert "script" not in {tag for tag, _ in page.tags}
    assert "no log of its cloning" in page.text
    assert "only the refined one is shown" in page.text
    assert "hit the centre 12.7 years 1000001" in page.text


@pytest.mark.parametrize(("successes", "outcome"), [(999, "passed"), (990, "not proven"), (980, "failed")])
def test_outcomes(evidence, successes, outcome):
    verdict = {"flights": 1000, "successes": successes, "probability": 0.99, "confidence": 0.95}
    changed = with_verdict(evidence, **verdict, outcome=None, probability_bound=0.9899999)
    assert findings.outcome(changed) == outcome
    assert findings.proven_probability(changed) == "98.999\u00a0%"


def test_stages_a_board_and_a_diagnosis_are_reported(evidence):
    board = {"board": "rv32", "commands": 9000, "commands_differing_from_host": 0}
    board["step_cost"] = {"max": 21500, "unit": "instructions"}
    stages = [{"flights": 300, "confidence": 0.97}, {"flights": 900, "confidence": 0.985}]
    text = Page(render(with_verdict(evidence, board=board, stages=stages, diagnosis=[{"text": "Wind <did> it."}]))).text
    assert "ran it on rv32, where a step took at most 21,500 instructions, and 0 of 9,000 commands" in text
    assert "stopped at stage 2, whose bound is taken at 98.5 %" in text
    assert "Wind <did> it." in text


def test_a_dip_under_the_ground_is_not_rounded_away(evidence):
    row = {"name": "minimum_radius", "unit": "m", "limit": 3389500.0, "worst": 3389320.0, "missed": 1}
    dipped = with_verdict(with_mission(evidence, load_mission("landing")), requirements=[row])
    (shown,) = tables.requirements(dipped, Scales(*[Scale("km", 1e3)] * 3))
    assert (shown["limit"], shown["worst"]) == ("≥ 3,389.5\u00a0km", "3,389.32\u00a0km")


def test_results_of_a_newer_format_are_refused(folder, monkeypatch):
    run = open_run(folder)
    monkeypatch.setattr(run, "result", lambda stage: {"format_version": 4})
    with pytest.raises(InputError, match=r"verification\.json: has format version 4"):
        gather(run, None, silent)


def test_numbers():
    values = [0, 100, 0.012345, -1.5, 25_000.4, 1.327e20, 3e-9, None, np.nan]
    assert list(map(number, values)) == ["0", "100", "0.0123", "−1.5", "25,000", "1.33e+20", "3e−09", "–", "–"]
    assert [Scale("m/s")(value).split() for value in (0.01, 4e-3, 5e-7)] == [
        ["0.01", "m/s"],
        ["4", "mm/s"],
        ["0.5", "µm/s"],
    ]


def test_a_browser_draws_the_verdict_and_the_pictures(folder, tmp_path):
    need("chromium")
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet), "--window-size=1100,1500"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    places = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'page.png'}"]
    subprocess.run(["chromium", *flags, *places, (folder / "report.html").as_uri()], check=True, timeout=120)
    pixels = np.round(255 * imread(tmp_path / "page.png")[..., :3])
    failed_banner, optimal_path = (0xFC, 0xEF, 0xE8), (0xC9, 0xD0, 0xD8)
    assert (pixels[:250] == failed_banner).all(axis=2).mean() > 0.1
    assert (pixels[700:] == optimal_path).all(axis=2).sum() > 500
