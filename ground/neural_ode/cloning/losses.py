"""Cloning losses, each giving one value an example. Labels are the optimal direction and the switching function."""

from collections.abc import Callable

import torch
from torch import Tensor

SWITCH_SCALE = 0.1  # errors of the switching function count in full within this of zero, and less beyond
COAST_WEIGHT = 0.1  # the direction matters little while the engine is well off


def _squared_distance(outputs: Tensor, labels: Tensor) -> Tensor:
    """Between the unit vectors. Sums run down the columns of a transposed copy, which torch does much faster."""
    vector = outputs[:, :3].T.contiguous()
    error = vector * (vector * vector).sum(0).add(1e-20).rsqrt() - labels[:, :3].T.contiguous()
    return (error * error).sum(0)


def distance(outputs: Tensor, labels: Tensor) -> Tensor:
    """The distance between unit vectors, plus the error of the fourth output from minus the switching function.

    Left unsquared, it goes on improving the examples that already fit well, which are the ones that get flown.
    """
    loss = _squared_distance(outputs, labels).add(1e-11).sqrt()
    if outputs.shape[1] == 3:
        return loss
    switching = labels[:, 3]
    nearness = (switching / SWITCH_SCALE).square_().add_(1.0).rsqrt_()
    weight = torch.where(switching > SWITCH_SCALE, nearness.clamp(min=COAST_WEIGHT), 1.0)
    return weight * loss + nearness * (outputs[:, 3] + switching).abs()


def cosine(outputs: Tensor, labels: Tensor) -> Tensor:
    """The paper's: one less the cosine similarity, plus the squared error of the throttle."""
    loss = 0.5 * _squared_distance(outputs, labels)  # equal to 1 − cos, without its cancellation
    if outputs.shape[1] == 3:
        return loss
    return loss + (outputs[:, 3].sigmoid() - (labels[:, 3] < 0).float()).square()


LOSSES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {"distance": distance, "cosine": cosine}
