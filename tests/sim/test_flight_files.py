import csv
import re
from datetime import datetime

import numpy as np
import pytest
from oem import OrbitEphemerisMessage
from support.hop import MU, RADIUS, Pilot, Steady, hop, reference_of, starts_of

from gcnet import sim
from gcnet.core import InputError, Starts

FRAME = {"epoch": "2031-12-31T23:59:30.25", "time_system": "TT", "centre": "PSYCHE", "name": "ICRF"}
RATE, MEAN_MOTION = 4e-3, (MU / RADIUS**3) ** 0.5


def circling(title="hop", **frame):
    mission = hop(title, dynamics={"rotation_rate": RATE}, frame=FRAME | frame)
    start = Starts([RADIUS, 0, 0, 0, (MEAN_MOTION - RATE) * RADIUS, 0, 500], 99.5)
    return mission, sim.record(mission, Steady(throttle=0), start)


def circle(times):
    c, s, zero = np.cos(MEAN_MOTION * times), np.sin(MEAN_MOTION * times), 0 * times
    return RADIUS * np.column_stack([c, s, zero, -MEAN_MOTION * s, MEAN_MOTION * c, zero])


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["flight.oem", "flight.xml"])
def test_a_second_library_reads_the_inertial_orbit_back(tmp_path, name):
    mission, telemetry = circling()
    message = OrbitEphemerisMessage.open(sim.write_oem(telemetry, mission, tmp_path / name))
    assert message.version == "3.0"
    assert name.endswith("oem") or '<oem xmlns:xsi="http://www.w3.org/2001/XMLSchema-i' in (tmp_path / name).read_text()
    (segment,) = message
    labels = [segment.metadata[key] for key in ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")]
    assert labels == ["hop", "PSYCHE", "ICRF", "TT"]
    states = list(segment.states)
    assert states[0].epoch.datetime == datetime(2031, 12, 31, 23, 59, 30, 250000)
    times = np.array([(state.epoch - states[0].epoch).sec for state in states])
    assert times == pytest.approx([*range(100), 99.5], abs=1e-6)
    assert 1e3 * np.array([state.vector for state in states]) == pytest.approx(circle(times), abs=1e-5)


def for_gmat(tmp_path, **frame):
    """The keywords, the epochs and the states in m."""
    mission, telemetry = circling(**frame)
    lines = sim.write_oem(telemetry, mission, tmp_path / "gmat.oem", version="1.0").read_text().splitlines()
    rows = np.array([line.split() for line in lines if line[:1].isdigit()])
    return dict(line.split(" = ") for line in lines if " = " in line), rows[:, 0], 1e3 * rows[:, 1:].astype(float)


def test_version_1_has_what_gmats_reader_requires(tmp_path):
    keywords, epochs, states = for_gmat(tmp_path, name="EME2000", epoch="2021-05-06T07:08:09")
    required = {"CCSDS_OEM_VERS": "1.0", "TIME_SYSTEM": "UTC", "REF_FRAME": "EME2000", "INTERPOLATION": "LAGRANGE"}
    assert required.items() <= keywords.items() and 1 <= int(keywords["INTERPOLATION_DEGREE"]) <= 9
    assert (keywords["START_TIME"], keywords["STOP_TIME"]) == (epochs[0], epochs[-1])
    assert states == pytest.approx(circle(np.array([*range(100), 99.5])), abs=1e-5)
    assert len(list(OrbitEphemerisMessage.open(tmp_path / "gmat.oem").states)) == 101


@pytest.mark.parametrize(
    ("time_system", "epoch"),
    [
        ("UTC", "2016-12-31T23:59:30"),
        ("TAI", "2017-01-01T00:00:06"),
        ("GPS", "2016-12-31T23:59:47"),
        ("TT", "2017-01-01T00:00:38.184"),
    ],
)
def test_utc_counts_a_leap_second(tmp_path, time_system, epoch):
    epochs = for_gmat(tmp_path, epoch=epoch, time_system=time_system)[1][[0, 30, 31, 100]]
    expected = ["2016-12-31T23:59:30.0", "2016-12-31T23:59:60.0", "2017-01-01T00:00:00.0", "2017-01-01T00:01:08.5"]
    assert epochs.tolist() == [f"{each}00000000" for each in expected]


def test_tdb_is_furthest_ahead_in_april(tmp_path):
    first = for_gmat(tmp_path, epoch="2040-04-04T00:01:39.184", time_system="TDB")[1][0]
    assert first[:17] == "2040-04-04T00:00:" and float(first[17:]) == pytest.approx(30 - 1.657e-3, abs=5e-5)


@pytest.mark.parametrize(("name", "tilt", "offset"), [("ICRF", 0.0, 1), ("ECLIPJ2000", 23.4392911, 1), ("TOD", 0.0, 0)])
def test_gmats_axes_are_those_of_eme2000(tmp_path, name, tilt, offset):
    keywords, _, states = for_gmat(tmp_path, name=name)
    x, pole = states[0, :3] / RADIUS, np.cross(states[0, :3], states[0, 3:]) / (RADIUS**2 * MEAN_MOTION)
    assert keywords["REF_FRAME"] == ("EME2000" if offset else name)
    assert np.degrees(np.arctan2(-pole[1], pole[2])) == pytest.approx(tilt, abs=3e-6)
    assert np.degrees(x[1:]) * 3.6e6 == pytest.approx(offset * np.array([14.6, -16.617]), abs=0.01)  # IERS's, in mas


@pytest.mark.parametrize("frame", [{"time_system": "UT1"}, {"time_system": "TCB"}, {"epoch": "1969-07-20T20:00:00"}])
def test_an_epoch_that_has_no_utc_is_refused(tmp_path, frame):
    with pytest.raises(InputError, match="written in UTC"):
        for_gmat(tmp_path, **frame)


def test_every_mantissa_has_a_decimal_point_and_at_most_sixteen_digits(tmp_path):
    mission, telemetry = circling()
    telemetry.states[0, :6] = [1e23, 0.0, 1e-4, 5e3, 0.0, -1e-20]
    lines = sim.write_oem(telemetry, mission, tmp_path / "flight.oem").read_text().splitlines()
    numbers = [number for line in lines if line.startswith("203") for number in line.split()[1:]]
    assert len(numbers) == 6 * len(telemetry.times)
    assert all(re.fullmatch(r"-?\d\.\d{1,15}e[-+]\d+", number) for number in numbers)


@pytest.mark.parametrize(("name", "version"), [("flight.oem", "2"), ("flight.xml", "1.0")])
def test_a_version_that_cannot_be_written_is_refused(tmp_path, name, version):
    mission, telemetry = circling()
    with pytest.raises(InputError, match="OEM version"):
        sim.write_oem(telemetry, mission, tmp_path / name, version=version)


def test_the_inertial_frame_follows_the_true_rotation():
    at_rest = {"position": (RADIUS, 1.0, 0.0), "velocity": (0.0, -RATE * RADIUS, 0.0), "position_sigma": 0.0}
    mission = hop(dynamics={"mu": 1e-6}, truth={"rotation_rate": RATE}, start=at_rest)
    inertial = sim.replay(reference_of(mission), Steady(throttle=0), 0).telemetry.inertial_states()
    assert inertial[:, :3] == pytest.approx(np.tile([RADIUS, 0, 0], (len(inertial), 1)), abs=1.1)


def test_csv_holds_both_frames_exactly(tmp_path):
    mission, telemetry = circling()
    rows = rows_of(sim.write_csv(telemetry, mission, tmp_path / "flight.csv"))
    names = ["x [m]", "y [m]", "z [m]", "vx [m/s]", "vy [m/s]", "vz [m/s]"]
    assert [[float(row[name]) for name in [*names, "m [kg]"]] for row in rows] == telemetry.states.tolist()
    inertial = [[float(row[f"inertial_{name}"]) for name in names] for row in rows]
    assert inertial == pytest.approx(circle(telemetry.times), abs=1e-5)
    assert (rows[-1]["epoch [TT]"], rows[-1]["centre"]) == ("2032-01-01T00:01:09.750000000", "PSYCHE")


@pytest.mark.parametrize("name", ["flight.oem", "flight.xml"])
def test_users_text_stays_text(tmp_path, name):
    mission, telemetry = circling('<a&b> "é" = META_STOP', centre="=1+1")
    (segment,) = OrbitEphemerisMessage.open(sim.write_oem(telemetry, mission, tmp_path / name))
    assert segment.metadata["OBJECT_NAME"].startswith('<a&b> "\\xe9"')
    assert rows_of(sim.write_csv(telemetry, mission, tmp_path / "flight.csv"))[0]["centre"] == "'=1+1"


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"epoch": None}, "frame.epoch"),
        ({"centre": None, "name": None}, "frame.centre, frame.name"),
        ({"time_system": "UTC"}, "leap seconds"),
        ({"epoch": "9999-12-31T23:59:00"}, "after the year 9999"),
    ],
)
def test_no_label_of_an_ephemeris_is_guessed(tmp_path, frame, message):
    mission, telemetry = circling(**frame)
    with pytest.raises(InputError, match=message):
        sim.write_oem(telemetry, mission, tmp_path / "flight.oem")
    assert not list(tmp_path.iterdir())


def test_the_table_has_a_row_for_each_flight(tmp_path):
    flights = sim.fly(hop(), Pilot(), starts_of(hop(), 5))
    rows = rows_of(sim.write_table(flights.columns(), tmp_path / "flights.csv"))
    assert [float(row["position_miss_m_y"]) for row in rows] == flights.arrivals.states[:, 1].tolist()
    assert [row["flight"] for row in rows] == list("12345")
