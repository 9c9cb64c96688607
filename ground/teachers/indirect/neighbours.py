"""The optimal flights from other states, found by continuation from the reference."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.errors import InputError, NoSolutionError
from gcnet.core.mission.two_body import problem_of
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.starts.definition import Starts
from gcnet.core.system.parallel import map_tasks
from gcnet.ground.teachers.indirect.backward import switching_along
from gcnet.ground.teachers.indirect.continuation import follow
from gcnet.ground.teachers.indirect.extremals import propagator_of
from gcnet.ground.teachers.indirect.multistart import EXACT, ROUGH
from gcnet.ground.teachers.indirect.pontryagin import canonical_of
from gcnet.ground.teachers.indirect.shooting import FINE, SMOOTHING_COLUMN, Shooting, Shots

CHUNK, GRAZING_CHUNK = 256, 32  # starts a task
GRAZING_SAMPLE = 24  # of the drawn starts of a fixed time, that are solved
GRAZE = 1e-3  # of the switching function
ANCHORS = 64  # points along the reference that continuation may set out from
FARTHEST = 0.7  # times its radius from the reference; a state further off is no neighbour, and slow to fail
DETOUR_SMOOTHING, LONGEST_DETOUR = 3e-3, 0.2
LONGEST_CORRECTION = 0.3  # of a caller's guess; a root further off may belong to another family


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Optimal flights, one a row, in scaled units. The rows that are not `solved` hold NaN.

    `departure` and `arrival` are extremal states. In a minimum-time problem, the costate of position and velocity
    has length 1 at departure.
    """

    solved: Flags
    departure: Array
    arrival: Array
    duration: Array


def solve_from(
    reference: Reference,
    states: Array,
    *,
    time_to_go: Array | float | None = None,
    guesses: tuple[Array, Array] | None = None,
    progress: Progress = silent,
) -> Neighbours:
    """Solve for the flight of the reference's family from each of `states`, one a row in SI units.

    The states may lie anywhere along a flight. `time_to_go` is in seconds and counts in a fixed-time mission only,
    where it defaults to the whole time of flight. `guesses` holds scaled costates and durations to try first.
    """
    problem = problem_of(reference.mission)
    states, n = np.array(states, dtype=float, ndmin=2), problem.states
    if states.shape[1:] != (n,):
        raise InputError(f"A state of {reference.mission.name} has {n} numbers, but the states are {states.shape}.")
    costate, duration = np.full((len(states), n), np.nan), np.full(len(states), np.nan)
    if guesses is not None:
        costate[:], duration[:] = guesses
    if problem.fixed_time and (time_to_go is not None or guesses is None):
        duration[:] = (reference.time_of_flight if time_to_go is None else time_to_go) / problem.time
    parameters = canonical_of(problem).parameters(reference.smoothing)
    shots = Shots.of(
        states / problem.state_unit, problem.target, parameters, costate, duration, free=not problem.fixed_time
    )

    flights = np.empty((len(states), 4 * n + 1))
    grazing = grazes(reference)
    size = GRAZING_CHUNK if grazing else CHUNK
    chunks = [slice(first, first + size) for first in range(0, len(states), size)]
    solved = map_tasks(partial(_solve_chunk, reference, grazing), [shots[rows] for rows in chunks])
    for rows, result in zip(chunks, solved, strict=True):
        flights[rows] = result
        progress("Solving starts", min(rows.stop, len(states)), len(states))
    return Neighbours(np.isfinite(flights[:, -1]), flights[:, : 2 * n], flights[:, 2 * n : -1], flights[:, -1])


def displaced(reference: Reference, shifts: Array) -> Array:
    """The starts, in SI units, that lie `shifts` standard deviations from the reference's, after any launch."""
    problem = problem_of(reference.mission)
    offsets = shifts * problem.spread
    for part in (slice(0, 3), slice(3, 6)):
        offsets[:, part] = offsets[:, part] @ problem.start_axes.T
    starts: Array = reference.states[0] + offsets
    return starts


