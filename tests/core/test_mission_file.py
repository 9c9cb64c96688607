import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcnet.core.errors import InputError
from gcnet.core.mission.file import MAX_FILE_BYTES, SHIPPED, load_mission, shipped_missions
from gcnet.core.mission.schema import Mission, Spacecraft, Target

LANDING = (SHIPPED / "landing.toml").read_text().partition("\n[frame]")[0]
TRANSFER = (SHIPPED / "transfer.toml").read_text()
MARS = (SHIPPED / "earth-mars.toml").read_text()
START = '["100 km", "150 km", "0 km"]'
TARGET = '["30.27 km", "90.33 km", "32.09 km"]'


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("missions") / "mine.toml"

    def load(text):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load_mission(path)

    return load


def test_values_are_in_si_units():
    transfer = load_mission("transfer")
    assert transfer.spacecraft.acceleration == 1e-4
    assert transfer.start.velocity == (-48170, 18300, 640)
    assert transfer.target.position == (194_477_231_910, 0, 0)
    assert transfer.guidance.period == 3600


@pytest.mark.parametrize("name", shipped_missions())
def test_a_mission_survives_json_and_pickle(name):
    mission = load_mission(name)
    copies = {
        mission,
        type(mission).model_validate_json(mission.model_dump_json()),
        pickle.loads(pickle.dumps(mission)),
    }
    assert len(copies) == 1
    assert mission.name == name


def test_the_landing_with_margin_differs_only_in_engine_requirements_and_errors():
    landing, margin = load_mission("landing"), load_mission("landing-margin")
    same = ("dynamics", "start", "target", "objective", "guidance")
    assert margin.digest(*same) == landing.digest(*same)
    assert (margin.spacecraft.thrust, margin.spacecraft.design_thrust) == (120, 108)
    assert np.linalg.norm(margin.target.position) - margin.requirements.minimum_radius == pytest.approx(25, abs=1e-3)
    assert margin.dispersions.latency == margin.guidance.period


def test_labels_do_not_change_the_problem_and_numbers_do(load):
    digest = load_mission("landing").digest()
    assert load(LANDING.replace('"landing"', '"other"')).digest() == digest
    assert load(LANDING + 'probability = "99 %"').digest() == digest
    assert load(LANDING.replace("80 N", "81 N")).digest() != digest


