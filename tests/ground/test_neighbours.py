import numpy as np
import pytest
from scipy import stats
from support.solver_missions import grazing_reference, shipped_reference

from gcnet.core.errors import InputError, NoSolutionError
from gcnet.core.mission.two_body import problem_of
from gcnet.core.starts.definition import Starts
from gcnet.ground.teachers.indirect import neighbours
from gcnet.ground.teachers.indirect.extremals import propagator_of
from gcnet.ground.teachers.indirect.neighbours import complete_starts, sample_starts, solve_from
from gcnet.ground.teachers.indirect.pontryagin import canonical_of
from gcnet.ground.teachers.indirect.solving import solve


@pytest.mark.parametrize("name", ["transfer", "landing", "earth-mars"])
def test_the_rest_of_an_optimal_flight_is_optimal(name):
    reference = shipped_reference(name)
    problem, rows = problem_of(reference.mission), [0, 37, 150]
    left = reference.time_of_flight - reference.times[rows]
    found = solve_from(reference, reference.states[rows], time_to_go=left)
    np.testing.assert_allclose(found.duration * problem.time, left, rtol=1e-10)
    np.testing.assert_allclose(found.arrival[:, : problem.states] - reference.arrival[: problem.states], 0, atol=1e-9)


@pytest.mark.parametrize("guessed", [False, True])
def test_transfers_flown_backwards_are_found_again(guessed):
    reference, rng = shipped_reference("transfer"), np.random.default_rng(0)
    problem = problem_of(reference.mission)
    canonical = canonical_of(problem)
    arrivals = np.tile(reference.arrival, (16, 1))
    arrivals[:, 6:] *= 1 + rng.uniform(-1e-3, 1e-3, (16, 6))
    durations = reference.time_of_flight / problem.time * np.linspace(0.2, 1.03, 16)
    departures = propagator_of(canonical).fly(arrivals, -durations, canonical.parameters(reference.smoothing))
    guesses = (3 * departures[:, 6:] * (1 + 1e-3 * rng.normal(size=(16, 6))), 1.001 * durations) if guessed else None
    found = solve_from(reference, departures[:, :6] * problem.state_unit, guesses=guesses)
    np.testing.assert_allclose(found.duration, durations, rtol=1e-10)


@pytest.mark.parametrize("name", ["landing", "earth-mars"])
def test_the_costate_is_the_gradient_of_the_optimal_cost(name):
    reference = shipped_reference(name)
    problem, craft = problem_of(reference.mission), reference.mission.spacecraft
    steps = 1e-5 * np.eye(7)
    starts = Starts((problem.start + np.vstack([steps, -steps])) * problem.state_unit)
    burnt = starts.states[:, 6] - complete_starts(reference, starts).final_mass
    cost = burnt * craft.isp * craft.g0 / craft.thrust / problem.time
    np.testing.assert_allclose((cost[:7] - cost[7:]) / 2e-5, reference.departure[7:], rtol=2e-3, atol=2e-4)


def test_starts_follow_the_spread_whatever_the_chunks(monkeypatch):
    reference = shipped_reference("transfer")
    starts = sample_starts(reference, 300, seed=5)
    draws = (starts.states - reference.states[0]) / problem_of(reference.mission).spread
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert np.abs(starts.time_of_flight / reference.time_of_flight - 1).max() < 0.02
    assert starts.final_mass is None
    monkeypatch.setattr(neighbours, "CHUNK", 7)
    np.testing.assert_allclose(
        sample_starts(reference, 20, seed=5).time_of_flight, starts.time_of_flight[:20], rtol=1e-11
    )


def test_a_table_keeps_what_it_states():
    reference = shipped_reference("landing")
    whole = Starts(reference.states[0], [3000.0], [570.0])
    assert complete_starts(reference, whole) is whole
    completed = complete_starts(reference, Starts(reference.states[0], [3000.0]))
    assert completed.time_of_flight[0] == 3000.0
    assert completed.final_mass[0] == pytest.approx(reference.final_mass, abs=1e-7)


def test_starts_without_a_flight_are_named():
    reference = shipped_reference("earth-mars")
    states = np.tile(reference.states[0], (5, 1))
    states[1, 0], states[2, 6], states[4, :3] = np.nan, -1.0, states[0, :3] / 1000
    found = solve_from(reference, states)
    assert found.solved.tolist() == [True, False, False, True, False]
    assert np.isnan(found.departure[~found.solved]).all()
    with pytest.raises(NoSolutionError, match=r"2 of 4 starts \(2, 4\)"):
        complete_starts(reference, Starts(states[[0, 4, 3, 4]]))
    with pytest.raises(InputError, match="7 numbers"):
        solve_from(reference, states[:, :6])
    assert solve_from(reference, states[:0]).departure.shape == (0, 14)


@pytest.mark.slow
def test_starts_are_solved_where_a_short_coast_comes_and_goes():
    """This lander's switching function just touches zero in its burn. The costate still predicts each cost."""
    reference = grazing_reference()
    problem = problem_of(reference.mission)
    moves = 1.5 * np.random.default_rng(0).normal(size=(4, 7)) * problem.spread / problem.state_unit
    found = solve_from(reference, (problem.start + moves) * problem.state_unit)
    assert found.solved.all()
    spent = found.departure[:, 6] - found.arrival[:, 6] - (problem.start[6] - reference.arrival[6])
    predicted = 0.5 * ((found.departure[:, 7:] + reference.departure[7:]) * moves).sum(1)
    *_, thrust, exhaust = problem.parameters()
    np.testing.assert_allclose(spent * exhaust / thrust, predicted, atol=0.02 * np.abs(predicted).max())


@pytest.mark.slow
def test_the_stored_flight_with_a_short_coast_is_the_one_that_the_solver_finds():
    stored = grazing_reference()
    assert solve(stored.mission).final_mass == pytest.approx(stored.final_mass, abs=1e-4)
