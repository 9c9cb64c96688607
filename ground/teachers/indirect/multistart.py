"""Finding roots from random guesses, and carrying each to a bang-bang flight in Cartesian coordinates."""

from dataclasses import replace

import numpy as np

from gcnet.core.arrays import Flags
from gcnet.core.mission.terrain import lowest_radius
from gcnet.ground.teachers.indirect.continuation import follow
from gcnet.ground.teachers.indirect.equinoctial import Equinoctial
from gcnet.ground.teachers.indirect.extremals import Form, propagator_of
from gcnet.ground.teachers.indirect.guesses import Scales, random_shots
from gcnet.ground.teachers.indirect.pontryagin import canonical_of
from gcnet.ground.teachers.indirect.shooting import (
    COARSE,
    COARSE_SMOOTHING,
    FINE,
    SMOOTHING_COLUMN,
    THRUST_COLUMN,
    Shooting,
    Shots,
)

FINAL_SMOOTHING = 5e-7
ROUGH, EXACT = 1e-8, 1e-12  # tolerances of the conditions
MORE_STAGES = 5
SHARPENING_GAIN = 20.0  # times a weak engine's thrust; shorter burns than that gives are slow to sharpen
SHARP_ENOUGH = 1e-4  # ε for the weak engine, at which the barrier wastes a few thousandths of the propellant
RELEASE_SMOOTHING, RELEASE_STEP, RELEASE_TRIES = 1e-3, 1.15, 4  # the step is a ratio of times of flight
MOST_TURNS = 30  # a flight gets the integration steps for about this many revolutions
STEPS_A_ROUND = 28_000  # effort is counted in steps, never in seconds, so that a seed fixes the result


