"""The optimal flights from other starts than the reference's."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.system.parallel import map_tasks
from gcnet.ground.teachers.direct.formulation import Flight
from gcnet.ground.teachers.direct.guesses import along, fresh, mesh, shifted
from gcnet.ground.teachers.direct.interrupts import interruptible
from gcnet.ground.teachers.direct.ipopt import Start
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


class Effort(NamedTuple):
    """What one start may take: so many operations a lap, or if that is more, so many iterations."""

    work: float
    iterations: int


INTERVALS = 60  # a lap
CHUNK = 2  # starts a task
DRIFT = 1e-3
GUESSES = 5
SOME, THOROUGH = Effort(3e8, 80), Effort(1.5e9, 400)  # for a figure; and where more depends on the optimum
HEAVY = 2e6  # operations an iteration, beyond which half the intervals must do
WIDE_GATES, SHARPEST_GATE = (1.0, 0.3), 0.1  # roundings of a limit that holds under a condition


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
        self.gated = any(each.along and each.when is not None for each in self.form.model.constraints)
        least = WIDE_GATES[0] if transcription.eased else SHARPEST_GATE  # a flight to clone should slow down early
        self.terms = replace(self.terms, rounding=max(self.terms.rounding, least * self.gated))
        self.search = Search(transcription, self.terms)  # the latest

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

    def _through_wide_gates(self, guess: Flight, terms: Terms, start: Start) -> tuple[Flight, Start]:
        """No node can cross a sharp gate, so the share of the time before it would stay that of the guess."""
        for rounding in (each for each in WIDE_GATES if self.gated and each > terms.rounding):
            if wide := self.transcription.solve(guess, replace(terms, rounding=rounding), start):
                guess, start = wide, Start.WARM
        return guess, start

    @interruptible()
    def first_flight(
        self, guesses: Iterator[Flight], terms: Terms, effort: Effort, start: Start = Start.COLD
    ) -> Flight | None:
        """From the first guess that gives one."""
        transcription = self.transcription
        work = max(effort.work * self.laps, effort.iterations * transcription.operations(self.nominal))
        self.search = search = Search(transcription, terms)
        last = transcription.work + work
        for guess in guesses:
            transcription.most_work = min(last, transcription.work + 0.6 * work)
            solution = search.attempt(*self._through_wide_gates(guess, terms, start))
            transcription.most_work = last + 0.5 * work
            flight = solution and mended(transcription, solution, terms, self.drift)
            if flight and (flight.is_optimum or transcription.eased):
                return flight
            if transcription.work >= last or search.hopeless(2):
                break
        return None

    def optimum(self, start: Array, duration: float) -> Flight | None:
        """`duration` is the time of flight if that is fixed, and otherwise a first guess of it."""
        return self.optimum_near(islice(self.guesses(start, duration), GUESSES), duration)

    def out_of_reach(self, start: Array) -> bool:
        """Whether different guesses lead from there to the same miss. To run out of iterations shows nothing."""
        duration = self.reference.time_of_flight
        terms = replace(self.terms, duration=duration if self.form.timed else None)
        flight = self.first_flight(islice(self.guesses(start, duration), GUESSES), terms, THOROUGH)
        return not flight and self.search.hopeless(2)

    def optimum_near(self, guesses: Iterator[Flight], duration: float, start: Start = Start.COLD) -> Flight | None:
        terms, model = replace(self.terms, duration=duration if self.form.timed else None), self.form.model
        return self.first_flight(guesses, terms, THOROUGH if model.needs_optimum or not model.duration else SOME, start)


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
    neighbours = Neighbours(reference, transcription := Transcription(form, iterations=250), shares, DRIFT)
    if transcription.operations(neighbours.nominal) > HEAVY * neighbours.laps and not form.model.needs_optimum:
        return Neighbours(reference, transcription, shares[::2], 3.0 * DRIFT)
    return neighbours


def _figures(flight: Flight | None, count: int) -> Array:
    return np.array([flight.duration, flight.cost, *flight.states[-1]]) if flight else np.full(count + 2, np.nan)


def _from_start(reference: Reference, row: Array) -> Array:
    """With no flight from the nominal start, there is nothing to set out from."""
    hopeful = np.isfinite(row).all() and not reference.shortfall
    return _figures(neighbours_of(reference).optimum(row[:-1], row[-1]) if hopeful else None, len(row) - 1)


def _from_flight(reference: Reference, flight: tuple[Array, Array, Array]) -> Array:
    neighbours, rows = neighbours_of(reference), np.unique(flight[0], return_index=True)[1]
    guess = along(neighbours.form, flight[0][rows], flight[1][rows], flight[2][rows], neighbours.nominal.shares)
    guesses = iter([replace(guess, substeps=neighbours.nominal.substeps)])
    return _figures(neighbours.optimum_near(guesses, guess.duration, Start.WARM), flight[1].shape[1])


def _each(solve: Callable[[Any], Array], tasks: Sequence[Any]) -> list[Array]:
    return list(map(solve, tasks))


def _solved(
    solve: Callable[[Any], Array], tasks: Sequence[Any], count: int, progress: Progress
) -> tuple[Array, Array, Array]:
    results: list[Array] = []
    for chunk in map_tasks(
        partial(_each, solve), [tasks[first : first + CHUNK] for first in range(0, len(tasks), CHUNK)]
    ):
        results += chunk
        progress("Solving starts", len(results), len(tasks))
    table = np.reshape(results, (-1, count + 2))
    return table[:, 0], table[:, 1], table[:, 2:]


def solve_along(
    reference: Reference, flights: Sequence[tuple[Array, Array, Array]], progress: Progress
) -> tuple[Array, Array, Array]:
    """As `solve_from`, with the times, states and commands of a flight as the guess for each start."""
    return _solved(partial(_from_flight, reference), flights, reference.states.shape[1], progress)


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
    return _solved(partial(_from_start, reference), list(rows), count, progress)
