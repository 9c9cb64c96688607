"""The parts of the solver: the propagator, the two forms of the equations, the Jacobian and the root finder."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.solver_missions import changed, shipped_reference, with_source

from gcnet.core.mission.file import load_mission
from gcnet.core.mission.two_body import problem_of
from gcnet.ground.teachers.indirect.equinoctial import elements_of, equinoctial_of
from gcnet.ground.teachers.indirect.extremals import propagator_of
from gcnet.ground.teachers.indirect.pontryagin import canonical_of
from gcnet.ground.teachers.indirect.shooting import FINE, Shooting, Shots
from gcnet.ground.teachers.indirect.trust_region import find_roots

DRAG = "def acceleration(r, v, m): return [-1e-6 * v[0] / m, 2e-17 * r[2], 1e-5]"
TABLED = {"thrust": None, "isp": None, "thrust_table": [(1.4e11, 0.5, 2e3), (1.6e11, 0.3, 1.5e3)], "duty_cycle": 0.8}
RETROGRADE = {"start": {"velocity": (-9774.0, 28078.0, 3000.0)}, "target": {"velocity": (16427.0, 14860.0, 92.0)}}
EVERYTHING = {"rotation_rate": 1e-7, "j2": 0.01, "body_radius": 5e10}


def test_a_failing_flight_leaves_its_neighbours_bits_alone():
    reference = shipped_reference("landing")
    canonical = canonical_of(problem_of(reference.mission))
    propagator, parameters = propagator_of(canonical), canonical.parameters(1e-3)
    extremals = reference.departure * (1 + 1e-3 * np.random.default_rng(0).normal(size=(11, 14)))
    durations = np.linspace(-1.0, 3.0, 11)
    alone = np.vstack([propagator.fly(extremals[[row]], durations[[row]], parameters) for row in range(11)])
    extremals[0, :3], extremals[3, 10:13], extremals[9, 0], durations[5] = 0.0, 0.0, np.nan, 1e6
    together = propagator.fly(extremals, durations, parameters, max_steps=400)
    failed = np.isin(np.arange(11), [0, 3, 5, 9])
    assert np.isnan(together[failed]).all() and np.isfinite(alone).all()
    np.testing.assert_array_equal(together[~failed], alone[~failed])


@pytest.mark.parametrize(
    "mission",
    [
        pytest.param(load_mission("transfer"), id="rotating"),
        pytest.param(with_source(changed("earth-mars", dynamics=EVERYTHING, **RETROGRADE), DRAG), id="everything"),
        pytest.param(changed("earth-mars", spacecraft=TABLED), id="thrust table", marks=pytest.mark.slow),
    ],
)
def test_elements_and_cartesian_coordinates_fly_the_same_extremal(mission):
    problem = problem_of(mission)
    elements, canonical, n = equinoctial_of(problem), canonical_of(problem), problem.states
    start, costate = elements_of(problem, problem.start)[None], np.random.default_rng(1).normal(size=(1, n))
    parameters, duration = canonical.parameters(0.1), np.array([1.5])
    end = propagator_of(elements).fly(np.hstack([start, costate]), duration, parameters)
    departure = elements.to_cartesian(np.hstack([start, costate]))
    np.testing.assert_allclose(departure[0, :n], problem.start, atol=1e-14)
    expected = propagator_of(canonical).fly(departure, duration, parameters)
    wrapped = end[:, :n].copy()
    wrapped[:, 5] = (wrapped[:, 5] + np.pi) % (2 * np.pi) - np.pi
    np.testing.assert_allclose(wrapped, elements_of(problem, expected), atol=1e-11)
    np.testing.assert_allclose(elements.from_cartesian(expected, end), end, atol=1e-9)


@pytest.mark.parametrize("name", ["transfer", "landing", "earth-mars"])
def test_the_jacobian_matches_central_differences(name):
    reference = shipped_reference(name)
    problem = problem_of(reference.mission)
    canonical = canonical_of(problem)
    shooting, duration = Shooting(canonical, FINE, 10_000), np.array([reference.time_of_flight / problem.time])
    costate, parameters = reference.departure[None, problem.states :], canonical.parameters(reference.smoothing)
    shot = Shots.of(problem.start, problem.target, parameters, costate, duration, free=shooting.free_time)
    unknowns = shooting.unknowns(shot)
    copies, steps = shot[[0] * unknowns.size], 1e-7 * np.eye(unknowns.size)
    above, below = (shooting.residual(shooting.with_unknowns(copies, unknowns + side)) for side in (steps, -steps))
    exact = shooting.jacobian(shot)[0]
    np.testing.assert_allclose(exact, (above - below).T / 2e-7, rtol=0, atol=1e-5 * np.abs(exact).max())


@given(st.lists(st.tuples(st.floats(-3, 3), st.floats(-3, 3)), min_size=1, max_size=5))
def test_the_root_finder_follows_rosenbrocks_valley_and_gives_up_without_a_root(starts):
    guesses = np.array([*starts, (0.5, 0.5), (0.5, 0.5)])
    lift = np.array([0.0] * len(starts) + [1.0, np.nan])  # the last two systems have no root

    def residual(rows, points):
        x, y = points.T
        return np.column_stack([10 * (y - x * x), np.where(lift[rows] == 0, 1 - x, x * x + lift[rows])])

    def jacobian(rows, points):
        x = points[:, 0]
        return np.array([[-20 * x, 10 + 0 * x], [np.where(lift[rows] == 0, -1, 2 * x), 0 * x]]).transpose(2, 0, 1)

    unknown = np.full((len(guesses), 2, 2), np.nan)
    found = find_roots(residual, jacobian, guesses, unknown, tolerance=1e-12, iterations=100)
    np.testing.assert_allclose(found.points[:-2], 1.0, atol=1e-8)
    assert (found.errors[:-2] == 0).all() and (found.errors[-2:] >= 1).all()
