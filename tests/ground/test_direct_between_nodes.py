"""The direct solver's flights hold between their nodes, by closed forms of the motion under their commands."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import expm

from gcnet import ground
from gcnet.core import NoSolutionError, open_run
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import load_model
from gcnet.ground.teachers.direct.optima import neighbours_of
from gcnet.ground.teachers.direct.teaching import Teacher

PUCK = """states={"x y": "m", "vx vy": "m/s"}, controls={"ax ay": Between("-2 m/s^2", "2 m/s^2")},
    starts={"x": 0, "y": Between(0.01, 0.03), "vx": 8, "vy": 0}, period="0.2 s",
    cost=Cost("effort", "m^2/s^3", lambda u: u.ax**2 + u.ay**2),"""
COASTING = PUCK + "rates=lambda s, u: [s.vx, s.vy, 1e-9 * u.ax, u.ay],"


def mission(arguments):
    return load_model(Path("between.py"), f"from gcnet.core.modelling import *\nmodel = Model({arguments})")


def flights(reference):
    """The times and states of the reference, of an optimum from its start, and of a flight to clone."""
    start, duration = reference.states[0], reference.time_of_flight
    optimum = neighbours_of(reference).optimum(start, duration)
    return reference, optimum, Teacher(reference).flight_from(start)


def positions(flight):
    """Under a constant acceleration, a position is the cubic through its ends and their velocities."""
    places, speeds = np.hsplit(flight.states, 2)
    return CubicHermiteSpline(flight.times, places, speeds)(np.linspace(0, flight.times[-1], 400_001)).T


@pytest.mark.parametrize(("at", "radius"), [(41.3, 1.0), (37.77, 0.1), (22.1, 0.025)])
def test_a_flight_goes_round_a_post_that_is_thinner_than_its_intervals(at, radius):
    post = f'along={{"post": AtLeast(lambda s: norm(s.x - {at}, s.y), "{radius} m")}}'
    found = flights(ground.solve(mission(f'{COASTING} duration="10 s", {post}')))
    for x, y in map(positions, found):
        assert np.hypot(x - at, y).min() > radius - 1e-3
    # The least effort that moves a puck sideways by d within t is 3 d² / t³.
    assert found[0].cost == pytest.approx(3 * (radius - 0.02) ** 2 / (at / 8) ** 3, rel=0.05, abs=2e-7)


def test_it_cannot_dodge_the_nodes_by_its_timing():
    post = 'along={"post": AtLeast(lambda s: norm(s.x - 41.3, s.y), "0.2 m")}'
    free = 'rates=lambda s, u: [s.vx, s.vy, u.ax, u.ay], ends_when=lambda s: s.x >= 80, within="20 s",'
    for x, y in map(positions, flights(ground.solve(mission(PUCK + free + post)))):
        assert np.hypot(x - 41.3, y).min() > 0.199


def test_a_thin_wall_leaves_no_flight():
    wall = 'along={"wall": AtLeast(lambda s: abs(s.x - 41.3), "1 cm")}'
    lane = 'at_end={"lane": AtMost(lambda s: abs(s.y), "1 m")}'
    with pytest.raises(NoSolutionError, match="without `wall`"):
        ground.solve(mission(f'{COASTING} duration="10 s", {wall}, {lane}'))


@pytest.mark.parametrize("radius", [1.0, 0.03])
def test_a_flight_ends_where_it_first_meets_its_event(radius):
    """Each second earns a reward, so it would rather end on the far side of its circle."""
    ending = f'ends_when=lambda s: norm(s.x - 41.3, s.y) <= {radius}, within="10 s"'
    rewarded = COASTING.replace("u.ay**2)", "u.ay**2 - 1e-3)")
    for x, y in map(positions, flights(ground.solve(mission(rewarded + ending)))):
        distance = np.hypot(x - 41.3, y)
        assert distance.min() > radius - 2e-4 and distance[-1] == pytest.approx(radius, abs=1e-4)


def test_a_lander_does_not_go_under_the_ground_and_come_back():
    """Its late site rewards a swoop, which only just clears the ground."""
    swoop = """states={"x z": "m", "vx vz": "m/s"}, controls={"a": Between("-9 m/s^2", "9 m/s^2")},
        rates=lambda s, u: [s.vx, s.vz, 0, u.a], starts={"x": 0, "z": Between(9, 11), "vx": 10, "vz": -9},
        ends_when=lambda s: s.z <= 0, within="80 s", cost=Cost("effort", "m^2/s^3", lambda u: u.a**2), period="0.2 s",
        at_end={"site": AtMost(lambda s: abs(s.x - 400), "2 m"), "sink": AtMost(lambda s: abs(s.vz), "1 m/s")}"""
    for _, z in map(positions, flights(ground.solve(mission(swoop)))):
        assert z.min() > -1e-4


def test_a_small_fast_vibration_is_not_damped_by_the_integration():
    reference = ground.solve(
        mission("""states={"x q": "m", "v w": "m/s"}, controls={"F": Between("-1 N", "1 N")},
        rates=lambda s, u: [s.v, s.w, u.F, -225 * s.q - u.F], starts={"x": Between(4, 6), "q": 0.03, "v w": 0},
        duration="20 s", cost=Cost("effort", "N^2 s", lambda u: u.F**2), period="0.1 s",
        at_end={"there": AtMost(lambda s: abs(s.x), "0.1 m"),
        "quiet": AtMost(lambda s: norm(s.q, s.w / 15), "5 mm")}""")
    )
    motion = np.zeros((5, 5))
    motion[[0, 1, 2, 3, 3], [2, 3, 4, 1, 4]] = 1, 1, 1, -225, -1
    for flight in flights(reference)[1:]:
        state = flight.states[0]
        for span, push in zip(np.diff(flight.times), flight.controls[:, 0], strict=True):
            state = (expm(motion * span) @ [*state, push])[:4]
        assert np.hypot(state[1], state[3] / 15) < 0.0051
    # Only the force can take the vibration's energy: q' ≤ F / 15 on average, in its amplitude.
    amplitude = np.hypot(reference["q"], reference["w"] / 15)
    assert amplitude[-1] < 0.005 and reference.cost > 2 * (15 * 0.025) ** 2 / 20


@pytest.mark.slow
def test_a_gate_near_the_ground_costs_every_start_only_a_little():
    gated = open_run("mars-lander").reference()
    free, model = replace(gated, mission=gated.mission.model_copy(update={"gates": ()})), model_of(gated.mission)
    starts = model.starts(np.random.default_rng(0).normal(size=(4, model.start_draws)))
    ratios = ground.optimum_of(gated)(starts)[1] / ground.optimum_of(free)(starts)[1]
    assert (ratios > 1.0).all() and (ratios < 1.06).all(), ratios
