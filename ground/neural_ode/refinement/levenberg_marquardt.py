"""Levenberg–Marquardt in its dual form, which is cheap with a few residuals a flight and many weights."""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from gcnet.core.arrays import Array
from gcnet.ground.checkpoint import Tensors
from gcnet.ground.neural_ode.refinement.kfac import Metric
from gcnet.ground.neural_ode.refinement.residuals import Misses, Trial
from gcnet.ground.settings import RefinementSettings
from gcnet.ground.training.weights import with_weights

DAMPING_RANGE = (1e-11, 1e3)
TRIES = 5
KNEE = 2.0  # times the median miss: beyond it a flight counts by its size, and no longer by its square
METRIC_SAMPLES = 2_000
# The metric's floor falls over this share of the steps: large misses need cautious moves, small ones fine detail.
FIRST_FLOOR, LAST_FLOOR, FLOOR_SHARE = 3e-2, 1e-5, 0.75
COLUMNS_AT_ONCE = 4_096


class LevenbergMarquardt:
    def __init__(self, misses: Misses, settings: RefinementSettings) -> None:
        self.misses, self.settings = misses, settings
        self.state: Tensors = {"damping": np.array(1e-2), "count": np.zeros(())}

    def step(self, weights: Array, trial: Trial) -> Array:
        """Better weights for the flights of `trial`, or the same ones."""
        self.state["count"] = self.state["count"] + 1
        sizes = np.linalg.norm(trial.residuals, axis=1)
        knee = KNEE * np.median(sizes) + 1e-300 if self.settings.robust else 1e3 * sizes.max() + 1e-300
        emphasis = (1.0 + (sizes / knee) ** 2) ** -0.25

        def loss(residuals: Array) -> float:
            return float(np.sqrt(knee**2 + (residuals**2).sum(1)).sum())

        mixes = emphasis[:, None, None] * np.eye(trial.residuals.shape[1])
        jacobian = self.misses.derivatives(trial, mixes).reshape(-1, len(weights))
        if not jacobian.any():
            return weights
        metric = None
        if self.settings.metric == "commands":
            share = min(float(self.state["count"]) / (FLOOR_SHARE * self.settings.steps), 1.0)
            floor = FIRST_FLOOR * (LAST_FLOOR / FIRST_FLOOR) ** share
            metric = Metric(trial.network, self.misses.features(trial, METRIC_SAMPLES), floor)
            metric.whiten(jacobian)
        # Flights from close starts have almost the same rows: their differences need double precision.
        parts = [slice(first, first + COLUMNS_AT_ONCE) for first in range(0, len(weights), COLUMNS_AT_ONCE)]
        gram = sum(block @ block.T for block in (jacobian[:, part].astype(float) for part in parts))
        diagonal = np.diag(gram)
        typical = np.median(diagonal[diagonal > 0]) * np.eye(len(diagonal))

        damping, better = float(self.state["damping"]), weights
        for attempt in range(TRIES):
            try:
                dual = cho_solve(cho_factor(gram + damping * typical), (emphasis[:, None] * trial.residuals).ravel())
            except LinAlgError:
                damping *= 5.0
                continue
            move = np.concatenate([dual @ jacobian[:, part].astype(float) for part in parts])
            candidate = weights - (metric.to_weights(move) if metric else move)
            if loss(self.misses.retry(trial, with_weights(trial.network, candidate)).residuals) < loss(trial.residuals):
                damping, better = damping / (1.0 if attempt else 3.0), candidate
                break
            damping *= 5.0
        self.state["damping"] = np.clip(np.array(damping), *DAMPING_RANGE)
        return better
