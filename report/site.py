"""A landing's flights as seen from their site."""

import math
from dataclasses import replace

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.report.flights import Flight


class Site:
    """Its `axes`, one a row, are x, y and z where z is up, and otherwise east, north and up.

    On a shape, altitudes are over the plane through the site, which lies on the `true` ground or on the design's.
    """

    def __init__(self, model: SymbolicModel, *, true: bool = False) -> None:
        assert model.target
        x, y, z = up = np.array(model.target.vertical(model.target.position))
        lift = model.body.lift if true and model.body else 0.0
        self.target, self.motion = (
            replace(model.target, position=model.target.position + lift * up, ball=0.0),
            model.motion,
        )
        east = np.array([-math.sin(math.atan2(y, x)), math.cos(math.atan2(y, x)), 0.0])
        plain = self.target.up is not None and z == 1.0
        self.axes = np.eye(3) if plain else np.array([east, np.cross(up, east), up])
        self.names = ("x", "y", "z") if plain else ("east", "north", "altitude")

    def position(self, flight: Flight) -> Array:
        return flight.states[:, self.motion.position]

    def velocity(self, flight: Flight) -> Array:
        return flight.states[:, self.motion.velocity]

    def missing_by(self, position: Array, velocity: Array) -> Flight:
        """The states that miss the target by so much, one a row."""
        places = self.motion.position + self.motion.velocity
        states = np.zeros((len(position), max(places) + 1))
        states[:, places] = np.hstack([self.target.position + position, self.target.velocity + velocity])
        return Flight(states[:, 0], states, states[:, :0], {}, np.zeros(3))

    def vertical(self, flight: Flight) -> Array:
        return np.column_stack(self.target.vertical(self.position(flight).T))

    def track(self, flight: Flight) -> Array:
        """Along the ground, from the site that the flight was last given."""
        return np.asarray((self.position(flight) - self.target.position - flight.site) @ self.axes[:2].T)

    def distance(self, flight: Flight) -> Array:
        return np.asarray(np.linalg.norm(self.track(flight), axis=1))

    def altitude(self, flight: Flight) -> Array:
        return np.asarray(self.target.altitude(self.position(flight).T))

    def sink(self, flight: Flight) -> Array:
        return np.asarray(-(self.velocity(flight) * self.vertical(flight)).sum(axis=1))

    def drift(self, flight: Flight) -> Array:
        return np.asarray(np.linalg.norm(np.cross(self.velocity(flight), self.vertical(flight)), axis=1))

    def tilt(self, flight: Flight) -> Array:
        return _angles(flight.commands[:, :3], self.vertical(flight))

    def slew(self, flight: Flight) -> Array:
        """As judged where the mission limits it, and otherwise the mean between samples."""
        if "slew" in flight.measures:
            return flight.measures["slew"]
        return np.append(0.0, _angles(flight.commands[1:, :3], flight.commands[:-1, :3]) / np.diff(flight.times))

    def cone(self, farthest: float) -> tuple[Array, Array]:
        """The distances and altitudes of the glide slope, which stands on the circle of the position tolerance."""
        foot, reach = self.target.tolerance[0], min(self.target.glide_slope_range or farthest, farthest)
        distance = np.linspace(foot, max(reach, foot), 60)
        height = (distance - foot) * math.tan(self.target.glide_slope or 0.0)
        points = self.target.position + np.outer(distance, self.axes[0]) + np.outer(height, self.axes[2])
        return distance, self.target.altitude(points.T)


def _angles(a: Array, b: Array) -> Array:
    return np.asarray(np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1)))
