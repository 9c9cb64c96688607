"""Sensitivities the paper's way: heyoka's forward variational equations, with the network in the right-hand side.

There is one equation for every state and weight, so this suits small networks, and checks the adjoint.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.mission.two_body import Problem
from gcnet.core.network.activations import GELU_CUBIC, GELU_GAIN, LEAK
from gcnet.core.network.blocks import Context, command_of
from gcnet.core.network.definition import Network
from gcnet.core.symbolic.symbols import HEYOKA, Expression
from gcnet.ground.neural_ode.refinement.closed_loop import ClosedLoop, closed_loop_of
from gcnet.ground.neural_ode.refinement.neural_ode import Cases, Flown
from gcnet.ground.training.weights import as_matrices, flat_weights, layer_shapes

MOST_WEIGHTS = 6_000
NODES = 65
MOST_STEPS = 100_000
SATURATED = 30.0  # a few more, and a sigmoid rounds to 1
ACTIVATIONS: dict[str, Any] = {
    "linear": lambda x: x,
    "softplus": lambda x: hy.relu(x) + hy.log(1.0 + hy.exp(x - 2.0 * hy.relu(x))),  # never overflows
    "tanh": hy.tanh,
    "sigmoid": hy.sigmoid,
    "relu": hy.relu,
    "sine": hy.sin,
    "leaky_relu": lambda x: hy.relu(x, LEAK),
    "ramp": lambda x: hy.relu(x) - hy.relu(x - 1.0),
    "elu": lambda x: hy.relu(x) + hy.exp(-hy.relu(-x)) - 1.0,
    "softsign": lambda x: x / (1.0 + hy.relu(x) + hy.relu(-x)),
    "swish": lambda x: x * hy.sigmoid(x),
    "hardswish": lambda x: x * ACTIVATIONS["ramp"](x / 6.0 + 0.5),
    "mish": lambda x: x * hy.tanh(ACTIVATIONS["softplus"](x)),
    "gelu": lambda x: x * (1.0 + hy.erf(x * 0.5**0.5)) / 2.0,
    "gelu_tanh": lambda x: x * hy.sigmoid(GELU_GAIN * x * (1.0 + GELU_CUBIC * x * x)),
}


def _switches(loop: ClosedLoop, outputs: Sequence[Expression], tolerance: float) -> list[Any]:
    """Events that end a step where a sigmoid of the head, such as the throttle, comes out of saturation.

    Until then its Taylor series gives no sign of the switch, so a step could leap over it.
    """
    arguments = []

    def sigmoid(argument: Expression) -> Expression:
        arguments.append(argument)
        return hy.sigmoid(argument)

    command_of(loop.head_blocks, Context(HEYOKA._replace(sigmoid=sigmoid), (), ()), list(outputs))
    edge, falling = min(-math.log(tolerance), SATURATED), hy.event_direction.negative
    return [
        hy.t_event(side * argument - edge, callback=lambda *_: True, direction=falling)
        for argument in arguments
        for side in (-1.0, 1.0)
    ]


@lru_cache(maxsize=4)
def _integrator(loop: ClosedLoop, layers: tuple[tuple[int, str], ...], tolerance: float, variational: bool) -> Any:
    """The run-time parameters are the weights. Time runs up to zero, so that the time to go is its negative."""
    problem = loop.problem
    features = loop.features([*problem.variables, *[-hy.time] * problem.fixed_time])
    widths = [width for width, _ in layers]
    outputs = hy.model.ffnn(features, widths[:-1], widths[-1], [ACTIVATIONS[name] for _, name in layers])
    constants = dict(zip(loop.constants, map(hy.expression, [*problem.parameters(), *np.eye(3).ravel()]), strict=True))
    command = [hy.expression(f"command_{i}") for i in range(problem.commands)]
    rates = hy.subs(
        loop.rates(problem.variables, command), constants | dict(zip(command, loop.command(outputs), strict=True))
    )
    system = list(zip(problem.variables, rates, strict=True))
    if variational:
        system = hy.var_ode_sys(system, hy.var_args.params)
    events = _switches(loop, outputs, tolerance)
    return hy.taylor_adaptive(system, problem.start, tol=tolerance, compact_mode=True, t_events=events)


def _heyoka_order(network: Network) -> Any:
    """The index into `flat_weights` of each of heyoka's parameters: all weights first, then all biases."""
    matrices = as_matrices(np.arange(network.weight_count), layer_shapes(network))
    return np.concatenate([*(m[:, :-1].ravel() for m in matrices), *(m[:, -1] for m in matrices)])


class Variational:
    """Continuous feedback without errors. `tolerance` is as for the adjoint."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance * problem.tolerance[0] / problem.length

    def _prepared(self, network: Network, cases: Cases, variational: bool) -> Any:
        if network.weight_count > MOST_WEIGHTS or cases.lag or cases.to_cutoff or cases.bias.any():
            raise InputError(
                f"refinement.sensitivities: the variational equations take at most {MOST_WEIGHTS} weights (this "
                f"network has {network.weight_count}) and no dispersions. Choose adjoint."
            )
        layers = tuple((len(layer.bias), layer.activation) for layer in network.layers)
        integrator = _integrator(closed_loop_of(self.problem, network), layers, self.tolerance, variational)
        integrator.pars[:] = flat_weights(network)[_heyoka_order(network)]
        return integrator

    def _launch(self, integrator: Any, cases: Cases, flight: int) -> None:
        integrator.time, integrator.state[:] = -cases.durations[flight] / self.problem.time, 0.0
        integrator.state[: self.problem.states] = cases.starts.states[flight] / self.problem.state_unit
        if integrator.with_events:
            integrator.reset_cooldowns()

    def fly(self, network: Network, cases: Cases) -> Flown:
        integrator = self._prepared(network, cases, variational=False)
        times = np.linspace(0.0, cases.durations / self.problem.time, NODES)
        states = np.full((NODES, self.problem.states, len(cases)), np.nan)
        for flight in range(len(cases)):
            self._launch(integrator, cases, flight)
            grid = times[:, flight] - times[-1, flight]
            path = integrator.propagate_grid(grid, max_steps=MOST_STEPS)[-1]
            states[: len(path), :, flight] = path
        return Flown(times, states, np.gradient(states, axis=0) / times[1], np.ones(times.shape, bool))

    def derivatives(self, network: Network, cases: Cases, flown: Flown, weightings: Array) -> Array:
        integrator, n = self._prepared(network, cases, variational=True), self.problem.states
        result, order = np.zeros((*weightings.shape[:2], network.weight_count)), _heyoka_order(network)
        for flight in np.flatnonzero(np.isfinite(flown.ends).all(1)).tolist():
            self._launch(integrator, cases, flight)
            integrator.propagate_until(0.0, max_steps=MOST_STEPS)
            result[flight][:, order] = weightings[flight] @ integrator.state[n:].reshape(n, -1)
        return result
