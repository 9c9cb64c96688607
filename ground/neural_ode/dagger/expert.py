"""DAgger's expert: the optimal flights from states that a network has strayed to."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from gcnet.core.arrays import Array, Floats
from gcnet.core.mission.two_body import Problem
from gcnet.core.starts.definition import Starts
from gcnet.ground.neural_ode.refinement.neural_ode import Flown
from gcnet.ground.teachers.dataset import LABELS
from gcnet.ground.teachers.indirect.examples import examples_of
from gcnet.ground.teachers.indirect.families import Arrivals
from gcnet.ground.teachers.indirect.generation import faults
from gcnet.ground.teachers.indirect.neighbours import solve_from


@dataclass(frozen=True, eq=False)
class Advice:
    """Optimal trajectories as a data set holds them, from arrival back to the state that each was solved from.

    `counts` has the `solves` that were asked for, and those of them that `failed` or were `rejected`.
    """

    examples: Floats
    counts: Counter[str]


def states_along(flown: Flown, times: Array) -> Array:
    """Each flight's scaled states at its row of scaled `times`; NaN after the flight has failed."""
    states = np.full((*times.shape, flown.states.shape[1]), np.nan)
    for flight, row in enumerate(times):
        t, x, v = flown.times[:, flight], flown.states[..., flight], flown.rates[..., flight]
        sound = flown.taken[:, flight] & np.isfinite(x + v).all(1)
        t, first = np.unique(t[sound], return_index=True)
        if len(t) > 1:
            states[flight] = CubicHermiteSpline(t, x[sound][first], v[sound][first], extrapolate=False)(row)
    return states


def _cost(problem: Problem, departure: Array, arrival: Array, duration: Array) -> Array:
    return departure[..., 6] - arrival[..., 6] if problem.throttled else duration


def consult(near: Arrivals, starts: Starts, states: Array, shares: Array, *, points: int, margin: float) -> Advice:
    """Solve from scaled `states` (flights, samples, n), reached at rising `shares` of the flights from `starts`.

    A state's *neighbouring optimum* is the rest of the optimal flight from the same start. It is the first guess, and
    a root that costs more than it by `margin` of the whole flight's cost belongs to another family, or makes a second
    approach: cloning that beside its neighbours would teach two commands for one state.
    """
    reference, problem, n = near.reference, near.problem, near.problem.states
    whole = solve_from(reference, starts.states, time_to_go=starts.time_of_flight)
    to_go = whole.duration[:, None] * (1.0 - shares)
    neighbours = near.fly_back(whole.arrival, to_go[:, ::-1])[:, ::-1]
    allowed = _cost(problem, neighbours, whole.arrival[:, None], to_go)
    allowed = allowed + margin * _cost(problem, whole.departure, whole.arrival, whole.duration)[:, None]

    found = solve_from(
        reference,
        states.reshape(-1, n) * problem.state_unit,
        time_to_go=to_go.ravel() * problem.time,
        guesses=(neighbours.reshape(-1, 2 * n)[:, n:], to_go.ravel()),
    )
    cheap = found.solved & (_cost(problem, found.departure, found.arrival, found.duration) <= allowed.ravel())
    arrivals, times_to_go = found.arrival[cheap], np.outer(found.duration[cheap], np.linspace(1e-9, 1.0, points))
    examples = np.empty((0, points, problem.inputs + LABELS), np.float32)
    if cheap.any():
        paths = near.fly_back(arrivals, times_to_go)
        faulty = np.any(list(faults(near, arrivals, paths).values()), axis=0)
        examples = examples_of(reference, paths, times_to_go)[~faulty]
    solved = int(found.solved.sum())
    return Advice(examples, Counter(solves=shares.size, failed=shares.size - solved, rejected=solved - len(examples)))
