"""The point mass with a thrust vector T and a slack Γ ≥ |T| as its controls, both as fractions of the full thrust.

The limits on the thrust are then convex, and the optimum almost always has Γ = |T| (Acikmese and Ploen, 2007).
"""

import math
from collections.abc import Iterator

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.terrain import ground_level
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.ground.teachers.direct.formulation import RESERVE, Flight, Formulation, Limit, hermite
from gcnet.ground.teachers.direct.translation import Symbolic

LEAST_SLACK = 1e-4  # keeps |T|²/Γ finite in a coast
IDLE = 0.02  # of the full thrust
APEX = 0.01  # of the position's tolerance: rounds the glide slope's cone, which has no derivative on its axis
PATH_RESERVE = 0.25  # of a limit on the path, in a flight with its whole margin
STRETCHES = (1.0, 1.4, 0.75, 2.0)  # of the estimated time of flight, for one guess after another


class ThrustVector(Formulation):
    def __init__(self, model: SymbolicModel) -> None:
        super().__init__(model)
        self.problem, self.mission = model.two_body, model.two_body.mission
        assert model.engine
        self.floor = model.engine.floor
        thrust, slack = ca.SX.sym("thrust", 3), ca.SX.sym("slack")
        self._declare_controls(thrust, [slack])
        motion = self._translation([*model.rates, model.cost_rate], model.w)(ca.vertcat(self.x, self.v))
        self.rates, self.cost_rate = motion[:-1], motion[-1]
        self.tight = ca.vertcat(thrust, ca.sqrt(ca.sumsqr(thrust) + 1e-18))
        self.looseness = 0.5 * (slack - ca.sumsqr(thrust) / slack)
        self._motion = ca.Function("motion", [self.x, self.v], [self.rates])

        self.most = self.problem.design_share
        self.least = max(self.floor, LEAST_SLACK) if self.problem.has_mass else 1.0
        self.low, self.high = np.array([-2.0] * 3 + [self.least]), np.array([2.0] * 3 + [self.most])
        self.reach, self.steering_units = np.ones(4), [""] * 3
        self.up = np.array(self.problem.vertical(model.aim[:3]))
        self.lands = model.finish is Finish.EVENT or bool(self.mission.dynamics.gravity)

        self.time_unit = self._estimated_time(model.start)
        path = self._cubic_flight(model.start, np.linspace(0.0, self.time_unit, 21))[0]
        self.origin = np.nan_to_num(model.aim)
        length = float(np.linalg.norm(path[:, :3] - self.origin[:3], axis=1).max())
        speed = max(length / self.time_unit, 0.5 * float(np.linalg.norm(path[:, 3:6] - self.origin[3:6], axis=1).max()))
        self.unit = np.array([length] * 3 + [speed] * 3 + [self.problem.mass])[: len(model.states)]
        # In a coast, the direction T/Γ that a slew limit bounds swings with the least change of either.
        self.starts_warm = not self.mission.constraints.slew_rate or self.least > LEAST_SLACK
        self.ending = np.arange(len(self.unit)) < 3
        self.grading, self.resembles = 1.5 if self.lands else 1.0, not self.lands

        reserve = self.margin * min(RESERVE, 0.25 * (1.0 - self.least))
        rooms = ca.vertcat(1.0 - reserve - slack, slack - self.floor - 0.5 * reserve * bool(self.floor))
        self.reserves = [Limit("", rooms + 1e-3)]
        self.path, self.end = [*self._thrust_limits(), *self._path_limits()], list(self._end_limits())
        self.misses = (self.x[:6] - model.aim[:6]) / np.repeat(self.problem.tolerance, 3)

    def _lean(self, vertical: Symbolic, most: float) -> Symbolic:
        """At least zero where the thrust is within the angle `most` of `vertical`."""
        return ca.dot(self.steering, vertical) - self.v[3] * ca.cos(most)

    def _thrust_limits(self) -> Iterator[Limit]:
        limits, slack, eased = self.mission.constraints, self.v[3], 1.0 - PATH_RESERVE * self.margin
        yield Limit("", 2.0 * self.looseness)
        if limits.tilt:
            vertical = ca.vertcat(*self.problem.vertical(ca.vertsplit(self.x[:3])))
            yield self._throughout("tilt", self._lean(vertical, limits.tilt * (0.5 + 0.5 * eased)))
        if limits.slew_rate:
            turn = limits.slew_rate * self.gap * eased**2
            chord = 2.0 * ca.sin(0.5 * ca.fmin(turn, math.pi)) + ca.fmax(turn - math.pi, 0.0) ** 2
            # With the engine off, the thrust has no direction, and the quotient's slopes would swamp the solver.
            idle = max(IDLE * self.most - self.least, 0.0)
            turned = self.steering / (slack + idle) - self.before[:3] / (self.before[3] + idle)
            yield Limit("slew_rate", chord - ca.sumsqr(turned) / chord)

    def _path_limits(self) -> Iterator[Limit]:
        mission, limits, length = self.mission, self.mission.constraints, self.unit[0]
        if self.model.finish is Finish.EVENT:
            yield self._clear_of_the_end(self.problem.altitude(ca.vertsplit(self.x[:3])), length)
        elif (level := ground_level(self.problem)) is not None:
            yield self._above_the_ground(level)
        if lowest := max(mission.objective.minimum_radius, mission.requirements.minimum_radius or 0.0):
            yield self._throughout("minimum_radius", (ca.norm_2(self.x[:3]) - lowest) / length, at_end=False)
        if limits.glide_slope is not None:
            offset, apex = self.x[:3] - self.origin[:3], APEX * min(self.problem.tolerance[0], 0.002 * length)
            height = ca.dot(offset, self.up)
            aside = ca.sqrt(ca.sumsqr(offset - height * self.up) + apex**2)
            slope = limits.glide_slope + self.path_margin * min(0.08, 0.2 * (math.pi / 2 - limits.glide_slope))
            above = height - (aside - apex) * ca.tan(slope)
            if limits.glide_slope_range:  # past its range, the cone falls away smoothly
                beyond = ca.fmax(aside / (limits.glide_slope_range * (1.0 + 0.1 * self.margin)) - 1.0, 0.0) ** 2
                above += (2.0 + ca.tan(slope)) * ca.sqrt(ca.sumsqr(offset) + apex**2) * beyond / (0.01 + beyond)
            yield self._throughout("glide_slope", above / length, at_end=False)
        if limits.speed:
            most = limits.speed * (1.0 - 0.2 * PATH_RESERVE * self.path_margin)
            yield self._throughout("speed", (most**2 - ca.sumsqr(self.x[3:6])) / limits.speed**2)

    def _above_the_ground(self, level: float) -> Limit:
        """A flight with a margin keeps well clear, and comes to its site from above."""
        height, tolerance = self.problem.altitude(ca.vertsplit(self.x[:3])) - level, self.problem.tolerance[0]
        away = ca.sumsqr(self.x[:3] - self.origin[:3]) / (2.0 * tolerance) ** 2
        clear = self._clear_of_the_end(height, self.unit[0])
        reserve = self.path_margin * tolerance * away / (1.0 + away) / self.unit[0]
        return clear._replace(name="ground", slack=clear.slack - reserve)

    def _end_limits(self) -> Iterator[Limit]:
        yield Limit("", (self.x[:6] - self.origin[:6]) / self.unit[:6], exact=True)
        if most := self.mission.constraints.arrival_tilt:
            yield Limit("arrival_tilt", self._lean(self.up, most * (1.0 - 0.6 * self.margin)))
        if dry := self.mission.spacecraft.dry_mass:
            yield Limit("dry_mass", (self.x[6] - dry) / self.unit[6])
        elif self.problem.has_mass:
            yield Limit("", self.x[6] / self.unit[6] - 0.02)
        if push := self.mission.start.excess_speed:
            self.launched = np.isin(np.arange(len(self.unit)), (3, 4, 5))
            yield Limit("launch", 1.0 - ca.sumsqr((self.first[3:6] - self.model.start[3:6]) / push))

    def _cubic_flight(self, start: Array, times: Array) -> tuple[Array, Array]:
        """The states of a smooth flight to the target, and the thrust that it would take."""
        aim = self.model.aim
        if self.mission.dynamics.gravity or np.linalg.norm(start[:3] - aim[:3]) < 0.1 * self.problem.length:
            position, velocity, acceleration = hermite(start[:3], aim[:3], start[3:6], aim[3:6], times)
        else:
            position, velocity, acceleration = _around_the_centre(start, aim, times)
        states = np.column_stack([position, velocity, np.tile(start[6:], (len(times), 1))])
        coast, burn = (np.array(self._motion(states.T, [push, 0.0, 0.0, push])).T for push in (0.0, 1.0))
        thrust = (acceleration - coast[:, 3:6]) / (burn - coast)[:, 3:4]
        if self.problem.has_mass:
            flow = np.linalg.norm(thrust, axis=1) * burn[:, 6] / start[6]
            kept = np.exp(np.cumsum(flow * np.diff(times, prepend=0.0))).clip(0.3)[:, None]
            states[:, 6:], thrust = start[6] * kept, thrust * kept
        return states, thrust

    def _estimated_time(self, start: Array) -> float:
        """That of the quickest smooth flight which the engine could give on average, or which comes closest."""
        if self.timed:
            return float(self.model.duration or 0.0)
        durations = self.problem.time * np.geomspace(1e-3, 30.0, 60)
        flights = (self._cubic_flight(start, np.linspace(0.0, duration, 13)) for duration in durations)
        needs = np.array([np.linalg.norm(thrust, axis=1).mean() for _, thrust in flights])
        return float(durations[np.argmax(needs <= max(0.85 * self.most, 1.1 * np.nanmin(needs)))])

    def guesses(self, start: Array, shares: Array, duration: float | None) -> Iterator[Flight]:
        duration = duration or self.time_unit
        for stretch in STRETCHES[: 1 if self.timed else None]:
            states, thrust = self._cubic_flight(start, times := stretch * duration * shares)
            yield self._with_thrust(times, states, thrust[:-1] + 0.2 * self.up * self.lands)

    def following(self, times: Array, states: Array, commands: Array) -> Flight:
        return self._with_thrust(times, states, commands[:, :3] * commands[:, 3:].prod(1, keepdims=True))

    def laps(self, states: Array) -> int:
        """One for each whole or begun revolution."""
        outward = states[:, :3] / np.linalg.norm(states[:, :3], axis=1, keepdims=True).clip(1e-300)
        sweep = np.linalg.norm(np.diff(outward, axis=0), axis=1).sum()
        return 1 if self.mission.dynamics.gravity else 1 + int(sweep / (2.0 * np.pi))

    def _with_thrust(self, times: Array, states: Array, thrust: Array) -> Flight:
        """A guess with this thrust, brought inside its limits."""
        size = np.linalg.norm(thrust, axis=1, keepdims=True) + 1e-12
        slack = size.clip(0.8 * self.least + 0.2 * self.most, 0.1 * self.least + 0.9 * self.most)
        return Flight(times, states, np.hstack([0.9 * slack * thrust / size, slack]))

    def tightened(self, flight: Flight) -> Flight:
        """The thrust that is not wanted is spent sideways, to one side and then to the other."""
        thrust, slack = flight.controls[:, :3], flight.controls[:, 3:]
        spare = np.sqrt((slack**2 - np.vecdot(thrust, thrust)[:, None]).clip(0.0))
        phase = 2.0 * np.pi * np.cumsum(spare[:, 0] * np.diff(flight.times)) / (spare[:, 0] @ np.diff(flight.times))
        sideways = np.column_stack([np.cos(phase), np.sin(phase)]) @ np.linalg.svd(thrust.sum(0)[None])[2][1:]
        return Flight(flight.times, flight.states, np.hstack([thrust + 0.7 * spare * sideways, slack]))

    def commands(self, states: Array, steering: Array, time_to_go: Array | None = None) -> Array:
        limits, size = self.mission.constraints, np.linalg.norm(steering, axis=1, keepdims=True)
        up = np.column_stack(self.problem.vertical(states[:, :3].T))
        direction = np.where(size > 0.0, steering / size.clip(1e-300), up)
        widest = np.full(len(states), limits.tilt or np.pi)
        if limits.arrival_tilt and time_to_go is not None:
            turning = 0.7 * (limits.slew_rate or 0.05 / self.model.period)
            widest = np.minimum(widest, 0.7 * limits.arrival_tilt + turning * time_to_go)
        cosine = np.vecdot(direction, up)
        aside = direction - cosine[:, None] * up
        aside /= np.linalg.norm(aside, axis=1, keepdims=True).clip(1e-300)
        on_cone = np.cos(widest)[:, None] * up + np.sin(widest)[:, None] * aside
        direction = np.where((cosine < np.cos(widest))[:, None], on_cone, direction)
        throttle = np.vecdot(direction, steering).clip(self.floor, 1.0)
        return np.column_stack([direction, throttle])[:, : len(self.model.controls)]

    def stiffness(self, steering: Array) -> Array:
        """An engine that cannot throttle can only turn."""
        return 1e3 * (not self.problem.has_mass) * steering[:, :, None] * steering[:, None, :]


