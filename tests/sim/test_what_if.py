"""Conditions from a file that holds only some keys."""

import pytest
from support.hop import hop
from support.models import FOLDER, double_integrator

from gcnet.core import InputError, Mission, load_mission
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import shipped_file
from gcnet.core.mission.two_body import problem_of
from gcnet.sim.campaigns.what_if import SPREAD, read_conditions
from gcnet.sim.flight.dispersions import draw_starts


@pytest.fixture
def under(tmp_path):
    def read(mission, text, name="other.toml"):
        (tmp_path / name).write_text(text)
        return read_conditions(mission, tmp_path / name)

    return read


def differences(first, second):
    before, after = first.model_dump(), second.model_dump()
    tables = [name for name in before if name not in ("name", "gates")]
    return {key: value for name in tables for key, value in after[name].items() if value != before[name][key]}


@pytest.mark.parametrize("name", ["moon-descent", "mars-descent", "earth-mars-margin", "landing-margin", "transfer"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('[requirements]\nconfidence = "90 %"', {"confidence": 0.9}),
        ('[dispersions]\nthrust = "4 %"\n[requirements]\nposition = "2 m"', {"thrust": 0.04, "position": 2}),
        ('[constraints]\nspeed = "99 km/s"\n[dispersions]\n[start]', {"speed": 99e3}),
    ],
)
def test_only_the_stated_keys_change(name, text, expected, under):
    stored = Mission.model_validate_json(load_mission(name).model_dump_json(exclude_defaults=True))
    assert differences(stored, under(stored, text)[0]) == expected


def test_a_key_may_rely_on_the_missions_own_and_must_fit_them(under):
    mission = load_mission("earth-mars-margin")
    assert differences(mission, under(mission, "[dispersions]\nmissed_thrust_windows = 7")[0]) == {
        "missed_thrust_windows": 7
    }
    with pytest.raises(InputError, match="arrival_tilt: is above `tilt`"):
        under(load_mission("mars-descent"), '[constraints]\ntilt = "0.1 deg"')


def test_one_stated_spread_leaves_the_default_of_the_others(under):
    mission = load_mission("landing")
    mission = mission.model_copy(update={"start": mission.start.model_copy(update=dict.fromkeys(SPREAD))})
    before, after = (problem_of(each).spread for each in (mission, under(mission, '[start]\nmass_sigma = "3 kg"')[0]))
    assert before.all() and after.tolist() == [*before[:6], 3]


def test_a_whole_mission_changes_only_what_it_states(under):
    text = shipped_file("mars-descent").read_text()
    mission, _ = under(load_mission("mars-descent"), "[requirements]\nlatest_cutoff = 1.3\nignitions = 9")
    changed, remarks = under(mission, text.replace("[constraints]", '[constraints]\nspeed = "1 km/s"'))
    assert differences(mission, changed) == {"speed": 1000}
    assert "requirements.latest_cutoff" in remarks[0]


@pytest.mark.parametrize("mission", [hop(), load_mission("earth-mars-margin")])
def test_another_spread_of_starts_is_flown(mission, under):
    still = 'velocity_sigma = "0 m/s"\nmass_sigma = "0 kg"'
    changed, _ = under(mission, f'[start]\nposition_sigma = "40 m"\n{still}')
    offsets = draw_starts(changed, range(500)) - model_of(mission).start
    assert offsets.std(axis=0) == pytest.approx([40] * 3 + [0] * 4, rel=0.15, abs=1e-6)


def test_a_whole_mission_gives_its_spread_and_what_it_cannot_give_is_named():
    mission, other = load_mission("landing"), load_mission("landing-margin")
    changed, remarks = read_conditions(mission, "landing-margin")
    assert (changed.dispersions, changed.start.position_sigma) == (other.dispersions, other.start.position_sigma)
    assert changed.spacecraft == mission.spacecraft and "[spacecraft]" in remarks[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no table"),
        ('[dispersions]\nthrust = "4 m"', r"other\.toml, line 2: \[dispersions\] thrust"),
        ('[dispersions]\ntrust = "4 %"', "Did you mean `thrust`"),
        ('[dispersions]\nlatency = "0.3 s"', r"line 2: \[dispersions\] latency.*whole number"),
        ("[dispersions]\nnavigation_outliers = 2", "outlier_position: is missing"),
        ('[dispersions]\ndropout_duration = "2 s"', "navigation_dropouts: is missing"),
        ('[dynamics]\nmu = "1 km^3/s^2"', r"under \[truth\]"),
        ('[start]\nposition = ["1 km", "0 m", "0 m"]', "line 2.*moves the nominal start"),
    ],
)
def test_a_fault_is_named_with_its_line(text, message, under):
    with pytest.raises(InputError, match=message):
        under(hop(), text)


def test_a_users_model_takes_an_edited_copy_with_the_same_interface(under):
    text = (FOLDER / "cart.py").read_text()
    changed, _ = under(double_integrator(), text.replace('"3 %"', '"9 %"'), "other.py")
    assert model_of(changed).parameters[0].spread == pytest.approx(0.09)
    with pytest.raises(InputError, match=r"made for 0\.2"):
        under(double_integrator(), text.replace('"0.2 s"', '"0.1 s"'), "other.py")
    with pytest.raises(InputError, match="edited copy"):
        under(double_integrator(), "[dispersions]")


def test_gates_can_be_put_in_the_way(under):
    changed = under(load_mission("mars-descent"), '[[gates]]\nbelow = "9 m"\nsink_rate = "2 m/s"')[0]
    assert model_of(changed).limit("gate_sink_rate") == 2
