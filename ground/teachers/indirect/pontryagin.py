"""The necessary conditions of optimality, derived from the Hamiltonian.

With the running cost L, ``H = λ·f(x, u) + L``. It is differentiated with the control held as a symbol, and the
minimising control is substituted afterwards. The direction is ``−λv/|λv|``.

- Minimum propellant: ``L = q·u − ε·log(u(1 − u))``, where q is the mass flow at full throttle, relative to the
  engine's rated one. H is linear in the throttle u but for the barrier, and the coefficient of u is the switching
  function.
- Minimum time: the throttle is 1 and L is a positive constant, left out here. The costate's scale is then free,
  and the free-time condition reads ``λ·f < 0``.

An *extremal state* z is the scaled state followed by the costate.
"""

from collections.abc import Sequence
from functools import lru_cache

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.two_body import EXHAUST_SPEED, PARAMETERS, THRUST, Compiled, Problem
from gcnet.core.symbolic.symbols import Expression

SMOOTHING = hy.par[len(PARAMETERS)]


def smoothed_throttle(switching: Expression) -> Expression:
    """The throttle that minimises H, in a form that does not cancel as the smoothing vanishes."""
    return 0.5 - 0.5 * switching / (2.0 * SMOOTHING + hy.sqrt(switching * switching + 4.0 * SMOOTHING * SMOOTHING))


def thrust_term(
    problem: Problem, state: Sequence[Expression], primer: Expression, costate: list[Expression]
) -> Expression:
    """The coefficient of the throttle in H, with the thrust along a primer of that length."""
    push, flow = problem.engine(state)
    by_mass = THRUST / EXHAUST_SPEED * costate[6] if problem.has_mass else 0.0
    return flow * (float(problem.throttled) - by_mass) - push * primer


class Canonical:
    """The state and costate equations of a problem. Get one from `canonical_of`."""

    def __init__(self, problem: Problem) -> None:
        state = problem.variables
        costate = [hy.expression(f"costate_{variable}") for variable in state]
        throttle, *direction = hy.make_vars("throttle", "dx", "dy", "dz")
        rates = problem.rates(state, direction, throttle)
        hamiltonian = hy.sum([a * b for a, b in zip(costate, rates, strict=True)])

        primer = hy.sqrt(hy.sum([c * c for c in costate[3:6]]))
        control = {d: -c / primer for d, c in zip(direction, costate[3:6], strict=True)}
        switching = hy.expression(-1.0)
        control[throttle] = hy.expression(1.0)
        if problem.throttled:
            hamiltonian += throttle * problem.engine(state)[1]
            switching = thrust_term(problem, state, primer, costate)
            control[throttle] = smoothed_throttle(switching)

        self.problem = problem
        self.variables = [*state, *costate]
        self.switching = switching
        derivatives = hy.subs([*rates, *(-hy.diff(hamiltonian, x) for x in state)], control)
        self.system = list(zip(self.variables, derivatives, strict=True))
        self.hamiltonian_expression = hy.subs(hamiltonian, control)
        outputs = [self.hamiltonian_expression, *(control[d] for d in direction), control[throttle], switching]
        self._evaluate = Compiled(outputs, self.variables, len(PARAMETERS) + 1)

    def parameters(self, smoothing: float) -> Array:
        """The problem's parameters at the design thrust, then the smoothing ε.

        An integrator takes only as many as its equations use: ``parameters(ε)[: len(integrator.pars)]``.
        """
        values = np.append(self.problem.parameters(), smoothing)
        values[PARAMETERS.index("thrust")] *= self.problem.design_share
        return values

    def to_cartesian(self, extremals: Array) -> Array:
        return extremals.copy()

    def from_cartesian(self, extremals: Array, near: Array) -> Array:
        return extremals

    def hamiltonian(self, extremal: Array, smoothing: float) -> Array:
        """H at extremal states along the first axis, without the barrier, which vanishes as ε·log ε."""
        return self._evaluate(extremal, self.parameters(smoothing))[0]

    def control(self, extremal: Array, smoothing: float) -> Array:
        """The direction, the throttle and the switching function (negative in a burn), along the first axis."""
        return self._evaluate(extremal, self.parameters(smoothing))[1:]


@lru_cache(maxsize=8)
def canonical_of(problem: Problem) -> Canonical:
    return Canonical(problem)
