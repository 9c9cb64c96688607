"""Families of optimal arrivals: final states and costates that meet the transversality conditions.

An arrival has these *free values*: the position and velocity costates, then the final mass where there is one.
Flown backwards, any arrival gives an extremal, so a family is a way to draw free values and times of flight.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import NoSolutionError
from gcnet.core.mission.two_body import problem_of
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.starts.definition import Starts
from gcnet.ground.teachers.indirect.backward import fly_back
from gcnet.ground.teachers.indirect.neighbours import displaced, grazes, solve_from
from gcnet.ground.teachers.indirect.pontryagin import canonical_of

Draw = tuple[Array, Array]  # arrivals, one a row, and their scaled times of flight
NARROWINGS = 10


class Arrivals:
    """The arrivals near a reference's."""

    def __init__(self, reference: Reference) -> None:
        self.reference = reference
        self.problem = problem_of(reference.mission)
        self.canonical = canonical_of(self.problem)
        n = self.problem.states
        self.duration = reference.time_of_flight / self.problem.time
        self.free = [*range(n, n + 6), *range(6, n)]
        self.nominal = reference.arrival[self.free]
        self.size = np.array([np.linalg.norm(self.nominal[:6])] * 6 + [1.0] * (n - 6))

    def hamiltonian(self, arrivals: Array) -> Array:
        return self.canonical.hamiltonian(arrivals.T, self.reference.smoothing)

    def close(self, values: Array, *, by_mass: bool = False) -> Array:
        """The arrivals with these free values, moved as little as possible to meet the free-time condition.

        `by_mass` moves the final mass alone, as the paper does. NaN marks those that cannot meet it.
        """
        arrivals = np.zeros((len(values), 2 * self.problem.states))
        arrivals[:, :6], arrivals[:, self.free] = self.problem.target, values
        if self.problem.fixed_time:
            return arrivals
        if not self.problem.throttled:
            return np.where(self.hamiltonian(arrivals)[:, None] < 0, arrivals, np.nan)
        burning = self.canonical.control(self.reference.arrival, self.reference.smoothing)[4] < 0
        moves = np.zeros((7, 14))
        moves[range(7), self.free] = self.size
        moves = moves[6:] if by_mass and burning else moves
        with np.errstate(all="ignore"):
            for _ in range(6):
                value = self.hamiltonian(arrivals)
                slopes = np.array([self.hamiltonian(arrivals + 1e-7 * move) - value for move in moves]) / 1e-7
                arrivals -= (value * slopes / (slopes**2).sum(0)).T @ moves
            return np.where(np.abs(self.hamiltonian(arrivals))[:, None] < 1e-10, arrivals, np.nan)

    def fly_back(self, arrivals: Array, times_to_go: Array) -> Array:
        return fly_back(self.canonical, arrivals, times_to_go, self.reference.smoothing)

    @cached_property
    def speed_change(self) -> float:
        """What the engine gives along the reference, in scaled units."""
        *_, thrust, exhaust = self.canonical.parameters(0.0)[:-1]
        return float(-exhaust * np.log(self.reference.arrival[6]) if self.problem.has_mass else thrust * self.duration)

    def radius(self, width: float) -> Array:
        """Of a tube of `width` standard deviations, for each state. A small manoeuvre has a tube to match."""
        spread = self.problem.spread / self.problem.state_unit
        radius = np.full(len(spread), width * max(spread.max(), 2e-4))
        radius[:6] = min(radius[0], max(width * spread[:6].max(), 0.1 * self.speed_change))
        return radius

    def allowed(self, moves: Array, times_to_go: Array) -> Array:
        """The fraction of each move of the free values, one a row, that keeps its flight near the reference.

        With a fixed time, guidance is never far from where the reference is at the same time to go. Over several
        revolutions, a move of a thousandth can lead to the far side of the orbit. With a free time, all is allowed.
        """
        fractions, rows = np.ones(len(moves)), np.arange(len(moves) * self.problem.fixed_time)
        reach = max(self.radius(5.0)[0], 0.05 * self.speed_change)
        for _ in range(NARROWINGS):
            if not len(rows):
                break
            tried = self.nominal + np.array([1.0, -1.0, 0.0])[:, None, None] * fractions[rows, None] * moves[rows]
            ends = self.fly_back(self.close(np.vstack(tried)), np.tile(times_to_go[rows], 3)[:, None])
            ends = ends[:, 0, :6].reshape(3, -1, 6)
            strayed = np.nan_to_num(np.linalg.norm(ends[:2] - ends[2], axis=2).max(axis=0) / reach, nan=100.0)
            fractions[rows] /= np.clip(strayed, 1.0, 100.0) ** 0.75
            rows = rows[strayed > 1.5]
        return fractions

    def starts(self, draw: Draw) -> Starts:
        """Where the flights of a draw begin, without those that failed or begin under the minimum radius."""
        arrivals, durations = draw
        problem = self.problem
        states = self.fly_back(arrivals, durations[:, None])[:, 0, : problem.states] * problem.state_unit
        kept = np.linalg.norm(states[:, :3], axis=1) > problem.mission.objective.minimum_radius  # false for NaN
        final_mass = arrivals[kept, 6] * problem.mass if problem.has_mass else None
        return Starts(states[kept], durations[kept] * problem.time, final_mass)


