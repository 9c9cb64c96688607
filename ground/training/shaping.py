"""What surrounds the layers of a network for any model: scales, features and head, derived from optimal examples."""

from dataclasses import replace

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.building import model_of
from gcnet.core.network.blocks import FeatureBlock, Lead, Previous, Slew, Zoom
from gcnet.core.network.definition import Network
from gcnet.core.network.track import Track
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.sensing import aimed_inputs
from gcnet.core.symbolic.symbols import Expression, substituted
from gcnet.ground.training.features import suggested_features

Indices = tuple[int, ...]
KNOT_COUNTS = (5, 9, 17, 33, 65, 129, 255)
WILD = 10.0  # times the pull on any flight: such a coast leads through a body, as that from a landing site does


def _rates(model: SymbolicModel, effort: list[float]) -> list[Expression]:
    return substituted(model.rates, [*model.p, *model.w], [*model.nominal_parameters.tolist(), *effort])


def _track(model: SymbolicModel, reference: Reference, end: Array, count: int, allowed: Array) -> Track | None:
    """The first `count` states of a target that coasts to `end`, if it moves, and if a flight can rest with it."""
    rates, duration = _rates(model, [0.0] * len(model.w)), model.duration or 0.0
    fine = np.linspace(0.0, 1.0, 1017) ** 1.5 * duration  # closer towards arrival, where the track matters most
    outcome, *_, path = hy.taylor_adaptive(list(zip(model.x, rates, strict=True)), end).propagate_grid(-fine)
    if outcome != hy.taylor_outcome.time_limit or (np.abs(path - end)[:, :count] <= allowed).all():
        return None
    coast, velocities = hy.cfunc(rates, model.x), list(model.motion.velocity)
    slopes, flown = (-coast(np.ascontiguousarray(states.T)).T for states in (path, reference.states))
    if np.abs(slopes[:, velocities]).max() > WILD * np.abs(flown[:, velocities]).max():
        return None
    for knots in KNOT_COUNTS:
        at = np.linspace(0, len(fine) - 1, knots).round().astype(int)
        track = Track(fine[at], (path - end)[at, :count], slopes[at, :count])
        if (np.abs(track(fine) - (path - end)[:, :count]) <= allowed * (1.0 + fine[:, None] / model.period)).all():
            break
    return track


def _sizes(model: SymbolicModel, offsets: Array) -> Array:
    """How large each input is. One that hardly varies follows the others of its unit, or its noise would swamp them."""
    sizes, units = np.sqrt((offsets**2).mean(axis=0)), np.array([variable.unit for variable in model.inputs])
    sizes = np.maximum(sizes, [0.2 * sizes[units == unit].max() for unit in units])
    sizes[: len(model.noise)] = np.maximum(sizes[: len(model.noise)], 10.0 * model.noise)
    return 2.0 * np.where(sizes > 0, sizes, 1.0)


def _can_rest(model: SymbolicModel, reference: Reference, velocities: Indices, push: float) -> bool:
    """Whether a coasting target is a place to wait at: it is not where the engine must hold a vehicle up."""
    start, end = reference.states[0], reference.states[-1]
    coast = hy.cfunc(_rates(model, [0.0] * len(model.w)), model.x)
    falling = np.linalg.norm(coast(np.ascontiguousarray(end))[list(velocities)])
    uniform = np.linalg.norm((coast(np.ascontiguousarray(start)) - coast(np.ascontiguousarray(end)))[list(velocities)])
    return bool(falling < 0.1 * push or uniform > 0.5 * falling or falling > push)


def _push(model: SymbolicModel, reference: Reference, velocities: Indices) -> float:
    """The greatest acceleration that the commands add along the reference."""
    nominal = model.nominal_parameters.tolist()
    effort = substituted(model.effort, model.p, nominal)
    added = [a - b for a, b in zip(_rates(model, effort), _rates(model, [0.0] * len(effort)), strict=True)]
    along = np.ascontiguousarray(np.hstack([reference.states, reference.commands]).T)
    return float(np.linalg.norm(hy.cfunc(added, [*model.x, *model.u])(along)[list(velocities)], axis=0).max())


def shaped_network(reference: Reference, inputs: Array) -> Network:
    """A network with everything but its layers, for flights that pass through rows of `inputs`."""
    model = model_of(reference.mission)
    (positions, velocities, _), timed = model.motion, model.timed
    aims = np.isfinite(model.aim[list(positions)])
    if not (aims.any() and {*positions, *velocities} <= model.sensor_of.keys()):
        positions = velocities = ()
    motion, end = [*positions, *velocities], np.where(np.isfinite(model.aim), model.aim, reference.states[-1])
    r, v = (tuple(model.sensor_of[place] for place in group) for group in (positions, velocities))  # among the inputs
    origin, aimed = inputs.mean(axis=0), aimed_inputs(model)
    origin = origin if model.sees_states else np.where(np.isnan(aimed), origin, aimed)
    origin[[*r, *v]], origin[len(model.sensors) :] = end[motion], 0.0
    network = Network(origin, np.ones(len(origin)), (), model.input_names, model.frame, model.period, head=())
    push = _push(model, reference, velocities) if timed and motion else 0.0
    leading = sorted(motion) == list(range(len(motion))) and motion == [*r, *v]
    if push and leading and _can_rest(model, reference, velocities, push):
        allowed = np.full(len(motion), model.tolerance("m/s") or push * model.period)
        allowed[list(positions)] = model.tolerance("m") or push * model.period**2
        network = replace(network, track=_track(model, reference, end, len(motion), 0.01 * allowed))

    offsets = network.offsets(inputs)
    sizes = _sizes(model, offsets)
    features: list[FeatureBlock] = []
    if motion:
        reach, speed = (np.quantile(np.linalg.norm(offsets[:, list(g)], axis=1), 0.9) for g in (r, v))
        sizes[list(r)], sizes[list(v)] = reach, speed
        if timed:
            # In units of reach / speed, the time to go suits the scaled positions and velocities.
            sizes[-1] = reference.time_of_flight
            sizes[list(r)] = speed * sizes[-1]
            soon = max(2.0 * model.period + model.latency + model.lag, 0.005 * sizes[-1])
            gain = 4.0 * speed / (sizes[-1] * (push or speed / sizes[-1]))
            features.append(Lead(soon / sizes[-1], gain, r, v))
        else:
            ends = np.linalg.norm((reference.states[-1] - end)[list(positions)])
            close = (max(model.tolerance("m"), ends) or 0.005 * reach) / reach
            brakes = np.linalg.norm((reference.states[-1] - end)[list(velocities)]) < 2.0 * close**0.5 * speed
            features.append(Zoom(close**0.5, r, v if brakes else (), nearness=True))
    elif model.target and model.sees_position:
        sizes[:3] = sizes[:3].max()  # a head finds the vertical from these
    head = model.head(1.0 / sizes)
    if (len(model.sensor_of) < len(model.sensors) or not (motion and aims.all())) and not network.track:
        features += suggested_features(model, replace(network, scale=1.0 / sizes, features=tuple(features)), inputs)
    features += [Previous(3)] * any(isinstance(block, Slew) for block in head)
    return replace(network, scale=1.0 / sizes, features=tuple(features), head=head, controls=model.control_names)
