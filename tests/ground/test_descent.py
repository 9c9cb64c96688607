from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from support.clones import Interrupted, clone, interrupt_at, reference
from support.random_networks import random_network

from gcnet import ground
from gcnet.core.network.definition import Layer
from gcnet.ground import checkpoint
from gcnet.ground.neural_ode.refinement import first_order as descent
from gcnet.ground.training.weights import flat_weights, with_weights

SINGLE = ground.RefinementSettings(
    starts="nominal", validation_flights=0, feedback="continuous", steps=5, averaged_steps=1, tolerance=1e-4
)


class LinearMisses:
    """Residuals that are linear in the weights, on inputs that are standard already."""

    def __init__(self):
        self.network, rng = random_network("transfer", (3,)), np.random.default_rng(0)
        self.matrix = rng.normal(size=(6, self.network.weight_count))

    def retry(self, trial, network):
        return SimpleNamespace(network=network, residuals=(self.matrix @ flat_weights(network))[None])

    def at(self, weights):
        return self.retry(None, with_weights(self.network, weights))

    def derivatives(self, trial, mixes):
        return mixes @ self.matrix

    def features(self, trial, count):
        return np.outer([-1.0, 1.0], np.ones(self.network.layers[0].weight.shape[1]))


def test_adam_takes_the_steps_of_torchs():
    misses, settings = LinearMisses(), ground.RefinementSettings(steps=50, learning_rate=0.01)
    weights, ours = flat_weights(misses.network), descent.Adam(misses, settings)
    theirs = torch.tensor(weights, requires_grad=True)
    peer = torch.optim.Adam([theirs], betas=(descent.MOMENTUM, descent.MEMORY), eps=1e-30)
    for rate in [0.005 * 50 / 51, *(0.01 * (51 - step) / 51 for step in range(2, 51))]:
        weights = ours.step(weights, misses.at(weights))
        peer.param_groups[0]["lr"] = rate
        peer.zero_grad()
        (torch.tensor(misses.matrix) @ theirs).square().sum().backward()
        peer.step()
    assert weights == pytest.approx(theirs.detach().numpy(), abs=1e-5)


def test_adam_clips_a_spike_of_the_gradient():
    misses, settings, moves = LinearMisses(), ground.RefinementSettings(steps=1_000), []
    weights = flat_weights(misses.network)
    for spike in (-10.0, -1e6):
        adam, trial = descent.Adam(misses, settings), misses.at(weights)
        for _ in range(20):
            adam.step(weights, trial)
        trial.residuals *= spike
        moves.append(weights - adam.step(weights, trial))
    assert moves[0] == pytest.approx(moves[1])
    assert moves[0] @ descent.gradient(misses, misses.at(weights)) > 0  # still downhill


def test_adam_backs_out_of_weights_that_have_no_gradient():
    misses = LinearMisses()
    weights, adam = flat_weights(misses.network), descent.Adam(misses, ground.RefinementSettings())
    moved = adam.step(weights, misses.at(weights))
    misses.matrix[:] = 0.0
    assert (moved != weights).all()
    assert (adam.step(moved, misses.at(moved)) == weights).all()


def test_a_chattering_flight_is_left_out_of_the_gradient():
    rows = np.array([[1.0, 0.0], [0.0, 5.0], [1e30, 1e30], [0.0, 0.0]], np.float32)
    misses = SimpleNamespace(derivatives=lambda trial, mixes: rows[:, None])
    assert descent.gradient(misses, SimpleNamespace(residuals=np.ones((4, 6)))) == pytest.approx([0.25, 1.25])


def test_the_line_search_finds_the_closed_form_step():
    misses = LinearMisses()
    weights = flat_weights(misses.network)
    slope = misses.matrix.T @ misses.matrix @ weights
    exact = slope * (slope @ slope) / np.sum((misses.matrix @ slope) ** 2)
    assert weights - descent.LineSearch(misses, SINGLE).step(weights, misses.at(weights)) == pytest.approx(exact, 0.1)


@pytest.mark.parametrize("optimiser", ["adam", "line-search"])
def test_a_step_does_not_depend_on_the_units_of_the_inputs(optimiser):
    network, units = clone("earth-mars"), 2.0 ** np.arange(-4, 4)
    first, *rest = network.layers
    first = Layer(first.weight / units, first.bias, first.activation)
    twin = replace(network, scale=network.scale * units, layers=(first, *rest))
    settings = SINGLE.model_copy(update={"optimiser": optimiser, "steps": 2})
    own, other = (
        [entry["position_error_m"] for entry in refined.provenance["refinement"]["history"]]
        for refined in (ground.refine(each, reference("earth-mars"), settings=settings) for each in (network, twin))
    )
    assert own == pytest.approx(other, rel=1e-3)
    assert own[1] != pytest.approx(own[0], rel=3e-3)


@pytest.mark.parametrize("optimiser", ["adam", "line-search"])
def test_an_interrupted_descent_goes_on_with_the_same_bits(optimiser, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0.0)
    arguments = clone("transfer"), reference("transfer")
    settings, path = SINGLE.model_copy(update={"optimiser": optimiser, "steps": 3}), tmp_path / "checkpoint"
    with pytest.raises(Interrupted):
        ground.refine(*arguments, settings=settings, checkpoint=path, progress=interrupt_at(2))
    resumed = ground.refine(*arguments, settings=settings, checkpoint=path)
    assert resumed.provenance == ground.refine(*arguments, settings=settings).provenance
