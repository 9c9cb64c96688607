"""A model in Python gets the report, the text and the files that its parts call for, as a mission file does."""

from dataclasses import replace

import numpy as np
import pytest
from support.hop import Scripted

from gcnet import sim
from gcnet.core import Mission, Reference, load_mission, load_starts, open_run
from gcnet.core.mission.building import model_of
from gcnet.core.symbolic.forces import gravity_at
from gcnet.report import facts
from gcnet.report.drawing import picture
from gcnet.report.flight_text import flights_text
from gcnet.report.flights import Flight, Flights
from gcnet.report.sections import sections_of

LABELS = {"epoch": "2030-01-01T00:00:00", "centre": "MOON", "name": "ICRF"}
TABLES = {
    "name": "probe",
    "dynamics": {"mu": 4e12, "rotation_rate": 1e-5},
    "spacecraft": {"mass": 100, "thrust": 50, "isp": 200, "g0": 10},
    "start": {"position": [2e6, 0, 0], "velocity": [0, 1400, 0], "position_sigma": 10},
    "target": {"position": [2e6, 28e3, 0], "velocity": [-20, 1400, 0]},
    "objective": {"minimize": "propellant"},
    "guidance": {"period": 1},
    "requirements": {"position": 50, "velocity": 1, "latest_cutoff": 1.1},
    "dispersions": {"thrust": 0.02, "position_noise": 3, "missed_thrust_windows": 1, "missed_thrust_duration": 2},
    "frame": LABELS,
}
MODEL = f"""
from gcnet.core.modelling import *

def rates(s, u):
    r, v, spin = s["x y z"], s["vx vy vz"], vector(0, 0, 1e-5)
    free = -4e12 * r / norm(r) ** 3 - 2 * cross(spin, v) - cross(spin, cross(spin, r))
    return [v, free + vector(*u.thrust) / s.m, -u.thrust_size / 2000]

model = Model(
    frame=BodyFrame(1e-5, **{LABELS}),
    states={{"x y z": "m", "vx vy vz": "m/s", "m": "kg"}},
    controls={{"thrust": Thrust("50 N")}},
    rates=rates,
    starts={{"x": Normal(2e6, 10), "y z": Normal(0, 10), "vx vz": 0, "vy": 1400, "m": 100}},
    target=Target([2e6, 28e3, 0], [-20, 1400, 0], position_miss=50, velocity_miss=1, up="outward", ground_depth=None),
    ending=CutOff(latest=1.1),
    cost=Cost("propellant", "kg", lambda u: u.thrust_size / 2000),
    errors=[Gain(0.02), Noise("position", 3), Outages(1, 2)],
    period=1,
)
"""
PILOT = Scripted(lambda period, inputs: sim.Command(np.tile([[1.0], [0.0], [0.0], [0.5]], inputs.shape[1])))


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    (path := tmp_path_factory.mktemp("twins") / "probe.py").write_text(MODEL)
    return Mission.model_validate(TABLES), load_mission(path)


def flights_of(reference, **columns):
    """A campaign of three flights, each of which is the optimal one."""
    flight = {"time_s": reference.times, "states": reference.states, "commands": reference.commands}
    each = {"seed": [0, 1, 2], "met": [True] * 3, "position_error_m": [1, 2, 3], "velocity_error_m_s": [0.1] * 3}
    each |= dict.fromkeys(("position_miss_m", "velocity_miss_m_s"), np.eye(3)) | {"cost": [1, 2, 3]} | columns
    arrival = {"failed_flights": [], "unended_flights": 0, "time_s": {"max": 20.0}, "cost": {"max": 1.0}}
    return Flights(reference, {"each_flight": each, "worst_seed": 0, "telemetry": flight}, Flight.of(flight), arrival)


def test_twins_get_the_same_report_text_and_files(twins, tmp_path):
    (tmp_path / "starts.txt").write_text("2000 0 0 0 1.42 0 100 20\n" * 2)
    seen = []
    for mission in twins:
        starts = load_starts(tmp_path / "starts.txt", mission, units="km,km/s,kg,s", frame="inertial")
        assert starts.states[0] == pytest.approx([2e6, 0, 0, 0, 1400, 0, 100])
        flown = sim.fly(mission, PILOT, starts)
        path = flown.telemetry
        reference = Reference(mission, 20.0, 99.0, (), path.times, path.states, path.commands, stated_cost=1.0)
        flights = flights_of(reference, **{"drawn outage 1 from [s]": [1, 5, 9]})
        sections = sections_of(flights)
        assert [each.name for each in sections] == ["trajectory", "controls", "scatter", "outages"]
        assert sections[1].figure.axes[1].lines[1].get_ydata() == pytest.approx(25.0)
        seen.append(
            [
                [(each.text, [axes.get_title() for axes in each.figure.axes]) for each in sections],
                [*facts.problem(flights), *facts.conditions(flights)],
                flights_text(flown.summary()).partition("Audit")[0],
                sim.write_csv(path, mission, tmp_path / "flight.csv").read_text().splitlines()[0],
                sim.write_oem(path, mission, tmp_path / "flight.oem").read_text().split("META_")[1],
            ]
        )
    assert seen[0] == seen[1]
    assert {("Gain of thrust", "2\u00a0%, 1σ"), ("Noise of x, y, z", "3\u00a0m, 1σ")} <= set(seen[1][1])
    assert "inertial_x" in seen[1][3] and "CENTER_NAME = MOON" in seen[1][4]


def test_gravity_is_told_from_the_forces_of_a_turning_frame(twins):
    position = np.array([3e7, 4e7, 0.0])
    assert gravity_at(model_of(twins[1]), position) == pytest.approx(-4e12 * position / 5e7**3, rel=1e-9)


def test_a_lander_without_a_thrust_is_drawn_from_its_site(tmp_path):
    (tmp_path / "hopper.py").write_text(
        """
from gcnet.core.modelling import *
model = Model(
    states={"fuel": "kg", "ve vn vu": "m/s", "east north up": "m"},
    controls={"a b c": Between("-9 m/s^2", "9 m/s^2")},
    rates=lambda s, u: [-u.c, u.a, u.b, u.c - 3, s["ve vn vu"]],
    starts={"fuel": 9, "ve vn": 0, "vu": -1, "east north": 30, "up": Between(90, 110)},
    target=Target([0, 0, 0], [0, 0, -1], position_miss=5, velocity_miss=1),
    ending=Touchdown(within=60),
    cost="time",
    period=1,
)
"""
    )
    times = np.linspace(0.0, 20.0, 21)
    states = np.linspace([9, 0, 0, -1, 30, 40, 100], [8, 0, 0, -2, 0, 0, 0], 21)
    reference = replace(open_run("transfer").reference(), mission=load_mission(tmp_path / "hopper.py"), times=times)
    flights = flights_of(replace(reference, states=states, commands=states[:, 1:4], time_of_flight=20.0))
    figures = {each.name: each.figure for each in sections_of(flights)}
    assert list(figures) == ["descent", "limits", "last-seconds", "touchdown", "trajectory", "states", "controls"]
    assert figures["descent"].axes[1].lines[0].get_xydata()[0] == pytest.approx([50, 100])
    assert figures["last-seconds"].axes[1].lines[0].get_xydata()[-1] == pytest.approx([0, 2])
    assert b"<svg" in picture(figures["touchdown"], "svg")
