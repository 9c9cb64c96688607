"""The distinct roots of a search, described in SI units, and the reference that the best one gives."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from gcnet.core.arrays import Array
from gcnet.core.mission.two_body import Problem
from gcnet.core.reference.definition import Reference, Root, objection
from gcnet.ground.teachers.indirect.equinoctial import TURN, elements_of, sense
from gcnet.ground.teachers.indirect.extremals import propagator_of
from gcnet.ground.teachers.indirect.pontryagin import canonical_of
from gcnet.ground.teachers.indirect.shooting import SMOOTHING_COLUMN, Shots


class Roots:
    """The distinct roots found so far, cheapest first. Their shots are Cartesian, and begin after any launch."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._pairs: list[tuple[Root, Shots]] = []

    @property
    def roots(self) -> tuple[Root, ...]:
        return tuple(root for root, _ in self._pairs)

    @property
    def best(self) -> Root | None:
        return next((root for root in self.roots if root.admissible), None)

    def add(self, shots: Shots) -> None:
        for row in range(len(shots)):
            root = self._describe(shots[[row]])
            if not any(_alike(root, known) for known in self.roots):
                self._pairs.append((root, shots[[row]]))
        throttled = self.problem.throttled
        self._pairs.sort(key=lambda pair: -(pair[0].final_mass or 0.0) if throttled else pair[0].time_of_flight)

    def reference(self) -> Reference:
        """The best root, which must exist."""
        problem, (root, shot) = self.problem, next(pair for pair in self._pairs if pair[0].admissible)
        path = self._path(shot, 1 + 100 * min(max(root.revolutions + 1, 5), 100))[1]
        smoothing = float(shot.parameters[0, SMOOTHING_COLUMN])
        return Reference(
            mission=problem.mission,
            time_of_flight=root.time_of_flight,
            final_mass=root.final_mass,
            roots=self.roots,
            times=np.linspace(0.0, root.time_of_flight, len(path)),
            states=path[:, : problem.states] * problem.state_unit,
            commands=canonical_of(problem).control(path.T, smoothing)[: problem.commands].T.copy(),
            departure=path[0].copy(),
            arrival=path[-1].copy(),
            smoothing=smoothing,
        )

    def _path(self, shot: Shots, samples: int) -> tuple[Array, Array]:
        """Evenly spaced times and the extremal states at them."""
        times = np.linspace(0.0, shot.duration[0], samples)
        return times, propagator_of(canonical_of(self.problem)).sample(shot.departure, times[None], shot.parameters)[0]

    def _describe(self, shot: Shots) -> Root:
        problem, (times, path) = self.problem, self._path(shot, 8001)
        position, objective = path[:, :3], problem.mission.objective
        squared = CubicHermiteSpline(times, np.vecdot(position, position), 2.0 * np.vecdot(position, path[:, 3:6]))
        turning = squared.derivative().roots(extrapolate=False)
        lowest = problem.length * max(float(np.nanmin(squared(np.append(times, turning)))), 0.0) ** 0.5

        longitude = elements_of(problem, path)[:, 5] + sense(problem) * problem.rotation_rate * times
        sweep = np.unwrap(longitude[np.isfinite(longitude)])
        revolutions = max(int((sweep[-1] - sweep[0]) / TURN + 1e-9), 0) if len(sweep) else 0
        final_mass = float(path[-1, 6]) * problem.mass if problem.has_mass else None
        return Root(
            time_of_flight=objective.time_of_flight or float(times[-1]) * problem.time,
            final_mass=final_mass,
            lowest_radius=lowest,
            admissible=not objection(problem.mission, final_mass, lowest, revolutions),
            revolutions=revolutions,
        )


def _alike(first: Root, second: Root) -> bool:
    """Whether two roots are the same flight, or mirror images of each other."""
    figures = [(root.time_of_flight, root.final_mass or 0.0, root.lowest_radius) for root in (first, second)]
    return bool(np.allclose(figures[0], figures[1], rtol=[1e-7, 1e-8, 1e-4], atol=0.0))
