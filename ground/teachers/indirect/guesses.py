"""Random first guesses for shooting, sized from the problem alone."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.two_body import Compiled, Problem
from gcnet.ground.teachers.indirect.equinoctial import TURN, Equinoctial, elements_of, sense
from gcnet.ground.teachers.indirect.extremals import Form, propagator_of
from gcnet.ground.teachers.indirect.pontryagin import canonical_of
from gcnet.ground.teachers.indirect.shooting import (
    COARSE,
    COARSE_SMOOTHING,
    EXHAUST_COLUMN,
    SMOOTHING_COLUMN,
    THRUST_COLUMN,
    Shooting,
    Shots,
)

# Some families of roots end below a smoothing of 0.1, and others are hard to reach from a lower one.
FIRST_SMOOTHINGS = {False: (0.1, 0.03, 0.03, 0.01), True: (0.3, 0.1, 0.1, 0.03)}  # Cartesian, and in elements
HORIZON = 2.0  # free-time roots are sought up to this many times the longest guess


class Coast(NamedTuple):
    """How a flight with the engine off ends: at the fixed time, or else at its first closest pass of the target."""

    time: float
    misses: Array  # in position and in velocity


class Scales:
    """Rough sizes of a problem in scaled units, with `boost` times its thrust."""

    def __init__(self, problem: Problem, boost: float = 1.0) -> None:
        self.problem, self.boost = problem, boost
        self.parameters = canonical_of(problem).parameters(COARSE_SMOOTHING)
        self.parameters[THRUST_COLUMN] *= boost
        self.thrust, self.exhaust_speed = self.parameters[[THRUST_COLUMN, EXHAUST_COLUMN]].tolist()
        ends = np.array([problem.start[:6], problem.target])
        self.orbits = elements_of(problem, ends)
        available = Compiled([problem.available(problem.variables)], problem.variables[:3], 0)
        self.available = float(available(ends[:, :3].T, np.empty(0)).mean())
        self.radii = np.linalg.norm(ends[:, :3], axis=1)
        self.speeds = np.linalg.norm(problem.inertial_velocity(ends), axis=1)

        p, eccentricity = self.orbits[:, 0], np.hypot(self.orbits[:, 1], self.orbits[:, 2])
        self.has_elements = bool(np.isfinite(self.orbits).all() and (p > 0.02 * self.radii).all())
        self.has_elements &= bool((np.hypot(self.orbits[:, 3], self.orbits[:, 4]) < 4.0).all())
        # Orbital: gravity rules the flight, and both ends are on orbits that it could stay on.
        self.orbital = self.has_elements and bool((eccentricity < 0.85).all())
        self.orbital &= bool(self.thrust * self.radii.min() ** 2 < 0.5 or problem.mission.objective.revolutions)
        axes = p / (1.0 - eccentricity**2) if self.orbital else self.radii
        self.mean_motions = axes**-1.5

        if self.orbital:
            change = self.orbits[1] - self.orbits[0]
            turning = np.hypot(0.65 * np.hypot(*change[1:3]), np.pi * np.hypot(*change[3:5])) / np.sqrt(axes.mean())
            self.speed_change = float(np.hypot(np.diff(axes**-0.5)[0], turning))
        else:
            self.speed_change = float(np.linalg.norm(np.diff(problem.inertial_velocity(ends), axis=0)))
        self.distance = float(np.linalg.norm(ends[1, :3] - ends[0, :3]))

    def burn_time(self, speed_change: float) -> float:
        """How long full thrust takes to give `speed_change`."""
        exhaust = self.exhaust_speed
        used = -exhaust * np.expm1(-speed_change / exhaust) if self.problem.has_mass else speed_change
        return float(used / (self.thrust * self.available))

    @cached_property
    def coast(self) -> Coast:
        problem, (shortest, longest) = self.problem, self.durations
        propagator, idle = propagator_of(canonical_of(problem)), self.parameters.copy()
        idle[THRUST_COLUMN], departure = 0.0, np.append(problem.start, np.ones(problem.states))[None]
        earliest = max((problem.mission.objective.revolutions or 0) * TURN / self.mean_motions[0], 1e-6 * longest)
        span = (shortest, longest) if problem.fixed_time else (earliest, self.horizon)
        for _ in range(1 if problem.fixed_time else 5):  # each grid spans two steps of the last
            times = np.unique(np.linspace(*span, 1000))
            path = propagator.sample(departure, np.append(0.0, times)[None], idle, 2000)[0, 1:]
            misses = np.nan_to_num(np.linalg.norm((path[:, :6] - problem.target).reshape(-1, 2, 3), axis=2), nan=np.inf)
            total = np.minimum(misses.sum(axis=1), 1e9)
            lowest = np.flatnonzero(np.diff(total, append=np.inf) >= 0.0)
            blur = np.abs(np.diff(total, prepend=total[0]))[lowest]  # passes that the grid cannot tell apart
            best = int(lowest[np.argmax(total[lowest] - blur <= total.min())])
            span = times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)]
        return Coast(float(times[best]), misses[best])

    @property
    def burn_fraction(self) -> float:
        """About the fraction of a flight of least propellant that the engine is on."""
        (position, velocity), time = self.coast.misses, self.durations[1]
        by_coast = velocity + 2.0 * position / time
        by_orbits = self.speed_change + min(position, self.radii.mean()) / time
        return self.burn_time(min(by_coast, by_orbits)) / time

    @property
    def durations(self) -> tuple[float, float]:
        """The range in which the time of flight is guessed."""
        objective = self.problem.mission.objective
        if objective.time_of_flight is not None:
            return (objective.time_of_flight / self.problem.time,) * 2
        period, burn = TURN * float(self.radii.mean()) ** 1.5, self.burn_time(self.speed_change)
        dash = min(2.0 * (self.distance / self.thrust) ** 0.5, period)
        shortest, longest = 0.6 * max(burn, 0.5 * dash), 2.0 * burn + 1.5 * dash
        if self.problem.throttled:  # however strong the engine, the cheapest flight coasts at gravity's pace
            longest = max(longest, min(period, 12.0 * (self.distance / min(self.thrust, 1.0)) ** 0.5))
        if turns := objective.revolutions:
            shortest = max(shortest, 0.7 * turns * TURN / self.mean_motions.max())
            longest = max(2.0 * shortest, (turns + 1) * TURN / self.mean_motions.min())
        return shortest, longest

    @property
    def horizon(self) -> float:
        """The longest time of flight that counts as a solution."""
        return (HORIZON if self.problem.throttled else np.inf) * self.durations[1]

    @property
    def turns(self) -> float:
        """About the most revolutions of any guess, counting the frame's own."""
        rate = max(self.mean_motions.max(), abs(self.problem.rotation_rate))
        return float(self.durations[1] * rate / TURN)


