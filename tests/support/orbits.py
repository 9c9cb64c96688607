"""Small missions to an orbit, and networks for them."""

from dataclasses import replace

import numpy as np

from gcnet.core import Mission
from gcnet.core.mission.building import model_of
from gcnet.core.network.definition import Layer
from gcnet.core.network.orbit_blocks import ELEMENTS
from gcnet.ground.settings import TrainingSettings
from gcnet.ground.training.spirals.scales import lyapunov_network

MU, RADIUS = 3.986004418e14, 6378137.0
TOLERANCES = dict(zip(ELEMENTS, (20e3, 1e-3, 1e-3, 5e-3, 1e-2), strict=True))
GEO = (42165e3, 0.0, 0.0)


def tables(start=(36000e3, 0.1, 0.03, 0.0, 0.0), target=GEO, thrust=1.5, **more):
    """`target` has None for a free element. `more` are merged into the tables of their names."""
    orbit = {name: value for name, value in zip(ELEMENTS, target, strict=False) if value is not None}
    stated = {
        "dynamics": {"mu": MU},
        "spacecraft": {"mass": 1000.0, "thrust": thrust, "isp": 2000.0},
        "start": {"elements": dict(zip(ELEMENTS, start, strict=True)) | {"true_anomaly": 0.0}, "anomaly_range": np.pi},
        "target": {"orbit": orbit},
        "objective": {"minimize": "time"},
        "guidance": {"period": 600.0},
        "requirements": {name: TOLERANCES[name] for name in orbit},
    }
    return {"name": "spiral"} | {name: stated.get(name, {}) | more.get(name, {}) for name in stated | more}


def mission(*arguments, **more):
    return Mission.model_validate(tables(*arguments, **more))


def shadowed(centre="EARTH", date="2031-03-20"):
    """Tables to merge."""
    return {
        "dynamics": {"body_radius": RADIUS},
        "spacecraft": {"thrust_in_shadow": False},
        "frame": {"centre": centre, "epoch": f"{date}T00:00:00"},
    }


def law(stated, spread=0.0):
    """The Lyapunov law, or with a `spread` a network whose outputs are arbitrary."""
    network = lyapunov_network(model_of(stated), TrainingSettings(width=8, depth=1, activation="tanh"), 0)
    weight = spread * np.random.default_rng(0).normal(size=network.layers[-1].weight.shape)
    return replace(network, layers=(network.layers[0], Layer(weight, network.layers[-1].bias)))
