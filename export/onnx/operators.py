"""What each supported ONNX operator does to a tensor that depends on the input."""

import math
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from onnx import NodeProto, TensorProto, helper

from gcnet.core.arrays import Array
from gcnet.export.onnx.graph import SHAPING, Evaluator, operator_of
from gcnet.export.onnx.tracing import Joined, Length, Signal, Unit, UnsupportedError, merged, stacked

REALS: dict[int, type[np.floating]] = {TensorProto.FLOAT: np.float32, TensorProto.DOUBLE: np.float64}
PLAIN_ACTIVATIONS = {"Softplus": "softplus", "Tanh": "tanh", "Sigmoid": "sigmoid", "Relu": "relu", "Sin": "sine"}
PLAIN_ACTIVATIONS |= {"Softsign": "softsign", "HardSwish": "hardswish", "Mish": "mish"}
ACTIVATIONS = {*PLAIN_ACTIVATIONS, "LeakyRelu", "Elu", "Selu", "Celu", "Gelu", "Swish", "HardSigmoid"}
ARITHMETIC = {"Add", "Sum", "Sub", "Mul", "Div", "Neg"}
CLIPPING = {"Clip", "Min", "Max"}
CASTS = {"Cast", "CastLike", "Dropout"}
LAYERS = {"Gemm", "MatMul", "Conv", "BatchNormalization", "ai.onnx.ml.Scaler", "ai.onnx.ml.LinearRegressor"}
SELU_ALPHA, SELU_GAMMA = 1.6732632423543772, 1.0507009873554805
MIXES_BATCH = "it mixes the rows of a batch"


@dataclass(frozen=True)
class Traced:
    """A tensor whose elements, in C order, are `value` for each row of a batch in turn.

    A `value` that is an error is part of a formula, which a later node may complete to an activation. `unclipped` is
    the signal and the bounds that `value` comes from, if it is a clip.
    """

    value: Signal | Length | Unit | Joined | UnsupportedError
    shape: tuple[int, ...]
    batch: int
    unclipped: tuple[Signal, Array, Array] | None = None

    @property
    def width(self) -> int:
        return math.prod(self.shape) // self.batch

    @property
    def signal(self) -> Signal:
        if not isinstance(self.value, Signal):
            raise UnsupportedError("a length, a unit vector or joined activations can only end a guidance network")
        return self.value

    def holding(self, value: Signal | Length | Unit) -> "Traced":
        return Traced(value, self.shape, self.batch)

    def numbered(self, first: int = 0, stride: int | None = None) -> np.ndarray:
        """A tensor of this shape, in which each element is its own place."""
        places = first + np.arange(self.width) + (stride or self.width) * np.arange(self.batch)[:, None]
        return places.reshape(self.shape)

    def rearranged(self, places: np.ndarray) -> "Traced":
        """The tensor that has the elements at these `places`."""
        if not places.size or places.size % self.batch:
            raise UnsupportedError(MIXES_BATCH)
        rows = places.reshape(self.batch, -1).astype(int) - self.width * np.arange(self.batch)[:, None]
        if (rows != rows[0]).any():
            raise UnsupportedError(MIXES_BATCH)
        if isinstance(self.value, Length) or np.array_equal(rows[0], np.arange(self.width)):
            return replace(self, shape=places.shape)
        return Traced(self.signal.columns(rows[0]), places.shape, self.batch)

    def broadcast(self, other: "Traced | np.ndarray") -> "Traced":
        return self.rearranged(np.broadcast_to(self.numbered(), np.broadcast_shapes(self.shape, other.shape)))

    def per_value(self, constant: Any) -> Array:
        """A constant that broadcasts to this tensor, as one number for each value."""
        if not isinstance(constant, np.ndarray):
            raise UnsupportedError("only its first argument may depend on the input")
        rows = np.broadcast_to(constant, self.shape).reshape(self.batch, -1).astype(float)
        if not np.array_equal(rows, np.broadcast_to(rows[0], rows.shape), equal_nan=True):
            raise UnsupportedError(MIXES_BATCH)
        return np.asarray(rows[0])


def _concatenated(node: NodeProto, parts: list[Any], evaluate: Evaluator) -> Traced:
    if not all(isinstance(part, Traced) and isinstance(part.value, Signal | Unit) for part in parts):
        raise UnsupportedError("each of its arguments must be an input or the output of a layer")
    values, widths = [part.value for part in parts], [part.width for part in parts]
    firsts = np.cumsum([0, *widths])
    (places,) = evaluate(node, [part.numbered(first, firsts[-1]) for part, first in zip(parts, firsts, strict=False)])
    value = (stacked(values) or merged(values)) if all(isinstance(value, Signal) for value in values) else None
    return Traced(value or Joined(tuple(values)), (parts[0].batch, sum(widths)), parts[0].batch).rearranged(places)


