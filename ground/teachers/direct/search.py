"""From first guesses to a flight: the meshes, and what is tried when an attempt fails."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain

import casadi as ca
import numpy as np
from scipy.interpolate import make_interp_spline

from gcnet.core.arrays import Array
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.model import Finish
from gcnet.ground.teachers.direct.any_model import AnyModel
from gcnet.ground.teachers.direct.formulation import Flight, Formulation, evaluate
from gcnet.ground.teachers.direct.meshing import MOST_SUBSTEPS, mended, resolved
from gcnet.ground.teachers.direct.point_mass import PointMass
from gcnet.ground.teachers.direct.transcription import Terms, Transcription

INTERVALS = 60
MOST_LAPS = 25
SMOOTHINGS = (1e-1, 1e-3)


@lru_cache(maxsize=4)
def formulation_of(mission: AnyMission) -> Formulation:
    model = model_of(mission)
    reaches = model.finish is not Finish.EVENT or model.clearance == model.altitude  # another event may come sooner
    return PointMass(model, model.target) if model.target and model.is_point_mass and reaches else AnyModel(model)


def mesh(intervals: int, grading: float) -> Array:
    """The nodes, as fractions of the flight."""
    return 1.0 - np.linspace(1.0, 0.0, intervals + 1) ** grading


def substeps_for(form: Formulation, flight: Flight, reach: float = 0.5) -> int:
    """RK4 steps an interval, so that none is longer than `reach` time constants of the fastest motion."""
    slopes = ca.vec(ca.jacobian(form.rates, form.x))
    matrices = np.nan_to_num(
        evaluate(slopes, [form.x, form.v], flight.states[:-1], flight.controls), posinf=0, neginf=0
    )
    fastest = np.abs(np.linalg.eigvals(matrices.reshape(-1, *[form.x.numel()] * 2))).max(1)
    return int(np.clip(math.ceil(np.quantile(fastest * np.diff(flight.times), 0.95) / reach), 1, MOST_SUBSTEPS))


def retraced(form: Formulation, reference: Reference, shares: Array, start: Array | None = None) -> Flight:
    """The reference as a guess, shifted to another `start` by an offset that fades along the flight."""
    times = reference.time_of_flight * shares
    states = make_interp_spline(reference.times, reference.states, k=1)(times)
    if start is not None:
        states += np.outer((1.0 - shares) ** 2, start - states[0])
    middles = np.searchsorted(reference.times, 0.5 * (times[1:] + times[:-1]), "right") - 1
    return form.following(times, states, reference.commands[middles])


def steps_for(form: Formulation, reference: Reference, shares: Array, drift: float) -> tuple[Array, int]:
    """Nodes, `shares` among them, and RK4 steps between them, with which flights like the reference keep `drift`."""
    guess = retraced(form, reference, shares)
    guess = resolved(form, replace(guess, substeps=substeps_for(form, guess, reach=1.0)), drift)
    return guess.shares, guess.substeps


def guesses_near(
    form: Formulation, reference: Reference, shares: Array, start: Array, duration: float
) -> Iterator[Flight]:
    """For another start than the reference's."""
    shifted, fresh = retraced(form, reference, shares, start), form.guesses(start, shares, duration)
    if form.timed:
        shifted = replace(shifted, times=duration * shares)
    yield from [shifted] if form.resembles else [next(fresh), shifted]
    yield from fresh


def attempt(transcription: Transcription, guess: Flight, terms: Terms) -> Flight | None:
    """A flight, which holds between its nodes too. It may have more of them than the transcription."""
    solution = transcription.solve_tightly(guess, terms)
    return solution and mended(transcription, solution, terms)


def by_stages(transcription: Transcription, guess: Flight, terms: Terms) -> Flight | None:
    """A solution, begun with smooth controls and no limits on the path, which converges from further away."""
    waived = [*terms.waived, *(limit.name for limit in transcription.form.path if limit.name)]
    stages = [
        replace(terms, smoothing=SMOOTHINGS[0], centring=0.1, waived=waived),
        *(replace(terms, smoothing=s, centring=s) for s in SMOOTHINGS),
    ]
    for stage in stages:
        if not (eased := transcription.solve(guess, stage)):
            return None
        guess = eased
    return transcription.solve_tightly(guess, terms)


def first_flight(transcription: Transcription, guesses: Iterable[Flight], terms: Terms) -> Flight | None:
    """From the first guess that converges, or else by stages from the very first."""
    others = iter(guesses)
    likeliest = next(others)
    flights = (attempt(transcription, guess, terms) for guess in chain([likeliest], others))
    if flight := next(filter(None, flights), None):
        return flight
    solution = by_stages(transcription, likeliest, terms)
    return solution and mended(transcription, solution, terms)
