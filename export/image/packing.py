"""Packing a network into the words of an image, which onboard/flight/gcnet_layout.h describes."""

import json
import zlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gcnet.core.arrays import Array, Floats
from gcnet.core.errors import InputError
from gcnet.core.network import blocks
from gcnet.core.network.definition import Layer, Network
from gcnet.core.network.memory import Memory
from gcnet.core.network.monitors import Monitors
from gcnet.core.network.orbit_blocks import ELEMENTS, Elements, Primer
from gcnet.core.network.track import Track
from gcnet.core.symbolic.cutoff import Cutoff
from gcnet.core.symbolic.model import Finish
from gcnet.export.image.fallback import too_weak
from gcnet.export.image.guidance_constants import GuidanceConstants
from gcnet.export.image.predictor import Predictor
from gcnet.export.perceptron import Perceptron, widths
from gcnet.onboard.image import constant

Words = NDArray[np.uint32]

LEAST_FACTOR = 2.0**-50  # as GCNET_LEAST_FACTOR: smaller weights could give subnormal products
SECTIONS = ("SCALING", "FEATURES", "HEAD", "IDLE", "PREDICTOR", "TRACK", "ENVELOPE", "KNOWN", "WEIGHTS")
ALIGNMENTS = {"TRACK": 8, "WEIGHTS": 16}  # for the sum of the vital words, and for vector loads
RULES = {Finish.EVENT: "NEVER", Finish.TIME: "BY_TIME", Finish.CUT_OFF: "BY_STATE"}


def _floats(values: ArrayLike) -> Words:
    return np.asarray(values, "<f4").ravel().view("<u4")


def _factors(values: ArrayLike) -> Words:
    return _floats(np.where(np.abs(values) < LEAST_FACTOR, 0.0, values))


def _doubles(values: ArrayLike) -> Words:
    return np.asarray(values, "<f8").ravel().view("<u4")