def _shaped(node: NodeProto, arguments: list[Any], evaluate: Evaluator) -> list[Traced]:
    """These operators only move elements, so running them on the elements' places shows what they do."""
    x, *settings = arguments
    if node.op_type == "Concat" and settings:
        return [_concatenated(node, arguments, evaluate)]
    if any(isinstance(setting, Traced) for setting in settings):
        raise UnsupportedError("only its first argument may depend on the input")
    return [x.rearranged(places) for places in evaluate(node, [x.numbered().astype(float), *settings])]


def _arithmetic(operator: str, a: Any, b: Any) -> Traced:
    if isinstance(a, Traced) and isinstance(b, Traced):
        a, b = a.broadcast(b), b.broadcast(a)
        if operator == "Div" and isinstance(b.value, Length) and a.signal.equals(b.value.signal):
            return a.holding(Unit(a.signal))
        if operator in ("Add", "Sum", "Sub") and (other := b.signal.beside(a.signal)):
            other = replace(other, weight=-other.weight, bias=-other.bias) if operator == "Sub" else other
            weight, bias = a.signal.matrix + other.matrix, a.signal.bias + other.bias
            return a.holding(replace(a.signal, weight=weight, bias=bias, gathers=False))
        raise UnsupportedError(
            "one of its two arguments must be a constant; skip connections and gates are not supported"
        )
    x, constant = (a.broadcast(b), b) if isinstance(a, Traced) else (b.broadcast(a), a)
    numbers = x.per_value(constant)
    match operator, isinstance(a, Traced):
        case "Add" | "Sum", _:
            return x.holding(x.signal.plus(numbers))
        case "Sub", comes_first:
            return x.holding(x.signal.plus(-numbers) if comes_first else x.signal.times(-1.0).plus(numbers))
        case "Mul", _:
            return x.holding(x.signal.times(numbers))
        case "Div", True:
            return x.holding(x.signal.times(1 / numbers))
    raise UnsupportedError("it divides by a value that depends on the input")


def _activated(operator: str, x: Signal, options: dict[str, Any]) -> Signal:
    match operator:
        case "LeakyRelu":
            return x.leaky(options.get("alpha", 0.01))
        case "Elu":
            return x.elu(options.get("alpha", 1.0))
        case "Selu":
            return x.elu(options.get("alpha", SELU_ALPHA)).times(options.get("gamma", SELU_GAMMA))
        case "Celu":
            if not options.get("alpha", 1.0) > 0:
                raise UnsupportedError("its alpha must be positive")
            alpha = np.float64(options.get("alpha", 1.0))
            return x.times(1 / alpha).activated("elu").times(alpha)
        case "Swish":
            alpha = np.float64(options.get("alpha", 1.0))
            return x.times(alpha).activated("swish").times(1 / alpha)
        case "Gelu":
            return x.activated("gelu_tanh" if options.get("approximate") == b"tanh" else "gelu")
        case "HardSigmoid":
            return x.times(options.get("alpha", 0.2)).plus(options.get("beta", 0.5)).activated("ramp")
    return x.activated(PLAIN_ACTIVATIONS[operator])


def _clipped(operator: str, arguments: list[Any], options: dict[str, Any]) -> Traced:
    if operator == "Clip":
        x, (least, most) = arguments[0], [*arguments[1:], None, None][:2]
    else:
        x, bound = arguments
        least, most = (bound, None) if operator == "Max" else (None, bound)
        x = x.broadcast(bound)
    least = x.per_value(np.array(options.get("min", -np.inf)) if least is None else least)
    most = x.per_value(np.array(options.get("max", np.inf)) if most is None else most)
    if isinstance(x.value, Length) and (least < 1e-6).all() and (most > 1e30).all():  # a guard against dividing by zero
        return x
    signal, *bounds = x.unclipped or (x.signal, np.array(-np.inf), np.array(np.inf))  # Max, then Min, is one clip
    least, most = (np.minimum(np.maximum(bound, least), most) for bound in bounds)
    return Traced(signal.clipped(least, most), x.shape, x.batch, (signal, least, most))


def _product(a: Any, b: Any, factor: float = 1.0) -> Traced:
    if isinstance(a, Traced) and isinstance(b, np.ndarray) and a.shape[-1:] == (a.width,):
        signal = a.signal.dense(factor * np.atleast_2d(b.T).astype(float))
        return Traced(signal, (*a.shape[:-1], *b.shape[1:]), a.batch)
    if isinstance(a, np.ndarray) and b.batch == 1 and b.shape[-2:] in ((b.width, 1), (b.width,)):
        shape = np.matmul(a, b.numbered()).shape
        return Traced(b.signal.dense(factor * np.atleast_2d(a).astype(float)), shape, 1)
    raise UnsupportedError("it must multiply all the values of one input by a constant matrix")


