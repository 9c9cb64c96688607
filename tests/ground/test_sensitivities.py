from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.clones import MARGIN, arriving_clone, cases, clone, reference

from gcnet import ground
from gcnet.core import InputError, load_network
from gcnet.core.mission.two_body import problem_of
from gcnet.core.run.folder import open_run
from gcnet.ground.neural_ode.refinement.adjoint import GRADIENT_STRIDE, Adjoint
from gcnet.ground.neural_ode.refinement.closed_loop import closed_loop_of
from gcnet.ground.neural_ode.refinement.residuals import Misses
from gcnet.ground.neural_ode.refinement.scenarios import Rehearsals
from gcnet.ground.neural_ode.refinement.variational import Variational, _integrator
from gcnet.ground.training.weights import flat_weights, with_weights


def stored(name):
    """A small clone, by its mission and width. Training it anew would give other weights on another vector unit."""
    return load_network(Path(__file__).parent / "networks" / f"{name}.safetensors")


def nudged(network, size):
    """The network and two neighbours, on a grid that single precision holds exactly, and the step between those."""
    weights = flat_weights(network)
    grid = 2.0 ** (np.ceil(np.log2(np.abs(weights) + 1e-3)) - 22)
    weights = np.round(weights / grid) * grid
    step = size * grid * np.random.default_rng(0).integers(-1, 2, len(weights))
    return *(with_weights(network, weights + sign * step) for sign in (0, 1, -1)), 2 * step


