"""A solution in small steps, for a flight of many revolutions.

A small change early in such a flight turns all its later nodes far round their orbit, beyond where Newton's method is
of any use. So each step is tied to the one before by a price on the distance, which falls as long as steps are easy.
"""

from dataclasses import replace

from gcnet.ground.teachers.direct.formulation import Flight
from gcnet.ground.teachers.direct.ipopt import Start
from gcnet.ground.teachers.direct.transcription import Terms, Transcription

FIRST, LEAST, MOST = 100.0, 1e-2, 1e4  # prices, in usual costs for a scaled unit
FIRMNESS = 1e6
STEPS, ITERATIONS = 16, 50
SETTLED = 2e-5  # of a usual cost


def crept(transcription: Transcription, guess: Flight, terms: Terms) -> Flight | None:
    """Its `anchoring` is left above zero if it did not get all the way, and is then a flight but no optimum."""
    price, last = FIRST, None
    for _ in range(STEPS):
        step = replace(terms, anchoring=price, firmness=FIRMNESS, iterations=ITERATIONS * (1 if last else 3))
        flight = transcription.solve(last or guess, step, Start.HOT if last else Start.WARM)
        if flight and flight.converged:
            settled = last and abs(flight.cost - last.cost) < SETTLED * terms.usual_cost and price < 1.0
            price, last = price * (0.4 if transcription.last_iterations < ITERATIONS / 2 else 1.0), flight
            if settled or price < LEAST:
                break
        else:
            price *= 5.0
        if price > MOST or transcription.work >= transcription.most_work:
            break
    return last and _held_to_its_limits(transcription, last, terms)


def _held_to_its_limits(transcription: Transcription, last: Flight, terms: Terms) -> Flight | None:
    """This is worth its few iterations even when the work is spent."""
    most_work, transcription.most_work = transcription.most_work, float("inf")
    steps = (replace(terms, anchoring=anchoring, iterations=ITERATIONS) for anchoring in (0.0, FIRST))
    flights = (transcription.solve_tightly(last, step, Start.HOT) for step in steps)
    flight = next((each for each in flights if each and each.converged), None)
    transcription.most_work = most_work
    return flight
