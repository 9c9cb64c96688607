"""A measure of a change of weights by what it does to the commands along the flights.

Weights are poor coordinates: some moves change everything and most change almost nothing. Damping a step in this
metric instead asks for the smallest change of the control, which costs the least propellant or time, and forgets the
least. It is factored a layer at a time, as in K-FAC (Martens and Grosse, arXiv:1503.05671).
"""

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.core.network.definition import Network
from gcnet.ground.training.mlp import Reals
from gcnet.ground.training.weights import as_matrices, layer_shapes

SWITCH_COST = 2e-3  # radians that count as much as one unit of the throttle's logit
LEAST_TRIM_COST = 3e-3


def _whitening(rows: Array, floor: float) -> Array:
    """A matrix W for which ``rows @ W`` has about unit covariance."""
    values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
    whitening: Array = vectors / np.sqrt(np.maximum(values, 0.0) + floor * values.mean() + 1e-300)
    return whitening


class Metric:
    """Coordinates in which a unit step changes the commands at the given `features` by about one radian.

    No move counts as less than `floor` times the average one: what the flights do not feel may be felt beside them.
    """

    def __init__(self, network: Network, features: Array, floor: float) -> None:
        self.shapes = layer_shapes(network)
        self.inputs, slopes, values = [], [], features
        for layer in network.layers:
            extended = np.column_stack([values, np.ones(len(values))])
            sizes = np.sqrt((extended**2).mean(0)) + 1e-30 if layer is network.layers[0] else np.ones(extended.shape[1])
            self.inputs.append(_whitening(extended / sizes, floor) / sizes[:, None])
            sums, activation = values @ layer.weight.T + layer.bias, ACTIVATIONS[layer.activation]
            values = activation(sums)
            slopes.append((activation(sums + 1e-6) - values) / 1e-6)

        costs = np.empty_like(values)
        costs[:, :3] = 1.0 / np.linalg.norm(values[:, :3], axis=1, keepdims=True)
        costs[:, 3:4], costs[:, 4:] = SWITCH_COST, max(getattr(network.head[-1], "depth", 0.0) / 4.0, LEAST_TRIM_COST)
        pull = costs[:, :, None] * np.eye(costs.shape[1])
        self.outputs: list[Array] = []
        for layer, slope in zip(network.layers[::-1], slopes[::-1], strict=True):
            pull = (pull * slope[:, None]).reshape(-1, len(layer.bias))
            self.outputs.insert(0, _whitening(pull, floor))
            pull = (pull @ layer.weight).reshape(len(features), costs.shape[1], -1)

    def whiten(self, gradients: Reals) -> None:
        """Turn rows of derivatives by the weights into derivatives by these coordinates, in place."""
        for block, left, right in zip(as_matrices(gradients, self.shapes), self.outputs, self.inputs, strict=True):
            block[:] = left.T.astype(block.dtype) @ block @ right.astype(block.dtype)

    def to_weights(self, step: Array) -> Array:
        blocks = zip(as_matrices(step, self.shapes), self.outputs, self.inputs, strict=True)
        return np.concatenate([(left @ block @ right.T).ravel() for block, left, right in blocks])
