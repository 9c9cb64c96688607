"""Two classical ways to land on a flat site, as controllers: a ZEM/ZEV law, and convex re-planning.

Both predict the state over the latency and any lags, keep the limits on the command, and hand over to the same
vertical descent for the last metres. Their settings were chosen on other flights than are compared, and
`tune_landing_laws.py` searches for better ones.
"""

import time
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from gcnet.sim import Command

INSIDE = 0.995  # of the limits on tilt and slew
UP = np.array([[0.0], [0.0], [1.0]])


def norm(vectors):
    return np.sqrt((vectors * vectors).sum(axis=0))


class Lander:
    """Turns the acceleration that `wanted` asks of the engine into a command. Vectors have one flight a column."""

    def __init__(self, mission, settings):
        self.mission, self.settings, self.period = mission, settings, mission.guidance.period
        self.craft, self.limits, self.gravity = mission.spacecraft, mission.constraints, mission.dynamics.gravity
        self.sink = -mission.target.velocity[2]
        lags = np.array([[self.craft.attitude_lag]] * 2 + [[self.craft.throttle_lag]])  # sideways, and up
        self.kept = np.exp(-self.period / np.maximum(lags, 1e-9))
        self.ahead = mission.dispersions.latency + lags * getattr(settings, "foresight", 1.0)

    def start(self, flights):
        self.site, self.pushing = np.zeros((3, flights)), np.zeros((3, flights))
        self.direction, self.unplanned = None, np.ones(flights, bool)

    def divert(self, flights, sites):
        self.site[:, flights], self.unplanned[flights] = sites.T, True
        return np.zeros(len(flights), int)

    def descent_speed(self, height):
        """Constant braking down to the speed of touchdown, which is reached a little above the ground."""
        return np.sqrt(self.sink**2 + 2 * self.settings.braking * np.maximum(height - self.settings.level, 0.0))

    def descent(self, r, v):
        own = self.settings
        push = -(own.centring**2) * r - 2 * own.damping * own.centring * v
        braking = own.braking * (r[2] > own.level)
        push[2] = self.gravity + braking - own.tracking * (v[2] + self.descent_speed(r[2]))
        return push

    def limited(self, push, mass, fraction=1.0):
        """Height comes first: the lateral part gives way to the engine's limit, and the floor is met by pushing up."""
        least, most = self.craft.minimum_thrust / mass, fraction * self.craft.thrust / mass
        slope, aside = np.tan(INSIDE * fraction * self.limits.tilt), np.maximum(norm(push[:2]), 1e-9)
        up = np.maximum(np.sqrt(np.maximum(least**2 - aside**2, 0.0)), least / np.hypot(1, slope))
        up = np.minimum(np.maximum(push[2], up), most)
        kept = np.minimum(aside, np.minimum(slope * up, np.sqrt(np.maximum(most**2 - up**2, (0.2 * most) ** 2))))
        return np.array([*(push[:2] * kept / aside), up]) * np.minimum(most / np.hypot(kept, up), 1.0)

    def command(self, inputs):
        ahead, mass = self.ahead, inputs[6]
        if self.direction is None and self.mission.start.attitude:
            self.direction = -inputs[3:6] / norm(inputs[3:6])
            self.pushing = self.direction * self.craft.minimum_thrust / mass
        falling = self.pushing - self.gravity * UP
        r, v = inputs[:3] - self.site + ahead * (inputs[3:6] + 0.5 * ahead * falling), inputs[3:6] + ahead * falling
        push = self.limited(self.wanted(r, v, mass), mass)
        direction, least, most = push / norm(push), self.craft.minimum_thrust / mass, self.craft.thrust / mass
        if self.direction is not None:
            turn = np.arccos(np.clip((direction * self.direction).sum(axis=0), -1, 1)) + 1e-9
            made = np.minimum(turn, INSIDE * self.limits.slew_rate * self.period)
            direction = (np.sin(turn - made) * self.direction + np.sin(made) * direction) / np.sin(turn)
            direction /= norm(direction)
        size = np.clip(push[2] / direction[2], least * (1 + 1e-9), most)
        self.direction, self.pushing = direction, self.kept * self.pushing + (1 - self.kept) * size * direction
        return Command(np.vstack([direction, size / most]))