def sample_starts(reference: Reference, count: int, *, seed: int = 0, progress: Progress = silent) -> Starts:
    """Draw `count` starts from the mission's spread, each with the time and final mass of its optimal flight.

    Where those are slow to find and the time is fixed, only the first few get a final mass, and the others NaN.
    """
    problem = problem_of(reference.mission)
    draws = np.random.default_rng(seed).normal(size=(count, problem.states))
    starts = Starts(displaced(reference, draws))
    remedy = "Part of the spread cannot reach the target: narrow the sigmas in [start], or allow more thrust or time."
    if not (problem.fixed_time and count > GRAZING_SAMPLE and grazes(reference)):
        return _completed(reference, starts, progress, remedy)
    masses = np.full(count, np.nan)
    masses[:GRAZING_SAMPLE] = _completed(reference, starts[:GRAZING_SAMPLE], progress, remedy).final_mass
    return Starts(starts.states, np.full(count, reference.time_of_flight), masses)


def complete_starts(reference: Reference, starts: Starts, *, progress: Progress = silent) -> Starts:
    """`starts` with the optimal time of flight and final mass, solving for what they lack."""
    if starts.time_of_flight is not None and (starts.final_mass is not None or reference.final_mass is None):
        return starts
    remedy = "Check their units and frame, or give each start's time_of_flight (and final_mass, where there is a mass)."
    return _completed(reference, starts, progress, remedy)


def _completed(reference: Reference, starts: Starts, progress: Progress, remedy: str) -> Starts:
    problem = problem_of(reference.mission)
    found = solve_from(reference, starts.states, time_to_go=starts.time_of_flight, progress=progress)
    if len(lost := np.flatnonzero(~found.solved) + 1):
        rows = ", ".join(str(row) for row in lost[:8]) + ", …" * (len(lost) > 8)
        raise NoSolutionError(
            f"No optimal flight was found from {len(lost)} of {len(starts)} starts ({rows}). {remedy}"
        )
    times = np.full(len(starts), reference.time_of_flight) if problem.fixed_time else found.duration * problem.time
    masses = found.arrival[:, 6] * problem.mass if problem.has_mass else None
    return Starts(
        starts.states,
        times if starts.time_of_flight is None else starts.time_of_flight,
        masses if starts.final_mass is None else starts.final_mass,
    )


def grazes(reference: Reference) -> bool:
    """Whether the switching function turns back close to zero, so that a short arc comes and goes with the start.

    Neighbours are then a hundred times slower to solve, and are seldom reached without smoothing the throttle.
    """
    problem = problem_of(reference.mission)
    if not problem.throttled:
        return False
    switching = switching_along(reference, reference.times[1:] / problem.time)
    slopes = np.diff(switching)
    return bool((np.abs(switching[1:-1][slopes[1:] * slopes[:-1] < 0.0]) < GRAZE).any())


