"""Checking exported code against the network in double precision, to the accuracy that float32 allows there."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from gcnet.core.arrays import Array
from gcnet.core.errors import FlightError
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.core.network.blocks import LARGEST_DERIVED, Cone, Derived, Slew
from gcnet.core.network.definition import Network
from gcnet.export.perceptron import Perceptron

PROBES = 256
ROUNDING = 2.0**-24
MARGIN = 8.0
TRIALS = 8


def _derived(model: Network | Perceptron) -> Iterator[tuple[slice, Derived]]:
    """Any such block, with its place among the first layer's inputs."""
    first = len(model.origin)
    for block in model.features if isinstance(model, Network) else ():
        place = slice(first, first := first + block.width)
        if isinstance(block, Derived):
            yield place, block


def probe_states(model: Network | Perceptron, count: int = PROBES) -> Array:
    """Inputs in and around the envelope, or without one at several distances from the origin. Always the same."""
    random = np.random.default_rng(0)
    offsets = random.uniform(-1.0, 1.0, (count, len(model.origin)))
    if isinstance(model, Network) and (envelope := model.envelope):
        which = random.integers(len(envelope.centres), size=count)
        offsets *= np.resize([0.1, 0.3, 0.5, 2.0], count)[:, None]
        offsets = envelope.centres[which] + np.einsum("nij,nj->ni", envelope.axes[which], offsets)
    else:
        offsets *= np.resize([1.0, 2.0, 0.25, 0.01], count)[:, None]
    if isinstance(model, Network) and model.orbit:
        offsets = model.orbit.anywhere_on(offsets)
    for _, block in _derived(model):  # the flight code refuses a state for which these cannot be worked out
        sound = (np.abs(block.program(offsets.T)) < 0.5 * LARGEST_DERIVED).all(axis=0)
        offsets = np.resize(offsets[sound], offsets.shape)
    states = model.origin + offsets.astype(np.float32) / model.scale
    if isinstance(model, Network) and model.track:
        states[:, : model.track.values.shape[1]] += model.track(states[:, -1])
    return states


def _rounded(random: np.random.Generator, size: float, shape: tuple[int, ...]) -> Array:
    return 1.0 + size * ROUNDING * random.standard_normal(shape)


def _recalled(
    network: Network, states: Array, previous: ArrayLike | None, random: np.random.Generator, size: float
) -> Array:
    """With everything that the memory reads and gives disturbed by its rounding."""
    assert network.memory
    if previous is not None:
        previous = np.asarray(previous) * _rounded(random, size, np.shape(previous))
    carried = np.asarray(network.recalled(states * _rounded(random, size, states.shape), previous))
    shown = carried[:, 1 - len(network.memory.names) :][:, : len(network.memory.scales)]
    shown += (_rounded(random, size, shown.shape) - 1.0) / network.memory.scales
    return carried * _rounded(random, size, carried.shape)


def tolerance(
    model: Network | Perceptron, states: Array, input_error: ArrayLike = 0.0, previous: ArrayLike | None = None
) -> Array:
    """How far each output may be from its exact value, for one state a row.

    A fixed figure would refuse networks with high gains and pass faults in the others. So the network is run a few
    times with every sum disturbed by several times the rounding that its terms allow, and the spread is the tolerance.
    `input_error` is any further uncertainty of the scaled inputs.
    """
    random = np.random.default_rng(1)
    offsets = model.offsets(states) if isinstance(model, Network) else (states - model.origin) * model.scale

    def disturbed(size: float) -> Array:
        values = offsets + size * np.asarray(input_error) * random.standard_normal(offsets.shape)
        if isinstance(model, Network):
            recalled = _recalled(model, states, previous, random, size) if model.memory else previous
            given = model.context(values * _rounded(random, size, values.shape), recalled)
            values = model.first_inputs(given)
            for place, block in _derived(model):
                values[:, place] = block.program(
                    np.array(given.offsets), lambda x: x * _rounded(random, size, x.shape)
                ).T
            values *= _rounded(random, size, values.shape)
            if model.orbit:  # its errors are small differences, which the features and the costate divide by their size
                orbit = model.orbit.orbit(given)
                blur = size * ROUNDING * ((1.0 + 1.0 / orbit.size) / orbit.alignment)[:, None]
                values += blur * random.standard_normal(values.shape)
        for layer in model.layers:
            weight, bias = layer.weight.T.astype(float), layer.bias.astype(float)
            sums = values @ weight + bias
            partial_sums = np.abs(bias) + np.abs(sums) + np.sqrt(values**2 @ weight**2)
            rounding = ROUNDING * (np.sqrt(len(weight)) / 2 * partial_sums + np.abs(values) @ np.abs(weight))
            values = ACTIVATIONS[layer.activation](sums + size * rounding * random.standard_normal(sums.shape))
            if layer.activation not in ("linear", "relu", "leaky_relu", "ramp"):
                values += size * ROUNDING * np.maximum(np.abs(values), 1.0) * random.standard_normal(sums.shape)
        if not isinstance(model, Network):
            return values
        if any(isinstance(block, Cone | Slew) for block in model.head):  # they subtract a part of a vector from it
            values[:, :3] += np.abs(values[:, :3]).max(axis=1, keepdims=True) * (_rounded(random, size, (3,)) - 1.0)
        if model.orbit:
            values += 2.0 * blur * random.standard_normal(values.shape)
        return model.commands_for(given, values)

    exact = disturbed(0.0)
    spread = np.max([np.abs(disturbed(MARGIN) - exact) for _ in range(TRIALS)], axis=0)
    sizes = np.abs(model.bounds).max(axis=1) if isinstance(model, Network) else np.maximum(np.abs(exact), 1.0)
    allowed = np.asarray(spread + MARGIN * ROUNDING * sizes)
    if isinstance(model, Network) and model.memory:  # for all that `advance` gives
        exact, *others = (_recalled(model, states, previous, random, size) for size in (0.0, *[MARGIN] * TRIALS))
        rows = (np.abs(others - exact).max(axis=0) + MARGIN * ROUNDING * np.abs(exact))[:, -len(model.memory.names) :]
        return np.hstack([allowed, np.zeros((len(states), model.memory.delay * model.commands)), rows + 2.0**-49])
    return allowed


def check_agreement(form: str, got: ArrayLike, expected: Array, allowed: Array) -> None:
    """Refuse an exported `form` if any of its errors is more than allowed."""
    error = np.abs(np.asarray(got, float) - expected)
    if not (error <= allowed).all():
        row, column = np.argwhere(~(error <= allowed))[0]
        explained = np.broadcast_to(allowed, error.shape)[row, column]
        raise FlightError(
            f"Nothing was written: output {column} of {form} differs from the network by {error[row, column]:.3g}, "
            f"where rounding explains {explained:.3g}. Check CC for flags that change arithmetic, and the "
            "network for weights under 1e-15 that matter."
        )