@dataclass(frozen=True)
class Bundle:
    """The paper's family: each final costate times 1 ± `delta`, flown back for `length` × (1 to 1 + `stretch`) t*."""

    delta: float
    length: float = 1.0
    stretch: float = 0.0

    def draw(self, near: Arrivals, rng: np.random.Generator, count: int) -> Draw:
        values = near.nominal * (1.0 + rng.uniform(-self.delta, self.delta, (count, len(near.nominal))))
        durations = near.duration * self.length * (1.0 + rng.uniform(0.0, self.stretch, count))
        return near.close(values, by_mass=True), durations

    def narrowed(self, near: Arrivals) -> "Bundle":
        moves = np.diag(self.delta * near.nominal)
        allowed = near.allowed(moves, np.full(len(moves), self.length * near.duration))
        return replace(self, delta=self.delta * float(allowed.min()))


def paper_bundles(near: Arrivals) -> tuple[Bundle, ...]:
    """The bundles of the paper's problem with the same objective."""
    if near.problem.throttled:
        return Bundle(1e-3, 1.0, 0.05), Bundle(8e-3, 0.8, 0.05), Bundle(0.02, 0.5, 0.05)
    return Bundle(1e-3, 1.0, 0.07), Bundle(0.08, 1.0, 0.07)


def paper_starts(near: Arrivals, widen: float = 1.0) -> Bundle:
    """The paper's test starts. The transfer's stop at 3% past t*: a little later, faster flights exist."""
    if near.problem.fixed_time:
        return Bundle(5e-4 * widen)
    if near.problem.throttled:
        return Bundle(5e-4 * widen, 1.0, 0.05 * widen)
    return Bundle(1e-3 * widen, 1.0, 0.03 * widen)


