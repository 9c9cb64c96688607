"""Putting a body's true gravity and surface into the plant's parameters, before each step."""

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import SymbolicModel


class Surroundings:
    def __init__(self, model: SymbolicModel, span: float) -> None:
        assert model.body
        self.body, self.span, self.motion = model.body, span, np.array(model.motion[:2])
        self.site = model.target
        self.truth, self.residual, self.plane = model.body.places(model.p)

    def lifts(self, parameters: Array) -> Array:
        """From the design's target to that on each flight's own ground, one a row."""
        up = self.site.vertical(self.site.position) if self.site else [0.0] * 3
        return np.outer(self.body.lift * (parameters[self.truth].sum(axis=0) >= 0.5), up)

    def survey(self, rows: dict[str, Array], following: dict[str, Array]) -> None:
        """Gravity is taken halfway along the step. A flight that has ended keeps what it had."""
        flying, parameters = np.flatnonzero(rows["ending"][0] == 0.0), rows["parameters"]
        if not len(flying):
            return
        points, velocities = rows["state"][self.motion[:, None], flying[:, None]]
        moves, truth = self.span * velocities, parameters[self.truth].T[flying]
        parameters[self.residual, flying] = self.body.residual_at(points + 0.5 * moves, truth, quick=True).T
        for world, own in self.body.surfaces(truth):
            assert world.solid
            planes = world.solid.ground_ahead(at := points[own], moves[own])
            planes[:, 3] = np.vecdot(planes[:, :3], at) - planes[:, 3]
            parameters[self.plane, flying[own]] = planes.T
        following["parameters"][:] = parameters
