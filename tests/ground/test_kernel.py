from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from gcnet.core import Layer, Network
from gcnet.core.network.blocks import thrust_blocks
from gcnet.ground.neural_ode.cloning.learner import TORCH_ACTIVATIONS
from gcnet.ground.training.mlp import Kernel, KernelController
from gcnet.ground.training.weights import as_matrices, flat_weights, with_weights


@given(
    sizes=st.lists(st.integers(1, 70), min_size=2, max_size=5),
    activation=st.sampled_from(sorted(TORCH_ACTIVATIONS)),
    count=st.integers(1, 140),
    single=st.booleans(),
)
def test_both_passes_agree_with_torch(sizes, activation, count, single):
    rng = np.random.default_rng(count)
    shapes = [(outputs, inputs + 1) for inputs, outputs in pairwise(sizes)]
    weights = np.concatenate([rng.normal(0, columns**-0.5, rows * columns) for rows, columns in shapes])
    features, pull = rng.normal(size=(count, sizes[0])), rng.normal(size=(count, sizes[-1]))

    values = inputs = torch.tensor(features, requires_grad=True)
    matrices = [torch.tensor(matrix, requires_grad=True) for matrix in as_matrices(weights, shapes)]
    for matrix in matrices:
        values = TORCH_ACTIVATIONS[activation](values @ matrix[:, :-1].T + matrix[:, -1])
    (values * torch.tensor(pull)).sum().backward()

    dtype, tolerance = (np.float32, 5e-5) if single else (np.float64, 1e-12)
    kernel = Kernel(sizes, [activation] * len(shapes), count, dtype)
    kernel.load(weights)
    by_weights, by_features = np.empty(len(weights), dtype), np.empty((sizes[0], count))
    assert kernel.forward(features) == pytest.approx(values.detach().numpy(), abs=tolerance)
    for _ in range(2):  # nothing may be left over from the first pass
        kernel.pull_to_weights(pull, by_weights)
        kernel.pull_to_features(pull, by_features)
        assert by_weights == pytest.approx(np.concatenate([m.grad.ravel() for m in matrices]), abs=tolerance)
        assert pytest.approx(inputs.grad.numpy(), abs=tolerance) == by_features.T


def network_with(outputs, zoom):
    rng = np.random.default_rng(outputs)
    layers = (
        Layer(rng.normal(0, 0.3, (20, 14 if zoom else 7)), rng.normal(size=20), "softplus"),
        Layer(rng.normal(0, 0.3, (outputs, 20)), rng.normal(size=outputs)),
    )
    return Network(
        rng.normal(size=7), rng.uniform(0.5, 1, 7), layers, ("x",) * 7, "", 1.0, **thrust_blocks(outputs, zoom, 0.2)
    )


@pytest.mark.parametrize("zoom", [0.0, 0.3])
@pytest.mark.parametrize("outputs", [3, 4, 5])
def test_the_controller_gives_the_networks_commands(outputs, zoom):
    network, states = network_with(outputs, zoom), np.random.default_rng(0).normal(size=(7, 75))
    controller = KernelController(network)
    controller.start(75)
    assert pytest.approx(network(states.T), abs=2e-6) == controller.command(states).values.T


def test_a_zero_direction_gives_the_defined_command():
    network = network_with(3, 0.0)
    network = replace(network, layers=(network.layers[0], Layer(np.zeros((3, 20)), np.zeros(3))))
    assert KernelController(network).command(np.ones((7, 1))).values.ravel().tolist() == [1.0, 0.0, 0.0]


def test_weights_survive_flattening():
    network = network_with(5, 0.3)
    assert with_weights(network, flat_weights(network)).digest == network.digest


def test_more_states_than_the_kernel_holds_are_refused():
    with pytest.raises(ValueError, match="room for 4"):
        Kernel([2, 3], ["linear"], 4).forward(np.zeros((5, 2)))