@dataclass(frozen=True, eq=False)
class Tube:
    """Arrivals whose flights, at one of a few times to go, surround the reference equally in every direction.

    Scaling the costates, as a bundle does, moves the state along a few directions only. Here the sensitivity of the
    state to the free values is inverted by its singular values, so that the thin directions get wide draws.
    """

    times_to_go: Array
    moves: Array  # (times, directions, free values)
    shifts: Array  # (times, free values): how far the tube's own centre may lie from the reference's arrival

    WIDEST_MOVE, WIDEST_SHIFT = 0.05, 1.5e-3

    @classmethod
    def fit(cls, near: Arrivals, width: float) -> "Tube":
        problem, count, step = near.problem, len(near.nominal), 1e-6
        shares = np.append(np.geomspace(0.005, 0.1, 6), np.linspace(0.15, 1.05, 14))
        nudges = np.vstack([np.eye(count), -np.eye(count), np.zeros(count)]) * step * near.size
        grid = np.outer(shares, [1.0, 1.0 + 1e-5]).ravel() * near.duration
        paths = near.fly_back(near.close(near.nominal + nudges), np.tile(grid, (len(nudges), 1)))[..., : problem.states]
        radius = near.radius(width)
        moves = []
        for index, share in enumerate(shares):
            at = paths[:, 2 * index]
            sensitivity = np.nan_to_num(at[:count] - at[count:-1]).T / (2 * step)
            if not problem.fixed_time:  # a move along the flight is only another time to go
                flow = np.nan_to_num(paths[-1, 2 * index + 1] - at[-1])
                sensitivity -= np.outer(flow, flow @ sensitivity) / (flow @ flow or 1.0)
            _, gains, directions = np.linalg.svd(sensitivity * (radius[0] / radius)[:, None])
            sizes = np.minimum(radius[0] * share**0.5 / np.maximum(gains, 1e-12), cls.WIDEST_MOVE)
            moves += [sizes[:, None] * directions * near.size, np.diag(cls.WIDEST_SHIFT * near.nominal)]
        rows, times = np.vstack(moves), shares * near.duration
        kept = (rows * near.allowed(rows, times.repeat(2 * count))[:, None]).reshape(-1, 2, count, count)
        return cls(times, kept[:, 0], kept[:, 1].sum(axis=1))

    def draw(self, near: Arrivals, rng: np.random.Generator, count: int) -> Draw:
        station = rng.integers(len(self.times_to_go), size=count)
        amounts = rng.normal(size=(count, self.moves.shape[1])) * np.exp(rng.uniform(-1.2, 0.4, (count, 1)))
        centres = near.nominal + self.shifts[station] * rng.uniform(-1.0, 1.0, (count, len(near.nominal)))
        values = centres + np.einsum("fd,fdv->fv", amounts, self.moves[station])
        return near.close(values), 1.1 * self.times_to_go[station]


def _monomials(shifts: Array) -> Array:
    padded = np.column_stack([shifts, np.ones(len(shifts))])
    pairs = np.array(list(combinations_with_replacement(range(padded.shape[1]), 2)))
    return padded[:, pairs].prod(-1)


def _shifts(near: Arrivals, rng: np.random.Generator, count: int, widest: float) -> Array:
    """Normal draws in standard deviations, each row with its own factor from 1 to `widest`."""
    normal = rng.normal(size=(count, near.problem.states))
    return normal * rng.uniform(1.0, widest, (count, 1)) * (near.problem.spread > 0)


def _mapped(near: Arrivals, coefficients: Array, shifts: Array, corrections: Array | float = 0.0) -> Draw:
    values = _monomials(shifts) @ coefficients + corrections
    return near.close(values[:, :-1]), values[:, -1]


def _start_errors(near: Arrivals, draw: Draw, shifts: Array) -> Array:
    """How many standard deviations each flight begins from where it was meant to, on its worst axis."""
    problem, varied = near.problem, near.problem.spread > 0
    begun = near.fly_back(draw[0], draw[1][:, None])[:, 0, : problem.states] * problem.state_unit
    offsets = begun - displaced(near.reference, shifts)
    offsets[:, :6] = (offsets[:, :6].reshape(-1, 2, 3) @ problem.start_axes).reshape(-1, 6)
    errors = np.abs(offsets)[:, varied] / problem.spread[varied]
    return np.nan_to_num(errors.max(1, initial=0.0), nan=1e9)


