"""The physics, against closed forms and invariants, flown by scipy."""

import heyoka as hy
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.solver_missions import changed, with_source

from gcnet.core.mission.file import load_mission
from gcnet.core.mission.two_body import PARAMETERS, Compiled, problem_of

EARTH = {"mu": 3.986004418e14, "rotation_rate": 0.0, "j2": 1.08263e-3, "body_radius": 6378137.0}


def rates_in_si(mission, direction=(1.0, 0.0, 0.0), throttle=0.0, truth=False):
    problem = problem_of(mission)
    rates = problem.rates(problem.variables, direction, hy.expression(throttle))
    compiled, parameters = Compiled(rates, problem.variables, len(PARAMETERS)), problem.parameters(truth=truth)
    return lambda _, state: compiled(state / problem.state_unit, parameters) * problem.state_unit / problem.time


def flown(rates, state, duration):
    return solve_ivp(rates, (0.0, duration), state, method="DOP853", rtol=1e-11, atol=1e-9).y.T


def test_j2_turns_the_node_at_the_secular_rate():
    radius, inclination = 7.2e6, np.radians(50.0)
    speed = np.sqrt(EARTH["mu"] / radius)
    state = [radius, 0, 0, 0, speed * np.cos(inclination), speed * np.sin(inclination), 600.0]
    duration = 5 * 2 * np.pi * radius / speed
    end = flown(rates_in_si(changed("landing", dynamics=EARTH)), state, duration)[-1]
    momentum = np.cross(end[:3], end[3:6])
    expected = -1.5 * speed / radius * EARTH["j2"] * (EARTH["body_radius"] / radius) ** 2 * np.cos(inclination)
    assert np.arctan2(momentum[0], -momentum[1]) / duration == pytest.approx(expected, rel=0.01)


def test_a_coast_keeps_the_jacobi_integral_with_j2_in_a_rotating_frame():
    mission = changed("landing", dynamics={"j2": 0.05, "body_radius": 1e5})
    mu, rate = mission.dynamics.mu, mission.dynamics.rotation_rate
    path = flown(rates_in_si(mission), [1e5, 1.5e5, 4e4, 25.0, -25.0, 20.0, 600.0], 1500.0)
    radius = np.linalg.norm(path[:, :3], axis=1)
    potential = -mu / radius * (1 - 0.05 * (1e5 / radius) ** 2 * (1.5 * (path[:, 2] / radius) ** 2 - 0.5))
    jacobi = 0.5 * (path[:, 3:6] ** 2).sum(axis=1) + potential - 0.5 * rate**2 * (path[:, :2] ** 2).sum(axis=1)
    assert np.ptp(jacobi) < 1e-9 * abs(jacobi[0])


def test_a_circular_orbit_turns_at_its_mean_motion_less_the_frames_rate():
    mission, radius, duration = load_mission("landing"), 1.5e5, 4000.0
    rate = np.sqrt(mission.dynamics.mu / radius**3) - mission.dynamics.rotation_rate
    end = flown(rates_in_si(mission), [radius, 0, 0, 0, rate * radius, 0, 600.0], duration)[-1]
    np.testing.assert_allclose(
        end[:2], radius * np.array([np.cos(rate * duration), np.sin(rate * duration)]), atol=1e-3
    )


def test_a_burn_follows_the_rocket_equation():
    mission = changed("landing", dynamics={"mu": 1e-3, "rotation_rate": 0.0})
    end = flown(rates_in_si(mission, (0.0, 0.6, 0.8), 0.5), [1e5, 0, 0, 0, 0, 0, 600.0], 5000.0)[-1]
    exhaust = 600.0 * 9.8
    assert end[6] == pytest.approx(600.0 - 40.0 / exhaust * 5000.0, rel=1e-12)
    np.testing.assert_allclose(end[4:6], np.array([0.6, 0.8]) * exhaust * np.log(600.0 / end[6]), rtol=1e-9)


def test_the_truth_model_changes_gravity_for_the_plant_alone():
    mission = changed("earth-mars", truth={"mu": 1.4e20})
    state = np.array([2e11, 0, 0, 0, 0, 0, 1000.0])
    assert rates_in_si(mission, truth=True)(0, state)[3] == pytest.approx(-1.4e20 / 2e11**2)
    assert rates_in_si(mission)(0, state)[3] == pytest.approx(-mission.dynamics.mu / 2e11**2)


