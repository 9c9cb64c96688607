"""How a flight's final state depends on every weight: one interface, and the adjoint that scales.

With ``x' = F(x, y(x, θ))``, the row ``l`` that starts at arrival as a weighting of the final state obeys
``l' = −l A`` backwards along the flown states, and that weighting changes with the weights by
``∫ l (∂F/∂y) (∂y/∂θ) dt``. The states are kept from the forward flight: the closed loop is unstable backwards.
"""

from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from gcnet.core.arrays import Array
from gcnet.core.mission.two_body import Problem
from gcnet.core.network.definition import Network
from gcnet.ground.neural_ode.refinement.closed_loop import closed_loop_of
from gcnet.ground.neural_ode.refinement.neural_ode import Cases, Flown, fly_smooth, sensed_along
from gcnet.ground.training.mlp import INT, POINTER, Kernel, Reals, native_library

# Enough for a gradient. Levenberg–Marquardt works on the differences between flights, and needs every step.
GRADIENT_STRIDE = 3


class Sensitivities(Protocol):
    """A source of Neural ODE flights and of their derivatives by the weights, in scaled units."""

    def fly(self, network: Network, cases: Cases) -> Flown: ...

    def derivatives(self, network: Network, cases: Cases, flown: Flown, weightings: Array) -> Reals:
        """The derivatives of ``weightings @ final state``: from (flights, rows, states) to (flights, rows, weights)."""


@cache
def _sweep() -> Any:
    sweep = native_library(Path(__file__).with_name("adjoint.c")).sweep
    sweep.argtypes = [INT] * 4 + [POINTER] * 4
    return sweep


class Adjoint:
    """Time and memory grow in proportion to the number of weights.

    Before arrival, the adjoint takes one step for every `stride` of the flight.
    """

    def __init__(self, problem: Problem, tolerance: float, dtype: DTypeLike = np.float32, stride: int = 1) -> None:
        self.problem, self.tolerance, self.dtype, self.stride = problem, tolerance, dtype, stride

    def fly(self, network: Network, cases: Cases) -> Flown:
        return fly_smooth(self.problem, network, cases, self.tolerance, self.dtype)

    def derivatives(self, network: Network, cases: Cases, flown: Flown, weightings: Array) -> Reals:
        problem, loop = self.problem, closed_loop_of(self.problem, network)
        n, rows, outputs, constants = problem.states, weightings.shape[1], loop.outputs, cases.constants
        most_nodes = 2 * int(flown.taken.sum(0).max())
        kernel = Kernel.of(network, most_nodes, self.dtype)
        units = np.repeat(np.eye(outputs, dtype=self.dtype)[:, None], most_nodes, axis=1)
        ends = np.cumsum([0, n, problem.inputs, len(constants), outputs, *[loop.feature_count] * outputs]).tolist()
        weightings = np.ascontiguousarray(weightings, dtype=float)

        result = np.zeros((len(cases), rows, network.weight_count), self.dtype)
        for flight in np.flatnonzero(np.isfinite(flown.ends).all(1)).tolist():
            times, path, rates = flown.path(flight, self.stride)
            arguments = np.empty((ends[-1], len(times)))
            states, sensed, constant_rows, output_rows, *slopes = (arguments[a:b] for a, b in pairwise(ends))
            states[:], sensed[:] = path, sensed_along(problem, cases, flight, times, path, rates)
            constant_rows[:] = constants[:, flight, None]
            output_rows[:] = kernel.forward(loop.compiled_features(sensed).T).T
            for unit, slope in zip(units, slopes, strict=True):
                kernel.pull_to_features(unit[: len(times)], slope)
            pulls = np.zeros((rows, len(times), outputs))
            arrays = (loop.compiled_jacobians(arguments), times, weightings[flight], pulls)
            _sweep()(n, outputs, len(times), rows, *(array.ctypes.data for array in arrays))
            for pull, row in zip(pulls, result[flight], strict=True):
                kernel.pull_to_weights(pull, row)
        return result
