"""The optimal flights from other starts than the reference's."""

from functools import lru_cache, partial

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.system.parallel import map_tasks
from gcnet.ground.teachers.direct.formulation import Flight
from gcnet.ground.teachers.direct.search import (
    INTERVALS,
    first_flight,
    formulation_of,
    guesses_near,
    mesh,
    steps_for,
)
from gcnet.ground.teachers.direct.transcription import Terms, Transcription

CHUNK = 8  # starts a task
DRIFT = 1e-4


@lru_cache(maxsize=4)
def _transcription(mission: AnyMission, shares: tuple[float, ...], substeps: int) -> Transcription:
    return Transcription(formulation_of(mission), np.array(shares), substeps=substeps, iterations=150, drift=DRIFT)


def transcription_near(reference: Reference) -> Transcription:
    form = formulation_of(reference.mission)
    shares, substeps = steps_for(
        form, reference, mesh(INTERVALS * form.laps(reference.states), form.grading), 0.3 * DRIFT
    )
    return _transcription(reference.mission, tuple(shares), substeps)


def optimal_flight(transcription: Transcription, reference: Reference, start: Array, duration: float) -> Flight | None:
    """`duration` is the time of flight if that is fixed, and otherwise a first guess of it."""
    form = transcription.form
    guesses = guesses_near(form, reference, transcription.shares, start, duration)
    return first_flight(transcription, guesses, Terms(abs(reference.cost) or 1.0, duration if form.timed else None))


def _solve_chunk(reference: Reference, rows: Array) -> Array:
    transcription, results = transcription_near(reference), np.full((len(rows), rows.shape[1] + 1), np.nan)
    for row, result in zip(rows, results, strict=True):
        if np.isfinite(row).all() and (flight := optimal_flight(transcription, reference, row[:-1], row[-1])):
            result[:] = flight.duration, flight.cost, *flight.states[-1]
    return results


def solve_from(
    reference: Reference, states: Array, *, time_to_go: Array | None = None, progress: Progress = silent
) -> tuple[Array, Array, Array]:
    """The optimal time of flight, cost and last state from each row of `states`, and NaN where none is found.

    `time_to_go` counts in a fixed-time mission only, where it defaults to the whole time of flight.
    """
    states, count = np.array(states, dtype=float, ndmin=2), reference.states.shape[1]
    if states.shape[1:] != (count,):
        raise InputError(f"A state of {reference.mission.name} has {count} numbers, but the states are {states.shape}.")
    rows = np.column_stack([states, np.full(len(states), reference.time_of_flight)])
    if time_to_go is not None and formulation_of(reference.mission).timed:
        rows[:, -1] = time_to_go
    results, firsts = np.empty((len(rows), count + 2)), range(0, len(rows), CHUNK)
    solved = map_tasks(partial(_solve_chunk, reference), [rows[first : first + CHUNK] for first in firsts])
    for first, result in zip(firsts, solved, strict=True):
        results[first : first + CHUNK] = result
        progress("Solving starts", min(first + CHUNK, len(rows)), len(rows))
    return results[:, 0], results[:, 1], results[:, 2:]
