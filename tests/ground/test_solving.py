"""Whole solves, against published values, closed forms and an independent integrator."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import fsolve
from support.solver_missions import YEAR, changed, shipped_reference

from gcnet.core.mission.file import load_mission
from gcnet.core.mission.two_body import problem_of
from gcnet.ground.teachers.indirect import strategies
from gcnet.ground.teachers.indirect.extremals import propagator_of
from gcnet.ground.teachers.indirect.guesses import Scales
from gcnet.ground.teachers.indirect.multistart import Search
from gcnet.ground.teachers.indirect.pontryagin import canonical_of
from gcnet.ground.teachers.indirect.solving import solve

AT_REST = (0.0, 0.0, 0.0)


@pytest.fixture
def one_round(monkeypatch):
    monkeypatch.setattr(strategies, "ROUNDS", {True: 1, False: 1})


@pytest.mark.slow
def test_the_landing_passes_over_a_cheaper_root_through_the_body():
    calls = []
    reference = solve(load_mission("landing"), seed=1, progress=lambda *call: calls.append(call))
    assert reference.time_of_flight / 60 == pytest.approx(49.7844, abs=2e-4)
    assert reference.final_mass == pytest.approx(578.2102, abs=2e-4)
    assert reference.smoothing < 1e-6
    cheapest = reference.roots[0]
    assert cheapest.final_mass == pytest.approx(586.015, abs=1e-3)
    assert cheapest.lowest_radius < 10e3 and not cheapest.admissible
    ignition = reference.times[np.argmax(reference.commands[:, 3] > 0.5)]
    assert ignition / 60 == pytest.approx(23.09, abs=0.11)
    assert calls[0][1] == 0 and calls[-1][1] == calls[-1][2]
    np.testing.assert_allclose(reference.departure, shipped_reference("landing").departure, rtol=1e-7, atol=1e-9)


def test_the_transfer_takes_the_published_time(one_round):
    reference = solve(load_mission("transfer"))
    assert reference.time_of_flight / YEAR == pytest.approx(4.619416, abs=1e-6)
    assert reference.final_mass is None
    assert [root.time_of_flight for root in reference.roots] == sorted({r.time_of_flight for r in reference.roots})


def test_the_transfers_commands_arrive_in_an_inertial_simulation():
    reference = shipped_reference("transfer")
    mission, command = reference.mission, CubicSpline(reference.times, reference.commands)
    rate = mission.dynamics.rotation_rate

    def turned(vector, time):
        cos, sin = np.cos(rate * time), np.sin(rate * time)
        return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ vector

    def rates(time, state):
        gravity = -mission.dynamics.mu * state[:3] / np.linalg.norm(state[:3]) ** 3
        return [*state[3:], *(gravity + mission.spacecraft.acceleration * turned(command(time), time))]

    start = [*mission.start.position, *(mission.start.velocity + np.cross([0, 0, rate], mission.start.position))]
    end = solve_ivp(rates, (0, reference.time_of_flight), start, method="DOP853", rtol=1e-11, atol=1e-6).y[:, -1]
    assert np.linalg.norm(end[:3] - turned(mission.target.position, reference.time_of_flight)) < 1e6


@pytest.mark.parametrize("name", ["transfer", "landing", "earth-mars", "earth-mars-margin", "earth-venus", "mars-2028"])
def test_a_shipped_reference_is_an_extremal_to_the_target(name):
    reference = shipped_reference(name)
    problem = problem_of(reference.mission)
    canonical = canonical_of(problem)
    times = reference.times[None] / problem.time
    path = propagator_of(canonical).sample(reference.departure[None], times, canonical.parameters(reference.smoothing))[
        0
    ]
    push = np.linalg.norm(path[0, : problem.states] - problem.start)
    assert push == pytest.approx(reference.mission.start.excess_speed / problem.speed, rel=1e-6, abs=1e-13)
    np.testing.assert_allclose(path[-1, :6], problem.target, atol=1e-8)
    np.testing.assert_allclose(reference.states / problem.state_unit, path[:, : problem.states], atol=1e-8)
    hamiltonian = canonical.hamiltonian(path.T, reference.smoothing)
    assert np.ptp(hamiltonian) < (2e-5 if problem.throttled else 1e-11)  # the barrier is of order ε·log ε
    if problem.throttled and not problem.fixed_time:
        assert abs(hamiltonian[-1]) < 1e-9


def test_a_design_thrust_below_the_engines_sets_the_flight(one_round):
    reference = solve(changed("landing", spacecraft={"thrust": 120.0, "design_thrust": 108.0}))
    assert reference.time_of_flight / 60 == pytest.approx(44.05, abs=0.005)


def test_rest_to_rest_without_gravity_takes_twice_the_root_of_distance_over_acceleration(one_round):
    mission = changed(
        "transfer",
        dynamics={"mu": 1.0, "rotation_rate": 0.0},
        spacecraft={"acceleration": 1e-3},
        start={"position": (1e6, 4e5, 0.0), "velocity": AT_REST},
        target={"position": (1e6, 0.0, 0.0)},
    )
    assert solve(mission).time_of_flight == pytest.approx(2 * np.sqrt(4e5 / 1e-3), rel=1e-7)


def test_a_vertical_landing_matches_the_rocket_equation_and_repeats_with_its_seed(one_round):
    radius, gravity, height, sinking, thrust, exhaust = 1e8, 1.62, 2000.0, 20.0, 3000.0, 300 * 9.8
    mission = changed(
        "landing",
        dynamics={"mu": gravity * radius**2, "rotation_rate": 0.0},
        spacecraft={"mass": 1000.0, "thrust": thrust, "isp": 300.0},
        start={"position": (0.0, 0.0, radius + height), "velocity": (0.0, 0.0, -sinking)},
        target={"position": (0.0, 0.0, radius)},
        objective={"minimum_radius": radius},
    )

    def miss(times):
        burn, whole = times
        left = 1 - thrust / exhaust * burn / 1000
        lifted = exhaust * burn * (1 + left * np.log(left) / (1 - left))
        return [
            height - sinking * whole - gravity * whole**2 / 2 + lifted,
            -sinking - gravity * whole - exhaust * np.log(left),
        ]

    burn, whole = fsolve(miss, [40.0, 60.0])
    reference = solve(mission, seed=3)
    assert reference.time_of_flight == pytest.approx(whole, rel=1e-4)
    assert 1000 - reference.final_mass == pytest.approx(thrust / exhaust * burn, rel=1e-4)
    np.testing.assert_array_equal(solve(mission, seed=3).departure, reference.departure)


@pytest.mark.slow
def test_the_example_of_own_dynamics_lands(one_round):
    reference = solve(load_mission(Path(__file__).parents[2] / "examples" / "lumpy-landing.toml"))
    problem = problem_of(reference.mission)
    np.testing.assert_allclose(reference.states[-1, :3], reference.mission.target.position, atol=1e-4)
    assert abs(canonical_of(problem).hamiltonian(reference.departure, reference.smoothing)) < 2e-5

    smooth = canonical_of(problem_of(changed(reference.mission, dynamics={"extra_acceleration": None})))
    duration = np.array([reference.time_of_flight / problem.time])
    end = propagator_of(smooth).fly(reference.departure[None], duration, smooth.parameters(reference.smoothing))[0]
    assert np.linalg.norm(end[:3] - problem.target[:3]) * problem.length > 100.0  # the lumps matter


def test_a_landing_that_has_no_best_time_under_a_smooth_throttle_is_found():
    """Moving the paper's target there step by step, with an almost on-off throttle, gives 60.634 min."""
    problem = problem_of(changed("landing", spacecraft={"mass": 550.0}, target={"position": (90e3, 42e3, 20e3)}))
    search = Search(canonical_of(problem), Scales(problem), np.random.default_rng(0))
    minutes = search.sharpened(search.released_roots()).duration * problem.time / 60
    assert np.abs(minutes - 60.634).min() < 1e-3
