"""Flying many extremals at once, in the SIMD lanes of one heyoka integrator."""

from functools import lru_cache
from typing import Protocol

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Flags, Integers
from gcnet.core.mission.two_body import Problem
from gcnet.core.symbolic.symbols import Expression

MACHINE_PRECISION = float(np.finfo(float).eps)


class Form(Protocol):
    """The state and costate equations of a problem in some coordinates, such as `pontryagin.Canonical`."""

    problem: Problem
    variables: list[Expression]
    system: list[tuple[Expression, Expression]]
    hamiltonian_expression: Expression

    def __hash__(self) -> int: ...

    def to_cartesian(self, extremals: Array) -> Array:
        """The same extremal states, one a row, in a new array of Cartesian states and costates."""

    def from_cartesian(self, extremals: Array, near: Array) -> Array:
        """The inverse. Angles get the whole turns that bring them closest to those in the same row of `near`."""


class Propagator:
    """Flies extremal states, one a row. No row's result depends on another. Get one from `propagator_of`.

    With `sensitivities`, a result row goes on with ∂z/∂λ₀, a (2n, n) matrix stored by rows. An `unrolled`
    integrator flies twice as fast as a compact one, and takes far longer to compile.
    """

    def __init__(self, form: Form, tolerance: float, sensitivities: bool, unrolled: bool) -> None:
        self.size, self.lanes = len(form.variables), hy.recommended_simd_size()
        system = hy.var_ode_sys(form.system, form.variables[self.size // 2 :]) if sensitivities else form.system
        self._integrator = hy.taylor_adaptive_batch(
            system, np.ones((self.size, self.lanes)), tol=tolerance, compact_mode=not unrolled
        )
        self._identity = self._integrator.state[self.size :].copy()

    def fly(
        self,
        extremals: Array,
        durations: Array,
        parameters: Array,
        max_steps: int = 100_000,
        slopes: Array | None = None,
    ) -> Array:
        """The states after `durations`, which may be negative. A flight that fails gives a row of NaN.

        `parameters` is one row of `Canonical.parameters` for all flights, or one for each. With `slopes`, the
        derivatives (flights, 2n, n) of `extremals` by other unknowns, the sensitivities are to those.
        """
        parameters = np.broadcast_to(parameters, (len(extremals), parameters.shape[-1]))
        ends = np.full((len(extremals), self._integrator.dim), np.nan)
        usable = np.flatnonzero(np.isfinite(extremals).all(axis=1) & np.isfinite(durations))
        for first in range(0, len(usable), self.lanes):
            rows = usable[first : first + self.lanes]
            padded = np.resize(rows, self.lanes)
            self._load(extremals[padded], parameters[padded])
            if slopes is not None:
                self._integrator.state[self.size :] = slopes[padded].reshape(self.lanes, -1).T
            arrived = self._advance(durations[padded], max_steps)[: len(rows)]
            ends[rows[arrived]] = self._integrator.state.T[: len(rows)][arrived]
        return ends

    def sample(self, extremals: Array, times: Array, parameters: Array, max_steps: int = 0) -> Array:
        """The states (flights, times, 2n) at `times`, whose rows lead away from 0. A flight that fails gives NaN.

        `max_steps` bounds the steps from one time to the next, unless it is 0.
        """
        parameters = np.broadcast_to(parameters, (len(extremals), parameters.shape[-1]))
        paths = np.full((*times.shape, self.size), np.nan)

        def attempt(rows: Integers) -> bool:
            padded = np.resize(rows, self.lanes)
            self._load(extremals[padded], parameters[padded])
            grid = self._integrator.propagate_grid(np.ascontiguousarray(times[padded].T), max_steps=max_steps)[-1]
            if any(result[0] != hy.taylor_outcome.time_limit for result in self._integrator.propagate_res):
                return False
            paths[rows] = grid[:, : self.size, : len(rows)].transpose(2, 0, 1)
            return True

        onwards = (np.diff(times) * np.sign(times[:, -1:]) > 0.0).all(axis=1)
        usable = np.flatnonzero(np.isfinite(extremals).all(axis=1) & np.isfinite(times[:, -1]) & onwards)
        usable = usable[np.argsort(np.abs(times[usable, -1]), kind="stable")]  # a batch waits for its longest flight
        for first in range(0, len(usable), self.lanes):
            if not attempt(batch := usable[first : first + self.lanes]):  # one failure stops every lane
                for alone in batch[:, None]:
                    attempt(alone)
        return paths

    def _load(self, extremals: Array, parameters: Array) -> None:
        integrator = self._integrator
        integrator.set_time(0.0)
        integrator.state[: self.size] = extremals.T
        integrator.state[self.size :] = self._identity
        integrator.pars[:] = parameters.T[: len(integrator.pars)]

    def _advance(self, durations: Array, max_steps: int) -> Flags:
        """Which lanes arrive. heyoka stops all lanes when one turns non-finite, so that one takes over a sound lane."""
        integrator = self._integrator
        alive = np.ones(self.lanes, dtype=bool)
        while max_steps > 0:
            integrator.propagate_until(durations, max_steps=max_steps)
            broken = ~(np.isfinite(integrator.state).all(axis=0) & np.isfinite(integrator.time))
            alive &= ~broken
            if not (broken.any() and alive.any()):
                break
            max_steps -= 1 + max(steps for *_, steps in integrator.propagate_res)
            source = np.where(broken, np.argmax(alive), np.arange(self.lanes))
            integrator.state[:], integrator.pars[:] = integrator.state[:, source], integrator.pars[:, source]
            integrator.set_dtime(*(part[source] for part in integrator.dtime))
            durations = durations[source]
        return alive & np.isclose(integrator.time, durations, rtol=1e-14, atol=0.0)


def propagator_of(
    form: Form, tolerance: float = MACHINE_PRECISION, sensitivities: bool = False, *, unrolled: bool = False
) -> Propagator:
    """The one compiled `Propagator` of its kind in this process.

    The tolerance must lie well below the smoothing ε, or the integrator steps over a switch without seeing it.
    """
    return _compiled(form, tolerance, sensitivities, unrolled)


_compiled = lru_cache(maxsize=16)(Propagator)  # keyed by position, so that defaults and explicit values share an entry