class Search:
    """A multi-start search in one form of the equations, which remembers the roots that it has met.

    With `scales` for a weaker engine than the mission's, `sharpened` also brings the roots to the mission's own. The
    barrier keeps a throttle of about ε in a coast, so ε shrinks with the burns.
    """

    def __init__(self, form: Form, scales: Scales, rng: np.random.Generator) -> None:
        self.form, self.scales, self.problem, self.rng = form, scales, scales.problem, rng
        steps = int(150 + (40 if isinstance(form, Equinoctial) else 80) * min(scales.turns, MOST_TURNS))
        self.coarse, self.fine = (
            Shooting(form, COARSE, steps, launched=True),
            Shooting(form, FINE, 8 * steps, launched=True),
        )
        dynamics, craft = self.problem.mission.dynamics, self.problem.mission.spacecraft
        bulky = dynamics.extra_acceleration or craft.thrust_table or (dynamics.j2 and isinstance(form, Equinoctial))
        cost = steps * (2.5 if bulky else 1.0)
        self.guesses = 8 * int(np.clip(STEPS_A_ROUND / cost / 8, 1, 12))  # in each round
        self.smooth_found = False
        self.sharpening_gain = min(1.0 / scales.boost, SHARPENING_GAIN)
        self._met = random_shots(form, scales, 0, rng)

    def smooth_roots(self, to_beat: float = np.inf) -> Shots:
        """The roots not met before that one round of guesses leads to, at the coarse smoothing."""
        guesses = random_shots(self.form, self.scales, self.guesses, self.rng, to_beat)
        shots, solved = self.coarse.solve(guesses, tolerance=ROUGH, iterations=70)
        roots = self._unmet(shots[solved & (shots.duration <= self.scales.horizon)])
        smoother = roots.parameters[:, SMOOTHING_COLUMN] > COARSE_SMOOTHING
        goals = roots[smoother].with_parameter(SMOOTHING_COLUMN, COARSE_SMOOTHING)
        way = follow(self.coarse, roots[smoother], goals, tolerance=ROUGH, strict=False, rounds=12, first_step=0.4)
        self.smooth_found |= len(roots) > 0
        return roots[~smoother] + self._unmet(way.shots[way.arrived])

    def released_roots(self) -> Shots:
        """Free-time roots, from flights that are solved at the guessed time and only then have it set free.

        A smooth throttle favours long flights, so some families have no best time until it is nearly on-off.
        """
        guesses = random_shots(self.form, self.scales, self.guesses, self.rng)
        coarse, fine = (
            Shooting(self.form, one.precision, one.max_steps, hold_time=True, launched=True)
            for one in (self.coarse, self.fine)
        )
        shots, solved = coarse.solve(_with_time(guesses, free=False), tolerance=ROUGH, iterations=70)
        held = shots[solved]
        held = held[self.clear_of_the_body(held)]
        held = held[np.unique(np.linspace(0, len(held) - 1, min(len(held), 8)).astype(int))]
        goals, roots = held.with_parameter(SMOOTHING_COLUMN, RELEASE_SMOOTHING), guesses[:0]
        for _ in range(RELEASE_TRIES):
            way = follow(fine, held, goals, tolerance=ROUGH, strict=False, rounds=16, first_step=0.4)
            held = way.shots[way.arrived]
            freed = _with_time(held, free=True)
            shots, solved = self.fine.solve(freed, tolerance=ROUGH, iterations=20)
            roots, held = roots + shots[solved], held[~solved]
            if len(roots) or not len(held):
                break
            dearer_later = self.fine.residual(freed[~solved])[:, -1] > 0.0  # H is the cost's slope by the time
            goals = replace(held, duration=held.duration * np.where(dearer_later, 1.0 / RELEASE_STEP, RELEASE_STEP))
        return self._unmet(roots)

    def sharpened(self, roots: Shots) -> Shots:
        """Those of the smooth `roots` that lead to a root at the final smoothing, exact, Cartesian and launched."""
        problem, canonical = self.problem, canonical_of(self.problem)
        if problem.throttled:
            roots = self._bang_bang(self._strengthened(roots, self.sharpening_gain))
            roots = self._strengthened(roots, 1.0 / self.scales.boost / self.sharpening_gain)
        if not len(roots):
            return roots
        costate = self.form.to_cartesian(roots.departure)[:, problem.states :]
        if not problem.throttled:
            costate = costate / np.linalg.norm(costate[:, :6], axis=1, keepdims=True)
        parameters = canonical.parameters(FINAL_SMOOTHING)
        shots = Shots.of(problem.start, problem.target, parameters, costate, roots.duration, free=self.fine.free_time)
        if problem.throttled:
            shots.parameters[:, SMOOTHING_COLUMN] = roots.parameters[:, SMOOTHING_COLUMN]
        exact = Shooting(canonical, FINE, 4 * self.fine.max_steps, launched=True)
        shots, solved = exact.solve(shots, tolerance=EXACT, iterations=10 if self.scales.boost == 1.0 else 40)
        shots.start[:], shots.costate[:] = np.hsplit(exact.departure(shots), 2)
        if not problem.throttled:  # with H > 0 the flight is the slowest among its neighbours
            solved &= canonical.hamiltonian(shots.departure.T, FINAL_SMOOTHING) < 0.0
        return shots[solved]

    def clear_of_the_body(self, roots: Shots) -> Flags:
        """Which smooth roots keep far enough out that a flight near them could be admissible."""
        times = np.linspace(0.0, roots.duration, 500, axis=1)
        paths = propagator_of(self.form, COARSE.flight, False).sample(
            self.coarse.departure(roots), times, roots.parameters
        )
        if isinstance(self.form, Equinoctial):
            p, f, g, _, _, longitude = np.moveaxis(paths[:, :, :6], 2, 0)
            radius = p / (1.0 + f * np.cos(longitude) + g * np.sin(longitude))
        else:
            radius = np.linalg.norm(paths[:, :, :3], axis=2)
        floor = lowest_radius(self.problem) / self.problem.length
        return radius.min(axis=1) > max(0.7 * floor, 0.1 * self.scales.radii.min())

    def _strengthened(self, roots: Shots, gain: float) -> Shots:
        """With the thrust times ε held, the acceleration along the flight hardly changes."""
        if gain < 1.0 + 1e-12:
            return roots
        goals = roots[:]
        goals.parameters[:, THRUST_COLUMN] *= gain
        goals.parameters[:, SMOOTHING_COLUMN] /= gain
        way = follow(self.fine, roots, goals, tolerance=ROUGH, strict=False, rounds=30, first_step=0.15)
        return way.shots[way.arrived]

    def _bang_bang(self, roots: Shots) -> Shots:
        """Follow the smoothing down. Roots that graze the centre are slow to fly, and get few steps.

        Short burns need many small steps, so the roots that may yet prove the cheapest go on for further stages.
        """
        clear = self.clear_of_the_body(roots)
        found, behind = self._less_smooth(roots[clear], 20)
        for _ in range(MORE_STAGES):
            if self.scales.boost < 1.0:
                sharp = behind.parameters[:, SMOOTHING_COLUMN] < SHARP_ENOUGH / self.sharpening_gain
                found, behind = found + behind[sharp], behind[~sharp]
            least_burnt = (1.0 - self.fine.arrival(found)[:, 6]).min(initial=1.0)
            arrived, behind = self._less_smooth(behind[1.0 - self.fine.arrival(behind)[:, 6] < 1.1 * least_burnt], 25)
            found += arrived
        return found + self._less_smooth(roots[~clear], 10)[0]

    def _less_smooth(self, roots: Shots, rounds: int) -> tuple[Shots, Shots]:
        """The roots that reach the final smoothing, and those that got part of the way."""
        stronger_later = self.scales.boost * self.sharpening_gain < 0.999  # which will shrink ε again
        final = 0.9 * SHARP_ENOUGH / self.sharpening_gain if stronger_later else FINAL_SMOOTHING
        goals = roots.with_parameter(SMOOTHING_COLUMN, final)
        way = follow(self.fine, roots, goals, tolerance=EXACT, strict=False, rounds=rounds, first_step=0.12)
        near = way.shots.duration <= self.scales.horizon
        return way.shots[near & way.arrived], way.shots[near & ~way.arrived & (way.share > 0.02)]

    def _unmet(self, roots: Shots) -> Shots:
        new = roots[distinct(self._met + roots, 1e-3)[len(self._met) :]]
        self._met += new
        return new


def _with_time(shots: Shots, *, free: bool) -> Shots:
    return Shots.of(shots.start, shots.target, shots.parameters, shots.costate, shots.duration, free=free)


def distinct(shots: Shots, tolerance: float) -> Flags:
    """Which shots differ from all earlier ones by more than the relative `tolerance`."""
    costate = shots.costate / np.linalg.norm(shots.costate, axis=1, keepdims=True)
    smoothing = shots.parameters[:, SMOOTHING_COLUMN]
    keys = np.column_stack([costate, np.log(shots.duration), shots.target, np.log(smoothing)])
    alike = np.abs(keys[:, None] - keys[None]).max(axis=2, initial=0.0) < tolerance
    return ~np.tril(alike, -1).any(axis=1)
