"""Following roots while their problem changes: its start, its time to go, its smoothing or its thrust."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from gcnet.core.arrays import Array, Flags, Integers
from gcnet.ground.teachers.indirect.shooting import SMOOTHING_COLUMN, THRUST_COLUMN, Shooting, Shots

PROBE = 1e-6  # the share of the way over which the tangent is differenced
ON_THE_WAY = 1e-9  # the tolerance of the roots between the ends


class Followed(NamedTuple):
    """The last root on each way, and the share of the way that it lies at."""

    shots: Shots
    share: Array

    @property
    def arrived(self) -> Flags:
        return self.share == 1.0


def follow(
    shooting: Shooting,
    roots: Shots,
    goals: Shots,
    *,
    tolerance: float,
    strict: bool,
    rounds: int,
    first_step: float = 1.0,
) -> Followed:
    """Carry each of `roots` to the problem in the same row of `goals`, by prediction and correction.

    Each way takes at most `rounds` steps, failed ones included. A `strict` way keeps to its family of roots: it takes
    no step whose correction is large beside its prediction.
    """
    current, count = roots[:], len(roots)
    share, step = np.zeros(count), np.full(count, first_step)
    tangent, moved = np.zeros_like(shooting.unknowns(roots)), np.ones(count, dtype=bool)
    # A root is nearly linear in the smoothing itself, while the way is even in its logarithm.
    decay = _log_ratio(roots, goals, SMOOTHING_COLUMN)
    # For least propellant, it is the costate times the thrust that changes slowly.
    growth = np.zeros_like(tangent)
    if shooting.problem.throttled:
        growth[:, : shooting.states] = _log_ratio(roots, goals, THRUST_COLUMN)[:, None]
    shortest = first_step / (500.0 if strict else 40.0)

    def problems_at(rows: Integers, shares: Array) -> Shots:
        return _between(roots[rows], goals[rows], shares, current[rows], shooting.free_time)

    for _ in range(rounds):
        if not len(rows := np.flatnonzero((share < 1.0) & (step >= shortest))):
            break
        if len(new := rows[moved[rows]]):
            unknown = new[(share[new] > 0.0) | ~np.isfinite(current.jacobian[new]).all(axis=(1, 2))]
            current.jacobian[unknown] = shooting.jacobian(current[unknown])
            probe = problems_at(new, share[new] + PROBE)
            probe.costate[:] *= np.exp(-PROBE * growth[new, : shooting.states])
            drift = shooting.residual(probe)
            if len(rough := np.flatnonzero((share[new] > 0.0) | (not strict))):
                drift[rough] -= shooting.residual(current[new[rough]])
            tangent[new] = _solve(current.jacobian[new], -drift / PROBE)

        here, unit = shooting.unknowns(current[rows]), shooting.units(current[rows])[0]
        unit[:, : shooting.states] *= np.maximum(_size(here / unit, shooting.states), 1.0)[:, None]
        speed = _size(tangent[rows] / unit)
        step[rows] = np.minimum(step[rows], np.minimum(1.0 - share[rows], 0.5 / np.maximum(speed, 1e-9)))
        ahead = np.where(share[rows] + step[rows] > 1.0 - 1e-9, 1.0, share[rows] + step[rows])
        reach = step[rows] * exprel(decay[rows] * step[rows])
        predicted = (here + tangent[rows] * reach[:, None]) * np.exp(-growth[rows] * step[rows, None])
        trial, good = shooting.with_unknowns(problems_at(rows, ahead), predicted)[:], np.zeros(len(rows), dtype=bool)
        for part, aim in ((ahead == 1.0, tolerance), (ahead < 1.0, max(tolerance, ON_THE_WAY))):
            if part.any():
                trial[part], good[part] = shooting.solve(trial[part], tolerance=aim, iterations=16)
        if strict:
            good &= _size((shooting.unknowns(trial) - predicted) / unit) <= 0.5 * speed * reach + 0.01

        current[rows[good]], share[rows[good]], moved[rows] = trial[good], ahead[good], good
        step[rows] = np.where(good, np.maximum(1.5 * step[rows], shortest), 0.35 * step[rows])
    return Followed(current, share)


def _between(first: Shots, last: Shots, share: Array, guess: Shots, free_time: bool) -> Shots:
    """The problems at `share` of the way. Parameters change by ratios, since the smoothing spans decades."""
    rest = 1.0 - share[:, None]
    changing = first.parameters != last.parameters
    ratio = np.divide(first.parameters, last.parameters, out=np.ones_like(last.parameters), where=changing)
    return replace(
        guess,
        start=last.start + rest * (first.start - last.start),
        target=last.target + rest * (first.target - last.target),
        parameters=last.parameters * ratio**rest,
        duration=guess.duration if free_time else last.duration + rest[:, 0] * (first.duration - last.duration),
    )


def _log_ratio(first: Shots, last: Shots, column: int) -> Array:
    return np.log(last.parameters[:, column] / first.parameters[:, column])


def _size(rows: Array, columns: int | None = None) -> Array:
    return np.linalg.norm(rows[:, :columns], axis=1)


def _solve(matrices: Array, vectors: Array) -> Array:
    """The solution of each linear system, and 0 where it has none."""
    usable = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(vectors).all(axis=1)
    solutions = np.zeros_like(vectors)
    solutions[usable] = np.einsum("nij,nj->ni", np.linalg.pinv(matrices[usable], rtol=1e-13), vectors[usable])
    return solutions
