"""Flights to clone: close to optimal, but with reserves, smooth commands and a gentle end.

An optimum rides its limits and brakes at the last moment, so the smallest error in its clone would be beyond repair.
"""

import math
import pickle
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.model import Finish
from gcnet.ground.teachers.direct.formulation import Flight
from gcnet.ground.teachers.direct.interrupts import interruptible
from gcnet.ground.teachers.direct.search import attempt, formulation_of, guesses_near, mesh, retraced, steps_for
from gcnet.ground.teachers.direct.sizes import sizes_of
from gcnet.ground.teachers.direct.transcription import Ease, Terms, Transcription
from gcnet.ground.teachers.direct.tube import Tube

INTERVALS = 30
GUESSES, ITERATIONS = 2, 100
DRIFT = 3e-3

# Weights, in costs of the reference.
EFFORT = 0.05  # on the square of the controls over their usual size
SMOOTHING = 2e-3  # on the square of their rate of change
GENTLENESS = 10.0  # on the square of the acceleration, at the very end
CENTRING = 0.3  # on the square of each miss
HASTE = 0.3  # on the time, where a flight could save cost by waiting for its deadline

DEADLINE = 0.8  # of the longest time allowed


class Teacher:
    def __init__(self, reference: Reference) -> None:
        self.reference, self.form = reference, (form := formulation_of(reference.mission))
        model, duration, intervals = form.model, reference.time_of_flight, INTERVALS * form.laps(reference.states)
        nominal = retraced(form, reference, mesh(200, form.grading))
        sizes, grading = sizes_of(form, nominal), form.grading

        rate = EFFORT * ca.sumsqr(form.steering / sizes.effort) / len(set(form.actuators.units))
        if model.finish is Finish.EVENT:
            settling = min(0.06 * duration, 20.0 * sizes.loop)
            per_response = np.divide(1.0, sizes.response, out=np.zeros_like(sizes.response), where=sizes.response > 0)
            rate += GENTLENESS * ca.exp(-form.left * duration / settling) * ca.sumsqr(form.rates * per_response)
            rate += HASTE * (duration > 0.9 * DEADLINE * form.longest)
            grading = max(grading, math.log(4.0 * duration / settling, intervals))
        ease = Ease(rate * (form.time_unit / duration), CENTRING * (ca.sumsqr(form.misses) + form.unease))

        shares, substeps = steps_for(form, reference, mesh(intervals, grading), 0.1 * DRIFT)
        self.transcription = Transcription(
            form, shares, substeps=substeps, iterations=ITERATIONS, ease=ease, drift=DRIFT
        )
        self.tube = Tube(form, sizes, duration)

    @interruptible()
    def flight_from(self, start: Array, left: float = 1.0) -> Flight | None:
        """`left` is the fraction of a whole flight that is still to go: exactly so, if its time is fixed."""
        form, reference = self.form, self.reference
        duration = reference.time_of_flight if form.timed else min(1.15 * reference.time_of_flight, 0.7 * form.longest)
        duration *= left
        terms = Terms(abs(reference.cost) or 1.0, duration if form.timed else None, smoothing=SMOOTHING)
        guesses = guesses_near(form, reference, self.transcription.shares, start, duration)
        for guess, share in zip(islice(guesses, GUESSES), (DEADLINE, 1.0), strict=False):
            if flight := attempt(self.transcription, guess, replace(terms, longest=share * form.longest)):
                return flight
        return None


def teacher_of(reference: Reference) -> Teacher:
    """A worker gets a new copy of the reference with each task, so the cache goes by its contents."""
    return _teacher(pickle.dumps(reference))


@lru_cache(maxsize=2)
@interruptible()
def _teacher(pickled: bytes) -> Teacher:
    return Teacher(pickle.loads(pickled))
