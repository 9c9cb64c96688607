"""The optimal flight from the nominal start, found with no guess from the user."""

from dataclasses import replace
from functools import partial

import numpy as np

from gcnet.core.errors import NoSolutionError
from gcnet.core.mission.building import AnyMission
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.ground.teachers.direct.diagnosis import explain
from gcnet.ground.teachers.direct.formulation import Flight, Formulation, evaluate
from gcnet.ground.teachers.direct.interrupts import interruptible
from gcnet.ground.teachers.direct.meshing import MOST_DRIFT, mended, remeshed, resolved, solved_on_its_mesh
from gcnet.ground.teachers.direct.replay import sample
from gcnet.ground.teachers.direct.search import (
    MOST_LAPS,
    by_stages,
    formulation_of,
    mesh,
    retraced,
    substeps_for,
)
from gcnet.ground.teachers.direct.transcription import Terms, Transcription

COARSE, FINE = 30, 100  # intervals, for the search and for the result
ENOUGH = 3  # guesses that converge
DRIFT = 1e-5  # of a state's scale: the error that integration may gather over the flight
SAMPLES = 500


@interruptible()
def solve(
    mission: AnyMission, *, near: Reference | None = None, strength: float = 1.0, progress: Progress = silent
) -> Reference:
    """The best local optimum that the first guesses lead to, or the one `near` the flight of a like mission.

    `strength` widens the controls' bounds. Raises `NoSolutionError`, with what is known of the cause, without a flight.
    """
    form = formulation_of(mission)
    laps = form.laps(near.states) if near else 1
    if laps > MOST_LAPS:
        raise NoSolutionError(
            f"{mission.name}: the flight takes {laps} revolutions, and the direct solver, which its constraints need, "
            f"handles {MOST_LAPS}. Remove the constraints, or add thrust."
        )
    progress("Solving", 0, 2)
    shares = mesh(COARSE * laps, form.grading)
    guesses = [*([retraced(form, near, shares)] if near else []), *form.guesses(form.model.start, shares, None)]
    duration = form.model.duration if form.timed else None
    terms = Terms(abs(near.cost) if near else _usual_cost(form, guesses[0]), duration, strength=strength, launch=True)
    coarse = Transcription(form, shares, substeps=substeps_for(form, guesses[0]), iterations=120, drift=MOST_DRIFT)
    found = _search(coarse, guesses, terms, 1 if near else ENOUGH)
    progress("Solving", 1, 2)
    meshes = ((solution, count * laps) for solution in found for count in (FINE, COARSE))
    flight = next(filter(None, (_polished(coarse, solution, terms, count) for solution, count in meshes)), None)
    flight = flight or next(filter(None, (mended(coarse, solution, terms) for solution in found)), None)
    if not flight:
        raise NoSolutionError(explain(coarse, guesses, terms))
    progress("Solving", 2, 2)

    times = np.linspace(0.0, flight.duration, SAMPLES * laps + 1)
    states, controls = sample(form, flight, times)
    commands = form.actuators.commands(states, controls[:, : form.steering.numel()])
    mass = next(iter(form.model.motion.of("mass", states[-1].tolist())), None)
    return Reference(mission, flight.duration, mass, (), times, states, commands, stated_cost=flight.cost)


def _usual_cost(form: Formulation, guess: Flight) -> float:
    """That of the guess with its controls at random."""
    controls = np.random.default_rng(0).uniform(form.low, form.high, guess.controls.shape)
    controls = evaluate(form.tight, [form.x, form.v], guess.states[1:], controls).clip(form.low, form.high)
    rates = evaluate(form.cost_rate, [form.x, form.v], guess.states[1:], controls)
    return 0.5 * float(np.abs(np.nan_to_num(rates)).mean()) * guess.duration or 1.0


def _search(transcription: Transcription, guesses: list[Flight], terms: Terms, enough: int) -> list[Flight]:
    """Solutions at the nodes, the cheapest first."""
    found: list[Flight] = []
    for method, tried in ((Transcription.solve_tightly, guesses), (by_stages, guesses[:2])):
        for guess in tried:
            if len(found) < enough and (flight := method(transcription, guess, terms)):
                found.append(flight)
        if found:
            break
    return sorted(found, key=lambda flight: flight.cost)


def _polished(coarse: Transcription, solution: Flight, terms: Terms, intervals: int) -> Flight | None:
    """A flight, from a solution on another mesh."""
    form = coarse.form
    guess = remeshed(form, solution, solution.duration * mesh(intervals, form.grading))
    guess = resolved(form, replace(guess, substeps=substeps_for(form, guess)), DRIFT)
    usual_cost = max(abs(solution.cost), 1e-4 * terms.usual_cost)
    terms = replace(terms, usual_cost=usual_cost, tightening=solution.tightening)
    fine = solved_on_its_mesh(partial(Transcription, form, iterations=150, drift=DRIFT), form, guess, terms)
    return fine and mended(*fine, terms)