def random_shots(form: Form, scales: Scales, count: int, rng: np.random.Generator, to_beat: float = np.inf) -> Shots:
    """`count` guesses, with their times of flight and revolutions spread over the likely range, below `to_beat`."""
    problem = scales.problem
    shortest, longest = scales.durations
    if to_beat < longest:
        shortest, longest = min(shortest, 0.6 * to_beat), to_beat
    duration = shortest * (longest / shortest) ** np.sort(rng.random(count))
    costate = rng.normal(size=(count, problem.states))
    start, target = problem.start, problem.target
    if isinstance(form, Equinoctial):
        start, target = elements_of(problem, start), np.tile(scales.orbits[1], (count, 1))
        target[:, 5] = _target_longitudes(scales, duration, rng)
        costate[:, 5] /= np.maximum(duration, 3.0)  # λL feeds λp all along the flight
    costate[:, :6] /= np.linalg.norm(costate[:, :6], axis=1, keepdims=True)
    costate[:, 6:] = rng.uniform(0.0, 0.5, (count, problem.states - 6))

    shots = Shots.of(start, target, scales.parameters, costate, duration, free=not problem.fixed_time)
    shots.costate[:] *= Shooting(form, COARSE, 0).units(shots)[0][:, : problem.states]
    if problem.throttled:
        low, high = (0.05, 0.6) if isinstance(form, Equinoctial) else (0.5, 2.5)
        shots.costate[:, :6] *= low * (high / low) ** rng.random((count, 1))
        shots.parameters[:, SMOOTHING_COLUMN] = rng.choice(FIRST_SMOOTHINGS[isinstance(form, Equinoctial)], count)
    else:
        shots.costate[:] /= np.linalg.norm(shots.costate[:, :6], axis=1, keepdims=True)
    return shots


def _target_longitudes(scales: Scales, duration: Array, rng: np.random.Generator) -> Array:
    """The target's longitude in the frame, with whole turns added to suit each time of flight."""
    problem, (start, target) = scales.problem, scales.orbits[:, 5]
    frame = sense(problem) * problem.rotation_rate * duration
    part = (target + frame - start) % TURN
    if (turns := problem.mission.objective.revolutions) is not None:
        return start + part + TURN * turns - frame
    slow, fast = np.sort(scales.mean_motions)
    sweep = duration * slow * (fast / slow) ** rng.random(len(duration)) + rng.normal(0.0, 2.0, len(duration))
    return start + part + TURN * np.maximum(np.round((sweep - part) / TURN), 0.0) - frame
