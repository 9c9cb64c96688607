"""The boundary-value problem of an optimal flight, solved by single shooting for many cases at once.

The unknowns are the start's costate and, where it is free, the logarithm of the time of flight. The conditions are:

- the target's six coordinates at arrival;
- with a mass, λm = 0 at arrival;
- for minimum time, |λ| = 1 at the start (without λm), since the costate's scale is free;
- for minimum propellant in free time, H = 0 at arrival.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Flags, Integers
from gcnet.core.mission.two_body import PARAMETERS, Compiled
from gcnet.ground.teachers.indirect.extremals import MACHINE_PRECISION, Form, propagator_of
from gcnet.ground.teachers.indirect.launch import Launch
from gcnet.ground.teachers.indirect.pontryagin import Canonical
from gcnet.ground.teachers.indirect.trust_region import find_roots

THRUST_COLUMN, EXHAUST_COLUMN = PARAMETERS.index("thrust"), PARAMETERS.index("exhaust_speed")
SMOOTHING_COLUMN = len(PARAMETERS)
COARSE_SMOOTHING = 0.01  # down to here, a loose integrator still sees every switch


class Precision(NamedTuple):
    """The tolerances of the residual's integrator and of the Jacobian's."""

    flight: float
    sensitivity: float


COARSE, FINE = Precision(1e-10, 1e-6), Precision(MACHINE_PRECISION, 1e-11)


@dataclass(frozen=True, eq=False)
class Shots:
    """Boundary-value problems with a guess or a solution for each, one a row, in scaled units."""

    start: Array
    target: Array
    parameters: Array
    costate: Array
    duration: Array
    jacobian: Array  # of the conditions by the unknowns, where one is known from nearby; otherwise NaN

    @staticmethod
    def of(start: Array, target: Array, parameters: Array, costate: Array, duration: Array, *, free: bool) -> "Shots":
        """One shot for each row of `costate`; `start`, `target` and `parameters` may be one row for all."""
        count, unknowns = len(costate), costate.shape[1] + free
        given = (np.array(np.broadcast_to(part, (count, part.shape[-1]))) for part in (start, target, parameters))
        unknown = np.full((count, unknowns, unknowns), np.nan)
        return Shots(next(given), next(given), next(given), costate.copy(), duration.copy(), unknown)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Any) -> "Shots":
        return Shots(*(getattr(self, field.name)[rows].copy() for field in fields(self)))

    def __setitem__(self, rows: Any, other: "Shots") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    def __add__(self, other: "Shots") -> "Shots":
        return Shots(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))

    def with_parameter(self, column: int, values: Array | float) -> "Shots":
        changed = self[:]
        changed.parameters[:, column] = values
        return changed

    @property
    def departure(self) -> Array:
        return np.hstack([self.start, self.costate])


class Shooting:
    """The conditions, their exact Jacobian and their solution, in one form of the equations.

    With `launched`, the shots begin before any push of the mission's launcher, and hold the unknowns of `Launch`.
    """

    def __init__(
        self, form: Form, precision: Precision, max_steps: int, *, hold_time: bool = False, launched: bool = False
    ) -> None:
        self.launch = Launch(form) if launched and form.problem.mission.start.excess_speed else None
        self.form, self.problem, self.precision, self.max_steps = form, form.problem, precision, max_steps
        self.states, self.free_time = form.problem.states, not (form.problem.fixed_time or hold_time)

    def unknowns(self, shots: Shots) -> Array:
        return np.column_stack([shots.costate, np.log(shots.duration)]) if self.free_time else shots.costate

    def with_unknowns(self, shots: Shots, unknowns: Array) -> Shots:
        duration = np.exp(np.minimum(unknowns[:, -1], 50.0)) if self.free_time else shots.duration
        return replace(shots, costate=unknowns[:, : self.states], duration=duration)

    def units(self, shots: Shots) -> tuple[Array, Array]:
        """The natural sizes of the unknowns and of the conditions, in which both are of order 1."""
        unknowns, conditions = np.ones((2, len(shots), self.states + self.free_time))
        if self.problem.throttled:  # the switching function is 1 − thrust·(|λv|/m + λm/c)
            thrust = shots.parameters[:, THRUST_COLUMN]
            unknowns[:, :7] /= thrust[:, None]
            unknowns[:, 6] *= np.minimum(shots.parameters[:, EXHAUST_COLUMN], 10.0)
            conditions[:, 6] = unknowns[:, 6]
            conditions[:, 7:] = np.maximum(1.0 / thrust, 1.0)[:, None]
        if isinstance(self.form, Canonical):  # a short flight moves little, and its primer turns fast
            pace = np.minimum(shots.duration, 1.0)[:, None]
            unknowns[:, :3] /= pace
            conditions[:, :3] *= pace
        return unknowns, conditions

    def departure(self, shots: Shots) -> Array:
        """The extremal states from which the spacecraft flies by itself."""
        if self.launch is None or not len(shots):
            return shots.departure
        return self.launch.pushed(shots.departure, *shots.parameters.T[[THRUST_COLUMN, SMOOTHING_COLUMN]])

    def arrival(self, shots: Shots) -> Array:
        """The extremal states at the end; NaN where the flight fails."""
        propagator = propagator_of(self.form, self.precision.flight, False)
        return propagator.fly(self.departure(shots), shots.duration, shots.parameters, self.max_steps)

    def residual(self, shots: Shots) -> Array:
        """The conditions, which are 0 at a root."""
        end = self.arrival(shots)
        parts = [end[:, :6] - shots.target, end[:, 13:]]
        if not self.problem.throttled:
            parts.append(np.linalg.norm(shots.costate[:, :6], axis=1, keepdims=True) - 1.0)
        elif self.free_time:
            parts.append(_terminal_of(self.form).hamiltonian(end.T, shots.parameters.T)[:1].T)
        return np.hstack(parts)

    def jacobian(self, shots: Shots) -> Array:
        """The derivatives of the conditions by the unknowns, from the variational equations."""
        n, terminal = self.states, _terminal_of(self.form)
        propagator = propagator_of(self.form, self.precision.sensitivity, True)
        first = None
        if self.launch is not None and len(shots):
            first = self.launch.slopes(shots.departure, *shots.parameters.T[[THRUST_COLUMN, SMOOTHING_COLUMN]])
        flown = propagator.fly(self.departure(shots), shots.duration, shots.parameters, self.max_steps, first)
        end, slopes = flown[:, : 2 * n], flown[:, 2 * n :].reshape(-1, 2 * n, n)
        if self.free_time:
            by_time = terminal.rates(end.T, shots.parameters.T).T * shots.duration[:, None]
            slopes = np.concatenate([slopes, by_time[:, :, None]], axis=2)
        parts = [slopes[:, :6], slopes[:, 13:]]
        if not self.problem.throttled:
            parts.append(np.zeros_like(slopes[:, :1]))
            parts[-1][:, 0, :6] = shots.costate[:, :6] / np.linalg.norm(shots.costate[:, :6], axis=1, keepdims=True)
        elif self.free_time:
            parts.append(terminal.hamiltonian(end.T, shots.parameters.T)[1:].T[:, None, :] @ slopes)
        return np.concatenate(parts, axis=1)

    def solve(self, shots: Shots, *, tolerance: float, iterations: int) -> tuple[Shots, Flags]:
        """The shots at the best unknowns found, and which of them are roots."""
        unknown_unit, condition_unit = self.units(shots)
        slope_unit = condition_unit[:, :, None] / unknown_unit[:, None, :]
        origin = self.unknowns(shots).copy()
        origin[:, : self.states] = 0.0

        def at(rows: Integers, points: Array) -> Shots:
            return self.with_unknowns(shots[rows], origin[rows] + points * unknown_unit[rows])

        found = find_roots(
            lambda rows, points: self.residual(at(rows, points)) / condition_unit[rows],
            lambda rows, points: self.jacobian(at(rows, points)) / slope_unit[rows],
            (self.unknowns(shots) - origin) / unknown_unit,
            shots.jacobian / slope_unit,
            tolerance=tolerance,
            iterations=iterations,
        )
        best = replace(at(np.arange(len(shots)), found.points), jacobian=found.jacobians * slope_unit)
        return best, found.errors == 0.0


class _Terminal:
    """What the free time of flight adds to the conditions, compiled when first needed."""

    def __init__(self, form: Form) -> None:
        self.form = form

    @cached_property
    def rates(self) -> Compiled:
        return Compiled([rate for _, rate in self.form.system], self.form.variables, SMOOTHING_COLUMN + 1)

    @cached_property
    def hamiltonian(self) -> Compiled:
        """H, then its gradient."""
        value, variables = self.form.hamiltonian_expression, self.form.variables
        gradient = hy.diff_tensors([value], diff_args=variables, diff_order=1).gradient
        return Compiled([value, *gradient], variables, SMOOTHING_COLUMN + 1)


@lru_cache(maxsize=8)
def _terminal_of(form: Form) -> _Terminal:
    return _Terminal(form)