class ZemZevSettings(NamedTuple):
    thrust: float = 0.938  # the fraction of the engine and of the tilt with which the predicted flight must arrive
    spare: float = 0.38  # s that are added to the shortest time that does
    order: float = 1.25  # of the lateral law: 1 gives the gains 6 and 4, and 2 those of Apollo's quadratic law
    lead: float = 0.8  # s by which the lateral law arrives before the gate
    shortest: float = 4.6  # the lateral time to go stops falling here, in s
    gate: float = 3.9  # m
    braking: float = 0.72
    level: float = 1.3
    tracking: float = 1.8
    centring: float = 0.4
    damping: float = 1.0
    foresight: float = 1.0  # the share of each lag over which the state is predicted


ZEM_ZEV = {
    "mars-descent": ZemZevSettings(),
    "mars-lander": ZemZevSettings(0.87, 0.36, 1.31, 2.26, 4.6, 10.8, 0.19, 1.9, 1.2, 0.225, 1.22, 0.86),
}


class ZemZev(Lander):
    """Zero-effort-miss, zero-effort-velocity feedback to a gate above the site.

    At the start and after a divert, coarse predictions of the limited flight find the shortest time to go that arrives.
    """

    TIMES, STEPS = np.geomspace(15.0, 75.0, 48)[:, None], 32

    def start(self, flights):
        super().start(flights)
        self.to_go = np.zeros(flights)

    def law(self, r, v, to_go):
        own, gate_speed = self.settings, self.descent_speed(self.settings.gate)
        lateral, n = np.maximum(to_go - own.lead, own.shortest), own.order
        aside = [-(n + 1) * ((n + 2) * r[axis] / lateral + 2 * v[axis]) / lateral for axis in (0, 1)]
        miss, slip = own.gate - r[2] - v[2] * to_go, -gate_speed - v[2]
        return np.array([*aside, 6 * miss / to_go**2 - 2 * slip / to_go + self.gravity])

    def time_to_go(self, r, v, mass):
        own, step, under = self.settings, self.TIMES / self.STEPS, 0.0
        r, v = r[:, None], v[:, None]
        for left in range(self.STEPS, 0, -1):
            push = self.limited(self.law(r, v, max(left, 2) * step), mass, own.thrust)
            mass = mass * (1 - step * norm(push) / (self.craft.isp * self.craft.g0))
            push[2] -= self.gravity
            r, v = r + step * (v + 0.5 * step * push), v + step * push
            under = np.maximum(under, norm(r[:2]) * np.tan(self.limits.glide_slope) - r[2])
        miss = np.max([norm(r[:2]), 2 * norm(v[:2]), -v[2] - self.descent_speed(own.gate), under], axis=0)
        return self.TIMES[np.maximum(miss, 1.5).argmin(axis=0), 0] + own.spare

    def wanted(self, r, v, mass):
        if (new := self.unplanned).any():
            self.to_go[new], self.unplanned = self.time_to_go(r[:, new], v[:, new], mass[new]), np.zeros_like(new)
        push = np.where(self.to_go > 1.0, self.law(r, v, np.maximum(self.to_go, 1.0)), self.descent(r, v))
        self.to_go -= self.period
        return push


class ConvexSettings(NamedTuple):
    thrust: float = 0.90  # the fraction of the engine that a plan may use
    slew: float = 0.7  # and of the slew rate
    steeper: float = 1.3  # the planned glide slope, over the required one
    stiffness: float = 0.5  # of the feedback on the plan between solutions, in rad/s
    every: float = 3.0  # s between solutions
    gate: float = 5.5
    braking: float = 1.3
    level: float = 1.0
    tracking: float = 1.5
    centring: float = 0.5
    damping: float = 0.9