@pytest.mark.parametrize(
    "text",
    [
        LANDING.encode("utf-8-sig"),
        LANDING.encode("utf-16"),
        LANDING.encode("utf-16-le"),
        LANDING.replace("s^2", "s²").encode("cp1252"),
        LANDING.replace("\n", "\r\n"),
        LANDING.replace("\n", "\r"),
        re.sub(r"(?m)^\[?\w+", lambda key: key[0].upper(), LANDING),
        LANDING.replace("_sigma", "-Sigma").replace("minimize", "minimise").replace('"propellant"', '"Propellant"'),
        LANDING.replace("-25 m/s", "−0,025 km/sec").replace("30.27 km", "30 270 m"),
        "format_version = 1\n" + LANDING.replace(" = ", "\u00a0= "),
    ],
    ids=["bom", "utf-16", "unmarked", "windows", "crlf", "cr", "upper", "spelling", "quantities", "version"],
)
def test_other_forms_give_the_same_mission(load, text):
    assert load(text) == load(LANDING)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LANDING.replace("thrust =", "thurst ="), r"line 11: \[spacecraft\] thurst: .*Did you mean `thrust`"),
        (f"```toml\n{LANDING}```", "line 1: .*Remove the lines with ```"),
        (LANDING.replace("[guidance]", "[guidence]"), "Did you mean `guidance`"),
        (LANDING + 'isp = "1 s"', r"belongs under \[spacecraft\]"),
        (LANDING.replace("isp =", 'ISP = "1 s"\nisp ='), "given twice"),
        (LANDING.replace("isp =", 'isp = "1 s"\nisp ='), "line 13: .*each table and key once"),
        (LANDING.replace('"600 kg"', "600"), r'line 10: \[spacecraft\] mass: 600 has no unit.*"600 kg"'),
        (LANDING.replace('"600 kg"', "600 kg"), "line 10: .*in straight quotes"),
        (LANDING.replace('"600 kg"', "“600 kg”"), "line 10: .*curly"),
        (LANDING.replace('"600 kg"', "true"), "is not a mass"),
        (LANDING.replace("600 kg", "-600 kg"), "mass: must be greater than zero"),
        (LANDING.replace("150 km", "150 kg"), r"line 16: \[start\] position \(y\): 'kg' measures a mass"),
        (LANDING.replace("150 km", "1e200 km"), "out of range"),
        (LANDING.replace(START, '["1 km", "2 km"]'), "list of three"),
        (LANDING.replace(START, '["0 m", "0 m", "0 m"]'), r"line 16: \[start\] position: is the centre"),
        (LANDING.replace(TARGET, '["0 m", "0 m", "0 m"]'), r"\[target\] position: is the centre"),
        (LANDING.replace(START, TARGET), "already the target's"),
        (LANDING.replace("99 km", "101 km"), "above the target"),
        (LANDING.replace('isp = "600 s"', ""), r"line 9: \[spacecraft\] isp: is missing"),
        (LANDING.replace('period = "0.1 s"', ""), 'period: is missing.*period = "0.1 s"'),
        (LANDING.replace("[guidance]", "[[guidance]]"), "must be one table"),
        (LANDING.replace("g0 =", "acceleration ="), "does not go with a constant acceleration"),
        (LANDING.replace("g0 =", 'design_thrust = "90 N"\ng0 ='), "above `thrust`"),
        (LANDING.replace("2 kg", "2 t"), "mass_sigma: is over 20%"),
        (LANDING.replace("500 m", "-500 m"), "cannot be negative"),
        (LANDING.replace('"propellant"', '"fuel"'), "'fuel' should be 'time' or 'propellant'"),
        (LANDING.replace("mu =", "j2 = 0.01\nmu ="), "body_radius: is missing"),
        (LANDING.replace("mu =", "j2 = nan\nmu ="), "j2: nan is out of range"),
        (LANDING + "probability = 99", 'write "99 %"'),
        (LANDING + 'probability = "100 %"', "below 100 %"),
        (LANDING + "ignitions = 1.5", "ignitions: 1.5 should be a valid integer"),
        (LANDING + "[dispersions]\nthrust = 1", 'write "1 %"'),
        (LANDING + "[dispersions]\nthrust = 0.5", "at most 20%"),
        (LANDING + '[dispersions]\nlatency = "0.15 s"', "1.5 guidance periods"),
        (LANDING + "[dispersions]\nmissed_thrust_windows = 1", "missed_thrust_duration: is missing"),
        (LANDING + '[dispersions]\nmissed_thrust_duration = "1 s"', "missed_thrust_windows: is missing"),
        (LANDING + '[frame]\nepoch = "01/02/2030"', "ISO 8601"),
        (LANDING + "[frame]\nepoch = 2030-01-01T00:00:00Z", "means UTC"),
        (LANDING + "[frame]\nepoch = 2030-01-01T00:00:00+01:00", "time zone"),
        (LANDING + '[frame]\ncentre = "A\\nMETA_STOP"', "one line"),
        (TRANSFER.replace('"time"', '"time"\ntime_of_flight = "5 year"'), "cannot be fixed when time is minimised"),
        (TRANSFER.replace('"time"', '"propellant"'), "has a constant acceleration"),
        (TRANSFER.replace("[target]", 'mass_sigma = "1 kg"\n[target]'), "mass_sigma: needs a spacecraft with `mass`"),
        (MARS.replace("1 h", "1 year"), "as long as the whole flight"),
        (MARS.replace("1 h", "1 s"), "30,135,888 steps.*10,000,000"),
        ("format_version = 2\nnew_key = 1\n" + LANDING, "format_version: is 2.*Upgrade"),
        (LANDING[: LANDING.index("32.09")], "Check that it is whole"),
        ("", r"\[spacecraft\]: is missing"),
        ("a = " + "[" * 5000, "too deeply nested"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
        ("#" * (MAX_FILE_BYTES + 1), "over 1 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) and 0 < len(value) < 70 else "file",
)
def test_faults_are_named_with_their_place(load, text, message):
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        load(text)


def test_several_faults_are_listed_at_once(load):
    with pytest.raises(InputError, match=r"mass: .*\n.*period: "):
        load(LANDING.replace("600 kg", "600 m").replace("0.1 s", "0.1"))


@pytest.mark.parametrize("name", ["", " ", "..", "a/b", "../up", "*/", "a\\nb", "a\\u0000", "é" * 101])
def test_a_name_that_no_file_can_have_is_refused(load, name):
    with pytest.raises(InputError, match=r"line 3: name: .*cannot name the exported files"):
        load(LANDING.replace('"landing"', f'"{name}"'))


@pytest.mark.parametrize(
    ("typed", "epoch"),
    [
        ("2030-02-01T12:00:00", "2030-02-01T12:00:00"),
        ("2030-02-01", "2030-02-01T00:00:00"),
        ('"2030-032T12:00:00.5"', "2030-02-01T12:00:00.500000"),
        ('"2030-02-01 12:00Z"\ntime_system = "utc"', "2030-02-01T12:00:00"),
    ],
)
def test_epochs(load, typed, epoch):
    assert load(f"{LANDING}[frame]\nepoch = {typed}").frame.epoch == epoch


def test_a_users_function_is_read_beside_the_mission(tmp_path):
    source = "def push(r, v, m):\n    return [0, 0, 0]\n"
    path = tmp_path / "mine.toml"
    path.write_text(LANDING.replace("mu =", 'extra_acceleration = "forces.py:push"\nmu ='))
    with pytest.raises(InputError, match=r"line 6: .*forces\.py: cannot be read"):
        load_mission(path)
    (tmp_path / "forces.py").write_text("\ndef push(:")
    with pytest.raises(InputError, match=r"forces\.py, line 2"):
        load_mission(path)
    (tmp_path / "forces.py").write_text(source)
    mission = load_mission(path)
    assert mission.dynamics.extra_acceleration.model_dump() == {
        "file": "forces.py",
        "function": "push",
        "source": source,
        "files": (),
    }
    assert Mission.model_validate_json(mission.model_dump_json()) == mission


def test_a_missing_file_suggests_what_was_meant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "landing").mkdir()
    (tmp_path / "mine.toml").touch()
    assert load_mission("landing").name == "landing"
    for typed, meant in (("landng", "landing"), ("mine", "mine.toml")):
        with pytest.raises(InputError, match=f"no such file. Did you mean {meant}"):
            load_mission(typed)