def work_width(layers: tuple[Layer, ...]) -> int:
    """The widest layer, rounded up to whole lanes of any processor."""
    return -(-max(widths(layers)) // 16) * 16


def _feature_bound(network: Network, limit: float) -> Array:
    """The most that each input of the first layer can be, or infinity where a block itself could overflow."""
    bounds = [limit] * len(network.origin)
    for block in network.features:
        match block:
            case blocks.Zoom(floor, _, velocities):
                fits = (len(velocities) * limit**2) ** 2 < 2.0**127
                bounds += [(2 + len(velocities) // 4) * limit + floor + 2 if fits else np.inf] * block.width
            case blocks.Lead(soon, gain):
                need = gain / soon * (limit / soon + limit)
                bounds += [need**0.5 + 1 if need < 2.0**62 else np.inf] * block.width
            case Elements(gain=gain):
                bounds += [400.0 * max(gain, 1.0) * limit**3 if limit <= 128.0 else np.inf] * block.width
            case blocks.Derived():
                bounds += [blocks.LARGEST_DERIVED] * block.width
            case _:
                bounds += [max(1.0, *np.abs(network.bounds).ravel())] * block.width
    return np.array(bounds + [limit] * (network.feature_count - len(bounds)))  # the memory is held to the limit


def input_limit(model: Network | Perceptron) -> float:
    """The largest power of two such that no layer can overflow while the scaled inputs are below it."""
    is_network = isinstance(model, Network)
    magnitudes = [(np.abs(layer.weight).astype(float), np.abs(layer.bias)) for layer in model.layers]

    def is_safe(limit: float) -> bool:
        bound = _feature_bound(model, limit) if isinstance(model, Network) else np.full(len(model.origin), limit)
        if not np.isfinite(bound).all():
            return False
        for layer, (weight, bias) in zip(model.layers, magnitudes, strict=True):
            bound = weight @ bound + bias
            if bound.max() > 2.0**127:
                return False
            bound = np.ones_like(bound) if layer.activation in ("tanh", "sigmoid", "sine") else bound + 1
        return not is_network or bound.max() < 2.0**61.9  # the direction is squared

    for exponent in range(30 if is_network else 127, -1, -1):  # the zoom takes a fourth power
        if is_safe(2.0**exponent):
            return 2.0**exponent
    raise InputError("The network's weights are so large that float32 could overflow. Scale its inputs or retrain it.")


def inside(low: float, high: float) -> tuple[np.float32, np.float32]:
    """The widest float32 interval within these ends, or the nearest float32 where none lies between them."""
    ends = np.array([low, high], np.float32)
    outside = [float(ends[0]) < low, float(ends[1]) > high]
    first, last = np.where(outside, np.nextafter(ends, np.array([np.inf, -np.inf], np.float32)), ends)
    return (first, last) if first <= last else (ends[0], ends[0])


def _block(block: blocks.FeatureBlock | blocks.HeadBlock) -> Words:
    counts, constants, indices = (0, 0), _factors([]), list[int]()
    match block:
        case blocks.Zoom(positions=positions, velocities=velocities) | blocks.Lead(_, _, positions, velocities):
            counts, indices = (len(positions), len(velocities)), [*positions, *velocities]
            if isinstance(block, blocks.Zoom):
                constants = _floats([block.floor**4, block.floor * block.nearness])
            else:
                constants = _factors([block.soon, block.gain])
        case blocks.Previous(width=width) | blocks.Derived(width=width):
            counts = (width, 0)
        case Elements() | Primer():  # whose constants are in the orbit's part
            counts = (Elements.width * isinstance(block, Elements), 0)
        case blocks.Interval(low, high):
            first, last = inside(low, high)
            span = last - first
            while first + span > last:
                span = np.nextafter(span, np.float32(0.0))
            constants = _factors([first, span])
        case blocks.Ball(radius, gives):
            counts, constants = (gives, 0), _factors([radius])
        case blocks.Rate(step, low, high):
            constants = _factors(np.array([step, *inside(low, high)], float))
        case _:
            constants = _factors(np.hstack([[], *vars(block).values()]))
    kind = constant(type(block).__name__.upper())
    return np.array([kind | counts[0] << 8 | counts[1] << 16, *constants, *indices], "<u4")


def _track(track: Track) -> Words:
    pairs = np.stack([track.values, track.slopes], axis=2).reshape(len(track.times), -1)
    knots = np.column_stack([np.abs(track.times), np.append(1 / np.diff(track.times), 0.0), pairs])
    return _doubles(np.where(np.abs(knots) < 2.0**-200, 0.0, knots))


def _cutoff_fields(network: Network, cutoff: Cutoff, finish: Finish) -> dict[str, ArrayLike]:
    per_period, gate = cutoff.period / cutoff.gate_speed, np.repeat([cutoff.gate_radius, cutoff.gate_speed], 3)
    origin, scale = (0.0, 1.0) if finish is Finish.TIME else (network.origin[:6], network.scale[:6])
    velocity = cutoff.target[3:] / cutoff.gate_speed
    along = cutoff.along @ velocity / (velocity @ velocity or 1.0)
    return {
        "THRUSTER": constant("POINT_MASS"),
        "TARGET": _doubles(cutoff.target[:3]),
        "ERROR": _factors(np.column_stack([1 / (scale * gate), (origin - cutoff.target) / gate])),
        "RADIUS": _factors(cutoff.gate_radius),
        "THRUST": _factors(cutoff.thrust * per_period),
        "COAST": _factors(cutoff.coast * per_period),
        "VELOCITY": _factors(velocity),
        "ALONG": _factors(along * cutoff.gate_radius / cutoff.gate_speed),
        "PASSING": _factors(cutoff.along @ cutoff.target[3:] * per_period),
        "CLOSE": _factors(cutoff.close / cutoff.gate_speed),
        "NOISE": _factors(cutoff.noise / cutoff.gate_speed),
        "TOLERANCE": _factors(cutoff.missed / gate[::3]),
        "NEAR": _factors(cutoff.near),
        "STRIDE": _factors(cutoff.gate_speed * cutoff.period / cutoff.gate_radius),
    }


def _mission_fields(network: Network, guidance: GuidanceConstants) -> dict[str, ArrayLike]:
    fields: dict[str, ArrayLike] = {
        "FULL_THRUST": _floats(guidance.full_thrust),
        "ENGINE": guidance.engine,
        "THRUSTER": constant("STEERED") * guidance.steers,
        "RULE": constant("ON_ORBIT" if network.orbit else RULES[guidance.finish]),
        "PERIOD": _floats(guidance.period),
        "LATENCY": _factors(guidance.latency / guidance.period),
        "PATIENCE": guidance.patience,
    }
    if predictor := guidance.predictor:
        program = predictor.program
        fields |= {"CONSTANTS": len(program.constants), "OPERATIONS": len(program.operations)}
        fields |= {"ACTIVITY": program.results[-1], "EFFORTS": predictor.efforts}
        fields |= {"DELAY": predictor.delay, "SETTLING": predictor.settling}
    if ground := guidance.ground:
        fields |= {name.upper(): _factors(getattr(ground, name)) for name in ("up", "curvature", "reach", "level")}
        fields |= {"TARGET": _doubles(ground.target), "LOWEST": _factors([ground.lowest, ground.per_range])}
    return fields | (_cutoff_fields(network, guidance.cutoff, guidance.finish) if guidance.cutoff else {})


def _predictor(predictor: Predictor) -> list[Words]:
    results, inputs = np.array(predictor.program.results, "<u4"), len(predictor.widths)
    widths = _floats(np.where(predictor.widths < LEAST_FACTOR, LEAST_FACTOR, predictor.widths)).reshape(inputs, -1)
    gains = _floats(predictor.program.gains[:inputs])
    rows = np.column_stack([results[:inputs] | results[inputs : 2 * inputs] << 8, widths, gains])
    operations = np.array(predictor.program.operations, np.uint8).ravel().view("<u4")
    return [rows.ravel(), results[2 * inputs : -1], _floats(predictor.program.constants), operations]


def _observer(kept: Memory | Monitors, scales: Array) -> Words:
    counts = len(kept.names), len(scales), kept.delay, zlib.crc32(json.dumps(kept.names).encode())
    return np.array([*counts, *_floats(scales), *kept.program.words], "<u4")


def _orbit(elements: Elements, primer: Primer, guidance: GuidanceConstants | None) -> Words:
    (fixed, *goal), (low, _) = elements.goal, inside(primer.low, 1.0)
    constants = np.array([*goal, elements.floor, elements.gain, elements.near, elements.reach, primer.soft, low])
    within = guidance.within if guidance else [0.0] * len(ELEMENTS)
    return np.array([fixed, elements.clock, *_factors(constants), *_floats(within)], "<u4")


def _needs(activations: Iterable[str]) -> int:
    return sum(1 << constant(kind.upper()) for kind in set(activations))


def sealed(words: Words) -> bytes:
    """An image from words that lack only the copies of its identity, its balance and its checksum."""
    words, first, copies = words.astype("<u4"), constant("AT_WORDS"), constant("AT_COPIES")
    twice = np.tile(words[first : first + constant("IDENTITY_WORDS")], 2)
    words[copies : copies + len(twice)], words[constant("AT_BALANCE")] = twice, 0
    words[constant("AT_BALANCE")] = -int(words[: words[constant("AT_TRACK")]].sum()) % 2**32
    body = words[:-1].tobytes()
    return body + zlib.crc32(body).to_bytes(4, "little")


def _with_parts(header: Words, parts: dict[str, Words]) -> Words:
    """`parts` are named as the macros GCNET_PART_ are."""
    ordered = [header[:0]] * constant("PARTS")
    for name, words in parts.items():
        ordered[constant(f"PART_{name}")] = words
    starts = np.cumsum([len(header) + len(ordered) + 1, *map(len, ordered)])
    return np.concatenate([header, starts, *ordered]).astype("<u4") if parts else header


def _pack(
    model: Network | Perceptron, fields: dict[str, ArrayLike], sections: dict[str, list[Words]], parts: dict[str, Words]
) -> bytes:
    """An image of the model's layers, with these header fields, other sections and optional parts."""
    sections = sections | {"WEIGHTS": [_factors(np.vstack([layer.bias, layer.weight.T])) for layer in model.layers]}
    words = _with_parts(np.zeros(constant("AT_LAYER_TABLE") + len(model.layers), "<u4"), parts)
    for name in SECTIONS:
        words = np.pad(words, (0, -len(words) % ALIGNMENTS.get(name, 1)))
        words[constant(f"AT_{name}")] = len(words)
        words = np.concatenate([words, *sections.get(name, [])])
    fields = fields | {
        "MAGIC": constant("MAGIC"),
        "FORMAT": constant("FORMAT"),
        "WORDS": len(words) + 1,
        "INPUTS": len(model.origin),
        "LAYERS": len(model.layers),
        "LIMIT": _floats(input_limit(model)),
        "LAYER_TABLE": [len(layer.bias) + (constant(layer.activation.upper()) << 16) for layer in model.layers],
    }
    for name, value in fields.items():
        place = constant(f"AT_{name}")
        words[place : place + np.size(value)] = value
    return sealed(np.pad(words, (0, 1)))


def interface_hash(network: Network) -> int:
    interface = [network.inputs, network.frame, float(network.period), network.controls or network.commands]
    return zlib.crc32(json.dumps(interface).encode())


def _valid(network: Network, command: Array) -> Words:
    """A command in float32, rounded into its bounds."""
    return _factors(np.clip(command, *np.transpose([inside(*ends) for ends in network.bounds])))


def _law_and_attitude(network: Network, guidance: GuidanceConstants) -> dict[str, Words]:
    parts = {}
    if (fallback := guidance.fallback) and fallback.program:
        limits = _factors([too_weak(network) or 2.0**100, *np.ravel([inside(*ends) for ends in network.bounds])])
        parts["FALLBACK"] = np.array(
            [sum(1 << each for each in fallback.defaults), *limits, *fallback.program.words], "<u4"
        )
    rows = [
        [*np.array(each.places, np.uint8).view("<u4"), each.tumbles, *_factors(each.usual)]
        for each in guidance.quaternions
    ]
    return parts | ({"ATTITUDE": np.array(rows, "<u4").ravel()} if rows else {})


def pack_network(network: Network, guidance: GuidanceConstants | None, states: Array, commands: Floats) -> bytes:
    """The image of a guidance network, whose known answers are `commands` for `states`, flown in that order."""
    ellipsoids = []
    if envelope := network.envelope:
        lower = np.tril_indices(len(network.origin))
        ellipsoids = [_factors([*c, *f[lower]]) for c, f in zip(envelope.centres, envelope.factors, strict=True)]
    answers = [np.append(_doubles(state), _floats(command)) for state, command in zip(states, commands, strict=True)]
    knots, tracked = network.track.values.shape if network.track else (0, 0)
    predictor = guidance.predictor if guidance else None
    needs = [layer.activation for layer in network.layers]
    needs += ["tanh" for block in network.head if isinstance(block, blocks.Fade | blocks.Ball)]
    monitors = network.monitors if guidance else None
    needs += [kind for kept in (network.memory, monitors) if kept for kind in kept.program.activations]
    derived = [block.program for block in network.features if isinstance(block, blocks.Derived)]
    needs += [kind for program in derived for kind in program.activations]
    if guidance and guidance.fallback and guidance.fallback.program:
        needs += guidance.fallback.program.activations
    fields: dict[str, ArrayLike] = {
        "NEEDS": _needs([*needs, *(predictor.program.activations if predictor else ())]),
        "INTERFACE": interface_hash(network),
        "OUTPUTS": network.commands,
        "ELLIPSOIDS": len(ellipsoids),
        "ANSWERS": len(answers),
        "KNOTS": knots,
        "TRACKED": tracked,
        "DIGEST": np.frombuffer(bytes.fromhex(network.digest), "<u4"),
    }
    sections = {
        "SCALING": [_doubles(np.column_stack([network.origin, network.scale]))],
        "FEATURES": list(map(_block, network.features)),
        "HEAD": list(map(_block, network.head)),
        "IDLE": [_valid(network, network.idle), _valid(network, guidance.opening if guidance else network.idle)],
        "PREDICTOR": _predictor(predictor) if predictor else [],
        "TRACK": [_track(network.track)] if network.track else [],
        "ENVELOPE": ellipsoids,
        "KNOWN": answers,
    }
    parts = {"MEMORY": _observer(network.memory, network.memory.scales)} if network.memory else {}
    if monitors:
        parts["MONITORS"] = np.insert(
            _observer(monitors, 1 / monitors.limits), 0, len(monitors.limits) - monitors.grave
        )
    if network.orbit and isinstance(primer := network.head[0], Primer):
        parts["ORBIT"] = _orbit(network.orbit, primer, guidance)
    parts |= {"DERIVED": derived[0].words} if derived else {}
    parts |= _law_and_attitude(network, guidance) if guidance else {}
    if guidance and guidance.actuators is not None and len(guidance.actuators):
        parts["ACTUATORS"] = guidance.actuators
    return _pack(network, fields | (_mission_fields(network, guidance) if guidance else {}), sections, parts)


def pack_perceptron(perceptron: Perceptron) -> bytes:
    """The tables of a plain perceptron, which has no envelope, cut-off or known answers."""
    scaling = _floats(np.column_stack([perceptron.origin, perceptron.scale]))
    needs = _needs(layer.activation for layer in perceptron.layers)
    return _pack(perceptron, {"OUTPUTS": len(perceptron.layers[-1].bias), "NEEDS": needs}, {"SCALING": [scaling]}, {})
