"""A model's controls as the direct solver varies them."""

from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.controls import Control, RateLimited, Vector
from gcnet.core.symbolic.symbols import Expression
from gcnet.ground.teachers.direct.formulation import RESERVE, Flight, Formulation, Limit
from gcnet.ground.teachers.direct.translation import Symbolic


class Actuators:
    """Controls that are each within their own bounds. The solver varies `u`, which begins with the `steering`."""

    looseness: Symbolic = 0.0

    def __init__(self, form: Formulation, controls: Sequence[Control]) -> None:
        self.form, self.units, self._names = form, [each.unit for each in controls], [each.name for each in controls]
        self._own = ca.SX.sym("u", len(controls))
        self.u = self.steering = self.tight = self._own
        self.low, self.high = low, high = np.array([(each.low, each.high) for each in controls]).reshape(-1, 2).T
        self.reach, self.middle, self._bounds = np.maximum(-low, high), 0.5 * (low + high), (low, high)
        shares, reserve = (self.u - low) / (high - low), RESERVE * form.margin
        self.reserves = ca.vertcat(1.0 - shares - reserve, shares - reserve * np.where(low == 0.0, 0.0, 1.0))
        own = dict(zip(controls, ca.vertsplit(self.u), strict=False))
        self.paced = {each: own[each.controls[0]] for each in form.model.control_sets if isinstance(each, RateLimited)}
        vectors = (each.controls for each in form.model.control_sets if isinstance(each, Vector))
        self._balls = [[list(controls).index(control) for control in each] for each in vectors]
        self.restated = [f"{each.name}_rate" for each in self.paced]  # the measures whose place `path` and `end` take
        self.restated += [self._length_of(places) for places in self._balls]

    def _length_of(self, places: list[int]) -> str:
        return "_".join([*(self._names[i] for i in places), "length"])

    def efforts(self, u: Sequence[Expression]) -> list[Expression]:
        return list(u)

    def command(self, u: Sequence[Expression]) -> list[Expression]:
        return list(u)

    def path(self) -> Iterator[Limit]:
        """A rate as two linear limits, since a rounded corner would be wider than all that a period allows."""
        form = self.form
        for places in self._balls:
            squares = ca.sumsqr(self._own[places] / self._bounds[1][places])
            yield Limit(self._length_of(places), (1.0 - RESERVE * form.margin) ** 2 - squares)
        for each, u in self.paced.items():
            most, change = (
                each.rate * form.gap * (1.0 - RESERVE * form.margin),
                u - ca.substitute(u, form.v, form.before),
            )
            ((name, _, low, high),) = each.controls
            yield from (Limit(f"{name}_rate", (most + side * change) / (high - low)) for side in (-1.0, 1.0))

    def from_rest(self) -> Symbolic:
        """What to add to the first interval's `v` for its `before`, so that a limited rate ramps up from the start."""
        ramps = (ca.jacobian(self.form.v, u) * (2.0 * (each.rest - u)) for each, u in self.paced.items())
        return sum(ramps, ca.SX.zeros(self.form.v.numel()))

    def end(self) -> Iterator[Limit]:
        return iter(())

    def steering_of(self, commands: Array) -> Array:
        return commands

    def inside(self, steering: Array) -> Array:
        """Rows of `u` for a guess with this steering."""
        return steering

    def tightened(self, flight: Flight, tight: Array) -> Array:
        """The controls for a guess, from a flight with loose slacks and its controls with `tight` ones."""
        return tight

    def commands(self, states: Array, steering: Array, time_to_go: Array | None = None) -> Array:
        """The model's controls, within their limits. Given `time_to_go`, they also prepare for the arrival's limits."""
        commands = steering.clip(*self._bounds)
        for places in self._balls:
            lengths = np.linalg.norm(commands[:, places] / self._bounds[1][places], axis=1, keepdims=True)
            commands[:, places] /= lengths.clip(1.0)
        return np.asarray(commands)

    def stiffness(self, steering: Array) -> Array:
        """For each row, a matrix that feedback adds to its cost of steering, in directions that are not open to it."""
        return np.zeros((*steering.shape, steering.shape[1]))
