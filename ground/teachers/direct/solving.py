"""The best flight that can be found from the nominal start, with no guess from the user."""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from gcnet.core.errors import NoSolutionError
from gcnet.core.mission.building import AnyMission
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import AGREEING, Reference
from gcnet.ground.teachers.direct.diagnosis import Diagnosis
from gcnet.ground.teachers.direct.formulation import Flight, Formulation
from gcnet.ground.teachers.direct.guesses import MOST_LAPS, fresh, mesh, probed, retraced
from gcnet.ground.teachers.direct.interrupts import interruptible
from gcnet.ground.teachers.direct.meshing import (
    MOST_DRIFT,
    equidistributed,
    mended,
    remeshed,
    resolved,
    solved_on_its_mesh,
)
from gcnet.ground.teachers.direct.runge_kutta import sample, substeps_for
from gcnet.ground.teachers.direct.search import NEGLIGIBLE, Search, formulation_of, true_to_its_limits, usual_cost
from gcnet.ground.teachers.direct.transcription import Terms, Transcription

COARSE, FINE = 30, 100  # intervals a lap, for the search and for the result
ENOUGH_WORK, MOST_WORK = 6e8, 3e9  # operations a lap, on a search that has a solution and on one that has none
HEAVY = 3e6  # operations an iteration, beyond which that work grows too
CONVEX = 0.08  # of that work, for a point mass: its form is nearly convex, so that more guesses seldom help
DRIFT, GAP = 1e-5, 1e-8  # of a state's scale: the error of RK4 over the flight, and what is left after its correction
SETTLED = 1e-3  # of the cost: what a finer mesh may still gain
REFINEMENTS, GROWTH = 5, 1.3  # of the mesh for the cost's sake, and by how much each adds to it
POLISHING, POLISHING_ITERATIONS = 5e6, 60  # for one solution: operations an interval, or if that is more, iterations
POLISHED = 3  # solutions at most
SAMPLES = 500
TASK = "Solving"


class NoFlightError(NoSolutionError):
    """`best` is the best flight at hand, if a run may go on from it."""

    def __init__(self, message: str, best: Reference | None = None) -> None:
        super().__init__(message)
        self.best = best


@interruptible()
def solve(
    mission: AnyMission, *, near: Reference | None = None, strength: float = 1.0, progress: Progress = silent
) -> Reference:
    """The best local optimum that the first guesses lead to, or the one `near` the flight of a like mission.

    `strength` widens the controls' bounds. Raises `NoFlightError`, with what is known of the cause, without a flight.
    """
    progress(TASK, 0, 100)
    form = formulation_of(mission)
    laps = form.laps(near.states) if near else 1
    if laps > MOST_LAPS:
        raise NoSolutionError(
            f"{mission.name}: the flight takes {laps} revolutions, and the direct solver, which its constraints need, "
            f"handles {MOST_LAPS}. Remove the constraints, or add thrust."
        )
    guesses = fresh(form, form.model.start, lambda own: mesh(COARSE * max(own, laps), form.grading))
    first = retraced(form, near, mesh(COARSE * laps, form.grading)) if near else next(guesses)
    first, laps = replace(first, substeps=substeps_for(form, first)) if near else first, form.laps(first.states)
    usual = abs(near.cost) if near else usual_cost(form, first)
    terms = Terms(usual, form.model.duration if form.timed else None, strength=strength, launch=True)
    search = Search(transcription := Transcription(form), terms)
    size = max(laps, transcription.operations(first) / HEAVY)
    effort = size * (CONVEX if form.ends_exactly else 1.0)
    # How much is left to do is not known, so the share that is done only nears the whole.
    transcription.watch = lambda: progress(TASK, 1 + int(98 / (1 + ENOUGH_WORK * size / transcription.work)), 100)
    if not (near and search.attempt(first)):
        search.run(chain([first] * (not near), guesses), ENOUGH_WORK * min(effort, 2.0), MOST_WORK * effort)
    flight, agreeing = _best(search)
    if not flight:
        likeliest = [first, *islice(fresh(form, form.model.start, lambda _: first.shares), 1, 2)]
        diagnosis = Diagnosis(search, likeliest, MOST_WORK * size)
        flight, agreeing = _best(search)
        if not flight:
            raise NoFlightError(diagnosis.text, _best_at_hand(mission, search, diagnosis))
    progress(TASK, 100, 100)
    return replace(reference_of(mission, form, flight), agreeing=agreeing)


