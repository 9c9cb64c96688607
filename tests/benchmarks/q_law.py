"""Petropoulos's Q-law in equinoctial elements (Varga and Pérez, ICATT 2016), for a circular equatorial target.

The thrust is against the gradient of Q by the velocity. It has the network's cut-off, and its throttle fades near the
target as the network's does, without which it sticks short of these tolerances. Run this file to tune it.
"""

import sys
from dataclasses import replace
from typing import NamedTuple

import heyoka as hy
import numpy as np

from gcnet import ground
from gcnet.core import load_mission
from gcnet.core.mission.building import model_of
from gcnet.core.network.orbit_blocks import Vector
from gcnet.core.symbolic.orbit_cutoff import cut_off_within
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.requirements import all_met, judge
from gcnet.sim.controllers.interface import Command

M, N, R, K = 3.0, 4.0, 2.0, 100.0  # Petropoulos's own


class Weights(NamedTuple):
    """That of the semi-major axis is 1. `soft` is in circular speeds."""

    shape: float = 1.0
    plane: float = 1.0
    periapsis: float = 1.0
    soft: float = 1e-3


TUNED = Weights(0.3, 0.23, 0.1, 8.7e-4)  # for gto-geo


def formulas(state, weights, lowest):
    """The command, and the misses of a, e and i. The target's radius and μ are 1."""
    r, v = Vector(*state[:3]), Vector(*state[3:])
    momentum, radius = r.cross(v), hy.sqrt(r @ r)
    p, a, shape = momentum @ momentum, 1 / (2 / radius - v @ v), v.cross(momentum) - r * (1 / radius)
    root = hy.sqrt(p)
    h, k = -momentum.y / (root + momentum.z), momentum.x / (root + momentum.z)
    s2 = 1 + h * h + k * k
    f = shape @ Vector(1 + h * h - k * k, 2 * h * k, -2 * k) / s2
    g = shape @ Vector(2 * h * k, 1 - h * h + k * k, 2 * h) / s2
    e, far = hy.sqrt(f * f + g * g + 1e-18), ((a - 1) / M) ** 2
    size = hy.sqrt(1 + far * far) * (a - 1) ** 2 * (1 - e) / (4 * a * a * a * (1 + e))  # for N = 4 and R = 2
    plane = ((h * (hy.sqrt(1 - g * g) + f)) ** 2 + (k * (hy.sqrt(1 - f * f) + g)) ** 2) * 4 / (p * s2 * s2)
    penalty = 1 + weights.periapsis * hy.exp(K * (1 - a * (1 - e) / lowest))
    q = penalty * (size + weights.shape * e * e / (4 * p) + weights.plane * plane)
    slope = Vector(*hy.diff_tensors([q], state[3:], diff_order=1).gradient)
    command = [*(slope * (-1 / hy.sqrt(slope @ slope))), hy.sqrt(slope @ slope / (slope @ slope + weights.soft**2))]
    return command, [a - 1, e, 2 * hy.sqrt(h * h + k * k)]


class QLaw:
    """A controller. Each of the `weights` may have a value for each flight."""

    def __init__(self, mission, weights=TUNED):
        model, self.weights = model_of(mission), weights
        self.orbit, self.lowest = model.orbit, model.limit("minimum_radius") / model.orbit.length
        self.within = np.sqrt(self.orbit.squared(cut_off_within(model))[:3])[:, None]
        state, symbols = hy.make_vars(*"xyzuvw"), Weights(*hy.make_vars(*Weights._fields))
        command, misses = formulas(state, symbols, self.lowest)
        self.function = hy.cfunc([*command, *misses], [*state, *symbols], batch_size=8)

    def start(self, flights):
        self.arguments = np.vstack([np.zeros((6, flights)), *(np.resize(each, flights) for each in self.weights)])
        self.was_within, self.scale = np.zeros(flights, bool), self.orbit.scale[:, None]

    def command(self, inputs):
        np.multiply(inputs[:6], self.scale, out=self.arguments[:6])
        found = self.function(self.arguments, batch_parallel=False)
        within = (np.abs(found[4:]) <= self.within).all(axis=0)
        twice, self.was_within = within & self.was_within, within
        return Command(found[:4], 1.0 - twice)


def tune(reference, rounds=4, flights=64):
    """The cross-entropy method on the logarithms of the weights, from one start and with no errors."""
    law, random = QLaw(reference.mission), np.random.default_rng(0)
    batch = Campaign(reference, law, 0, None, 1).nominal()[np.zeros(flights, int)]
    batch, mean, spread = replace(batch, overrun=0.15 * batch.durations), np.log(Weights()), np.eye(4)
    for _ in range(rounds):
        law.weights = Weights(*np.exp(drawn := random.multivariate_normal(mean, spread, flights)).T)
        flown = batch.fly()
        times = np.where(all_met(judge(flown)), flown.times, np.inf)
        best = drawn[np.argsort(times)[: flights // 6]]
        mean, spread = best.mean(axis=0), 1.5 * np.cov(best.T)
        print(
            f"{times.min() / 86400:.2f} days, {np.isfinite(times).sum()} arrive:",
            Weights(*np.exp(mean).round(5).tolist()),
        )


if __name__ == "__main__":
    tune(ground.solve(load_mission(sys.argv[1])))
