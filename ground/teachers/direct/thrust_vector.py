"""An engine as a thrust vector T and a slack Γ ≥ |T|, both as fractions of the full thrust.

The limits on the thrust are then convex, and the optimum almost always has Γ = |T| (Acikmese and Ploen, 2007).
"""

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.controls import Engine
from gcnet.core.symbolic.symbols import Expression
from gcnet.ground.teachers.direct.actuators import Actuators
from gcnet.ground.teachers.direct.formulation import RESERVE, Flight, Formulation, Limit
from gcnet.ground.teachers.direct.translation import Symbolic

LEAST_SLACK = 1e-4  # keeps |T|²/Γ finite in a coast
IDLE = 0.02  # of the full thrust
PATH_RESERVE = 0.25  # of a limit on the direction, in a flight with its whole margin


class ThrustVector(Actuators):
    """`u` is T, then the model's other controls, then Γ."""

    def __init__(self, form: Formulation, engine: Engine) -> None:
        super().__init__(form, form.model.controls[len(engine.controls) :])
        self.engine, self.thrust, self.slack = engine, ca.SX.sym("thrust", 3), ca.SX.sym("slack")
        self.steering = ca.vertcat(self.thrust, self.steering)
        self.u = ca.vertcat(self.steering, self.slack)
        self.tight = ca.vertcat(self.steering, ca.sqrt(ca.sumsqr(self.thrust) + 1e-18))
        self.looseness = 0.5 * (self.slack - ca.sumsqr(self.thrust) / self.slack)

        self.least, self.most = (max(engine.floor, LEAST_SLACK), engine.design) if engine.throttles else (1.0, 1.0)
        self.low, self.high = np.r_[[-2.0] * 3, self.low, self.least], np.r_[[2.0] * 3, self.high, self.most]
        self.reach, self.units = np.r_[np.ones(3), self.reach, 1.0], ["thrust"] * 3 + self.units
        self.up = np.array(self._vertical(np.nan_to_num(form.model.aim)))
        self.middle = np.append(0.5 * self.up, self.middle)
        reserve = form.margin * min(RESERVE, 0.25 * (1.0 - self.least))
        above_the_floor = self.slack - engine.floor - 0.5 * reserve * bool(engine.floor)
        self.reserves = ca.vertcat(1.0 - reserve - self.slack, above_the_floor, self.reserves)
        stated = engine.floor, engine.tilt, engine.slew_rate, engine.arrival_tilt
        self.restated += list(compress(("minimum_thrust", "tilt", "slew", "arrival_tilt"), stated))
        # In a coast, the direction T/Γ that a slew limit bounds swings with the least change of either.
        form.starts_warm = not engine.slew_rate or self.least > LEAST_SLACK

    def efforts(self, u: Sequence[Expression]) -> list[Expression]:
        return [*u[:3], u[-1], *u[3:-1]]

    def command(self, u: Sequence[Expression]) -> list[Expression]:
        return [*(axis / u[-1] for axis in u[:3]), *[u[-1]] * self.engine.throttles, *u[3:-1]]

    def _vertical(self, state: Any) -> list[Any]:
        """Without a target there is no limit on tilt, and any direction will do."""
        site, motion = self.form.model.target, self.form.model.motion
        return site.vertical(motion.of("position", state)) if site else [0.0 * state[0] + z for z in (0.0, 0.0, 1.0)]

    def _lean(self, vertical: Symbolic, most: float) -> Symbolic:
        """At least zero where the thrust is within the angle `most` of `vertical`."""
        return ca.dot(self.thrust, vertical) - self.slack * ca.cos(most)

    def path(self) -> Iterator[Limit]:
        form, engine, eased = self.form, self.engine, 1.0 - PATH_RESERVE * self.form.margin
        yield from super().path()
        yield Limit("", 2.0 * self.looseness)
        if engine.tilt:
            vertical = ca.vertcat(*self._vertical(ca.vertsplit(form.x)))
            yield form.throughout("tilt", self._lean(vertical, engine.tilt * (0.5 + 0.5 * eased)))
        if engine.slew_rate:
            turn = engine.slew_rate * form.gap * eased**2
            chord = 2.0 * ca.sin(0.5 * ca.fmin(turn, math.pi)) + ca.fmax(turn - math.pi, 0.0) ** 2
            # With the engine off, the thrust has no direction, and the quotient's slopes would swamp the solver.
            direction = self.thrust / (self.slack + max(IDLE * self.most - self.least, 0.0))
            turned = direction - ca.substitute(direction, form.v, form.before)
            yield Limit("slew_rate", chord - ca.sumsqr(turned) / chord)

    def end(self) -> Iterator[Limit]:
        if most := self.engine.arrival_tilt:
            yield Limit("arrival_tilt", self._lean(self.up, most * (1.0 - 0.6 * self.form.margin)))

    def steering_of(self, commands: Array) -> Array:
        return np.hstack([commands[:, :3] * commands[:, 3:4].prod(1, keepdims=True), commands[:, 4:]])

    def inside(self, steering: Array) -> Array:
        size = np.linalg.norm(steering[:, :3], axis=1, keepdims=True) + 1e-12
        slack = size.clip(0.8 * self.least + 0.2 * self.most, 0.1 * self.least + 0.9 * self.most)
        return np.hstack([0.9 * slack * steering[:, :3] / size, steering[:, 3:], slack])

    def tightened(self, flight: Flight, tight: Array) -> Array:
        """The thrust that is not wanted is spent sideways, to one side and then to the other."""
        thrust, slack = flight.controls[:, :3], flight.controls[:, self.steering.numel()]
        spare = np.sqrt((slack**2 - np.vecdot(thrust, thrust)).clip(1e-30))
        phase = 2.0 * np.pi * np.cumsum(spare * np.diff(flight.times)) / (spare @ np.diff(flight.times))
        sideways = np.column_stack([np.cos(phase), np.sin(phase)]) @ np.linalg.svd(thrust.sum(0)[None])[2][1:]
        tight[:, :3], tight[:, self.steering.numel()] = thrust + 0.7 * spare[:, None] * sideways, slack
        return tight

    def commands(self, states: Array, steering: Array, time_to_go: Array | None = None) -> Array:
        engine, thrust, up = self.engine, steering[:, :3], np.column_stack(self._vertical(states.T))
        size = np.linalg.norm(thrust, axis=1, keepdims=True)
        direction = np.where(size > 0.0, thrust / size.clip(1e-300), up)
        widest = np.full(len(states), engine.tilt or np.pi)
        if engine.arrival_tilt and time_to_go is not None:
            turning = 0.7 * (engine.slew_rate or 0.05 / self.form.model.period)
            widest = np.minimum(widest, 0.7 * engine.arrival_tilt + turning * time_to_go)
        cosine = np.vecdot(direction, up)
        aside = direction - cosine[:, None] * up
        aside /= np.linalg.norm(aside, axis=1, keepdims=True).clip(1e-300)
        on_cone = np.cos(widest)[:, None] * up + np.sin(widest)[:, None] * aside
        direction = np.where((cosine < np.cos(widest))[:, None], on_cone, direction)
        throttle = np.vecdot(direction, thrust).clip(engine.floor, 1.0)
        return np.column_stack([direction, *[throttle] * engine.throttles, super().commands(states, steering[:, 3:])])

    def stiffness(self, steering: Array) -> Array:
        """An engine that cannot throttle can only turn."""
        return 1e3 * (not self.engine.throttles) * steering[:, :, None] * steering[:, None, :]