def test_python_may_give_plain_numbers_arrays_or_text():
    assert Target(position=np.array([1, 2, 3]), velocity=["1 km/s", 0, 0.5]).velocity == (1000, 0, 0.5)
    with pytest.raises(ValueError, match="greater than zero"):
        Spacecraft(acceleration=-1)


VALUES = ["1", "-1", "0", "inf", "true", '""', '"0 s"', '"1e-320 m"', "[]", "[1, 2, 3]", "{}", "{a = 1}", "2030-01-01"]


@given(st.data())
def test_any_value_in_any_place_loads_or_is_explained(load, data):
    lines = (SHIPPED / "landing-margin.toml").read_text().split("\n")
    index = data.draw(st.sampled_from([index for index, line in enumerate(lines) if " = " in line]))
    lines[index] = f"{lines[index].split(' = ')[0]} = {data.draw(st.sampled_from(VALUES))}"
    try:
        mission = load("\n".join(lines))
    except InputError as error:
        assert f"line {index + 1}:" in str(error)
    else:
        assert Mission.model_validate_json(mission.model_dump_json()) == mission


@pytest.mark.parametrize(("typed", "latest"), [("", 2.0), ("latest_cutoff = 1.1", 1.1)])
def test_a_touchdown_waits_longer_unless_told_otherwise(load, typed, latest):
    descending = 'touchdown = true\nvelocity = ["0 m/s", "-1 m/s", "0 m/s"]'
    mission = load(LANDING.replace('velocity = ["0 m/s", "0 m/s", "0 m/s"]', descending) + typed)
    assert mission.requirements.latest_cutoff == latest
    assert Mission.model_validate_json(mission.model_dump_json(exclude_defaults=True)) == mission