def test_a_users_acceleration_is_in_si_units():
    own = with_source("landing", "def acceleration(r, v, m): return [1e-7 * r[1], -1e-4 * v[2], 3 / m]")
    state = np.array([1e5, 1.5e5, 4e4, 25.0, -25.0, 20.0, 500.0])
    added = rates_in_si(own)(0, state) - rates_in_si(load_mission("landing"))(0, state)
    np.testing.assert_allclose(added, [0, 0, 0, 0.015, -0.002, 0.006, 0], atol=1e-14)


FLAT = {
    "dynamics": {"mu": None, "rotation_rate": 0.0, "gravity": 3.7},
    "start": {
        "position": (300.0, 0.0, 450.0),
        "position_range": (100.0, 100.0, 5.0),
        "velocity_sigma": (1.0, 2.0, 3.0),
    },
    "target": {"position": (0.0, 0.0, 50.0)},
    "objective": {"minimum_radius": 0.0},
    "requirements": {"minimum_radius": None},
}


def test_a_coast_under_uniform_gravity_is_a_parabola():
    end = flown(rates_in_si(changed("landing", **FLAT)), [0, 0, 400.0, 5.0, 0, 2.0, 600.0], 10.0)[-1]
    np.testing.assert_allclose(end, [50.0, 0, 400.0 + 20.0 - 185.0, 5.0, 0, 2.0 - 37.0, 600.0], atol=1e-9)


def test_spreads_take_one_quantity_or_three():
    problem = problem_of(changed("landing", **FLAT))
    assert problem.spread.tolist() == [500, 500, 500, 1, 2, 3, 2]
    assert problem.half_width.tolist() == [100, 100, 5, 0, 0, 0, 0]
    assert not problem.suits_shooting


def test_height_and_vertical_take_floats_arrays_and_expressions():
    flat, round_ = problem_of(changed("landing", **FLAT)), problem_of(load_mission("landing"))
    points = np.array([[0.0, 3e5, 4e5], [2e5, 0.0, 0.0]]).T
    for problem, up, height in ((flat, [0, 0, 1], 4e5 - 50), (round_, [0, 0.6, 0.8], 5e5 - round_.length)):
        position = problem.variables[:3]
        compiled = Compiled([*problem.vertical(position), problem.altitude(position)], position, 0)
        np.testing.assert_allclose(compiled(points, np.empty(0))[:, 0], [*up, height])
        np.testing.assert_allclose(np.array([*problem.vertical(points), problem.altitude(points)])[:, 0], [*up, height])


@pytest.mark.parametrize(("distance", "fraction"), [(0.7e11, 0.9), (1.5e11, 0.9), (3e11, 0.225)])
def test_solar_thrust_and_its_flow_fall_with_the_square_of_the_distance(distance, fraction):
    mission = changed("earth-mars", spacecraft={"full_thrust_within": 1.5e11, "duty_cycle": 0.9})
    rates = rates_in_si(mission, (0.0, 1.0, 0.0), 1.0)(0, np.array([distance, 0, 0, 0, 0, 0, 800.0]))
    np.testing.assert_allclose(rates[[4, 6]], fraction * 0.5 / np.array([800.0, -2000 * 9.80665]), rtol=1.001e-3)


def test_a_thrust_table_is_linear_between_its_rows_and_solar_beyond_them():
    table = np.array([(1e11, 0.5, 2000.0), (1.5e11, 0.6, 3000.0), (2e11, 0.2, 2500.0)])
    mission = changed("earth-mars", spacecraft={"thrust": None, "isp": None, "thrust_table": table.tolist()})
    assert (mission.spacecraft.thrust, mission.spacecraft.isp) == (0.6, 3000.0)
    rates = rates_in_si(mission, (0.0, 1.0, 0.0), 1.0)
    for distance in np.linspace(0.5e11, 4e11, 36):
        thrust = np.interp(distance, *table.T[:2]) * min(1.0, (2e11 / distance) ** 2)
        flow = thrust / (np.interp(distance, *table.T[::2]) * 9.80665)
        found = rates(0, np.array([distance, 0, 0, 0, 0, 0, 800.0]))[[4, 6]]
        np.testing.assert_allclose(found, [thrust / 800.0, -flow], rtol=1e-2 if distance in table else 5e-4)
