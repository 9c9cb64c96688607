"""The Neural ODE as heyoka expressions: the plant with a network's features before it and its head after it.

``x' = F(x, y)`` with ``y = layers(φ(x))``, in scaled units. Everything but the layers is stated here, so that the
adjoint and the variational equations differentiate the same system.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import heyoka as hy

from gcnet.core.mission.two_body import PARAMETERS, Problem
from gcnet.core.network.blocks import Context, FeatureBlock, HeadBlock, command_of, features_of
from gcnet.core.network.definition import Network
from gcnet.core.symbolic.symbols import HEYOKA, Expression, symbols
from gcnet.ground.teachers.indirect.examples import input_unit


def dot(a: Sequence[Expression], b: Sequence[Expression]) -> Expression:
    return hy.sum([p * q for p, q in zip(a, b, strict=True)])


def _compiled(outputs: Sequence[Expression], arguments: Sequence[Expression]) -> Any:
    """On one thread: heyoka's others would spin between these short calls, and take a core for nothing."""
    return partial(hy.cfunc(outputs, arguments), batch_parallel=False)


class ClosedLoop:
    """The parts of the Neural ODE that do not depend on the weights. Get one from `closed_loop_of`.

    A flight's *constants* are the problem's parameters, then the rotation matrix of its pointing error by rows.
    """

    def __init__(
        self,
        problem: Problem,
        origin: tuple[float, ...],
        scale: tuple[float, ...],
        features: tuple[FeatureBlock, ...],
        head: tuple[HeadBlock, ...],
    ) -> None:
        self.problem, self.feature_blocks, self.head_blocks = problem, features, head
        self.outputs = sum(block.takes for block in head)
        self.unit = input_unit(problem)
        self.origin, self.scale = (origin / self.unit).tolist(), (scale * self.unit).tolist()
        self.feature_count = problem.inputs + sum(block.width for block in features)
        self.constants = symbols("constant", len(PARAMETERS) + 9)

    def features(self, sensed: Sequence[Expression]) -> list[Expression]:
        offsets = [(x - origin) * scale for x, origin, scale in zip(sensed, self.origin, self.scale, strict=True)]
        return features_of(self.feature_blocks, Context(HEYOKA, offsets, ()))

    def command(self, outputs: Sequence[Expression]) -> list[Expression]:
        return command_of(self.head_blocks, Context(HEYOKA, (), ()), list(outputs))

    def rates(self, state: Sequence[Expression], command: Sequence[Expression]) -> list[Expression]:
        turn = self.constants[len(PARAMETERS) :]
        direction = [dot(turn[3 * i : 3 * i + 3], command[:3]) for i in range(3)]
        rates = self.problem.rates(state, direction, command[3] if len(command) == 4 else 1.0)
        return list(hy.subs(rates, {hy.par[i]: self.constants[i] for i in range(len(PARAMETERS))}))

    @cached_property
    def compiled_rates(self) -> Any:
        """From (state, command, constants) to the state's rates."""
        state, command = self.problem.variables, symbols("command", self.problem.commands)
        return _compiled(self.rates(state, command), [*state, *command, *self.constants])

    @cached_property
    def compiled_features(self) -> Any:
        """From the scaled inputs to the first layer's."""
        sensed = symbols("sensed", self.problem.inputs)
        return _compiled(self.features(sensed), sensed)

    @cached_property
    def compiled_jacobians(self) -> Any:
        """From (state, inputs, constants, y, ∂y/∂φ by rows) to A = dF/dx through the network, then B = ∂F/∂y."""
        state, sensed = self.problem.variables, symbols("sensed", self.problem.inputs)
        outputs = symbols("output", self.outputs)
        slopes = [symbols(f"slope_{o}", self.feature_count) for o in range(self.outputs)]
        by_state = [[hy.diff(feature, x) for feature in self.features(sensed)] for x in sensed[: len(state)]]
        gains = [[dot(row, column) for row in slopes] for column in by_state]
        rates = self.rates(state, self.command(outputs))
        b = [[hy.diff(rate, y) for y in outputs] for rate in rates]
        a = [
            hy.diff(rate, x) + dot(row, gain)
            for rate, row in zip(rates, b, strict=True)
            for x, gain in zip(state, gains, strict=True)
        ]
        arguments = [*state, *sensed, *self.constants, *outputs, *(slope for row in slopes for slope in row)]
        return _compiled([*a, *(entry for row in b for entry in row)], arguments)


_cached = lru_cache(maxsize=8)(ClosedLoop)


def closed_loop_of(problem: Problem, network: Network) -> ClosedLoop:
    return _cached(problem, tuple(network.origin), tuple(network.scale), network.features, network.head)
