"""Networks with random weights, for tests of the flight code."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gcnet.core import Layer, Network, load_mission
from gcnet.core.mission.building import model_of
from gcnet.core.mission.two_body import problem_of
from gcnet.core.network.blocks import (
    Ball,
    Cone,
    Direction,
    Fade,
    Interval,
    Lead,
    Previous,
    Rate,
    Slew,
    Trim,
    Zoom,
    thrust_blocks,
)
from gcnet.core.network.track import Track
from gcnet.core.symbolic.observer import Filter, Observer


def random_layers(sizes, activation="softplus", seed=0):
    random = np.random.default_rng(seed)
    kinds = [activation] * (len(sizes) - 2) + ["linear"]
    return tuple(
        Layer(random.normal(size=(outputs, inputs)) / inputs**0.5, 0.1 * random.normal(size=outputs), kind)
        for (inputs, outputs), kind in zip(pairwise(sizes), kinds, strict=True)
    )


def random_network(mission="landing", hidden=(16, 16), activation="softplus", zoom=0.0, trim=0.0, seed=0):
    """A network for a mission or a shipped mission's name, centred on its target."""
    mission = load_mission(mission) if isinstance(mission, str) else mission
    problem = problem_of(mission)
    unit = np.append(problem.state_unit, problem.time)[: problem.inputs]
    origin = np.append(problem.target, [1.0] * problem.has_mass + [0.0] * problem.fixed_time) * unit
    sizes = [problem.inputs + Zoom(zoom).width * bool(zoom), *hidden, problem.commands + bool(trim)]
    layers = random_layers(sizes, activation, seed)
    blocks = thrust_blocks(sizes[-1], zoom, trim)
    return Network(
        origin, 1 / unit, layers, problem.input_names, model_of(mission).frame, mission.guidance.period, **blocks
    )


def random_states(network, count, seed=0):
    return network.origin + np.random.default_rng(seed).normal(size=(count, len(network.origin))) / network.scale


KNOTS = np.linspace(0.0, 3.0, 7)
CIRCLE = np.column_stack([np.cos(KNOTS), np.sin(KNOTS)] * 3)
BLOCKS = {
    "descent": {
        "inputs": 7,
        "features": (Zoom(0.05, nearness=True), Previous(3)),
        "head": (Cone(0.5, (0.6, 0.0, 0.8), 0.01), Slew(0.03), Interval(0.3, 1.0)),
    },
    "cruise": {
        "inputs": 8,
        "features": (Lead(0.01, 0.5),),
        "head": (Direction(), Interval(), Fade()),
        "track": Track(KNOTS, CIRCLE, np.roll(CIRCLE, 1, axis=1) * np.tile([-1.0, 1.0], 3)),
    },
    "widest": {
        "inputs": 33,
        "features": (Zoom(0.1, (4, 31), (7,)), Lead(0.1, 1.0, (0,), (20,))),
        "head": (*[Interval(-2.0, 3.0)] * 7, Interval(-1.0, 1.0), Trim(1.0)),
        "controls": tuple(f"u{i} [N]" for i in range(8)),
    },
    "limited": {
        "inputs": 5,
        "features": (),
        "head": (Interval(0.7, 3.0), Rate(0.1, 0.7, 3.0), Ball(2.0, 3), Ball(0.5, 2)),
        "controls": tuple(f"u{i} [N]" for i in range(6)),
    },
    "smallest": {"inputs": 1, "features": (), "head": (Interval(-1.0, 1.0),), "controls": ("push [N]",)},
}


def block_network(kind, hidden=(8,), seed=0):
    """A network with the blocks of one entry of BLOCKS, for no mission."""
    parts = dict(BLOCKS[kind])
    inputs = parts.pop("inputs")
    sizes = [inputs + sum(block.width for block in parts["features"]), *hidden, sum(b.takes for b in parts["head"])]
    names = tuple(f"s{i} [m]" for i in range(inputs))
    layers = random_layers(sizes, seed=seed)
    return Network(np.linspace(0.0, 1.0, inputs), np.linspace(1.0, 2.0, inputs), layers, names, "own", 0.1, **parts)


def guidance_network(mission, hidden=(8,), activation="softplus", seed=0):
    """A network with the head of a mission's model, which remembers its direction if that head limits the slew."""
    model = model_of(mission)
    origin = np.append(np.where(np.isnan(model.aim), model.start, model.aim), 0.0)[: len(model.inputs)]
    spans = np.abs(np.append(model.start, model.duration or 0.0)[: len(origin)] - origin)
    sizes = np.concatenate([np.repeat([spans[:3].max(), spans[3:6].max()], 3), np.maximum(spans, np.abs(origin))[6:]])
    scale = 1 / np.where(sizes > 1e-3, sizes, 1.0)
    head = model.head(scale)
    features = (Zoom(0.05, nearness=True), *[Previous(3)] * any(isinstance(block, Slew) for block in head))
    sizes = [len(origin) + sum(block.width for block in features), *hidden, sum(block.takes for block in head)]
    layers = random_layers(sizes, activation, seed)
    return Network(
        origin,
        scale,
        layers,
        model.input_names,
        model.frame,
        model.period,
        features=features,
        head=head,
        controls=model.control_names,
    )


def with_memory(network, mission, sensors, time, seed=0):
    """`network` with new layers, and a memory that filters these sensors over so much `time`."""
    model = model_of(mission)
    states = model.starts(np.random.default_rng(0).normal(size=(16, model.start_draws)))
    typical = np.hstack([states, network(states)]).T
    network = replace(network, memory=Observer(model, typical).memory(dict.fromkeys(sensors, Filter(time, 0.5))))
    sizes = [network.feature_count, *(len(layer.bias) for layer in network.layers)]
    return replace(network, layers=random_layers(sizes, seed=seed))