class Convex(Lander):
    """The lossless convexification of Açıkmeşe and Ploen (2007), solved again every few seconds by Clarabel.

    The unknowns are the push u and its bound σ at each node, linear in between. A line search finds the time of flight
    at the start and after a divert. If a later problem is infeasible, the last plan is followed.
    """

    NODES, LAST_PLAN, SEARCHES = 13, 5.0, 6

    def __init__(self, mission, settings):
        super().__init__(mission, settings)
        k = np.arange(self.NODES)
        speeds, places = np.zeros((2, self.NODES, self.NODES))
        for row in k[1:]:
            places[row], speeds[row] = places[row - 1] + speeds[row - 1], speeds[row - 1]
            places[row, row - 1 : row + 1] += 1 / 3, 1 / 6
            speeds[row, row - 1 : row + 1] += 0.5
        self.speeds, self.places = speeds, places
        self.unknowns = np.eye(4 * self.NODES).reshape(4, self.NODES, -1)
        self.options = clarabel.DefaultSettings()
        self.options.verbose, self.options.max_threads = False, 1
        self.options.tol_gap_rel = self.options.tol_gap_abs = self.options.tol_feas = 1e-5
        self.options.iterative_refinement_enable = False
        self.solutions, self.seconds, self.worst_step = 0, 0.0, 0.0

    def start(self, flights):
        super().start(flights)
        self.plans = np.zeros((flights, 3, 3, self.NODES))  # position, velocity and push at the nodes
        self.duration, self.elapsed, self.due = np.ones(flights), np.zeros(flights), np.zeros(flights)

    def solve(self, r, v, mass, heading, duration, fraction):
        """The cost and the plan, or infinity. Each constraint is a matrix A and a vector b, with A·x + b in a cone."""
        own, craft, nodes = self.settings, self.craft, self.NODES
        step, u, bound = duration / (nodes - 1), self.unknowns[:3], self.unknowns[3]
        times, exhaust = step * np.arange(nodes), craft.isp * craft.g0
        places, speeds = step**2 * self.places @ u, step * self.speeds @ u
        burnt = step / exhaust * self.speeds @ bound
        coast_v = v[:, None] - self.gravity * UP * times
        coast_r = r[:, None] + 0.5 * (v[:, None] + coast_v) * times
        guess = self.gravity * times / exhaust
        per_mass, per_mass_0 = np.exp(guess)[:, None] / mass * burnt, np.exp(guess) / mass * (1 - guess)
        most, least = fraction * craft.thrust, (2 - fraction) * craft.minimum_thrust
        turn = own.slew * self.limits.slew_rate * step

        gate = own.gate * UP[:, 0], -self.descent_speed(own.gate) * UP[:, 0]
        equal = [(places[:, -1], coast_r[:, -1] - gate[0]), (speeds[:, -1], coast_v[:, -1] - gate[1]), (u[:2, -1], 0.0)]
        positive = [
            (most * per_mass - bound, most * per_mass_0),
            (bound - least * per_mass, -least * per_mass_0),
            (u[2] - np.cos(0.96 * self.limits.tilt) * bound, 0.0),
        ]
        cone = np.array([1 / np.tan(own.steeper * self.limits.glide_slope), 1, 1])[:, None]
        cones = [
            (np.stack([bound, *u], 1), 0.0),
            ((cone[..., None] * places[[2, 0, 1], 1:-1]).swapaxes(0, 1), (cone * coast_r[[2, 0, 1], 1:-1]).T),
            (np.stack([turn * 0.5 * (u[2, 1:] + u[2, :-1]), *np.diff(u[:2], axis=1)], 1), 0.0),
        ]
        if heading is not None:  # the engine cannot point elsewhere at once
            across = u[:2, :1] - (heading[:2] / heading[2])[:, None, None] * u[2, :1]
            cones.append((np.stack([0.5 * turn * u[2, :1], *across], 1), 0.0))
        parts = [*equal, *positive, *cones]
        matrix = sparse.csc_matrix(-np.vstack([a.reshape(-1, 4 * nodes) for a, _ in parts]))
        vector = np.concatenate([np.broadcast_to(b, a.shape[:-1]).ravel() for a, b in parts])
        kinds = [clarabel.ZeroConeT(8), clarabel.NonnegativeConeT(3 * nodes)]
        kinds += [clarabel.SecondOrderConeT(a.shape[1]) for a, _ in cones for _ in a]
        problem = sparse.csc_matrix((4 * nodes,) * 2), step * self.speeds[-1] @ bound, matrix, vector, kinds

        began = time.process_time()
        found = clarabel.DefaultSolver(*problem, self.options).solve()
        self.seconds, self.solutions = self.seconds + time.process_time() - began, self.solutions + 1
        if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return np.inf, None
        x = np.array(found.x)
        return found.obj_val, np.array([coast_r + places @ x, coast_v + speeds @ x, u @ x])

    def search(self, state, guess):
        """Step towards the least cost, and halve the step at each turn. Too short a flight is infeasible."""
        best, step = (np.inf, None, guess), 0.16 * guess
        for duration in guess + step * np.array([0, 1, 2, 3, -1, 4]):
            if (best := (*self.solve(*state, duration, self.settings.thrust), duration))[1] is not None:
                break
        else:
            return (*self.solve(*state, 1.3 * guess, 1.0), 1.3 * guess)
        step *= -0.5
        for _ in range(self.SEARCHES):
            tried = (*self.solve(*state, best[2] + step, self.settings.thrust), best[2] + step)
            best, step = (tried, step) if tried[0] < best[0] else (best, -0.5 * step)
        return best

    def plan(self, flight, r, v, mass):
        state = r, v, mass, None if self.direction is None else self.direction[:, flight]
        left, before = self.duration[flight] - self.elapsed[flight], self.seconds
        if self.unplanned[flight]:
            _, plan, left = self.search(state, left if self.direction is not None else 1.4 * r[2] / max(-v[2], 1.0))
        else:
            _, plan = self.solve(*state, left, self.settings.thrust)
        if plan is not None:
            self.plans[flight], self.duration[flight], self.elapsed[flight] = plan, left, 0.0
            self.unplanned[flight] = False
        self.due[flight], self.worst_step = self.settings.every, max(self.worst_step, self.seconds - before)

    def wanted(self, r, v, mass):
        early = self.duration - self.elapsed > self.LAST_PLAN
        for flight in np.flatnonzero((self.unplanned | early) & (self.due <= 0)):
            self.plan(flight, r[:, flight], v[:, flight], mass[flight])
        step = self.duration / (self.NODES - 1)
        node = np.minimum(self.elapsed // step, self.NODES - 2).astype(int)
        (place, speed, first), (*_, second) = (
            self.plans[range(len(node)), ..., k].transpose(1, 2, 0) for k in (node, node + 1)
        )
        t = self.elapsed - node * step
        net, jerk = first - self.gravity * UP, (second - first) / step
        place, speed = place + t * (speed + t * (net / 2 + t * jerk / 6)), speed + t * (net + t * jerk / 2)
        rate = self.settings.stiffness
        push = first + (t + self.period / 2) * jerk + rate**2 * (place - r) + 2 * rate * (speed - v)
        push = np.where(self.elapsed < self.duration, push, self.descent(r, v))
        self.elapsed, self.due = self.elapsed + self.period, self.due - self.period
        return push

    def divert(self, flights, sites):
        self.due[flights] = 0.0
        self.plans[flights, 0] += (self.site[:, flights].T - sites)[:, :, None]
        return super().divert(flights, sites)
