"""A 100-period mission and a textbook guidance law for it, so that flights can be tested without a network."""

import os
from pathlib import Path

import numpy as np

from gcnet.core import Mission, Reference, Starts
from gcnet.core.mission.building import model_of
from gcnet.sim import Command

MU, RADIUS, DURATION = 1e8, 1e5, 100.0
TABLES = {
    "dynamics": {"mu": MU},
    "spacecraft": {"mass": 500.0, "thrust": 500.0, "isp": 300.0},
    "start": {"position": (RADIUS + 300, 200.0, -100.0), "velocity": (-2.0, 0.0, 1.0), "position_sigma": 10.0},
    "target": {"position": (RADIUS, 0.0, 0.0), "velocity": (0.0, 0.0, 0.0)},
    "objective": {"minimize": "propellant", "time_of_flight": DURATION},
    "guidance": {"period": 1.0},
    "requirements": {"position": 5.0, "velocity": 0.5, "ground": False},
}


def hop(name="hop", **changes):
    """Each keyword names a table and gives the keys to change in it."""
    return Mission(name=name, **{table: TABLES.get(table, {}) | changes.get(table, {}) for table in TABLES | changes})


def start_of(mission):
    return np.array([*mission.start.position, *mission.start.velocity, mission.spacecraft.mass])


def starts_of(mission, count):
    states = start_of(mission) + np.random.default_rng(0).normal(size=(count, 7)) * [10, 10, 10, 0.1, 0.1, 0.1, 1]
    return Starts(states, np.full(count, DURATION), states[:, 6] - 3.0)


def reference_of(mission):
    """A campaign reads only the mission, the time of flight, and whether shooting found it."""
    unused = np.zeros(0)
    shot = np.ones(1) if getattr(model_of(mission).two_body, "suits_shooting", False) else unused
    return Reference(mission, DURATION, None, (), unused, unused, unused, shot, shot, 0.0)


class Steady:
    """The same command in every period. It keeps what it was given."""

    def __init__(self, direction=(1.0, 0.0, 0.0), throttle=1.0):
        self.values = np.array([*direction, throttle])

    def start(self, flights):
        self.flights, self.seen = flights, []

    def command(self, inputs):
        self.seen.append(inputs.copy())
        return Command(np.tile(self.values[:, None], self.flights))


class Scripted:
    """Commands from ``script(period, inputs)``."""

    def __init__(self, script):
        self.script = script

    def start(self, flights):
        self.period = -1

    def command(self, inputs):
        self.period += 1
        return self.script(self.period, inputs)


class Pilot:
    """Zero-effort-miss guidance, which cuts off when the time is up. Its process dies on finding the file `fuse`."""

    def __init__(self, cuts_off=True, fuse=None):
        self.cuts_off, self.fuse = cuts_off, fuse

    def start(self, flights):
        if self.fuse and flights < 64:
            try:
                Path(self.fuse).unlink()
            except FileNotFoundError:
                return
            os._exit(1)

    def command(self, inputs):
        position, velocity, mass, to_go = inputs[:3], inputs[3:6], inputs[6], inputs[7]
        horizon = np.maximum(to_go, 3.0)
        wanted = 6 * (np.array([[RADIUS], [0], [0]]) - position) / horizon**2 - 4 * velocity / horizon
        wanted[0] += MU / RADIUS**2
        size = np.sqrt(wanted[0] ** 2 + wanted[1] ** 2 + wanted[2] ** 2)
        values = np.vstack([wanted / size, np.minimum(size * mass / TABLES["spacecraft"]["thrust"], 1.0)])
        return Command(values, np.clip(to_go, 0.0, 1.0) if self.cuts_off else None)