@dataclass(frozen=True, eq=False)
class Spread:
    """Arrivals whose flights begin in the mission's spread of starts.

    A quadratic map from a start's displacement to its arrival is fitted to solved starts. Its error only moves the
    start a little: the flight back from the arrival is an extremal all the same. Where the map is too poor for that,
    flights are drawn around the solved starts instead, each with the correction that makes the map exact there.
    """

    coefficients: Array
    reachable: float
    """The share of the starts tried, at 1.5 times the spread, that had an optimal flight."""
    error: float
    """How far from the wanted start a flight typically begins, in standard deviations."""
    solved: Array
    corrections: Array
    scatter: float | None = None
    """Of the flights around each of the `solved` starts, in standard deviations. None where the map serves alone."""

    SOLVED_STARTS, GRAZING_STARTS = 240, 96
    FAR_OFF = 2.0  # standard deviations
    MOST_SHOT = 0.06  # of a draw
    SCATTERS = (0.5, 0.25, 0.12, 0.06, 0.03)

    @classmethod
    def fit(cls, near: Arrivals, rng: np.random.Generator, progress: Progress = silent) -> "Spread":
        problem = near.problem
        shifts = 1.5 * _shifts(near, rng, cls.GRAZING_STARTS if grazes(near.reference) else cls.SOLVED_STARTS, 1.0)
        found = solve_from(near.reference, displaced(near.reference, shifts), progress=progress)
        solved = shifts[found.solved]
        terms = _monomials(solved)
        if len(terms) < 1.5 * terms.shape[1]:
            raise NoSolutionError(
                f"Only {len(terms)} of {len(shifts)} starts from the spread of mission {problem.mission.name!r} can "
                "reach the target. Narrow the sigmas in [start], or give the spacecraft more thrust or time."
            )
        answers = np.column_stack([found.arrival[:, near.free], found.duration])[found.solved]
        coefficients = np.linalg.lstsq(terms, answers, rcond=1e-10)[0]
        error = float(np.median(_start_errors(near, _mapped(near, coefficients, solved), solved)))
        spread = cls(coefficients, float(found.solved.mean()), error, solved, answers - terms @ coefficients)
        return spread._scattered(near, rng) if error > cls.FAR_OFF else spread

    def _scattered(self, near: Arrivals, rng: np.random.Generator) -> "Spread":
        """With the widest scatter whose flights begin close to where they are meant to, or else the narrowest."""
        for scatter in self.SCATTERS:
            draw, shifts = replace(self, scatter=scatter)._aimed(near, rng, self.SOLVED_STARTS, 1.0)
            error = float(np.median(_start_errors(near, draw, shifts)))
            if error < 0.5 * self.FAR_OFF:
                break
        return replace(self, scatter=scatter, error=error)

    def _aimed(self, near: Arrivals, rng: np.random.Generator, count: int, widest: float) -> tuple[Draw, Array]:
        """Flights, and the shifts that they are meant to begin at."""
        if self.scatter is None:
            shifts = _shifts(near, rng, count, widest)
            return _mapped(near, self.coefficients, shifts), shifts
        rows = rng.integers(len(self.solved), size=count)
        shifts = self.solved[rows] + self.scatter * _shifts(near, rng, count, widest)
        return _mapped(near, self.coefficients, shifts, self.corrections[rows]), shifts

    def draw(self, near: Arrivals, rng: np.random.Generator, count: int) -> Draw:
        """Flights for cloning, from 1 to 2.5 times the spread. One that begins far off is still a good example."""
        return self._aimed(near, rng, count, 2.5)[0]

    def draw_faithfully(self, near: Arrivals, rng: np.random.Generator, count: int, widest: float) -> Draw:
        """Flights that begin where they were meant to, at 1 to `widest` times the spread; NaN for the others.

        Where a burn appears or vanishes the true map has a kink, which the fitted one cannot follow. Such starts are
        the hardest to fly, so they are solved by shooting, as many as time allows.
        """
        (arrivals, durations), shifts = self._aimed(near, rng, count, widest)
        far = np.flatnonzero(_start_errors(near, (arrivals, durations), shifts) > max(self.FAR_OFF, 2 * self.error))
        arrivals[far] = np.nan
        if self.scatter is None and len(shot := far[: int(np.ceil(self.MOST_SHOT * count))]):
            found = solve_from(near.reference, displaced(near.reference, shifts[shot]))
            arrivals[shot], durations[shot] = near.close(found.arrival[:, near.free]), found.duration
        return arrivals, durations
