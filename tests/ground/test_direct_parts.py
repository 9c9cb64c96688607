"""The direct solver on models in Python that declare a Thrust, a Target and limits of their own."""

import math
from pathlib import Path

import numpy as np
import pytest
from support.landers import lander
from support.models import FOLDER, edited
from support.solver_missions import changed, shipped_reference

from gcnet import ground
from gcnet.core.mission.file import load_model
from gcnet.core.reference.file import load_reference, save_reference
from gcnet.ground.teachers.direct.solving import solve as solve_directly
from gcnet.ground.teachers.direct.teaching import teacher_of

HOPPER = """
from gcnet.core.modelling import *

def rates(s, u):
    x, y, z = u.thrust
    return [s.vx, s.vy, s.vz, x / s.m, y / s.m, z / s.m - 3.7, -u.thrust_size / 2000{rate}]

model = Model(
    states={{"x y z": "m", "vx vy vz": "m/s", "m": "kg"{state}}},
    controls={{"thrust": Thrust("8000 N", least="2000 N", {engine}){control}}},
    rates=rates,
    starts=lambda draw: [draw.uniform(90, 110), 0, 400, -10, 0, -30, 1000{start}],
    target=Target([0, 0, 0], [0, 0, -1], position_miss="{miss} m", velocity_miss="{miss} m/s", glide_slope="10 deg"),
    ending={ending},
    cost={cost},
    at_end={{{at_end}}},
    along={{{along}}},
    period="0.25 s",
)
"""
PLAIN = dict.fromkeys(("rate", "state", "control", "start", "at_end", "along"), "") | {
    "engine": 'tilt="50 deg", arrival_tilt="10 deg", slew_rate="20 deg/s"',
    "ending": "Touchdown(latest=2)",
    "miss": 1,
    "cost": 'Cost("propellant", "kg", lambda u: u.thrust_size / 2000)',
}


def hopper(**changes):
    return ground.solve(load_model(Path("hopper.py"), HOPPER.format(**PLAIN | changes)))


@pytest.fixture(scope="module")
def from_its_file():
    return ground.solve(lander())


def test_a_model_with_the_parts_of_a_mission_file_has_its_optimum(from_its_file, tmp_path):
    save_reference(solved := hopper(), tmp_path / "reference.json")
    reference = load_reference(tmp_path / "reference.json", solved.mission)
    assert reference.cost == pytest.approx(from_its_file.cost, rel=1e-4)
    assert reference.final_mass == pytest.approx(1000 - reference.cost)


def test_a_point_mass_goes_round_its_keep_out_zone_with_and_without_a_margin(from_its_file):
    centre = from_its_file.states[250, :3] + [0, 5, 0]
    x, y, z = centre
    reference = hopper(along=f'"zone": AtLeast(lambda s: norm([s.x - {x}, s.y - {y}, s.z - {z}]), "20 m")')
    assert 19.999 < np.linalg.norm(reference.states[:, :3] - centre, axis=1).min() < 20.2
    taught = teacher_of(reference).flight_from(reference.states[0])
    assert taught.margin > 0.9 and np.linalg.norm(taught.states[:, :3] - centre, axis=1).min() > 21


def test_limits_on_the_thrust_are_held_even_under_the_names_of_an_engines_own():
    reference = hopper(
        engine="",
        along='"tilt": AtMost(lambda u: abs(u.thrust[0]), "700 N")',
        at_end='"arrival_tilt": AtMost(lambda u: u.thrust_size, "5000 N")',
    )
    assert np.abs(8000 * reference["throttle"] * reference.commands[:, 0]).max() == pytest.approx(700, rel=5e-3)
    assert 4950 < 8000 * reference["throttle"][-1] < 5000.01


def test_a_limit_that_the_target_lies_on_leaves_the_teacher_its_margin():
    reference = hopper(along='"wall": AtLeast(lambda s: s.x, "0 m", margin="5 m")')
    assert reference["x"].min() > -0.01
    assert teacher_of(reference).flight_from(reference.states[0]).margin > 0.9


def test_a_thrust_beside_another_control_costs_what_it_does_alone(from_its_file):
    """The leg moves for free, and tolerances of 1 cm leave next to nothing to gain."""
    leg = {"state": ', "leg": "rad"', "control": ', "motor": Between("-0.2 rad/s", "0.2 rad/s")', "start": ", 0"}
    reference = hopper(**leg, rate=", u.motor", miss=0.01, at_end='"down": AtLeast(lambda s: s.leg, "1 rad")')
    assert reference.cost == pytest.approx(from_its_file.cost, rel=1e-3)
    assert np.linalg.norm(reference.commands[:, :3], axis=1) == pytest.approx(1.0)
    assert reference.commands[:, 2].min() >= math.cos(math.radians(50.01))
    assert reference["leg"][-1] >= 1 - 1e-6 and np.abs(reference["motor"]).max() <= 0.2
    teacher = teacher_of(reference)
    examples = teacher.tube.examples(teacher.flight_from(reference.states[0]), 50, np.random.default_rng(0))
    assert np.linalg.norm(examples[:, 8:11], axis=1) == pytest.approx(1.0)


def test_the_optimum_of_a_rocket_with_a_cost_of_its_own_is_in_that_cost(from_its_file):
    reference = hopper(cost='Cost("impulse", "N s", lambda u: u.thrust_size)')
    assert ground.optimum_of(reference)(reference.states[:1])[1] == pytest.approx(2000 * from_its_file.cost, rel=1e-3)


def test_the_objectives_minimum_radius_holds_where_the_requirement_is_lower():
    free = shipped_reference("landing")
    lowest = float(np.linalg.norm(free.mission.target.position)) - 100.0
    mission = changed(free.mission, objective={"minimum_radius": lowest}, requirements={"minimum_radius": 0.0})
    before, after = (
        np.linalg.norm(each.states[:, :3], axis=1).min() for each in (free, solve_directly(mission, near=free))
    )
    assert before < lowest - 300 and lowest - 2 < after < lowest + 20


def test_a_point_mass_stops_at_an_event_short_of_its_target():
    reference = hopper(ending='Event(lambda s: s.z <= 0.5, within="60 s")')
    assert reference["z"][-1] == pytest.approx(0.5, abs=1e-3)
    assert np.linalg.norm(reference.states[-1, 3:6] - [0, 0, -1]) <= 1


def test_an_ending_with_no_longest_time_has_the_same_closed_form():
    changes = {"ends_when=lambda s: s.x <= 0,": "ending=Event(lambda s: s.x <= 0, latest=2),", 'within="10 s",': ""}
    reference = ground.solve(edited(FOLDER / "buffer.py", changes | {" import ": " import Event, "}))
    assert reference.cost == pytest.approx(1 + 0.65 + (3 - 0.5 - (1 - 0.35**2) / 2), rel=1e-3)
