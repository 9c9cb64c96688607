"""Flights between orbits, which are solved in equinoctial elements."""

import numpy as np
import pytest
from support.solver_missions import changed, dionysus, shipped_reference, tempel

from gcnet.core.mission.file import load_mission
from gcnet.ground.teachers.indirect import multistart as search
from gcnet.ground.teachers.indirect import strategies
from gcnet.ground.teachers.indirect.solving import solve


@pytest.fixture(autouse=True)
def few_guesses(monkeypatch):
    monkeypatch.setattr(strategies, "ROUNDS", {True: 1, False: 1})
    monkeypatch.setattr(search, "STEPS_A_ROUND", 9000)


@pytest.mark.parametrize(
    ("mission", "mass", "revolutions"),
    [
        pytest.param(load_mission("earth-mars"), 603.94, 0, id="mars"),
        pytest.param(load_mission("earth-venus"), 1290.57, 3, id="venus"),
        pytest.param(dionysus(5), 2718.33, 5, id="dionysus"),
    ],
)
def test_published_final_masses(mission, mass, revolutions):
    reference = solve(mission)
    assert reference.final_mass == pytest.approx(mass, abs=0.02)
    assert reference.time_of_flight == mission.objective.time_of_flight
    assert reference.roots[0].revolutions == revolutions
    np.testing.assert_allclose(reference.states[-1, :3], mission.target.position, rtol=0, atol=1e3)


@pytest.mark.parametrize(
    ("changes", "mass"),
    [({}, 852.65), ({"spacecraft": {"full_thrust_within": None}, "start": {"excess_speed": 0.0}}, 824.53)],
    ids=["solar", "constant"],
)
@pytest.mark.slow
def test_a_flight_by_dates_agrees_with_direct_multiple_shooting_on_de421(changes, mass):
    assert solve(changed("mars-2028", **changes)).final_mass == pytest.approx(mass, abs=0.02)


def test_the_shipped_references_hold_the_published_masses():
    assert shipped_reference("earth-mars").final_mass == pytest.approx(603.94, abs=0.02)
    assert shipped_reference("earth-venus").final_mass == pytest.approx(1290.57, abs=0.02)


@pytest.mark.slow
def test_a_mirrored_mission_runs_backwards_for_the_same_propellant():
    mission, mirror = tempel(), np.array([1.0, -1.0, 1.0])
    ends = {
        name: {"position": tuple(mirror * end.position), "velocity": tuple(mirror * end.velocity)}
        for name, end in (("start", mission.start), ("target", mission.target))
    }
    assert solve(changed(mission, **ends)).final_mass == pytest.approx(solve(mission).final_mass, abs=1e-6)


def test_a_strong_engine_in_free_time_comes_close_to_hohmann():
    mu, low, high = 3.986e14, 7e6, 8e6
    mission = changed(
        "earth-mars",
        dynamics={"mu": mu},
        spacecraft={"thrust": 1500.0, "isp": 300.0},
        start={"position": (low, 0.0, 0.0), "velocity": (0.0, np.sqrt(mu / low), 0.0), "position_sigma": 10.0},
        target={"position": (-high, 0.0, 0.0), "velocity": (0.0, -np.sqrt(mu / high), 0.0)},
        objective={"time_of_flight": None, "revolutions": 0},
        guidance={"period": 1.0},
    )
    axis = (low + high) / 2
    hohmann = sum(abs(np.sqrt(mu * (2 / r - 1 / axis)) - np.sqrt(mu / r)) for r in (low, high))
    spent = 300.0 * 9.80665 * np.log(1000.0 / solve(mission).final_mass)
    assert hohmann < spent < 1.02 * hohmann


def test_minimum_time_with_a_mass_burns_all_the_way():
    reference = solve(changed("earth-mars", objective={"minimize": "time", "time_of_flight": None}))
    assert reference.time_of_flight < load_mission("earth-mars").objective.time_of_flight
    assert reference.final_mass == pytest.approx(1000.0 - 0.5 / (2000 * 9.80665) * reference.time_of_flight)
    assert (reference.commands[:, 3] == 1.0).all()
