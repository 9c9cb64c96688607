"""The problem in modified equinoctial elements (p, f, g, h, k, L), which suit flights of several revolutions.

The elements describe the inertial orbit, with μ = 1, in the axes of the mission's frame. Only kinematics is stated
here: the engine and the perturbations come from `Problem`. The elements are singular for an orbit that runs backwards
in the xy-plane, so a retrograde mission is described in axes turned over about x.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.orbits import frame_velocity
from gcnet.core.mission.two_body import PARAMETERS, ROTATION_RATE, Compiled, Problem
from gcnet.core.symbolic.symbols import Expression
from gcnet.ground.teachers.indirect.pontryagin import smoothed_throttle, thrust_term

TURN = 2.0 * np.pi


def sense(problem: Problem) -> float:
    """1 where the mission's orbits run anticlockwise about z on the whole, otherwise −1."""
    ends = np.array([problem.start[:6], problem.target])
    return 1.0 if np.cross(ends[:, :3], problem.inertial_velocity(ends))[:, 2].sum() >= 0.0 else -1.0


def elements_of(problem: Problem, states: Array) -> Array:
    """The elements of scaled states along the last axis, followed by their mass; NaN for a purely radial motion."""
    turned = np.array([1.0, sense(problem), sense(problem)])
    position, velocity = states[..., :3] * turned, problem.inertial_velocity(states) * turned
    momentum = np.cross(position, velocity)
    size = np.linalg.norm(momentum, axis=-1)
    with np.errstate(all="ignore"):
        h, k = -momentum[..., 1] / (size + momentum[..., 2]), momentum[..., 0] / (size + momentum[..., 2])
        first, second, _ = (np.stack(axis, axis=-1) for axis in _axes(h, k))
    eccentricity = np.cross(velocity, momentum) - position / np.linalg.norm(position, axis=-1, keepdims=True)
    longitude = np.arctan2(np.vecdot(position, second), np.vecdot(position, first))
    orbit = [size**2, np.vecdot(eccentricity, first), np.vecdot(eccentricity, second), h, k, longitude]
    return np.concatenate([np.stack(orbit, axis=-1), states[..., 6 : problem.states]], axis=-1)


def _axes(h: Expression, k: Expression) -> list[list[Expression]]:
    """The equinoctial axes, for arrays or expressions: two in the orbit's plane, then its normal."""
    hh, kk, hk = h * h, k * k, 2.0 * h * k
    rows = [[1.0 + hh - kk, hk, -2.0 * k], [hk, 1.0 - hh + kk, 2.0 * h], [2.0 * k, -2.0 * h, 1.0 - hh - kk]]
    return [[entry / (1.0 + hh + kk) for entry in row] for row in rows]


def _dot(first: Sequence[Expression], second: Sequence[Expression]) -> Expression:
    return hy.sum([hy.expression(a * b) for a, b in zip(first, second, strict=True)])


class Equinoctial:
    """The state and costate equations in elements, as `Canonical` has them in Cartesian coordinates."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        state = [*hy.make_vars("p", "f", "g", "h", "k", "L"), *problem.variables[6:]]
        costate = [hy.expression(f"costate_{variable}") for variable in state]
        self.variables = [*state, *costate]

        p, f, g, h, k, longitude = state[:6]
        cos, sin, root = hy.cos(longitude), hy.sin(longitude), hy.sqrt(p)
        w, height, node = 1.0 + f * cos + g * sin, h * sin - k * cos, 0.5 * (1.0 + h * h + k * k)
        turn = sense(problem)
        first, second, normal = ([x, turn * y, turn * z] for x, y, z in _axes(h, k))
        radial = [cos * a + sin * b for a, b in zip(first, second, strict=True)]
        transverse = [cos * b - sin * a for a, b in zip(first, second, strict=True)]
        position = [p / w * entry for entry in radial]
        inertial = [((cos + f) * b - (sin + g) * a) / root for a, b in zip(first, second, strict=True)]
        spin = ROTATION_RATE if problem.mission.dynamics.rotation_rate else hy.expression(0.0)
        self._cartesian = [*position, *np.subtract(inertial, frame_velocity(spin, position)), *state[6:]]

        # Gauss's equations, times w/√p: the elements' rates for a radial, a transverse and a normal push.
        gauss = [
            [0.0, w * sin, -w * cos, 0.0, 0.0, 0.0],
            [2.0 * p, (w + 1.0) * cos + f, (w + 1.0) * sin + g, 0.0, 0.0, 0.0],
            [0.0, -g * height, f * height, node * cos, node * sin, height],
        ]
        primer = [_dot(column, costate[:6]) for column in gauss]
        coasting = costate[5] * w * w / (p * root) + turn * spin * _dot([0.0, g, -f, k, -h, -1.0], costate[:6])
        perturbation = problem.perturbation(self._cartesian)
        coasting += root / w * _dot(primer, [_dot(axis, perturbation) for axis in (radial, transverse, normal)])

        throttle, zero = hy.expression("throttle"), hy.expression(0.0)
        at_its_distance = [p / w, *[zero] * 5, *state[6:]]
        burning = thrust_term(problem, at_its_distance, root / w * hy.sqrt(_dot(primer, primer)), costate)
        control = {throttle: smoothed_throttle(burning) if problem.throttled else hy.expression(1.0)}
        hamiltonian = coasting + throttle * burning
        gradient = hy.diff_tensors([hamiltonian], diff_args=self.variables, diff_order=1).gradient
        derivatives = [*gradient[len(state) :], *(-entry for entry in gradient[: len(state)])]
        self.system = list(zip(self.variables, hy.subs(derivatives, control), strict=True))
        self.hamiltonian_expression = hy.subs(hamiltonian, control)

    @cached_property
    def _kinematics(self) -> Compiled:
        state = self.variables[: self.problem.states]
        slopes = hy.diff_tensors(self._cartesian, diff_args=state, diff_order=1).jacobian
        return Compiled([*self._cartesian, *slopes.ravel()], state, len(PARAMETERS))

    def _cartesian_and_slopes(self, elements: Array) -> tuple[Array, Array]:
        """The Cartesian states, and the matrices (∂x/∂e)ᵀ that turn a Cartesian costate into that of the elements."""
        n = self.problem.states
        values = self._kinematics(elements.T, self.problem.parameters())
        return values[:n].T, values[n:].reshape(n, n, -1).T

    def to_cartesian(self, extremals: Array) -> Array:
        n = self.problem.states
        states, slopes = self._cartesian_and_slopes(extremals[:, :n])
        return np.hstack([states, np.linalg.solve(slopes, extremals[:, n:, None])[:, :, 0]])

    def from_cartesian(self, extremals: Array, near: Array) -> Array:
        n = self.problem.states
        elements = elements_of(self.problem, extremals)
        elements[:, 5] += TURN * np.round((near[:, 5] - elements[:, 5]) / TURN)
        return np.hstack([elements, np.einsum("fij,fj->fi", self._cartesian_and_slopes(elements)[1], extremals[:, n:])])


@lru_cache(maxsize=8)
def equinoctial_of(problem: Problem) -> Equinoctial:
    return Equinoctial(problem)
