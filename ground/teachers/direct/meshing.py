"""From a solution at the nodes to a flight that holds in continuous time: replay it, mend the mesh, and solve again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gcnet.core.arrays import Array
from gcnet.ground.teachers.direct.formulation import Flight, Formulation
from gcnet.ground.teachers.direct.replay import Replay, replay, sample
from gcnet.ground.teachers.direct.transcription import Terms, Transcription

SIZINGS, ROUNDS = 5, 14  # of a guess's steps, and of mending a solution
MOST_SUBSTEPS, MOST_ADDED = 16, 600  # RK4 steps in an interval; intervals beyond those of the first mesh
MOST_DRIFT = 1e-3  # of a state's scale. More than a transcription aims at is accepted only where no finer step is left
PIECES = 4  # of an interval in which a limit is broken; its neighbours are halved
BACKING = 2.0  # times a breach: how far the nodes beside it are moved away from the limit
PRICE = 1e-3, 2e-2  # in usual costs: the most that this may cost an optimum, and a flight to be cloned


def remeshed(form: Formulation, flight: Flight, times: Array) -> Flight:
    """The flight as a guess with other nodes."""
    states, controls = sample(form, flight, times)[0], sample(form, flight, 0.5 * (times[1:] + times[:-1]))[1]
    return Flight(times, states, controls, substeps=flight.substeps)


def resolved(form: Formulation, guess: Flight, drift: float) -> Flight:
    """The guess with as many RK4 steps and nodes as keep its integration's error under `drift`."""
    most_nodes = len(guess.times) + MOST_ADDED
    for _ in range(SIZINGS):
        if not (finer := _with_shorter_steps(form, guess, replay(form, guess), drift, most_nodes)):
            break
        guess = finer
    return guess


def mended(transcription: Transcription, flight: Flight, terms: Terms) -> Flight | None:
    """The solution `flight`, or one close to it, that its replay bears out. None if there is none.

    A broken limit is first tightened at the nodes beside the breach, which needs no new program. Where that is dear
    or helps little, the mesh is refined there, but not to beyond twice its size for a flight that would already do.
    """
    form, aim, most_nodes = transcription.form, transcription.drift, len(flight.times) + MOST_ADDED
    terms, most_drift = replace(terms, tightening=flight.tightening), max(aim, MOST_DRIFT)
    found, floors, was_cut = replay(form, flight, terms.waived), np.zeros(()), False
    sound: Flight | None = None  # the last that would do
    doubled = 2 * len(flight.times)
    for _ in range(ROUNDS):
        if found.drift <= most_drift and not found.breaches.any():
            sound = flight
        guess = _with_shorter_steps(form, flight, found, aim, most_nodes)
        if not guess and (found.drift > most_drift or not found.breaches.any()):
            break
        if not guess and not was_cut and (guess := _cut_at_its_ending(form, flight, found)):
            was_cut = True
        if not guess:
            guess, raised = _split_at_breaches(form, flight, found, most_nodes), _backed_off(flight, found, floors)
            if backed := transcription.solve_tightly(flight, terms, raised):
                after = replay(form, backed, terms.waived)
                cheap = backed.cost - flight.cost < PRICE[transcription.eased] * terms.usual_cost
                if not guess or (cheap and after.breaches.max() < 0.5 * found.breaches.max()):
                    flight, found, floors = backed, after, raised
                    continue
                if after.drift <= most_drift and not after.breaches.any():
                    sound = backed
            if sound and guess and len(guess.times) > doubled:
                break
        if not guess or not (solved := solved_on_its_mesh(transcription.like, form, guess, terms)):
            break
        transcription, flight = solved
        found, floors = replay(form, flight, terms.waived), np.zeros(())
    return sound


def solved_on_its_mesh(
    transcribe: Callable[..., Transcription], form: Formulation, guess: Flight, terms: Terms
) -> tuple[Transcription, Flight] | None:
    """From a guess that is almost a solution: first staying close to it, and then from well inside the limits."""
    commands = form.actuators.commands(guess.states[:-1], guess.controls[:, : form.steering.numel()])
    for warm, first in [(True, guess)] * form.starts_warm + [
        (False, form.following(guess.times, guess.states, commands))
    ]:
        transcription = transcribe(guess.shares, substeps=guess.substeps, warm=warm)
        if flight := transcription.solve_tightly(first, terms):
            return transcription, flight
    flight = transcription.solve_tightly(centred, terms) if (centred := form.centred(first)) else None
    return (transcription, flight) if flight else None


def _with_shorter_steps(
    form: Formulation, flight: Flight, found: Replay, drift: float, most_nodes: int
) -> Flight | None:
    """More intervals if the error is in a few, or else more steps in each. None if none are needed, or left."""

    def factor(error: Array | float) -> Array:
        """RK4's error falls with the fourth power of its step."""
        return np.asarray(1.2 * (error / drift) ** 0.25)

    if found.drift <= drift:
        return None
    errors = found.errors.max(1) * len(found.errors)
    pieces = np.where(errors > drift, np.ceil(factor(errors)), 1).astype(int)
    if flight.substeps < MOST_SUBSTEPS and (pieces.mean() > 1.5 or len(pieces) + pieces.sum() > most_nodes):
        substeps = np.ceil(factor(found.drift).clip(1.5, 4.0) * flight.substeps)
        return replace(flight, substeps=min(int(substeps), MOST_SUBSTEPS))
    finer = (_split(form, flight, pieces.clip(1, most), most_nodes) for most in (8, 4, 2))
    return next(filter(None, finer), None)


def _split_at_breaches(form: Formulation, flight: Flight, found: Replay, most_nodes: int) -> Flight | None:
    broken = found.breaches.any(1)
    beside = np.convolve(broken, np.ones(5))[2:-2] > 0
    return _split(form, flight, np.where(broken, PIECES, 1 + beside), most_nodes)


def _split(form: Formulation, flight: Flight, pieces: Array, most_nodes: int) -> Flight | None:
    """With each interval in that many `pieces`, unless those are too many."""
    marks = np.append(0, np.cumsum(pieces))
    if marks[-1] >= most_nodes:
        return None
    return remeshed(form, flight, np.interp(np.arange(marks[-1] + 1), marks, flight.times))


def _backed_off(flight: Flight, found: Replay, floors: Array) -> Array:
    """The least slacks at the nodes, raised at both ends of each interval in which a limit is broken."""
    beside = np.maximum(found.breaches, np.pad(found.breaches[1:], ((0, 1), (0, 0))))
    return np.where(beside > 0.0, np.maximum(flight.slacks, floors) + BACKING * beside, floors)


def _cut_at_its_ending(form: Formulation, flight: Flight, found: Replay) -> Flight | None:
    """A flight that reaches its last node from beyond the event has ended before: the part until then, as a guess."""
    beyond = found.breaches @ [not limit.name for limit in form.path] > 0.0
    if not beyond[-1] or beyond.all():
        return None
    return remeshed(form, flight, flight.shares * flight.times[np.flatnonzero(~beyond)[-1] + 1])
