"""Flights to clone: close to optimal, but with reserves, smooth commands and a gentle end.

An optimum rides its limits and brakes at the last moment, so the smallest error in its clone would be beyond repair.
"""

import math
import pickle
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.model import Finish
from gcnet.ground.teachers.direct.formulation import Flight
from gcnet.ground.teachers.direct.guesses import mesh, probed, retraced
from gcnet.ground.teachers.direct.interrupts import interruptible
from gcnet.ground.teachers.direct.optima import Effort, Neighbours
from gcnet.ground.teachers.direct.search import formulation_of
from gcnet.ground.teachers.direct.sizes import sizes_of
from gcnet.ground.teachers.direct.transcription import Ease, Transcription
from gcnet.ground.teachers.direct.tube import Tube

INTERVALS = 30
GUESSES, ITERATIONS = 3, 250
EARLY, AT_ALL = Effort(2e8, 120), Effort(4e8, 200)  # for a flight before the deadline, and for any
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
        ease = Ease(rate / duration, CENTRING * (form.centring + form.unease))
        self.transcription = Transcription(form, iterations=ITERATIONS, ease=ease)
        self.neighbours = Neighbours(reference, self.transcription, mesh(intervals, grading), DRIFT)
        self.tube = Tube(form, sizes, duration)

    def flight_from(self, start: Array, left: float = 1.0, known: Sequence[Flight] = ()) -> Flight | None:
        """`left` is the fraction of a whole flight that is still to go: exactly so, if its time is fixed."""
        form, reference = self.form, self.reference
        duration = reference.time_of_flight if form.timed else min(1.15 * reference.time_of_flight, 0.7 * form.longest)
        duration *= left
        terms = replace(self.neighbours.terms, duration=duration if form.timed else None, smoothing=SMOOTHING)
        if not form.timed and form.model.cost.name != "time":
            early = replace(terms, longest=DEADLINE * form.longest)
            guesses = islice(self.neighbours.guesses(start, duration, known), 1)
            if flight := self.neighbours.first_flight(guesses, early, EARLY):
                return flight
        guesses = islice(self.neighbours.guesses(start, duration, known), GUESSES)
        return self.neighbours.first_flight(guesses, terms, AT_ALL)

    def under_baseline(self, start: Array) -> tuple[Flight, bool] | None:
        """The flight under the model's own law, and whether it meets every limit."""
        form, nominal = self.form, self.neighbours.nominal
        for probe in form.prober.baseline(start, form.reach_in_time) if form.probes else []:
            flight = replace(probed(form, probe, nominal.shares), substeps=nominal.substeps)
            return (flight, probe.meets_its_limits) if probe.arrived else None
        return None


def teacher_of(reference: Reference) -> Teacher:
    """A worker gets a new copy of the reference with each task, so the cache goes by its contents."""
    return _teacher(pickle.dumps(reference))


@lru_cache(maxsize=2)
@interruptible()
def _teacher(pickled: bytes) -> Teacher:
    return Teacher(pickle.loads(pickled))
