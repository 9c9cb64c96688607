"""The delivery, and `gcnet export`."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.c_programs import WARNINGS, run
from support.random_networks import random_network
from support.tools import need
from typer.testing import CliRunner

from gcnet import export
from gcnet.cli.main import app
from gcnet.core import InputError, load_mission, open_run
from gcnet.core.network.envelope import Envelope
from gcnet.export.c.writer import symbol_of
from gcnet.onboard.image import read_header

NETWORK = replace(random_network(), envelope=Envelope(np.zeros((1, 7)), np.eye(7)[None]))


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_the_same_network_gives_the_same_bytes_and_other_files_stay(tmp_path):
    delivery = export.deliver(NETWORK, load_mission("landing"), tmp_path / "a")
    first = contents(tmp_path / "a")
    assert len(first) == len(delivery.files) == 10
    (tmp_path / "b").mkdir()
    (tmp_path / "b/Makefile").write_text("mine")
    export.deliver(NETWORK, load_mission("landing"), tmp_path / "b")
    assert (tmp_path / "b/Makefile").read_text() == "mine"
    assert first.items() < contents(tmp_path / "b").items()
    assert read_header(delivery.header).image == (tmp_path / "a/landing.image").read_bytes()

    sheet = (tmp_path / "a/landing.md").read_text()
    for fact in (
        "| 6 | m [kg] | 0 | 1200 | 600 |  | 6 |",
        "| Thrust that throttle 1 means | 80 N |",
        "| Specific impulse | 600 s |",
        "| 100000 | 30270 |",
        f"{NETWORK.frame}; centre PSYCHE, axes PSYCHE_FIXED_AT_EPOCH, start at 2030-01-01T00:00:00 TDB",
        f"{delivery.budget.flash} bytes",
        "| 432 |",
        "600 m and 6",
    ):
        assert fact in sheet


@pytest.mark.parametrize(("name", "separate"), [("landing", True), ('9 "é" * $(x) ?? \\', False)])
def test_the_example_builds_and_checks_the_vectors(name, separate, tmp_path):
    need("make", "cc", "objdump")
    delivery = export.deliver(NETWORK, load_mission("landing"), tmp_path, name=name, separate_weights=separate)
    example = tmp_path / f"{symbol_of(name)}_example"
    assert b"64 vectors, 0 faults" in run("make", "-C", example)
    assert read_header(delivery.header).image == (tmp_path / f"{name}.image").read_bytes()

    heading, row = (example / "vectors.csv").read_text().splitlines()[:2]
    altered = f"{heading}\n{row.rsplit(',', 1)[0]},0.125\n".encode()
    assert subprocess.run(example / "example", input=altered, capture_output=True, check=False).returncode == 1
    if separate:
        run("cc", "-c", "landing_weights.c", cwd=tmp_path)
        assert b".rodata.landing_weights" in run("objdump", "-h", tmp_path / "landing_weights.o")


def test_the_sheet_as_json_has_a_models_own_names_and_a_landers_limits(tmp_path):
    sheets = {}
    for name in ("six-dof-lander", "mars-descent"):
        shipped = open_run(name)
        export.deliver(shipped.network(), shipped.mission, tmp_path)
        sheets[name] = json.loads((tmp_path / f"{name}.json").read_text())
    own, descent = sheets.values()
    assert (len(own["inputs"]), own["engine"], own["ending"]) == (14, None, {"by": "event"})
    assert own["commands"][3] == {"name": "T4", "unit": "N", "least": 1000, "greatest": 4000}
    assert "T4 [N], from 1000 to 4000" in (tmp_path / "six-dof-lander.md").read_text()
    assert descent["engine"]["thrust_at_throttle_1_n"] == pytest.approx(13258.18)
    assert descent["divert"] == {"distance_m": 150, "altitude_m": 1200}
    assert [entry["target"] for entry in descent["inputs"]] == [0, 0, 0, 0, 0, -1, None]
    assert {limit["name"] for limit in descent["limits"] if limit["by_construction"]} == {
        "minimum_thrust",
        "tilt",
        "slew",
    }


def test_two_libraries_link_into_one_program_that_sees_only_their_short_headers(tmp_path):
    need("cc", "c++")
    export.deliver(NETWORK, load_mission("landing"), tmp_path, name="one", separate_weights=True)
    export.deliver(NETWORK, load_mission("landing"), tmp_path, name="two")
    example = (tmp_path / "two_example/main.c").read_text()
    (tmp_path / "main.c").write_text(example.replace('"../two.h"', '"two_library.h"\n#include "one_library.h"'))
    run("cc", "-std=c99", *WARNINGS, "-c", "one_library.c", "one_weights.c", "two_library.c", cwd=tmp_path)
    run("c++", "-xc++", "main.c", "-xnone", *tmp_path.glob("*.o"), "-o", "main", cwd=tmp_path)
    assert b"64 vectors, 0 faults" in run(tmp_path / "main", input=(tmp_path / "two_example/vectors.csv").read_bytes())
    assert len((tmp_path / "two_library.h").read_text().splitlines()) < 200

    licence = (Path(__file__).parents[2] / "LICENSE").read_text().split()
    for file in ("two.h", "two_library.c"):
        assert " ".join(licence) in " ".join((tmp_path / file).read_text().replace("\n *", "").split())


def test_a_networks_own_text_stays_text(tmp_path):
    network = replace(NETWORK, frame="*/ #error ??/\n", inputs=("/* x", *NETWORK.inputs[1:]))
    assert read_header(export.to_c(network, tmp_path / "n.h")).states == 7  # export has compiled it


@pytest.mark.parametrize(
    ("name", "symbol"),
    [("earth-mars", "earth_mars"), ("3 body", "net_3_body"), ("é", "u00e9"), ("gcnet-max", "net_gcnet_max")],
)
def test_symbols(name, symbol):
    assert symbol_of(name) == symbol


@pytest.mark.parametrize("name", ["", "..", "a/b", "a\nb", "x" * 300])
def test_a_name_that_is_no_file_name_is_refused(name, tmp_path):
    with pytest.raises(InputError, match="cannot name the exported files"):
        export.deliver(NETWORK, load_mission("landing"), tmp_path, name=name)


def test_the_command_exports_a_shipped_mission(tmp_path):
    result = CliRunner().invoke(app, ["export", "landing", "--out", str(tmp_path), "--name", "my-net", "--json"])
    assert result.exit_code == 0, result.output
    assert {str(tmp_path / "my-net.h"), str(tmp_path / "my-net.onnx")} < set(json.loads(result.stdout)["files"])
    assert read_header(tmp_path / "my-net.h").symbol == "my_net"


@pytest.mark.parametrize("arguments", [["nowhere"], ["absent.onnx"], ["landing", "--mission", "landing"]])
def test_the_command_refuses_bad_input(arguments, tmp_path):
    result = CliRunner().invoke(app, ["export", *arguments, "--out", str(tmp_path / "out")])
    assert result.exit_code == 2
    assert not (tmp_path / "out").exists()
