"""The network while it is being cloned: torch weights that act on standardised features."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gcnet.core.arrays import Array, Floats
from gcnet.core.mission.two_body import problem_of
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.core.network.definition import Layer, Network
from gcnet.core.reference.definition import Reference
from gcnet.ground.neural_ode.architecture import blank_network
from gcnet.ground.settings import TrainingSettings
from gcnet.ground.teachers.dataset import LABELS
from gcnet.ground.teachers.indirect.examples import input_origin, input_unit, switch_gain
from gcnet.ground.training.mlp import Kernel
from gcnet.ground.training.weights import as_matrices, flat_weights, layer_shapes

TORCH_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "linear": lambda x: x,
    "softplus": torch.nn.functional.softplus,
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "relu": torch.relu,
    "sine": torch.sin,
    "leaky_relu": torch.nn.functional.leaky_relu,
    "ramp": lambda x: x.clamp(0, 1),
    "elu": torch.nn.functional.elu,
    "softsign": torch.nn.functional.softsign,
    "swish": torch.nn.functional.silu,
    "hardswish": torch.nn.functional.hardswish,
    "mish": torch.nn.functional.mish,
    "gelu": torch.nn.functional.gelu,
    "gelu_tanh": lambda x: torch.nn.functional.gelu(x, approximate="tanh"),
}
ROWS_AT_ONCE = 1 << 16
SHARP_FIRST, SHARP_HIDDEN, SHARP_SAMPLES = 10.0, 2.0, 4_000


class _Fused(torch.autograd.Function):
    """All the layers in one call each way: on a CPU, about three times as fast as torch's own operators."""

    @staticmethod
    def forward(ctx: Any, weights: Tensor, inputs: Tensor, kernel: Kernel) -> Tensor:
        kernel.load(weights.detach().numpy())
        ctx.kernel, ctx.size = kernel, len(weights)
        return torch.from_numpy(kernel.forward(inputs.numpy()))

    @staticmethod
    def backward(ctx: Any, pull: Tensor) -> tuple[Tensor, None, None]:
        gradient = np.empty(ctx.size, np.float32)
        ctx.kernel.pull_to_weights(pull.numpy(), gradient)
        return torch.from_numpy(gradient), None, None