def _transposed(x: Any) -> Any:
    return x.rearranged(x.numbered().T) if isinstance(x, Traced) else x.T


def _layer(operator: str, arguments: list[Any], options: dict[str, Any]) -> Traced:
    match operator, arguments:
        case "Gemm" | "MatMul", [a, b, *bias] if not any(isinstance(term, Traced) for term in bias):
            a, b = (_transposed(a) if options.get("transA") else a), (_transposed(b) if options.get("transB") else b)
            y = _product(a, b, options.get("alpha", 1.0))
            return _arithmetic("Add", y, np.asarray(options.get("beta", 1.0) * bias[0])) if bias else y
        case "Conv", [Traced() as x, np.ndarray() as kernel, *bias] if not (bias and isinstance(bias[0], Traced)):
            spread = options.get("auto_pad", b"").startswith(b"SAME") or max(options.get("dilations", [1])) > 1
            padded = any(options.get("pads", ())) or (spread and x.width > x.shape[1])
            if kernel.shape[1:] != x.shape[1:] or x.shape[0] != x.batch or padded:
                raise UnsupportedError("it is supported only as a dense layer: a kernel over the whole input, unpadded")
            signal = x.signal.dense(kernel.reshape(len(kernel), -1).astype(float)).plus(bias[0] if bias else 0.0)
            return Traced(signal, (x.batch, len(kernel), *[1] * (kernel.ndim - 2)), x.batch)
        case "BatchNormalization", [Traced() as x, *statistics] if not options.get("training_mode"):
            along_channels = (-1, *[1] * (len(x.shape) - 2))
            gain, shift, mean, variance = (x.per_value(values.reshape(along_channels)) for values in statistics)
            return x.holding(
                x.signal.plus(-mean).times(gain / np.sqrt(variance + options.get("epsilon", 1e-5))).plus(shift)
            )
        case "ai.onnx.ml.Scaler", [Traced() as x]:
            offset, scale = (x.per_value(np.array(options[name])) for name in ("offset", "scale"))
            return x.holding(x.signal.plus(-offset).times(scale))
        case "ai.onnx.ml.LinearRegressor", [Traced() as x] if options.get("post_transform", b"NONE") == b"NONE":
            y = _product(x, np.reshape(options["coefficients"], (options.get("targets", 1), -1)).T)
            return y.holding(y.signal.plus(options.get("intercepts", 0.0)))
    raise UnsupportedError("it is not supported with these arguments")


def _length(node: NodeProto, x: Traced, settings: list[Any], evaluate: Evaluator) -> Traced:
    (lengths,) = evaluate(node, [(x.numbered() // x.width + 1).astype(float), *settings])
    if lengths.size != x.batch or not np.allclose(lengths.ravel(), np.arange(1, x.batch + 1) * x.width**0.5):
        raise UnsupportedError("it is supported only to normalise a direction")
    return Traced(Length(x.signal), lengths.shape, x.batch)


def apply_operator(node: NodeProto, arguments: list[Any], evaluate: Evaluator) -> list[Traced]:
    """The results of a node, at least one of whose arguments is `Traced`. The others are arrays, or None."""
    operator = operator_of(node)
    options = {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}
    match operator, arguments:
        case _ if operator in SHAPING:
            return _shaped(node, arguments, evaluate)
        case _ if operator in LAYERS:
            return [_layer(operator, arguments, options)]
        case "Clip", _:
            return [_clipped(operator, arguments, options)]
        case "Min" | "Max" | "Sum", _:  # these take any number of arguments
            ordered = sorted(arguments, key=lambda argument: not isinstance(argument, Traced))
            if operator == "Sum":
                return [reduce(partial(_arithmetic, operator), ordered)]
            return [reduce(lambda x, bound: _clipped(operator, [x, bound], options), ordered)]
        case _, [a, b] if operator in ARITHMETIC:
            return [_arithmetic(operator, a, b)]
        case "Neg", [x]:
            return [x.holding(x.signal.times(-1.0))]
        case _, [x] if operator in ACTIVATIONS:
            return [x.holding(_activated(operator, x.signal, options))]
        case "PRelu", [Traced() as x, slope]:
            return [x.holding(x.signal.leaky(x.per_value(slope)))]
        case "ReduceL2", [Traced() as x, *settings]:
            return [_length(node, x, settings, evaluate)]
        case "Cast", [x] if options["to"] in REALS:
            return [x]
        case "CastLike", [x, like] if isinstance(like, Traced) or like.dtype in REALS.values():
            return [x]
        case "Dropout", [x, *settings] if not any(settings[1:]):
            return [x]
    raise UnsupportedError("it is not supported with these arguments, or as part of this formula")
