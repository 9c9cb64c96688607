"""A landing's flights as seen from their site."""

import math
from dataclasses import dataclass

import numpy as np

from gcnet.core import Mission
from gcnet.core.arrays import Array
from gcnet.core.mission.two_body import problem_of
from gcnet.report.flights import Flight


@dataclass(frozen=True)
class Site:
    """Its axes are x, y and z over flat ground, and east, north and up on a round body."""

    mission: Mission

    @property
    def names(self) -> tuple[str, str]:
        return ("x", "y") if self.mission.dynamics.gravity else ("east", "north")

    @property
    def axes(self) -> Array:
        """One a row."""
        if self.mission.dynamics.gravity:
            return np.eye(3)
        x, y, _ = up = np.array(problem_of(self.mission).vertical(self.mission.target.position))
        east = np.array([-math.sin(math.atan2(y, x)), math.cos(math.atan2(y, x)), 0.0])
        return np.array([east, np.cross(up, east), up])

    def vertical(self, flight: Flight) -> Array:
        return np.column_stack(problem_of(self.mission).vertical(flight.states[:, :3].T))

    def track(self, flight: Flight) -> Array:
        """Along the ground, from the site that the flight was last given."""
        return np.asarray((flight.states[:, :3] - self.mission.target.position - flight.site) @ self.axes[:2].T)

    def distance(self, flight: Flight) -> Array:
        return np.asarray(np.linalg.norm(self.track(flight), axis=1))

    def altitude(self, flight: Flight) -> Array:
        return np.asarray(problem_of(self.mission).altitude(flight.states[:, :3].T))

    def sink(self, flight: Flight) -> Array:
        return np.asarray(-(flight.states[:, 3:6] * self.vertical(flight)).sum(axis=1))

    def drift(self, flight: Flight) -> Array:
        return np.asarray(np.linalg.norm(np.cross(flight.states[:, 3:6], self.vertical(flight)), axis=1))

    def tilt(self, flight: Flight) -> Array:
        return _angles(flight.commands[:, :3], self.vertical(flight))

    def slew(self, flight: Flight) -> Array:
        """As judged where the mission limits it, and otherwise the mean between samples."""
        if "slew" in flight.measures:
            return flight.measures["slew"]
        return np.append(0.0, _angles(flight.commands[1:, :3], flight.commands[:-1, :3]) / np.diff(flight.times))

    def cone(self, farthest: float) -> tuple[Array, Array]:
        """The distances and altitudes of the glide slope, which stands on the circle of the position tolerance."""
        limits, problem = self.mission.constraints, problem_of(self.mission)
        foot, reach = problem.tolerance[0], min(limits.glide_slope_range or farthest, farthest)
        distance = np.linspace(foot, max(reach, foot), 60)
        height = (distance - foot) * math.tan(limits.glide_slope or 0.0)
        points = self.mission.target.position + np.outer(distance, self.axes[0]) + np.outer(height, self.axes[2])
        return distance, problem.altitude(points.T)


def _angles(a: Array, b: Array) -> Array:
    return np.asarray(np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1)))
