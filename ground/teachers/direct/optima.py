"""The optimal flights from other starts than the reference's."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.system.parallel import map_tasks
from gcnet.ground.teachers.direct.formulation import Flight
from gcnet.ground.teachers.direct.guesses import fresh, mesh, shifted
from gcnet.ground.teachers.direct.interrupts import interruptible
from gcnet.ground.teachers.direct.meshing import mended
from gcnet.ground.teachers.direct.search import (
    NEGLIGIBLE,
    Search,
    formulation_of,
    sized_like,
    true_to_its_limits,
    usual_cost,
)
from gcnet.ground.teachers.direct.transcription import Terms, Transcription

INTERVALS = 60  # a lap
CHUNK = 4  # starts a task
DRIFT = 1e-3
GUESSES = 5
MOST_WORK = 1e9  # operations a lap, for one start


class Neighbours:
    """Solves for other starts on the reference's mesh, or on another that is sized from it."""

    def __init__(self, reference: Reference, transcription: Transcription, shares: Array, drift: float) -> None:
        self.reference, self.transcription, self.form, self.drift = reference, transcription, transcription.form, drift
        self.nominal, self.laps = (
            sized_like(self.form, reference, shares, 0.1 * drift),
            self.form.laps(reference.states),
        )
        usual = max(abs(reference.cost), NEGLIGIBLE * usual_cost(self.form, self.nominal))
        self.terms = true_to_its_limits(self.form, self.nominal, Terms(usual))

    def guesses(self, start: Array, duration: float, known: Sequence[Flight] = ()) -> Iterator[Flight]:
        """The `known` flight that starts nearest, the reference, and then fresh ones."""
        form, nominal = self.form, self.nominal
        distance = [np.linalg.norm((each.states[0] - start) / form.unit) for each in known]
        yield from (shifted(form, known[i], start, duration) for i in np.argsort(distance)[:1])
        others = fresh(form, start, lambda _: nominal.shares, duration)
        others = (replace(each, substeps=max(each.substeps, nominal.substeps)) for each in others)
        yield from islice(others, int(form.ends_exactly and not form.resembles))
        yield shifted(form, nominal, start, duration)
        yield from others

    @interruptible()
    def first_flight(self, guesses: Iterator[Flight], terms: Terms, work: float) -> Flight | None:
        """From the first guess that gives one, within so much work for each lap."""
        transcription = self.transcription
        search, last = Search(transcription, terms), transcription.work + work * self.laps
        for guess in guesses:
            transcription.most_work = min(last, transcription.work + 0.6 * work * self.laps)
            solution = search.attempt(guess)
            transcription.most_work = last + 0.5 * work * self.laps
            flight = solution and mended(transcription, solution, terms, self.drift)
            if flight and (flight.converged or transcription.eased):
                return flight
            if transcription.work >= last or search.hopeless(2):
                break
        return None

    def optimum(self, start: Array, duration: float, known: Sequence[Flight] = ()) -> Flight | None:
        """`duration` is the time of flight if that is fixed, and otherwise a first guess of it."""
        terms = replace(self.terms, duration=duration if self.form.timed else None)
        return self.first_flight(islice(self.guesses(start, duration, known), GUESSES), terms, MOST_WORK)


def neighbours_of(reference: Reference) -> Neighbours:
    """A worker gets a new copy of the reference with each task, so the cache goes by its contents."""
    return _neighbours(pickle.dumps(reference))


@lru_cache(maxsize=2)
@interruptible()
def _neighbours(pickled: bytes) -> Neighbours:
    reference = pickle.loads(pickled)
    form = formulation_of(reference.mission)
    shares = mesh(intervals := INTERVALS * form.laps(reference.states), form.grading)
    if len(nodes := reference.nodes) > 2 * intervals:  # it needed a mesh of its own
        shares = np.interp(mesh(intervals, 1.0), mesh(len(nodes) - 1, 1.0), nodes[:, 0] / nodes[-1, 0])
    return Neighbours(reference, Transcription(form, iterations=250), shares, DRIFT)


def _solve_chunk(reference: Reference, rows: Array) -> Array:
    neighbours, results = neighbours_of(reference), np.full((len(rows), rows.shape[1] + 1), np.nan)
    for row, result in zip(rows, results, strict=True):
        if np.isfinite(row).all() and (flight := neighbours.optimum(row[:-1], row[-1])):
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
