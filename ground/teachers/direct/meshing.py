"""From a solution at the nodes to a flight that holds in continuous time: replay it, mend the mesh, and solve again."""

from dataclasses import replace

import numpy as np

from gcnet.core.arrays import Array
from gcnet.ground.teachers.direct.creeping import ITERATIONS, crept
from gcnet.ground.teachers.direct.formulation import Flight, Formulation
from gcnet.ground.teachers.direct.ipopt import Start
from gcnet.ground.teachers.direct.replay import Replay, replay
from gcnet.ground.teachers.direct.runge_kutta import SUBSTEPS, at_least, sample, step_errors
from gcnet.ground.teachers.direct.transcription import Terms, Transcription

SIZINGS, ROUNDS = 5, 20  # of a guess's steps, and of mending a solution
CORRECTIONS = 4  # of a solution on one mesh, for what its integration leaves out
MOST_ADDED = 600  # intervals beyond those of the first mesh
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
        if not (finer := _with_shorter_steps(form, guess, step_errors(form, guess), drift, most_nodes)):
            break
        guess = finer
    return guess


def mended(transcription: Transcription, flight: Flight, terms: Terms, drift: float, gap: float = 0.0) -> Flight | None:
    """The solution `flight`, or one close to it, that its replay bears out, with its true cost. None if there is none.

    `drift` is the error that its integration should gather at most, as a fraction of each state's scale. What is left
    of that is added to each interval as a constant, until the nodes are within `gap` of where the commands lead.

    A broken limit is first tightened at the nodes beside the breach, which needs no new program. Where that is dear
    or helps little, the mesh is refined there, but not to beyond twice its size for a flight that would already do.
    """
    form, most_nodes, doubled = transcription.form, len(flight.times) + MOST_ADDED, 2 * len(flight.times)
    terms, most_drift = replace(terms, tightening=flight.tightening, anchoring=flight.anchoring), max(drift, MOST_DRIFT)
    found, was_cut, corrections = replay(form, flight, terms), False, 0
    sound: Flight | None = None  # the last that would do

    def if_sound(flight: Flight, found: Replay) -> Flight | None:
        holds = found.gap <= most_drift and found.arrives and not found.breaches.any()
        return replace(flight, cost=found.cost) if holds else None

    for _ in range(ROUNDS):
        sound = if_sound(flight, found) or sound
        guess = _with_shorter_steps(form, flight, found.errors, drift, most_nodes)
        if not guess and not found.breaches.any():
            if (found.gap <= (gap or drift) and found.arrives) or (corrections := corrections + 1) > CORRECTIONS:
                break
            offsets = flight.offsets + np.nan_to_num(found.defects)
            if not (corrected := _again(transcription, replace(flight, offsets=offsets), terms)):
                break
            flight, found = corrected, replay(form, corrected, terms)
            continue
        if not guess and not was_cut and (guess := _cut_at_its_ending(form, flight, found)):
            was_cut = True
        if not guess:
            guess, raised = _split_at_breaches(form, flight, found, most_nodes), _backed_off(flight, found)
            if backed := _again(transcription, replace(flight, floors=raised), terms):
                after = replay(form, backed, terms)
                cheap = backed.cost - flight.cost < PRICE[transcription.eased] * terms.usual_cost
                if not guess or (cheap and after.breaches.max() < 0.5 * found.breaches.max()):
                    flight, found = backed, after
                    continue
                sound = if_sound(backed, after) or sound
            if sound and guess and len(guess.times) > doubled:
                break
        if not guess or not (solved := solved_on_its_mesh(transcription, guess, terms)):
            break
        flight, found, corrections = solved, replay(form, solved, terms), 0
    return sound


def _again(transcription: Transcription, flight: Flight, terms: Terms) -> Flight | None:
    """A solution with other floors or offsets."""
    return transcription.solve_tightly(flight, terms, Start.HOT) or transcription.solve_tightly(flight, terms)


def solved_on_its_mesh(transcription: Transcription, guess: Flight, terms: Terms) -> Flight | None:
    """From a guess that is almost a solution: first staying close to it, and then from well inside the limits."""
    form = transcription.form
    winds = form.laps(guess.states) > 2
    brief = replace(terms, iterations=ITERATIONS) if winds else terms
    flight = transcription.solve_tightly(guess, brief, Start.WARM) if form.starts_warm else None
    if winds and not (flight and flight.converged):
        flight = crept(transcription, guess, terms)
    if flight:
        return flight
    commands = form.actuators.commands(guess.states[:-1], guess.controls[:, : form.steering.numel()])
    inside = replace(form.following(guess.times, guess.states, commands), substeps=guess.substeps)
    return transcription.solve_tightly(inside, terms) or transcription.solve_tightly(inside, terms, Start.STEADY)


def equidistributed(form: Formulation, flight: Flight, intervals: int) -> Flight:
    """A guess with half of its nodes spread as the flight's are, and half where holding a command loses the most.

    That loss goes with the square of a control's slope and the cube of the interval.
    """
    steering, widths = flight.controls[:, : form.steering.numel()], np.diff(flight.shares)
    steering = np.where(form.turning[: steering.shape[1]], np.unwrap(steering, axis=0), steering)
    jumps = np.pad(((np.diff(steering, axis=0) / form.reach[: steering.shape[1]]) ** 2).sum(1), 1, "edge")
    need = np.cbrt((jumps[1:] + jumps[:-1]) * widths) + 1e-30
    marks = np.append(0.0, np.cumsum(need / need.sum() + 1.0 / len(need)))
    return remeshed(form, flight, np.interp(np.linspace(0.0, marks[-1], intervals + 1), marks, flight.times))


def _with_shorter_steps(
    form: Formulation, flight: Flight, errors: Array, drift: float, most_nodes: int
) -> Flight | None:
    """More intervals if the error is in a few, or else more steps in each. None if none are needed, or left."""

    def factor(error: Array | float) -> Array:
        """RK4's error falls with the fourth power of its step."""
        return np.asarray(1.2 * (error / drift) ** 0.25)

    if (total := float(errors.sum(0).max())) <= drift:
        return None
    errors = errors.max(1) * len(errors)
    pieces = np.where(errors > drift, np.ceil(factor(errors)), 1).astype(int)
    if flight.substeps < SUBSTEPS[-1] and (pieces.mean() > 1.5 or len(pieces) + pieces.sum() > most_nodes):
        substeps = at_least(float(factor(total).clip(1.3, 4.0)) * flight.substeps)
        return replace(flight, substeps=substeps, offsets=0.0)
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


def _backed_off(flight: Flight, found: Replay) -> Array:
    """The least slacks at the nodes, raised at both ends of each interval in which a limit is broken."""
    beside = np.maximum(found.breaches, np.pad(found.breaches[1:], ((0, 1), (0, 0))))
    return np.where(beside > 0.0, np.maximum(flight.slacks, flight.floors) + BACKING * beside, flight.floors)


def _cut_at_its_ending(form: Formulation, flight: Flight, found: Replay) -> Flight | None:
    """A flight that reaches its last node from beyond the event has ended before: the part until then, as a guess."""
    beyond = found.breaches @ [not limit.name for limit in form.path] > 0.0
    if not beyond[-1] or beyond.all():
        return None
    return remeshed(form, flight, flight.shares * flight.times[np.flatnonzero(~beyond)[-1] + 1])