def relative(value, wanted):
    return np.linalg.norm(value - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize(
    ("mission", "name"),
    [
        ("transfer", "transfer-6"),
        ("transfer", "transfer-6-tanh"),
        ("released-margin", "margin-6"),
        ("earth-mars", "earth-mars-6"),
    ],
)
@pytest.mark.slow
def test_the_adjoint_the_variational_equations_and_finite_differences_agree(mission, name):
    problem, flights = problem_of(reference(mission).mission), cases(mission, 1)
    network, above, below, step = nudged(stored(name), 1)
    identity = np.eye(problem.states)[None]
    adjoint, variational = Adjoint(problem, 1e-10, np.float64), Variational(problem, 1e-12)

    flown = adjoint.fly(network, flights)
    by_adjoint = adjoint.derivatives(network, flights, flown, identity)[0]
    by_variation = variational.derivatives(network, flights, flown, identity)[0]
    difference = (variational.fly(above, flights).ends - variational.fly(below, flights).ends)[0]
    assert flown.ends == pytest.approx(variational.fly(network, flights).ends, abs=1e-9)
    assert relative(by_adjoint, by_variation) < 1e-6
    assert relative(by_adjoint @ step, difference) < 1e-6


@pytest.mark.parametrize("mission", ["landing", "earth-mars"])
def test_the_variational_equations_step_over_no_switch_of_the_throttle(mission):
    problem, flights, network = problem_of(reference(mission).mission), cases(mission, 1), stored(f"{mission}-16")
    identity = np.eye(problem.states)[None]
    adjoint, variational = (
        Adjoint(problem, 1e-9, np.float64),
        Variational(problem, ground.RefinementSettings().tolerance),
    )
    wanted, flown = adjoint.fly(network, flights), variational.fly(network, flights)
    assert flown.ends == pytest.approx(wanted.ends, abs=1e-7)
    by_adjoint = adjoint.derivatives(network, flights, wanted, identity)
    assert relative(variational.derivatives(network, flights, flown, identity), by_adjoint) < 1e-5


@pytest.mark.parametrize("sharpness", [3, 10])
def test_a_sharper_switch_is_found_at_a_loose_tolerance_too(sharpness):
    problem, flights, network = problem_of(reference("landing").mission), cases("landing", 3), stored("landing-16")
    weights = flat_weights(network)
    weights[-17:] *= sharpness  # the throttle's row
    network = with_weights(network, weights)
    wanted = Adjoint(problem, 1e-8, np.float64).fly(network, flights).ends
    assert Variational(problem, 1e-5).fly(network, flights).ends == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("mission", ["transfer", "landing", "earth-mars"])
def test_the_long_steps_of_a_gradient_keep_the_derivatives(mission):
    problem, flights, network = problem_of(reference(mission).mission), cases(mission, 4), open_run(mission).cloned()
    identity = np.tile(np.eye(problem.states), (4, 1, 1))
    quick, careful = Adjoint(problem, 1e-5, stride=GRADIENT_STRIDE), Adjoint(problem, 1e-5, np.float64)
    flown = careful.fly(network, flights)
    wanted = careful.derivatives(network, flights, flown, identity)
    assert len(flown.path(0, quick.stride)[0]) < 0.6 * len(flown.path(0, careful.stride)[0])
    assert relative(quick.derivatives(network, flights, flown, identity), wanted) < 0.01


def test_the_derivative_of_the_miss_at_cutoff_under_errors():
    """Without lag, which the adjoint leaves out. The moment of cut-off is found only roughly, so slide to it."""
    settings = ground.RefinementSettings(validation_flights=3, tolerance=1e-7, starts="nominal")
    margin = reference("released-margin")
    misses, flights = Misses(margin, settings), replace(Rehearsals(margin, settings, 0).validation(), lag=0.0)
    misses.source = Adjoint(misses.problem, settings.tolerance, np.float64)
    network, above, below, step = nudged(load_network(MARGIN / "network.safetensors"), 20)
    trial = misses.fly(network, flights)
    predicted = misses.derivatives(trial, np.tile(np.eye(7), (3, 1, 1))) @ step
    moved, rates = misses.fly(above, flights).errors - misses.fly(below, flights).errors, trial.flown.rates[-1].T
    late = (moved[:, 3:6] * rates[:, 3:6]).sum(1) / (rates[:, 3:6] ** 2).sum(1)
    assert flights.to_cutoff and flights.errors.of("pointing").all()
    assert relative(predicted, (moved - late[:, None] * rates) * misses.weights) < 0.01


def test_a_lag_of_half_a_period_stands_in_for_held_commands():
    settings = ground.RefinementSettings(tolerance=1e-6)
    misses, flights, network = Misses(reference("transfer"), settings), cases("transfer", 4), arriving_clone("transfer")
    flights.starts.time_of_flight[:] *= 0.8  # by arrival the feedback has shrunk the lag's effect to near rounding
    held = misses.fly(network, flights, sampled=True).errors
    lagging, continuous = (misses.fly(network, replace(flights, lag=lag)).errors for lag in (1800.0, 0.0))
    assert np.linalg.norm(lagging - held) < 0.02 * np.linalg.norm(continuous - held)


def test_a_flight_that_fails_is_counted_and_spares_the_others():
    misses, flights = Misses(reference("transfer"), ground.RefinementSettings()), cases("transfer", 3)
    sound = misses.fly(arriving_clone("transfer"), flights)  # a block of another size would round differently
    flights.starts.states[1] = 0.0
    trial = misses.fly(arriving_clone("transfer"), flights)
    derivatives = misses.derivatives(trial, np.tile(np.eye(6), (3, 1, 1)))
    np.testing.assert_array_equal(trial.errors[[0, 2]], sound.errors[[0, 2]])
    others = replace(sound, errors=sound.errors[[0, 2]])
    assert misses.summary(trial) == pytest.approx(misses.summary(others) | {"failed": 1})
    assert misses.summary(sound)["failed"] == 0
    assert derivatives[0].any() and not derivatives[1].any()


def test_a_full_size_network_compiles_in_heyoka_but_its_variations_are_refused():
    network, problem = clone("transfer", width=128, steps=1), problem_of(reference("transfer").mission)
    layers = tuple((len(layer.bias), layer.activation) for layer in network.layers)
    assert len(_integrator(closed_loop_of(problem, network), layers, 1e-6, False).pars) == network.weight_count
    with pytest.raises(InputError, match="Choose adjoint"):
        Variational(problem, 1e-5).fly(network, cases("transfer", 1))