def _around_the_centre(start: Array, aim: Array, times: Array) -> tuple[Array, Array, Array]:
    """Position, velocity and acceleration of a flight that is cubic in cylindrical coordinates about the centre."""
    outward = start[:3] / np.linalg.norm(start[:3])
    normal = np.cross(outward, start[3:6] + 1e-3 * (aim[:3] - start[:3]) / times[-1]) + 1e-30 * np.arange(1, 4)
    forward = np.cross(normal, outward) / np.linalg.norm(np.cross(normal, outward))
    axes = np.array([outward, forward, np.cross(outward, forward)])
    ends = []
    for end in (start, aim):
        (x, y, z), (vx, vy, vz) = axes @ end[:3], axes @ end[3:6]
        radius = math.hypot(x, y)
        ends += [np.array([radius, math.atan2(y, x), z])]
        ends += [np.array([(x * vx + y * vy) / radius, (x * vy - y * vx) / radius**2, vz])]
    first, first_rate, last, last_rate = ends
    sweep = 0.5 * (first_rate[1] + last_rate[1]) * times[-1]
    last[1] += 2.0 * np.pi * round((sweep - last[1]) / (2.0 * np.pi))
    (r, angle, z), (dr, turn, dz), (ddr, dturn, ddz) = (a.T for a in hermite(first, last, first_rate, last_rate, times))
    local = [(r + 0j, z), (dr + 1j * r * turn, dz), (ddr - r * turn**2 + 1j * (r * dturn + 2.0 * dr * turn), ddz)]
    turned = [(plane * np.exp(1j * angle), height) for plane, height in local]
    position, velocity, acceleration = (np.column_stack([p.real, p.imag, height]) @ axes for p, height in turned)
    return position, velocity, acceleration
