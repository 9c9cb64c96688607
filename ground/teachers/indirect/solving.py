"""The optimal flight from a mission's nominal start, found with no guess from the user."""

from dataclasses import replace

import numpy as np

from gcnet.core.errors import NoSolutionError
from gcnet.core.mission.schema import Mission
from gcnet.core.mission.two_body import problem_of
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.ground.teachers.indirect.diagnosis import explain
from gcnet.ground.teachers.indirect.strategies import STRATEGIES, Attempt, coast


def solve(mission: Mission, *, seed: int = 0, progress: Progress = silent) -> Reference:
    """Search for the roots of the mission's boundary-value problem, and return the best admissible one.

    Raises `NoSolutionError`, with what is known of the cause, where there is none.
    """
    attempt = Attempt(problem_of(mission), np.random.default_rng(seed), progress)
    for strategy in STRATEGIES:
        strategy(attempt)
        if attempt.found.best:
            reference = attempt.found.reference()
            if strategy is coast:  # no family of extremals surrounds it, so its neighbours are the direct solver's
                none = np.empty(0)
                return replace(reference, roots=(), departure=none, arrival=none, smoothing=0.0, stated_cost=0.0)
            return reference
    raise NoSolutionError(explain(attempt.scales, attempt.found.roots, attempt.weakest, attempt.search.smooth_found))
