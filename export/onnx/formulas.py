"""Recognising an activation that an exporter wrote out as a formula, such as ``x · sigmoid(x)``.

Each exporter and operator set spells these differently. So the formula is not matched node by node: it is evaluated
over the whole range of its argument, and compared with each activation.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from onnx import NodeProto

from gcnet.core.arrays import Array
from gcnet.core.network import activations
from gcnet.export.onnx.graph import Evaluator
from gcnet.export.onnx.operators import ACTIVATIONS, ARITHMETIC, CLIPPING, REALS, Traced
from gcnet.export.onnx.tracing import Signal, UnsupportedError

COPIES = {"Identity", "Cast", "CastLike"}
ELEMENTWISE = ACTIVATIONS | ARITHMETIC | CLIPPING | COPIES
ELEMENTWISE |= {"Abs", "Erf", "Exp", "Log", "Pow", "Reciprocal", "Sqrt", "Where", "Not"}
ELEMENTWISE |= {"Greater", "GreaterOrEqual", "Less", "LessOrEqual"}
LONGEST_FORMULA = 32  # nodes
TOLERANCE = 2e-6  # a formula's constants are rounded, to float32 or by hand
ARGUMENTS = np.outer([-1.0, 1.0], np.geomspace(1e-6, 1e12, 433)).ravel()


def _formula(
    node: NodeProto, earlier: list[NodeProto], values: Mapping[str, Any]
) -> tuple[str, list[NodeProto]] | None:
    """The nearest signal of which `node` is a function, element by element, and the nodes between the two."""
    nodes: list[NodeProto] = []
    unknown = set(node.output)
    for candidate in (node, *reversed(earlier)):
        if not unknown.intersection(candidate.output):
            continue
        if candidate.op_type not in ELEMENTWISE or len(nodes) == LONGEST_FORMULA:
            break
        nodes.append(candidate)
        sources = candidate.input[:1] if candidate.op_type in COPIES else candidate.input
        unknown = unknown - set(candidate.output) | {name for name in sources if isinstance(values.get(name), Traced)}
        if len(unknown) == 1 and isinstance(values[min(unknown)].value, Signal):
            return min(unknown), nodes[::-1]
    return None


def _fits(shape: Array, samples: Array, roundest: list[float]) -> tuple[float, float] | None:
    """The gain and the offset that turn `shape` into `samples`, if there are any."""
    weights = 1 / (1 + np.abs(shape))
    if not np.isfinite(shape).all():
        return None
    gain, offset = np.linalg.lstsq(np.column_stack([shape * weights, weights]), samples * weights, rcond=None)[0]
    gain = next((value for value in roundest if abs(value - gain) <= TOLERANCE * abs(gain)), gain)
    offset = 0.0 if abs(offset) <= TOLERANCE * abs(gain) else offset
    allowed = TOLERANCE * (np.abs(samples) + abs(gain) + abs(offset))
    return (gain, offset) if (np.abs(gain * shape + offset - samples) <= allowed).all() else None


def _matched(signal: Signal, samples: Array, constants: list[float]) -> Signal | None:
    known = np.isfinite(samples) | (np.abs(ARGUMENTS) < 80)  # beyond that, a plain exp may overflow
    x, samples = ARGUMENTS[known], samples[known]
    if not np.isfinite(samples).all():
        return None
    sizes = [1.0, *(size for value in constants if 1e-9 < abs(value) < 1e9 for size in (value, 1 / value))]
    factors = list(dict.fromkeys(sign * size for size in sizes for sign in (1, -1)))
    for inner in factors:
        for name, function in activations.ACTIVATIONS.items():
            if fit := _fits(function(inner * x), samples, factors):
                return signal.times(inner).activated(name).times(fit[0]).plus(fit[1])
    slope = samples[0] / x[0]
    return signal.leaky(slope) if np.allclose(samples, np.where(x < 0, slope * x, x), TOLERANCE, 0) else None


def recognise(
    node: NodeProto, earlier: list[NodeProto], values: Mapping[str, Any], evaluate: Evaluator
) -> Traced | None:
    """The result of `node` as a scaled activation of an earlier signal, if it is one."""
    if not (found := _formula(node, earlier, values)):
        return None
    argument, nodes = found
    sampled: dict[str, Any] = {argument: ARGUMENTS, "": None}
    constants = []
    for part in nodes:
        if part.op_type in COPIES:
            if any(option.name == "to" and option.i not in REALS for option in part.attribute):
                return None
            sampled[part.output[0]] = sampled[part.input[0]].astype(float)
            continue
        for name in (name for name in part.input if name not in sampled):
            if len(distinct := np.unique(values[name])) != 1:
                return None
            sampled[name] = distinct[0] if distinct.dtype == bool else distinct.astype(float)[0]
            constants.append(float(distinct[0]))
        try:
            (sampled[part.output[0]],) = evaluate(part, [sampled[name] for name in part.input], may_grow=False)
        except UnsupportedError:
            return None
    x: Traced = values[argument]
    signal = _matched(x.signal, sampled[node.output[0]].astype(float), constants)
    return x.holding(signal) if signal else None
