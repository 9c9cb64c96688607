"""The paper's optimisers: gradient descent on the mean squared miss, with Adam or with a line search."""

import numpy as np
from scipy.optimize import minimize_scalar

from gcnet.core.arrays import Array
from gcnet.ground.checkpoint import Tensors
from gcnet.ground.misses import Misses, Trial
from gcnet.ground.settings import RefinementSettings
from gcnet.ground.weights import with_weights

MOMENTUM, MEMORY = 0.9, 0.999
SEARCH_DECADES = (-3.0, 0.5)  # around the step that would remove the whole miss, were the miss linear


def squared_miss(trial: Trial) -> float:
    return float((trial.residuals**2).sum(1).mean())


def gradient(misses: Misses, trial: Trial) -> Array:
    """Of `squared_miss`, by the weights."""
    result: Array = misses.derivatives(trial, 2.0 * trial.residuals[:, None])[:, 0].mean(0, dtype=float)
    return result


class Adam:
    def __init__(self, misses: Misses, settings: RefinementSettings) -> None:
        self.misses, self.rate = misses, settings.learning_rate
        self.state: Tensors = {"count": np.zeros(()), "mean": np.zeros(()), "square": np.zeros(())}

    def step(self, weights: Array, trial: Trial) -> Array:
        slope, state = gradient(self.misses, trial), self.state
        state["count"] = state["count"] + 1
        state["mean"] = MOMENTUM * state["mean"] + (1 - MOMENTUM) * slope
        state["square"] = MEMORY * state["square"] + (1 - MEMORY) * slope**2
        mean, square = (
            state["mean"] / (1 - MOMENTUM ** state["count"]),
            state["square"] / (1 - MEMORY ** state["count"]),
        )
        moved: Array = weights - self.rate * mean / (np.sqrt(square) + 1e-30)
        return moved


class LineSearch:
    def __init__(self, misses: Misses, settings: RefinementSettings) -> None:
        self.misses = misses
        self.state: Tensors = {}

    def step(self, weights: Array, trial: Trial) -> Array:
        slope, before = gradient(self.misses, trial), squared_miss(trial)
        if not slope.any():
            return weights
        whole = 2.0 * before * slope / (slope @ slope)

        def loss(decades: float) -> float:
            return squared_miss(self.misses.retry(trial, with_weights(trial.network, weights - 10**decades * whole)))

        found = minimize_scalar(loss, bounds=SEARCH_DECADES, method="bounded", options={"xatol": 0.05})
        return weights - 10**found.x * whole if found.fun < before else weights
