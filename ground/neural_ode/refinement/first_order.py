"""The paper's optimisers: gradient descent on the mean squared miss, with Adam or with a line search."""

import numpy as np
from scipy.optimize import minimize_scalar

from gcnet.core.arrays import Array
from gcnet.ground.checkpoint import Tensors
from gcnet.ground.neural_ode.refinement.residuals import Misses, Trial
from gcnet.ground.settings import RefinementSettings
from gcnet.ground.training.weights import as_matrices, layer_shapes, with_weights

MOMENTUM, MEMORY = 0.97, 0.995  # the loss is a long narrow valley, which wants more momentum than the usual 0.9
WARM_UP = 0.04  # of the steps; Adam's first steps move every weight by the whole rate, all to the same effect
SEARCH_DECADES = (-5.0, 0.5)  # around the step that would remove the whole miss, were the miss linear
ERRATIC = 30.0  # times the median sensitivity
SPIKE = 2.0  # times the gradient's running root mean square: Adam clips it there
FEATURE_SAMPLES = 2_000


def squared_miss(trial: Trial) -> float:
    return float((trial.residuals**2).sum(1).mean())


def gradient(misses: Misses, trial: Trial) -> Array:
    """Of `squared_miss`, by the weights, without the flights that are far more sensitive than the others.

    Where a clone's direction vector passes near zero its command chatters, and the flight's derivatives reach 1e30.
    """
    each = misses.derivatives(trial, 2.0 * trial.residuals[:, None])[:, 0].astype(float)
    gains = np.linalg.norm(each, axis=1) / (np.linalg.norm(trial.residuals, axis=1) + 1e-300)
    usual = np.quantile(gains[gains > 0], 0.5, method="lower") if gains.any() else 0.0
    result: Array = (gains <= ERRATIC * usual) @ each / len(each)
    return result


class _Descent:
    """Descends in the weights as they act on standardised inputs, so that a step does not depend on input units.

    A frozen network has its standardisation folded into the first layer. It is measured again on the first flights.
    """

    def __init__(self, misses: Misses, settings: RefinementSettings) -> None:
        self.misses, self.settings = misses, settings
        self.state: Tensors = {}

    def move(self, weights: Array, trial: Trial, slope: Array) -> Array:
        raise NotImplementedError

    def step(self, weights: Array, trial: Trial) -> Array:
        slope = gradient(self.misses, trial)
        if not slope.any():  # every flight chatters or fails: go back to where there was a way on
            if "mean" in self.state:
                self.state["mean"] = np.zeros_like(weights)
            return self.state.get("sound", weights)
        self.state["sound"] = weights
        if "centre" not in self.state:
            seen = self.misses.features(trial, FEATURE_SAMPLES)
            self.state |= {"centre": seen.mean(0), "width": np.where(seen.std(0) > 1e-9, seen.std(0), 1.0)}
        first = as_matrices(slope, layer_shapes(trial.network))[0]
        first[:, :-1] = (first[:, :-1] - first[:, -1:] * self.state["centre"]) / self.state["width"]
        return weights - self.move(weights, trial, slope)

    def folded(self, trial: Trial, move: Array) -> Array:
        """A move of the standardised weights as one of the frozen weights."""
        move = move.copy()
        first = as_matrices(move, layer_shapes(trial.network))[0]
        first[:, :-1] /= self.state["width"]
        first[:, -1] -= first[:, :-1] @ self.state["centre"]
        return move


class Adam(_Descent):
    """Its rate rises to `learning_rate`, then falls evenly to zero at the last step."""

    def move(self, weights: Array, trial: Trial, slope: Array) -> Array:
        state, steps = self.state, self.settings.steps
        if "square" in state:  # momentum would turn one spike into a kick of many steps
            usual = np.sqrt(state["square"].sum() / (1 - MEMORY ** state["count"]))
            slope = slope * min(1.0, SPIKE * usual / np.linalg.norm(slope))
        count = state["count"] = np.asarray(state.get("count", 0) + 1)
        state["mean"] = MOMENTUM * state.get("mean", 0.0) + (1 - MOMENTUM) * slope
        state["square"] = MEMORY * state.get("square", 0.0) + (1 - MEMORY) * slope**2
        mean, square = state["mean"] / (1 - MOMENTUM**count), state["square"] / (1 - MEMORY**count)
        rate = self.settings.learning_rate * min(1.0, float(count) / (WARM_UP * steps)) * (1.0 - count / (steps + 1))
        return self.folded(trial, rate * mean / (np.sqrt(square) + 1e-30))


class LineSearch(_Descent):
    """Steepest descent, as far as is best for the step's flights."""

    def move(self, weights: Array, trial: Trial, slope: Array) -> Array:
        before = squared_miss(trial)
        whole = self.folded(trial, 2.0 * before * slope / (slope @ slope))

        def loss(decades: float) -> float:
            moved = self.misses.retry(trial, with_weights(trial.network, weights - 10**decades * whole))
            return float(np.log(squared_miss(moved) + 1e-300))

        found = minimize_scalar(loss, bounds=SEARCH_DECADES, method="bounded", options={"xatol": 0.05})
        return 10**found.x * whole if np.exp(found.fun) < before else np.zeros_like(whole)
