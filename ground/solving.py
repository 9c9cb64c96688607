"""The optimal flight from a mission's nominal start, found with no guess from the user."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from gcnet.core.arrays import Array
from gcnet.core.errors import NoSolutionError
from gcnet.core.mission import Mission
from gcnet.core.problem import Problem, problem_of
from gcnet.core.progress import Progress, silent
from gcnet.core.reference import Reference, Root
from gcnet.ground.elements import TURN, elements_of, equinoctial_of, rotation_rate, sense
from gcnet.ground.extremals import propagator_of
from gcnet.ground.guessing import Scales
from gcnet.ground.pontryagin import canonical_of
from gcnet.ground.search import FINAL_SMOOTHING, Search, distinct
from gcnet.ground.shooting import Shots

GUESSES, ROUNDS = 96, 2
TASK = "Solving"


def solve(mission: Mission, *, seed: int = 0, progress: Progress = silent) -> Reference:
    """Search for the roots of the mission's boundary-value problem, and return the best admissible one."""
    problem, rng = problem_of(mission), np.random.default_rng(seed)
    scales = Scales(problem)
    search = Search(equinoctial_of(problem) if scales.orbital else canonical_of(problem), scales)
    found = None
    for done in range(ROUNDS):
        progress(TASK, done, ROUNDS)
        shots = search.sharpened(search.smooth_roots(GUESSES, rng))
        found = shots if found is None else found + shots
    found = found[distinct(found, 1e-5)]
    roots = [_describe(problem, found[[row]]) for row in range(len(found))]
    order = sorted(range(len(roots)), key=lambda row: _cost(problem, roots[row]))
    best = next((row for row in order if roots[row].admissible), None)
    if best is None:
        raise NoSolutionError("no root")
    progress(TASK, ROUNDS, ROUNDS)
    return _reference(problem, found[[best]], roots[best], tuple(roots[row] for row in order))


def _cost(problem: Problem, root: Root) -> float:
    return -(root.final_mass or 0.0) if problem.throttled else root.time_of_flight


def _path(problem: Problem, shot: Shots, samples: int) -> tuple[Array, Array]:
    """Evenly spaced times and the extremal states at them."""
    times = np.linspace(0.0, shot.duration[0], samples)
    return times, propagator_of(canonical_of(problem)).sample(shot.departure, times[None], shot.parameters)[0]


def _describe(problem: Problem, shot: Shots) -> Root:
    times, path = _path(problem, shot, 8001)
    position, objective = path[:, :3], problem.mission.objective
    squared = CubicHermiteSpline(times, np.vecdot(position, position), 2.0 * np.vecdot(position, path[:, 3:6]))
    turning = squared.derivative().roots(extrapolate=False)
    lowest = problem.length * max(float(np.nanmin(squared(np.append(times, turning)))), 0.0) ** 0.5

    longitude = elements_of(problem, path)[:, 5] + sense(problem) * rotation_rate(problem) * times
    sweep = np.unwrap(longitude[np.isfinite(longitude)])
    revolutions = max(int((sweep[-1] - sweep[0]) / TURN + 1e-9), 0) if len(sweep) else 0
    return Root(
        time_of_flight=objective.time_of_flight or float(times[-1]) * problem.time,
        final_mass=float(path[-1, 6]) * problem.mass if problem.has_mass else None,
        lowest_radius=lowest,
        # The slack admits a target that lies exactly on the minimum radius.
        admissible=lowest >= objective.minimum_radius * (1.0 - 1e-9) and objective.revolutions in (None, revolutions),
        revolutions=revolutions,
    )


def _reference(problem: Problem, shot: Shots, root: Root, roots: tuple[Root, ...]) -> Reference:
    times, path = _path(problem, shot, 1 + 100 * min(max(root.revolutions + 1, 5), 100))
    return Reference(
        mission=problem.mission,
        time_of_flight=root.time_of_flight,
        final_mass=root.final_mass,
        roots=roots,
        times=np.linspace(0.0, root.time_of_flight, len(times)),
        states=path[:, : problem.states] * problem.state_unit,
        commands=canonical_of(problem).control(path.T, FINAL_SMOOTHING)[: problem.commands].T.copy(),
        departure=path[0].copy(),
        arrival=path[-1].copy(),
        smoothing=FINAL_SMOOTHING,
    )
