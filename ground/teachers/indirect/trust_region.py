"""Solving many small systems of equations in lock step.

scipy's root finders take one system at a time, which would leave all but one of the integrator's SIMD lanes idle.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gcnet.core.arrays import Array, Integers

Evaluate = Callable[[Integers, Array], Array]
"""``evaluate(rows, points)`` gives the residuals, or the Jacobians, of those systems; NaN where there is none."""

NOISE = 1e3  # a system that cannot improve counts as solved within this many tolerances
PATIENCE = 10  # iterations in which a system must make headway


class Found(NamedTuple):
    points: Array
    errors: Array  # the norm of the residual, and 0 where it is solved
    jacobians: Array


def find_roots(
    residual: Evaluate, jacobian: Evaluate, guesses: Array, known: Array, *, tolerance: float, iterations: int
) -> Found:
    """Levenberg–Marquardt steps in a trust region, from `guesses` whose entries are of order 1.

    `known` holds approximate Jacobians, or NaN. Broyden's update stands in for an exact Jacobian for as long as
    the residual falls fast.
    """
    points, slopes = guesses.copy(), known.copy()
    values = residual(np.arange(len(points)), points)
    errors = np.nan_to_num(_norm(values), nan=np.inf, posinf=np.inf)
    radius = 0.5 * np.maximum(_norm(points), 1.0)
    stale, exact = np.asarray(~np.isfinite(slopes).all(axis=(1, 2))), np.zeros(len(points), dtype=bool)
    active, earlier = np.isfinite(errors) & (errors > tolerance), errors.copy()
    for iteration in range(1, iterations + 1):
        if len(rows := np.flatnonzero(active & stale)):
            slopes[rows], exact[rows] = jacobian(rows, points[rows]), True
            active[rows] = np.isfinite(slopes[rows]).all(axis=(1, 2))
        if not len(rows := np.flatnonzero(active)):
            break
        steps, inverse = _limited_steps(slopes[rows], values[rows], radius[rows])
        expected = values[rows] + np.einsum("nij,nj->ni", slopes[rows], steps)
        trial = residual(rows, points[rows] + steps)
        before, after, length = errors[rows], _norm(trial), _norm(steps)
        with np.errstate(all="ignore"):
            gain = np.nan_to_num((before**2 - after**2) / (before**2 - _norm(expected) ** 2), nan=-1.0)
            # In a curved valley a good Newton step can raise the residual; it still shortens the next step.
            contraction = np.fmin(_norm(np.einsum("nij,nj->ni", inverse, trial)) / length, after / before)
        gain = np.where(contraction < 0.5, np.maximum(gain, 0.5), gain)
        better = (after < before) | (contraction < 0.5)

        radius[rows] = np.where(gain > 0.6, np.maximum(radius[rows], 2.0 * length), radius[rows])
        radius[rows] = np.where((gain < 0.2) & exact[rows], 0.35 * length, radius[rows])
        stuck = exact[rows] & ~better & ((before < NOISE * tolerance) | (length < 1e-13))
        stale[rows] = np.where(better, contraction > 0.3, ~exact[rows])

        moved = rows[better]
        surprise = (trial - expected)[better] / length[better, None] ** 2
        slopes[moved] += surprise[:, :, None] * steps[better, None, :]
        points[moved] += steps[better]
        values[moved], errors[moved], exact[moved] = trial[better], after[better], False
        active[rows] = ~stuck & (errors[rows] > tolerance)
        if iteration % PATIENCE == 0:
            active &= errors < 0.9 * earlier
            earlier = errors.copy()
    return Found(points, np.where(errors < NOISE * tolerance, 0.0, errors), slopes)


def _norm(rows: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.sqrt((rows * rows).sum(axis=1))


def _limited_steps(slopes: Array, values: Array, radius: Array) -> tuple[Array, Array]:
    """The steps of at most `radius` that minimise ``|values + slopes·step|``, and the inverses of `slopes`."""
    left, singular, right = np.linalg.svd(slopes)
    pull = singular * np.einsum("nji,nj->ni", left, values)
    curvature = singular**2 + (1e-14 * singular[:, :1]) ** 2 + 1e-100
    inverse = np.einsum("nki,nk,njk->nij", right, curvature**-0.5, left)
    for _ in range(8):  # Newton's method on the damping
        step = pull / curvature
        length = _norm(step)
        if not (long := length > 1.05 * radius).any():
            break
        damping = (length / radius - 1.0)[long] * length[long] ** 2 / (step**2 / curvature)[long].sum(axis=1)
        curvature[long] += damping[:, None]
    return -np.einsum("nji,nj->ni", right, step), inverse
