"""A point mass that ends exactly at its target, with the target's limits in convex forms and cubic first guesses."""

import math
from collections.abc import Iterator

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.target import Site
from gcnet.ground.teachers.direct.any_model import AnyModel
from gcnet.ground.teachers.direct.formulation import POINTS, Flight, Limit, hermite

APEX = 0.01  # of the position's tolerance: rounds the glide slope's cone, which has no derivative on its axis
STRETCHES = (1.0, 1.4, 0.75, 2.0)  # of the estimated time of flight, for one guess after another


class PointMass(AnyModel):
    ends_exactly = True

    def __init__(self, model: SymbolicModel, site: Site) -> None:
        self.site, self.up, self.flat = site, np.array(site.vertical(site.position)), site.up is not None
        self.lands = model.finish is Finish.EVENT or self.flat
        self.ground = None if model.finish is Finish.EVENT else site.ground
        stated = {"position": 0.0, "velocity": 0.0, "glide_slope": site.glide_slope, "ground": self.ground}
        super().__init__(model, [name for name, value in stated.items() if value is not None])
        self.misses = (self.x[:6] - model.aim[:6]) / np.repeat(site.tolerance, 3)
        self.centring = ca.SX(0.0)
        self.ending = np.arange(len(self.unit)) < 3
        self.grading, self.resembles = 1.5 if self.lands else 1.0, not self.lands

    def _survey(self, starts: Array) -> Array:
        model, self.origin = self.model, np.nan_to_num(self.model.aim)
        self.time_unit = model.duration if self.timed and model.duration else self._estimated_time()
        path = self._cubic_flight(model.start, np.linspace(0.0, self.time_unit, 21))[0]
        length = float(np.linalg.norm(path[:, :3] - self.origin[:3], axis=1).max()) or self.site.tolerance[0]
        speed = max(length / self.time_unit, 0.5 * float(np.linalg.norm(path[:, 3:6] - self.origin[3:6], axis=1).max()))
        self.unit = np.array([length] * 3 + [speed] * 3 + [*model.start[6:]])
        return np.vstack([self._cubic_flight(start, np.linspace(0.0, self.time_unit, POINTS))[0] for start in starts])

    def _state_ending(self) -> None:
        site, length, offset = self.site, self.unit[0], self.x[:3] - self.origin[:3]
        altitude = site.altitude(ca.vertsplit(self.x[:3]))
        self.end.append(Limit("", (self.x[:6] - self.origin[:6]) / self.unit[:6], exact=True, give=1.0))
        self.end += [Limit("", self.x[mass] / self.unit[mass] - 0.02) for mass in self.model.motion.mass]
        if self.model.finish is Finish.EVENT:
            self.path.append(self._clear_of_the_end(altitude, length))
        if self.ground is not None:  # a flight with a margin keeps well clear, and comes to its site from above
            away = ca.sumsqr(offset) / (2.0 * site.tolerance[0]) ** 2
            clear = self._clear_of_the_end(altitude - self.ground, length)
            reserve = self.path_margin * site.tolerance[0] * away / (1.0 + away) / length
            self.path.append(clear._replace(name="ground", slack=clear.slack - reserve))
        if site.glide_slope is not None:
            height, apex = ca.dot(offset, self.up), APEX * min(site.tolerance[0], 0.002 * length)
            aside = ca.sqrt(ca.sumsqr(offset - height * self.up) + apex**2)
            slope = site.glide_slope + self.path_margin * min(0.08, 0.2 * (math.pi / 2 - site.glide_slope))
            above = height - (aside - apex) * ca.tan(slope)
            if site.glide_slope_range:  # past its range, the cone falls away smoothly
                beyond = ca.fmax(aside / (site.glide_slope_range * (1.0 + 0.1 * self.margin)) - 1.0, 0.0) ** 2
                above += (2.0 + ca.tan(slope)) * ca.sqrt(ca.sumsqr(offset) + apex**2) * beyond / (0.01 + beyond)
            self.path.append(self.throughout("glide_slope", above / length, at_end=False))

    def _coast_and_burn(self, states: Array) -> tuple[Array, Array]:
        """The rates with no thrust, and what the full thrust along x adds to them."""
        coast, burn = (self._plain_rates(states.T, [push, 0.0, 0.0, push]).full().T for push in (0.0, 1.0))
        return coast, burn - coast

    def _cubic_flight(self, start: Array, times: Array) -> tuple[Array, Array]:
        """The states of a smooth flight to the target, and the thrust that it would take."""
        aim = self.model.aim
        if np.linalg.norm(start[:3] - aim[:3]) < 0.1 * self.site.radius:
            position, velocity, acceleration = hermite(start[:3], aim[:3], start[3:6], aim[3:6], times)
        else:
            position, velocity, acceleration = _around_the_centre(start, aim, times)
        states = np.column_stack([position, velocity, np.tile(start[6:], (len(times), 1))])
        coast, burn = self._coast_and_burn(states)
        thrust = (acceleration - coast[:, 3:6]) / np.linalg.norm(burn[:, 3:6], axis=1, keepdims=True)
        if self.model.motion.mass:
            flow = np.linalg.norm(thrust, axis=1) * burn[:, 6] / start[6]
            kept = np.exp(np.cumsum(flow * np.diff(times, prepend=0.0))).clip(0.3)[:, None]
            states[:, 6:], thrust = start[6] * kept, thrust * kept
        return states, thrust

    def _estimated_time(self) -> float:
        """That of the quickest smooth flight which the engine could give on average, or which comes closest."""
        start, aim = self.model.start, self.model.aim
        coast, burn = self._coast_and_burn(np.where(np.isnan(aim), start, aim)[None])
        pull = max(math.hypot(*coast[0, 3:6]), 0.1 * math.hypot(*burn[0, 3:6]))
        way = (
            math.dist(start[:3], aim[:3]) + 0.01 * math.dist(start[3:6], aim[3:6]) ** 2 / pull + self.site.tolerance[0]
        )
        durations = math.sqrt((way if self.flat else self.site.radius) / pull) * np.geomspace(1e-3, 30.0, 60)
        flights = (self._cubic_flight(start, np.linspace(0.0, duration, 13)) for duration in durations)
        needs = np.array([np.linalg.norm(thrust, axis=1).mean() for _, thrust in flights])
        quickest = durations[np.argmax(needs <= max(0.85 * self.actuators.high[3], 1.1 * np.nanmin(needs)))]
        return min(float(quickest), self.longest)

    def smooth_guesses(self, start: Array, shares: Array, duration: float | None) -> Iterator[Flight]:
        for times in self._stretched(shares, duration, STRETCHES):
            states, thrust = self._cubic_flight(start, times)
            yield self.guess(times, states, thrust[:-1] + 0.2 * self.up * self.lands)

    def end_near(self, start: Array) -> Array:
        return np.where(np.isnan(self.model.aim), start, self.model.aim)

    def smooth_path(self, start: Array, times: Array, end: Array) -> Array:
        return self._cubic_flight(start, times)[0]

    def laps(self, states: Array) -> int:
        """One for each whole or begun revolution."""
        outward = states[:, :3] / np.linalg.norm(states[:, :3], axis=1, keepdims=True).clip(1e-300)
        sweep = np.linalg.norm(np.diff(outward, axis=0), axis=1).sum()
        return 1 if self.flat else 1 + int(sweep / (2.0 * np.pi))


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