def _solve_chunk(reference: Reference, grazing: bool, shots: Shots) -> Array:
    """The departure, arrival and duration of each shot's root, side by side."""
    problem = problem_of(reference.mission)
    canonical = canonical_of(problem)
    shooting = Shooting(canonical, FINE, 6 * len(reference.times))
    shots, solved = shots[:], np.zeros(len(shots), dtype=bool)
    sound = np.isfinite(shots.start).all(axis=1) & (shots.start[:, 6:] > 0.0).all(axis=1)

    if len(rows := np.flatnonzero(sound & np.isfinite(shots.costate).all(axis=1) & (shots.duration > 0.0))):
        guesses = _normalised(shooting, shots[rows])
        roots, good = shooting.solve(guesses, tolerance=EXACT, iterations=30)
        unit = shooting.units(guesses)[0][:, : problem.states]
        change = np.linalg.norm((roots.costate - guesses.costate) / unit, axis=1)
        good &= change < LONGEST_CORRECTION * np.linalg.norm(guesses.costate / unit, axis=1)
        good &= np.abs(np.log(roots.duration / guesses.duration)) < LONGEST_CORRECTION
        shots[rows[good]], solved[rows[good]] = roots[good], True

    if len(rows := np.flatnonzero(sound & ~solved & ((shots.duration > 0.0) | shooting.free_time))):
        anchors = _nearest_anchors(shooting, reference, shots[rows])
        near = np.linalg.norm((shots.start[rows] - anchors.start)[:, :3], axis=1)
        near = near < FARTHEST * np.linalg.norm(anchors.start[:, :3], axis=1)
        rows, anchors = rows[near], anchors[near]
        way = follow(shooting, anchors, shots[rows], tolerance=EXACT, strict=True, rounds=2 if grazing else 30)
        shots[rows[way.arrived]], solved[rows] = way.shots[way.arrived], way.arrived
        again = ~way.arrived & (np.linalg.norm(shots.start[rows] - anchors.start, axis=1) < LONGEST_DETOUR)
        if problem.throttled and len(rows := rows[again]):
            shots[rows], solved[rows] = _by_smooth_detour(shooting, anchors[again], shots[rows])

    flights = np.full((len(shots), 4 * problem.states + 1), np.nan)
    roots = shots[solved]
    flights[solved] = np.column_stack([roots.departure, shooting.arrival(roots), roots.duration])
    if not problem.throttled:  # past a fold of the family, the flight is the slowest among its neighbours
        flights[np.flatnonzero(solved)[canonical.hamiltonian(roots.departure.T, reference.smoothing) >= 0.0]] = np.nan
    return flights


def _by_smooth_detour(shooting: Shooting, anchors: Shots, goals: Shots) -> tuple[Shots, Flags]:
    """Make the move with a smooth throttle, under which a burn can appear or vanish without a kink."""
    roots, rows = anchors[:], np.arange(len(anchors))
    smooth = [shots.with_parameter(SMOOTHING_COLUMN, DETOUR_SMOOTHING) for shots in (anchors, goals)]
    for leg, first_step, rounds in zip([*smooth, goals], (0.3, 1.0, 0.15), (16, 16, 80), strict=True):
        tolerance, strict = EXACT if leg is goals else ROUGH, first_step == 1.0
        way = follow(
            shooting, roots[rows], leg[rows], tolerance=tolerance, strict=strict, rounds=rounds, first_step=first_step
        )
        roots[rows], rows = way.shots, rows[way.arrived]
    return roots, np.isin(np.arange(len(anchors)), rows)


def _nearest_anchors(shooting: Shooting, reference: Reference, shots: Shots) -> Shots:
    """For each shot, the rest of the reference from its nearest point, with its Jacobian."""
    problem, n = shooting.problem, shooting.states
    whole = reference.time_of_flight / problem.time
    count = ANCHORS * (len(reference.times) // 500)
    times = whole * np.arange(-count // 8, count) / count  # starts also lie behind the nominal one
    departures = np.tile(reference.departure, (len(times), 1))
    path = propagator_of(shooting.form, FINE.flight, False).fly(
        departures, times, shots.parameters[0], shooting.max_steps
    )
    times, path = times[np.isfinite(path[:, 0])], path[np.isfinite(path[:, 0])]
    if problem.fixed_time:
        distance = np.abs(shots.duration[:, None] - (whole - times))
    else:
        distance = np.linalg.norm(shots.start[:, None] - path[:, :n], axis=2)
    used, nearest = np.unique(distance.argmin(axis=1), return_inverse=True)
    start, costate, rest = path[used, :n], path[used, n:], whole - times[used]
    anchors = Shots.of(start, problem.target, shots.parameters[0], costate, rest, free=shooting.free_time)
    anchors = _normalised(shooting, anchors)
    return replace(anchors, jacobian=shooting.jacobian(anchors))[nearest]


def _normalised(shooting: Shooting, shots: Shots) -> Shots:
    if shooting.problem.throttled:
        return shots
    return replace(shots, costate=shots.costate / np.linalg.norm(shots.costate[:, :6], axis=1, keepdims=True))
