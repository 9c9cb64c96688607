import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.solver_missions import changed, shipped_reference, with_source

from gcnet.core.errors import InputError
from gcnet.core.mission.file import SHIPPED, load_mission
from gcnet.core.reference.file import ARRAYS, load_reference, save_reference

LANDING = SHIPPED / "landing" / "reference.json"


@pytest.mark.parametrize("name", ["transfer", "landing"])
def test_every_bit_comes_back(name, tmp_path):
    reference = shipped_reference(name)
    save_reference(reference, tmp_path / "reference.json")
    again = load_reference(tmp_path / "reference.json", reference.mission)
    assert (again.roots, again.time_of_flight, again.final_mass) == (
        reference.roots,
        reference.time_of_flight,
        reference.final_mass,
    )
    assert all(np.array_equal(getattr(again, array), getattr(reference, array)) for array in ARRAYS)


def test_what_leaves_the_optimal_flight_alone_may_differ():
    mission = changed(
        "landing",
        start={"position_sigma": 1.0},
        guidance={"period": 1.0},
        spacecraft={"thrust": 100.0, "design_thrust": np.nextafter(80.0, 0.0)},
    )
    assert load_reference(LANDING, mission).mission is mission


@pytest.mark.parametrize(
    ("mission", "words"),
    [
        (changed("landing", spacecraft={"thrust": 80.001}), "thrust"),
        (changed("landing", start={"position": (100e3, 150e3, 0.01)}), "position"),
        (changed("landing", objective={"minimize": "time"}), "minimize"),
        (with_source("landing", "def acceleration(r, v, m): return 0, 0, 0"), "extra_acceleration"),
        (load_mission("transfer"), "mu"),
    ],
)
def test_another_missions_reference_is_refused(mission, words):
    with pytest.raises(InputError, match=f"another .*{words}"):
        load_reference(LANDING, mission)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 4}, "format 4.*Upgrade"),
        ({"time_of_flight": float("nan")}, "damaged .time_of_flight"),
        ({"departure": [1.0]}, "damaged"),
        ({"final_mass": None}, "damaged"),
        ({"roots": [{}]}, "damaged .roots"),
    ],
)
def test_an_altered_file_is_refused(change, words, tmp_path):
    (tmp_path / "reference.json").write_text(json.dumps(json.loads(LANDING.read_text()) | change))
    with pytest.raises(InputError, match=words):
        load_reference(tmp_path / "reference.json", load_mission("landing"))


@given(st.integers(0, LANDING.stat().st_size - 3))
def test_a_truncated_file_is_refused(tmp_path_factory, length):
    path = tmp_path_factory.getbasetemp() / "truncated.json"
    path.write_bytes(LANDING.read_bytes()[:length])
    with pytest.raises(InputError, match=r"truncated\.json: is damaged"):
        load_reference(path, load_mission("landing"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.json: cannot be read"):
        load_reference(tmp_path / "none.json", load_mission("landing"))
