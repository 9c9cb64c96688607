"""The network while it is being cloned: torch weights that act on standardised features."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gcnet.core.arrays import Floats
from gcnet.core.network import Layer, Network, features
from gcnet.core.problem import problem_of
from gcnet.core.reference import Reference
from gcnet.ground.blueprint import blank_network, switch_gain
from gcnet.ground.dataset import LABELS, input_unit
from gcnet.ground.kernel import Kernel
from gcnet.ground.settings import TrainingSettings
from gcnet.ground.weights import as_matrices

TORCH_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "linear": lambda x: x,
    "softplus": torch.nn.functional.softplus,
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "relu": torch.relu,
    "sine": torch.sin,
}
ROWS_AT_ONCE = 1 << 16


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
    """Random weights at first. `sample` holds examples, whose features set the standardisation."""

    def __init__(
        self, reference: Reference, settings: TrainingSettings, sample: Floats, rng: np.random.Generator
    ) -> None:
        self.problem, self.settings = problem_of(reference.mission), settings
        self.blank = blank_network(reference, settings)
        self.gain = switch_gain(reference) if settings.loss == "distance" else 1.0
        seen = self._features(sample.reshape(-1, sample.shape[-1])).astype(float)
        self.centre, self.width = seen.mean(0), np.where(seen.std(0) > 1e-12, seen.std(0), 1.0)

        self.sizes = [seen.shape[1], *[settings.width] * settings.depth, 3 + self.problem.throttled]
        self.activations = [*[settings.activation] * settings.depth, "linear"]
        self.shapes = [(outputs, inputs + 1) for inputs, outputs in zip(self.sizes, self.sizes[1:], strict=False)]
        drawn = np.concatenate([rng.normal(0, columns**-0.5, rows * columns) for rows, columns in self.shapes])
        self.weights = torch.tensor(drawn, dtype=torch.float32, device=settings.device, requires_grad=True)
        self._kernel: Kernel | None = None

    def _features(self, examples: Floats) -> Any:
        scale = (input_unit(self.problem) * self.blank.scale).astype(np.float32)
        return features(examples[:, :-LABELS] * scale, self.blank.zoom)  # type: ignore[arg-type]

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
        head = np.zeros((self.problem.commands + (self.blank.trim > 0), self.shapes[-1][1]))
        head[3:4, -1] = 30.0  # full throttle, unless it was learned
        head[: self.sizes[-1]] = matrices[-1] * np.array([1.0, 1.0, 1.0, self.gain])[: self.sizes[-1], None]
        pairs = zip([*matrices[:-1], head], self.activations, strict=True)
        return replace(self.blank, layers=tuple(Layer(m[:, :-1], m[:, -1], activation) for m, activation in pairs))
