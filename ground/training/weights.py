"""A network's weights as one vector: layer by layer, one output a row, with the bias as the last column."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gcnet.core.arrays import Array
from gcnet.core.network.definition import Layer, Network


def layer_shapes(network: Network) -> list[tuple[int, int]]:
    return [(len(layer.bias), layer.weight.shape[1] + 1) for layer in network.layers]


def as_matrices(flat: NDArray[Any], shapes: Sequence[tuple[int, int]]) -> list[NDArray[Any]]:
    """Views of the last axis of `flat` as the layers' matrices."""
    ends = np.cumsum([rows * columns for rows, columns in shapes])
    parts = np.split(flat, ends[:-1], axis=-1)
    return [part.reshape(*flat.shape[:-1], *shape) for part, shape in zip(parts, shapes, strict=True)]


def flat_weights(network: Network) -> Array:
    return np.concatenate(
        [np.column_stack([layer.weight, layer.bias]).ravel() for layer in network.layers], dtype=float
    )


def with_weights(network: Network, flat: Array) -> Network:
    """`network` with other weights, rounded to single precision."""
    pairs = zip(as_matrices(flat, layer_shapes(network)), network.layers, strict=True)
    return replace(network, layers=tuple(Layer(m[:, :-1], m[:, -1], layer.activation) for m, layer in pairs))
