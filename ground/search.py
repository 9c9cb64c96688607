"""Finding roots from random guesses, and carrying each to a bang-bang flight in Cartesian coordinates."""

import numpy as np

from gcnet.core.arrays import Flags
from gcnet.ground.continuation import follow
from gcnet.ground.elements import Equinoctial
from gcnet.ground.extremals import Form
from gcnet.ground.guessing import Scales, random_shots
from gcnet.ground.pontryagin import canonical_of
from gcnet.ground.shooting import COARSE, COARSE_SMOOTHING, FINE, SMOOTHING_COLUMN, Shooting, Shots

FINAL_SMOOTHING = 5e-7
ROUGH, EXACT = 1e-8, 1e-12  # tolerances of the conditions


class Search:
    """A multi-start search in one form of the equations, which remembers the roots that it has met."""

    def __init__(self, form: Form, scales: Scales) -> None:
        self.form, self.scales, self.problem = form, scales, scales.problem
        steps = int(150 + (40 if isinstance(form, Equinoctial) else 80) * min(scales.turns, 200.0))
        self.coarse, self.fine = Shooting(form, COARSE, steps), Shooting(form, FINE, 20 * steps)
        self._met = random_shots(form, scales, 0, np.random.default_rng(0))

    def smooth_roots(self, count: int, rng: np.random.Generator) -> Shots:
        """The roots not met before that `count` guesses lead to, at the coarse smoothing."""
        guesses = random_shots(self.form, self.scales, count, rng)
        shots, solved = self.coarse.solve(guesses, tolerance=ROUGH, iterations=80)
        roots = self._unmet(shots[solved & (shots.duration <= self.scales.horizon)])
        if not self.problem.throttled:
            return roots
        goals = roots.with_parameter(SMOOTHING_COLUMN, COARSE_SMOOTHING)
        followed = follow(self.coarse, roots, goals, tolerance=ROUGH, strict=False, first_step=0.4)
        return self._unmet(followed.shots[followed.arrived])

    def sharpened(self, roots: Shots) -> Shots:
        """Those of the smooth `roots` that lead to a root at the final smoothing, exact and Cartesian."""
        problem, canonical = self.problem, canonical_of(self.problem)
        goals = roots.with_parameter(SMOOTHING_COLUMN, FINAL_SMOOTHING)
        if problem.throttled:
            followed = follow(self.fine, roots, goals, tolerance=EXACT, strict=False, first_step=0.15)
            goals = followed.shots[followed.arrived & (followed.shots.duration <= self.scales.horizon)]
        if not len(goals):
            return goals
        costate = goals.costate
        if isinstance(self.form, Equinoctial):
            costate = self.form.cartesian_costate(goals.start, costate)
        if not problem.throttled:
            costate = costate / np.linalg.norm(costate[:, :6], axis=1, keepdims=True)
        shots = Shots.of(
            problem.start, problem.target, goals.parameters, costate, goals.duration, free=self.fine.free_time
        )
        shots, solved = Shooting(canonical, FINE, 4 * self.fine.max_steps).solve(shots, tolerance=EXACT, iterations=20)
        if not problem.throttled:  # with H > 0 the flight is the slowest among its neighbours
            solved &= canonical.hamiltonian(shots.departure.T, FINAL_SMOOTHING) < 0.0
        return shots[solved]

    def _unmet(self, roots: Shots) -> Shots:
        both = self._met + roots
        new = roots[distinct(both, 1e-3)[len(self._met) :]]
        self._met += new
        return new


def distinct(shots: Shots, tolerance: float) -> Flags:
    """Which shots differ from all earlier ones by more than the relative `tolerance`."""
    costate = shots.costate / np.linalg.norm(shots.costate, axis=1, keepdims=True)
    keys = np.column_stack([costate, np.log(shots.duration), shots.target, np.log(shots.parameters[:, -1])])
    alike = np.abs(keys[:, None] - keys[None]).max(axis=2, initial=0.0) < tolerance
    return ~np.tril(alike, -1).any(axis=1)
