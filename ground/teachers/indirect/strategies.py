"""The ways to search for roots, in the order in which they are tried. Each returns at once where it does not apply."""

import numpy as np

from gcnet.core.mission.two_body import Problem
from gcnet.core.progress import Progress
from gcnet.ground.teachers.indirect.continuation import follow
from gcnet.ground.teachers.indirect.diagnosis import Weakest
from gcnet.ground.teachers.indirect.equinoctial import equinoctial_of
from gcnet.ground.teachers.indirect.extremals import propagator_of
from gcnet.ground.teachers.indirect.guesses import Scales
from gcnet.ground.teachers.indirect.multistart import MOST_TURNS, ROUGH, Search
from gcnet.ground.teachers.indirect.pontryagin import canonical_of
from gcnet.ground.teachers.indirect.roots import Roots
from gcnet.ground.teachers.indirect.shooting import COARSE, SMOOTHING_COLUMN, THRUST_COLUMN, Shots

ROUNDS = {True: 3, False: 4}  # of guesses: in elements, and in Cartesian coordinates, where fewer converge
BOOSTS = (3.0, 20.0)  # times the thrust, where the mission's own gives no root
SHORT_BURNS, EASY_BURNS = 0.04, (0.2, 0.04)  # fractions of the flight: too short for random guesses, and easy for them
COASTING_MISS = 0.01  # of the miss that the requirements allow
COASTING_PRIMER, COASTING_SMOOTHING = 1e-6, 1e-14


class Attempt:
    """What the strategies share, and what they leave for the diagnosis."""

    def __init__(self, problem: Problem, rng: np.random.Generator, progress: Progress) -> None:
        self.problem, self.rng, self.progress = problem, rng, progress
        self.scales, self.found = Scales(problem), Roots(problem)
        self.search = self.search_for(self.scales)
        self.weakest: Weakest | None = None

    def search_for(self, scales: Scales, *, other_coordinates: bool = False) -> Search:
        form = equinoctial_of if scales.orbital != other_coordinates else canonical_of
        return Search(form(self.problem), scales, self.rng)

    def guess(self, search: Search, rounds: int, task: str) -> None:
        self.progress(task, 0, rounds + 1)
        smooth = []
        for done in range(rounds):
            best = None if self.problem.throttled else self.found.best
            smooth.append(search.smooth_roots(best.time_of_flight / self.problem.time if best else np.inf))
            if not self.problem.throttled:  # cheap to finish, and the next round then looks for faster flights only
                self.found.add(search.sharpened(smooth.pop()))
            self.progress(task, done + 1, rounds + 1)
        if smooth:
            self.found.add(search.sharpened(sum(smooth[1:], smooth[0])))
        self.progress(task, rounds + 1, rounds + 1)


def coast(attempt: Attempt) -> None:
    """A start that arrives by itself has the costate zero, which gives no direction. A tiny one stands in for it."""
    problem, scales = attempt.problem, attempt.scales
    if not problem.throttled or (scales.coast.misses > COASTING_MISS * problem.scaled_tolerance).any():
        return
    costate = np.zeros((1, problem.states))
    costate[0, 3:6] = COASTING_PRIMER / scales.thrust
    parameters = canonical_of(problem).parameters(COASTING_SMOOTHING)
    attempt.found.add(
        Shots.of(problem.start, problem.target, parameters, costate, np.array([scales.coast.time]), free=False)
    )


def with_less_thrust(attempt: Attempt) -> None:
    """Short burns: solve with an engine so weak that they are long, and strengthen it step by step."""
    if not attempt.problem.throttled or (fraction := attempt.scales.burn_fraction) >= SHORT_BURNS:
        return
    for easy in EASY_BURNS:
        weak = Scales(attempt.problem, fraction / easy)
        attempt.guess(attempt.search_for(weak), ROUNDS[weak.orbital], "Solving with less thrust")
        if attempt.found.best:
            return


def from_random_guesses(attempt: Attempt) -> None:
    attempt.guess(attempt.search, ROUNDS[attempt.scales.orbital], "Solving")


def at_fixed_times(attempt: Attempt) -> None:
    problem, search = attempt.problem, attempt.search
    if problem.throttled and not problem.fixed_time and not attempt.scales.orbital:
        attempt.progress("Solving at fixed times", 0, 1)
        attempt.found.add(search.sharpened(search.released_roots()))
        attempt.progress("Solving at fixed times", 1, 1)


def from_more_guesses(attempt: Attempt) -> None:
    attempt.guess(attempt.search, 1, "Solving with more guesses")


def with_more_thrust(attempt: Attempt) -> None:
    """Solve with a stronger engine, and weaken it step by step."""
    task, search, scales = "Solving with more thrust", attempt.search, attempt.scales
    if attempt.found.roots or search.smooth_found:
        return
    short = scales.burn_time(scales.speed_change) / scales.durations[1] if attempt.problem.fixed_time else 0.0
    for done, boost in enumerate(BOOSTS):
        attempt.progress(task, done, len(BOOSTS))
        stronger = Scales(attempt.problem, boost * max(short, scales.turns / MOST_TURNS, 1.0))
        strong = Search(search.form, stronger, attempt.rng)
        strong.guesses = min(strong.guesses, 48)
        if len(roots := strong.smooth_roots()[:8]):
            goals = roots.with_parameter(THRUST_COLUMN, scales.thrust)
            way = follow(search.coarse, roots, goals, tolerance=ROUGH, strict=False, rounds=16, first_step=0.25)
            attempt.found.add(search.sharpened(way.shots[way.arrived]))
            if not way.arrived.any():
                attempt.weakest = _weakest(search, way.shots)
            break
    attempt.progress(task, len(BOOSTS), len(BOOSTS))


def _weakest(search: Search, roots: Shots) -> Weakest:
    root = roots[[roots.parameters[:, THRUST_COLUMN].argmin()]]
    times = np.linspace(0.0, root.duration, 200, axis=1)
    path = propagator_of(search.form, COARSE.flight).sample(search.coarse.departure(root), times, root.parameters)[0]
    boost, extremals = float(root.parameters[0, THRUST_COLUMN]) / search.scales.thrust, search.form.to_cartesian(path)
    extremals[:, search.problem.states :] *= boost  # the throttle depends on the thrust times the costate
    throttle = canonical_of(search.problem).control(extremals.T, root.parameters[0, SMOOTHING_COLUMN])[3]
    return Weakest(boost, float(throttle.mean()))


def in_other_coordinates(attempt: Attempt) -> None:
    scales, weakest = attempt.scales, attempt.weakest
    if scales.has_elements and scales.turns < 3.0 and not (weakest and weakest.boost >= 1.2):
        attempt.guess(attempt.search_for(scales, other_coordinates=True), 1, "Solving in other coordinates")


STRATEGIES = (
    coast,
    with_less_thrust,
    from_random_guesses,
    at_fixed_times,
    from_more_guesses,
    with_more_thrust,
    in_other_coordinates,
)
