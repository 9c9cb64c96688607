"""Flights whose burns are a hundredth of their time or less, against the closed forms of impulsive flight."""

import numpy as np
import pytest
from support.solver_missions import changed

from gcnet import ground
from gcnet.core import NoSolutionError
from gcnet.core.reference.file import load_reference, save_reference
from gcnet.ground.teachers.indirect import multistart, strategies

MU, RADIUS, MASS, EXHAUST = 398600.4418e9, 7000e3, 800.0, 300.0 * 9.80665
RATE = (MU / RADIUS**3) ** 0.5


@pytest.fixture(autouse=True)
def few_guesses(monkeypatch):
    monkeypatch.setattr(strategies, "ROUNDS", {True: 1, False: 1})
    monkeypatch.setattr(multistart, "STEPS_A_ROUND", 6000)


def on_circle(radius, angle, frame_rate=0.0):
    speed, cos, sin = (MU / radius) ** 0.5 - frame_rate * radius, np.cos(angle), np.sin(angle)
    return {"position": (radius * cos, radius * sin, 0.0), "velocity": (-speed * sin, speed * cos, 0.0)}


def mission(start, target, thrust, time, frame_rate=0.0, **spacecraft):
    return changed(
        "earth-mars",
        dynamics={"mu": MU, "rotation_rate": frame_rate},
        spacecraft={"mass": MASS, "thrust": thrust, "isp": 300.0, "g0": 9.80665, **spacecraft},
        start=start | {"position_sigma": 10.0, "velocity_sigma": 0.01},
        target=target,
        objective={"time_of_flight": time},
        guidance={"period": 1.0},
        requirements={"position": 1.0, "velocity": 0.01},
    )


def speed_change(reference):
    return EXHAUST * np.log(MASS / reference.final_mass)


def hop(thrust, behind=2000.0, time=1500.0, **spacecraft):
    ends = on_circle(RADIUS, -behind / RADIUS, RATE), on_circle(RADIUS, 0.0, RATE)
    return mission(*ends, thrust, time, RATE, **spacecraft)


@pytest.mark.parametrize("thrust", [400.0, 8000.0])
@pytest.mark.slow
def test_a_hop_along_the_orbit_costs_the_two_impulses_of_clohessy_and_wiltshire(thrust):
    reference, angle = ground.solve(hop(thrust)), RATE * 1500.0
    cos, sin = np.cos(angle), np.sin(angle)
    reach = np.array([[sin, 2 * (1 - cos)], [2 * (cos - 1), 4 * sin - 3 * angle]]) / RATE
    impulse = np.linalg.norm(np.linalg.solve(reach, [0.0, 2000.0]))
    assert 2 * impulse * MASS / thrust < 0.005 * 1500.0
    assert speed_change(reference) == pytest.approx(2 * impulse, rel=5e-3)
    np.testing.assert_allclose(reference.states[-1, :3], [RADIUS, 0.0, 0.0], atol=0.01)

    start = reference.states[0] + [5.0, -10.0, 3.0, 0.0, 0.01, 0.0, 0.0]
    assert ground.optimum_of(reference)(start[None])[1] == pytest.approx(reference.cost, rel=0.03)


@pytest.mark.slow
def test_a_strong_engine_flies_hohmanns_transfer():
    outer, axis = RADIUS + 300e3, RADIUS + 150e3
    reference = ground.solve(mission(on_circle(RADIUS, 0), on_circle(outer, np.pi), 2e4, np.pi * (axis**3 / MU) ** 0.5))
    impulses = [abs((MU * (2 / r - 1 / axis)) ** 0.5 - (MU / r) ** 0.5) for r in (RADIUS, outer)]
    assert speed_change(reference) == pytest.approx(sum(impulses), rel=2e-3)


@pytest.mark.parametrize("time", [2.0 / RATE, None])
def test_a_start_that_coasts_to_the_target_needs_no_propellant(time, tmp_path):
    coasting = mission(on_circle(RADIUS, 0.0), on_circle(RADIUS, 2.0), 50.0, time)
    save_reference(ground.solve(coasting), tmp_path / "reference.json")
    reference = load_reference(tmp_path / "reference.json", coasting)
    assert reference.final_mass == pytest.approx(MASS, abs=1e-9)
    assert reference.time_of_flight == pytest.approx(2.0 / RATE, rel=1e-9)
    assert reference.commands[:, 3].max() < 1e-12


def test_a_flight_that_needs_more_than_the_tank_holds_is_refused():
    with pytest.raises(NoSolutionError, match=r"more than 799\.\d+ kg, which is below \[spacecraft\] dry_mass"):
        ground.solve(hop(400.0, dry_mass=799.9))