class Learner:
    """Random weights at first, or those of `start`. `sample` holds examples, whose features set the standardisation."""

    def __init__(
        self,
        reference: Reference,
        settings: TrainingSettings,
        sample: Floats,
        rng: np.random.Generator,
        start: Network | None = None,
    ) -> None:
        self.problem, self.settings = problem_of(reference.mission), settings
        self.blank = start or blank_network(reference, settings)
        self.gain = switch_gain(reference) if settings.loss == "distance" else 1.0
        seen = self._features(sample.reshape(-1, sample.shape[-1])).astype(float)
        self.centre, self.width = seen.mean(0), np.where(seen.std(0) > 1e-12, seen.std(0), 1.0)

        self.sizes = [seen.shape[1], *[settings.width] * settings.depth, 3 + self.problem.throttled]
        self.activations = [*[settings.activation] * settings.depth, "linear"]
        self.shapes = [(outputs, inputs + 1) for inputs, outputs in pairwise(self.sizes)]
        drawn = np.concatenate([rng.normal(0, columns**-0.5, rows * columns) for rows, columns in self.shapes])
        if settings.initial_weights == "sharp":
            self._sharpen(drawn, seen[:: -(-len(seen) // SHARP_SAMPLES)])
        if start:
            drawn = self._thaw(start)
        self.weights = torch.tensor(drawn, dtype=torch.float32, device=settings.device, requires_grad=True)
        self._kernel: Kernel | None = None

    def _sharpen(self, drawn: Array, seen: Array) -> None:
        """Enlarge the weights in place, and centre each neuron on the features `seen`."""
        for vector in (self.width[:3], self.width[3:6]):  # stretching a thin axis would give it a steep feedback
            vector[:] = vector.max()
        values, gains = (seen - self.centre) / self.width, [SHARP_FIRST, *[SHARP_HIDDEN] * (self.settings.depth - 1), 1]
        for matrix, gain, activation in zip(as_matrices(drawn, self.shapes), gains, self.activations, strict=True):
            matrix *= gain
            matrix[:, -1] -= matrix[:, :-1] @ values.mean(0)
            values = ACTIVATIONS[activation](values @ matrix[:, :-1].T + matrix[:, -1])

    def _thaw(self, network: Network) -> Array:
        """Take the layers of `network`, and give the weights that `freeze` turns into them. A trim starts afresh."""
        matrices = as_matrices(flat_weights(network), layer_shapes(network))
        matrices[-1] = matrices[-1][: self.sizes[-1]] / np.array([1.0, 1.0, 1.0, self.gain])[: self.sizes[-1], None]
        matrices[0][:, -1] += matrices[0][:, :-1] @ self.centre
        matrices[0][:, :-1] *= self.width
        self.shapes = [(len(matrix), matrix.shape[1]) for matrix in matrices]
        self.sizes[1:] = [len(matrix) for matrix in matrices]
        self.activations = [layer.activation for layer in network.layers]
        return np.concatenate([matrix.ravel() for matrix in matrices])

    def _features(self, examples: Floats) -> Any:
        unit = input_unit(self.problem)
        scale = (unit * self.blank.scale).astype(np.float32)
        shift = (input_origin(self.problem) * unit - self.blank.origin) * self.blank.scale  # of an imported network
        offsets = examples[:, :-LABELS] * scale + shift.round(12).astype(np.float32)
        return self.blank.first_inputs(self.blank.context(offsets))

    def table(self, examples: Floats) -> Tensor:
        """One example a row: its standardised features, then its labels."""
        rows = examples.reshape(-1, examples.shape[-1])
        table = np.empty((len(rows), self.sizes[0] + LABELS), np.float32)
        for first in range(0, len(rows), ROWS_AT_ONCE):
            part = slice(first, first + ROWS_AT_ONCE)
            table[part, :-LABELS] = (self._features(rows[part]) - self.centre) / self.width
        table[:, -LABELS:] = rows[:, -LABELS:]
        return torch.from_numpy(table).to(self.weights.device)

    def __call__(self, table: Tensor) -> Tensor:
        """The outputs for the rows of a table. Only the latest call's can be differentiated."""
        if self.weights.device.type != "cpu":
            return self.unfused(table)
        if self._kernel is None or self._kernel.capacity < len(table):
            self._kernel = Kernel(self.sizes, self.activations, len(table))
        outputs: Tensor = _Fused.apply(self.weights, table, self._kernel)
        return outputs

    def unfused(self, table: Tensor) -> Tensor:
        """The same with torch's own operators, on any device."""
        values = table[:, :-LABELS]
        parts = self.weights.split([rows * columns for rows, columns in self.shapes])
        for part, shape, activation in zip(parts, self.shapes, self.activations, strict=True):
            matrix = part.view(shape)
            values = TORCH_ACTIVATIONS[activation](torch.addmm(matrix[:, -1], values, matrix[:, :-1].T))
        return values

    def freeze(self) -> Network:
        """Fold the standardisation into the first layer, and complete the head."""
        matrices = as_matrices(self.weights.detach().cpu().numpy().astype(float), self.shapes)
        matrices[0][:, :-1] /= self.width
        matrices[0][:, -1] -= matrices[0][:, :-1] @ self.centre
        head = np.zeros((sum(block.takes for block in self.blank.head), self.shapes[-1][1]))
        head[3:4, -1] = 30.0  # full throttle, unless it was learned
        head[: self.sizes[-1]] = matrices[-1] * np.array([1.0, 1.0, 1.0, self.gain])[: self.sizes[-1], None]
        pairs = zip([*matrices[:-1], head], self.activations, strict=True)
        return replace(self.blank, layers=tuple(Layer(m[:, :-1], m[:, -1], activation) for m, activation in pairs))
