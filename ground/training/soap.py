"""The SOAP optimiser (Vyas et al., arXiv:2409.11321): Adam in the eigenbases of each layer's gradient covariances."""

from collections.abc import Sequence

import numpy as np

from gcnet.ground.checkpoint import Tensors
from gcnet.ground.training.mlp import Reals
from gcnet.ground.training.weights import as_matrices

OBSERVE_EVERY, REFRESH_EVERY = 2, 20
LONGEST_STEP = 2.0  # in rates, along each direction of a basis. Adam's own moments allow 1.7


def clipped_size(size: float, usual: float, count: int) -> tuple[float, float]:
    """A gradient's size cut to twice the usual one, and the usual one after update number `count`."""
    clipped = min(size, 2.0 * usual or size)
    return clipped, usual + (clipped - usual) / min(count + 1, 10)


class Soap:
    """For a flat vector that holds matrices of the given `shapes`, one after another.

    Both moments are kept in the rotated bases, so a step costs four matrix products a layer.
    """

    def __init__(
        self,
        shapes: Sequence[tuple[int, int]],
        momentum: float = 0.95,
        memory: float = 0.99,
        longest_step: float = LONGEST_STEP,
    ) -> None:
        self._shapes, self._momentum, self._memory, self._longest_step = shapes, momentum, memory, longest_step
        self._rotated, self._change = np.zeros((2, sum(rows * columns for rows, columns in shapes)), np.float32)
        self._views = list(zip(as_matrices(self._rotated, shapes), as_matrices(self._change, shapes), strict=True))
        self.state: Tensors = {"step": np.zeros(1), "mean": self._change.copy(), "square": self._change.copy()}
        for layer, shape in enumerate(shapes):
            for axis, size in enumerate(shape):
                self.state[f"covariance.{layer}.{axis}"] = np.zeros((size, size), np.float32)
                self.state[f"basis.{layer}.{axis}"] = np.eye(size, dtype=np.float32)

    def change(self, gradient: Reals, rate: float) -> Reals:
        """What to add to the weights. The next call overwrites it."""
        state, matrices = self.state, as_matrices(gradient.astype(np.float32, copy=False), self._shapes)
        state["step"] += 1
        count = int(state["step"][0])
        if count == 1 or count % OBSERVE_EVERY == 0:
            for layer, matrix in enumerate(matrices):
                for axis, side in enumerate((matrix, matrix.T)):
                    state[f"covariance.{layer}.{axis}"] *= self._memory**OBSERVE_EVERY
                    state[f"covariance.{layer}.{axis}"] += side @ side.T
        if count == 1 or count % REFRESH_EVERY == 0:
            self._refresh(first=count == 1)

        bases = [(state[f"basis.{layer}.0"], state[f"basis.{layer}.1"]) for layer in range(len(matrices))]
        for (left, right), matrix, (rotated, _) in zip(bases, matrices, self._views, strict=True):
            np.matmul(left.T @ matrix, right, out=rotated)
        state["mean"] += (1 - self._momentum) * (self._rotated - state["mean"])
        state["square"] += (1 - self._memory) * (self._rotated**2 - state["square"])
        rate *= (1 - self._memory**count) ** 0.5 / (1 - self._momentum**count)
        np.divide(-rate * state["mean"], np.sqrt(state["square"]) + 1e-12, out=self._rotated)
        for (left, right), (rotated, change) in zip(bases, self._views, strict=True):
            np.matmul(left @ rotated, right.T, out=change)
        return self._change

    def _refresh(self, first: bool) -> None:
        """Move each basis one power iteration nearer to its covariance's eigenvectors, and the moments with it."""
        moments = zip(*(as_matrices(self.state[name], self._shapes) for name in ("mean", "square")), strict=True)
        for layer, (mean, square) in enumerate(moments):
            for axis in (0, 1):
                covariance, old = self.state[f"covariance.{layer}.{axis}"], self.state[f"basis.{layer}.{axis}"]
                if first:
                    new = np.linalg.eigh(covariance.astype(float))[1][:, ::-1]
                else:
                    image = covariance @ old
                    order = np.argsort(-(old * image).sum(0), kind="stable")
                    square[:] = square.take(order, axis)
                    new = np.linalg.qr(image[:, order])[0]
                turn = old.T @ new
                mean[:] = mean @ turn if axis else turn.T @ mean
                old[:] = new
        # The squares are only reordered, so the mean may have turned into a direction whose square is still tiny.
        np.maximum(self.state["square"], (self.state["mean"] / self._longest_step) ** 2, out=self.state["square"])