def reference_of(mission: AnyMission, form: Formulation, flight: Flight) -> Reference:
    times = np.linspace(0.0, flight.duration, SAMPLES * (1 + form.laps(flight.states) // 3) + 1)
    held = form.actuators.commands(flight.states[:-1], flight.controls[:, : form.steering.numel()])
    nodes = np.column_stack([flight.times, flight.states, np.vstack([held, held[-1:]])])
    states = np.vstack([sample(form, flight, times[:-1])[0], flight.states[-1:]])
    commands = held[(np.searchsorted(flight.times, times, "right") - 1).clip(max=len(held) - 1)]
    mass = next(iter(form.model.motion.of("mass", states[-1].tolist())), None)
    return Reference(mission, flight.duration, mass, (), times, states, commands, stated_cost=flight.cost, nodes=nodes)


def _best_at_hand(mission: AnyMission, search: Search, diagnosis: Diagnosis) -> Reference | None:
    """The baseline's flight or the nearest miss, unless all that is known says that there is no flight."""
    form = search.transcription.form
    own = [each for each in form.prober.baseline(form.model.start, form.reach_in_time) if each.arrived]
    if not any(each.meets_its_limits for each in own) and (diagnosis.lacking or search.hopeless(AGREEING)):
        return None
    cause, probes = diagnosis.text, own or [each for each in form.probes if each.arrived and not search.short]
    if probes:
        flight = probed(form, probes[0], mesh(SAMPLES, 1.0))
        source = "the baseline's flight" if own else "a flight under a simple law"
        if probes[0].meets_its_limits:
            cause = f"{form.model.name}: the solver found no flight, but {source} meets every limit."
    elif search.short:
        flight, source = search.short[0], "the nearest miss"
    else:
        return None
    return replace(reference_of(mission, form, flight), shortfall=f"{cause} The run goes on from {source}.")


def _best(search: Search) -> tuple[Flight | None, int]:
    """The cheapest flight that the solutions give, and how many guesses agree on it. Those tried are taken out."""
    best, agreeing = None, 0
    for _ in range(POLISHED):
        if not search.found or (
            best and (best.cost < search.found[0].cost or search.same(best.cost, search.found[0].cost))
        ):
            break
        solution, count = search.found[0], search.agreeing(search.found[0])
        flight = _polished(search.transcription, solution, search.terms)
        if flight and not (best and best.cost < flight.cost):
            best, agreeing = flight, count * flight.is_optimum
        search.found = [each for each in search.found[1:] if not (flight and search.same(solution.cost, each.cost))]
    return best, agreeing


def _polished(transcription: Transcription, solution: Flight, terms: Terms) -> Flight | None:
    """A flight on a mesh that is fine enough for its cost, from a solution on a coarse one."""
    form, scale = transcription.form, max(abs(solution.cost), 0.1 * NEGLIGIBLE * terms.usual_cost)
    terms = true_to_its_limits(form, solution, replace(terms, usual_cost=scale, tightening=solution.tightening))

    def allowed(guess: Flight) -> float:
        return max(POLISHING * len(guess.controls), POLISHING_ITERATIONS * transcription.operations(guess))

    def solved(guess: Flight) -> Flight | None:
        guess = resolved(form, replace(guess, substeps=substeps_for(form, guess)), DRIFT)
        transcription.most_work = transcription.work + allowed(guess)
        return solved_on_its_mesh(transcription, guess, terms)

    if solution.anchoring:  # it has not settled, and on another mesh would only creep on
        transcription.most_work = transcription.work + 4 * allowed(solution)
        return mended(transcription, solution, terms, 10.0 * DRIFT, GAP)
    count = len(solution.controls)
    intervals = max(FINE * form.laps(solution.states), round(1.5 * count))
    even = (1.0 - solution.shares).clip(0.0) ** (1.0 / form.grading)
    shares = 1.0 - np.interp(np.linspace(0.0, count, intervals + 1), np.arange(count + 1), even) ** form.grading
    steps = [solution, *filter(None, [solved(remeshed(form, solution, solution.duration * shares))])]
    # The loss falls at least as the intervals do, so this is the most that is left of it.
    left = abs(steps[0].cost - steps[-1].cost) / (intervals / count - 1.0)
    for _ in range(REFINEMENTS):
        flight = steps[-1]
        if flight.anchoring or left < SETTLED * max(abs(flight.cost), 0.1 * NEGLIGIBLE * scale):
            break
        if not (finer := solved(equidistributed(form, flight, round(GROWTH * len(flight.controls))))):
            break
        left = flight.cost - finer.cost
        steps += [finer] * (left > 0.0)
    transcription.most_work = transcription.work + 4 * allowed(steps[-1])
    flights = (mended(transcription, each, terms, DRIFT, GAP) for each in steps[:0:-1][:2])
    return next(filter(None, flights), None) or mended(transcription, solution, terms, MOST_DRIFT, GAP)
