"""Reading a multilayer perceptron from a user's ONNX file."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import NodeProto, TensorProto, helper, numpy_helper

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.export.perceptron import MAX_WEIGHTS, MAX_WIDTH
from gcnet.export.tracing import Above, Joined, Length, Signal, Unit, UnsupportedError, guarded_softplus
from gcnet.sim.runtime import open_session

MAX_FILE_BYTES = 64 * 2**20
MAX_NODES = 1000
ACTIVATIONS = {"Softplus": "softplus", "Tanh": "tanh", "Sigmoid": "sigmoid", "Relu": "relu", "Sin": "sine"}
REALS: dict[int, type[np.floating]] = {TensorProto.FLOAT: np.float32, TensorProto.DOUBLE: np.float64}
ARITHMETIC: dict[str, Callable[..., Any]] = {"Add": np.add, "Sub": np.subtract, "Mul": np.multiply, "Div": np.divide}
HEAD = {"Slice", "Split", "Gather", "Concat", "ReduceL2", "Clip", "Max", "Expand"}
SUPPORTED = {"Gemm", "MatMul", "Neg", "BatchNormalization", "Greater", "Where", "Constant", "Transpose", *HEAD}
SUPPORTED |= {
    "Identity",
    "Dropout",
    "Flatten",
    "Reshape",
    "Squeeze",
    "Unsqueeze",
    "Shape",
    "Cast",
    "CastLike",
    *ACTIVATIONS,
    *ARITHMETIC,
}
SHAPING = {"Concat", "Gather", "Slice", "Reshape", "Squeeze", "Unsqueeze"}
SHAPE = object()  # a shape that depends on the batch, and does not matter for one input
REMEDY = "Export a multilayer perceptron of Linear layers with softplus, tanh, sigmoid, ReLU or sine, in eval mode."


@dataclass(frozen=True, eq=False)
class UserModel:
    """A user's model: its `output` as a function of its input, and its bytes with any external data inside."""

    path: Path
    content: bytes
    input_name: str
    input_shape: tuple[int, ...]
    input_type: type[np.floating]
    output: Signal | Unit | Joined

    def __call__(self, inputs: Array) -> Array:
        """What onnxruntime gives for one input a row. The batch size may be fixed, so each row is run alone."""
        session = open_session(self.content, str(self.path))
        batches = (np.broadcast_to(row, self.input_shape).copy() for row in inputs.astype(self.input_type))
        try:
            outputs = [np.atleast_1d(session.run(None, {self.input_name: batch})[0]) for batch in batches]
        except Exception as error:  # onnxruntime's exceptions share no narrower base
            raise InputError(f"{self.path}: onnxruntime cannot run it ({error}). Export it again.") from error
        return np.array([output.reshape(math.prod(self.input_shape[:-1]), -1)[0] for output in outputs], float)


def _arithmetic(operator: str, a: Any, b: Any) -> Any:
    match operator, a, b:
        case _, np.ndarray(), np.ndarray() if a.size == 1 or b.size == 1 or a.shape == b.shape:
            return np.asarray(ARITHMETIC[operator](a, b))
        case "Add" | "Mul", np.ndarray(), Signal():
            return _arithmetic(operator, b, a)
        case "Sub", np.ndarray(), Signal():
            return b.times(np.array(-1.0)).plus(a)
        case "Add" | "Sub", Signal(), np.ndarray():
            return a.plus(b if operator == "Add" else -b)
        case "Mul" | "Div", Signal(), np.ndarray():
            return a.times(b if operator == "Mul" else 1 / b.astype(float))
        case "Div", Signal(), Length() if a.equals(b.signal):
            return Unit(a)
    raise UnsupportedError("one of its two arguments must be a constant; skip connections and gates are not supported")


def _head(operator: str, arguments: list[Any], options: dict[str, Any], results: int, last: int) -> list[Any]:
    """The operators that split the last layer into a direction and a throttle. `last` is the axis of the values."""
    match operator, arguments:
        case "Slice", [Signal() as x, starts, ends, axes, *steps] if axes.tolist() in ([-1], [last]):
            return [x.columns(slice(starts.item(), ends.item(), steps[0].item() if steps else 1))]
        case "Slice", [Signal() as x, starts, ends, *_] if starts.item() == 0 and ends.item() >= 2**31 - 1:
            return [x]
        case "Split", [Signal() as x, *sizes] if options.get("axis", 0) in (-1, last):
            ends = np.cumsum(sizes[0] if sizes else options.get("split", [-(-x.width // results)] * results))
            return [x.columns(slice(first, end)) for first, end in zip([0, *ends], ends, strict=False)]
        case "Gather", [Signal() as x, np.ndarray() as chosen] if options.get("axis", 0) in (-1, last):
            return [x.columns(chosen.ravel())]
        case "Concat", parts if options["axis"] in (-1, last) and all(isinstance(p, Signal | Unit) for p in parts):
            return [Joined(tuple(parts))]
        case "ReduceL2", [Signal() as x, *axes] if list(axes[0] if axes else options.get("axes", [])) in ([-1], [last]):
            return [Length(x)]
        case "Clip" | "Max", [Length() as length, np.ndarray() as least, *most] if least < 1e-6 and not most:
            return [length]
        case "Expand", [Length() as length, _]:
            return [length]
    raise UnsupportedError("it is supported only to split the last layer into a direction and a throttle")


def _layer(operator: str, arguments: list[Any], options: dict[str, Any]) -> Any:
    match operator, arguments:
        case "Gemm" | "MatMul", [Signal() as x, np.ndarray() as weight, *bias] if not options.get("transA"):
            y = x.dense(options.get("alpha", 1.0) * (weight if options.get("transB") else weight.T).astype(float))
            return _arithmetic("Add", y, np.asarray(options.get("beta", 1.0) * bias[0])) if bias else y
        case _, [Signal() as x] if operator in ACTIVATIONS:
            return x.activated(ACTIVATIONS[operator])
        case _, [a, b] if operator in ARITHMETIC:
            return _arithmetic(operator, a, b)
        case "Neg", [x]:
            return _arithmetic("Mul", x, np.array(-1.0))
        case "BatchNormalization", [Signal() as x, gain, bias, mean, variance] if not options.get("training_mode"):
            return x.plus(-mean).times(gain / np.sqrt(variance.astype(float) + options.get("epsilon", 1e-5))).plus(bias)
        case "Greater", [Signal() as x, np.ndarray() as threshold]:
            return Above(x, float(threshold.min()))
        case "Where", [Above() as condition, Signal() as linear, Signal() as smooth]:
            return guarded_softplus(condition, linear, smooth)
        case "Constant", []:
            (value,) = options.values()
            return numpy_helper.to_array(value) if isinstance(value, TensorProto) else np.array(value)
        case "Transpose", [np.ndarray() as constant]:
            return constant.transpose(options.get("perm"))
        case "Cast", [x] if options["to"] in REALS:
            return x
        case "Flatten", [Signal() as x] if options.get("axis", 1) == 1:
            return x
        case "Squeeze" | "Unsqueeze", [Signal() as x, *_]:
            return x
        case "Reshape", [Signal() as x, shape] if shape is SHAPE or shape[-1] in (-1, x.width):
            return x
        case "Dropout", [x, *settings] if not any(settings[1:]):
            return x
        case "Identity" | "CastLike", [x, *_]:
            return x
    raise UnsupportedError("it is not supported with these arguments")


def _apply(node: NodeProto, values: dict[str, Any], last_axis: int) -> list[Any]:
    options = {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}
    names = list(node.input)
    while names and not names[-1]:
        names.pop()
    arguments = [values[name] if name else None for name in names]
    if node.op_type == "Shape" or (node.op_type in SHAPING and arguments[0] is SHAPE):
        return [SHAPE]
    if node.op_type in HEAD:
        return _head(node.op_type, arguments, options, len(node.output), last_axis)
    return [_layer(node.op_type, arguments, options)]


def _load(path: Path) -> onnx.ModelProto:
    """The model with its external data, if it is within the limits and of supported operators."""
    try:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: is not a file of at most {MAX_FILE_BYTES // 2**20} MB. Name an ONNX file.")
        model = onnx.load(path, format="protobuf", load_external_data=False)
        nodes = model.graph.node
        if model.producer_name == "gcnet":
            raise InputError(f"{path}: was written by gcnet. Export from the run folder that it came from.")
        weights = sum(math.prod(tensor.dims) for tensor in model.graph.initializer)
        if weights > MAX_WEIGHTS or len(nodes) > MAX_NODES:
            raise InputError(
                f"{path}: has {weights:,} weights in {len(nodes):,} nodes, and the limits are {MAX_WEIGHTS:,} and "
                f"{MAX_NODES:,}. Train a smaller network."
            )
        operators = {
            node.op_type if node.domain in ("", "ai.onnx") else f"{node.domain}.{node.op_type}" for node in nodes
        }
        if unknown := sorted(map(str, operators - SUPPORTED)):
            raise InputError(f"{path}: has operators that are not supported: {', '.join(unknown)}. {REMEDY}")
        onnx.load_external_data_for_model(model, str(path.parent))
        onnx.checker.check_model(model)
    except InputError:
        raise
    except Exception as error:  # those of protobuf and of the checker share no narrower base
        raise InputError(
            f"{path}: cannot be read as ONNX ({str(error).strip()[:300]}). "
            "Export it again, and keep any .data file beside it."
        ) from error
    return model


def read_onnx(path: str | Path) -> UserModel:
    """Trace a user's ONNX file, and refuse by name whatever is not part of a multilayer perceptron."""
    path = Path(path)
    model = _load(path)
    constants = {tensor.name: tensor for tensor in model.graph.initializer}
    inputs = [value for value in model.graph.input if value.name not in constants]
    if len(inputs) != 1 or len(model.graph.output) != 1:
        raise InputError(
            f"{path}: has {len(inputs)} inputs and {len(model.graph.output)} outputs. Give it one of each."
        )
    tensor = inputs[0].type.tensor_type
    sizes = [dimension.dim_value for dimension in tensor.shape.dim]
    shape = tuple(max(size, 1) for size in sizes)
    if tensor.elem_type not in REALS or not sizes or not 0 < sizes[-1] <= MAX_WIDTH or math.prod(shape) > MAX_WEIGHTS:
        raise InputError(f"{path}: its input must be floats, with a last axis of a fixed size up to {MAX_WIDTH:,}.")

    place = "a constant"
    try:
        values: dict[str, Any] = {name: numpy_helper.to_array(constant) for name, constant in constants.items()}
        values[inputs[0].name] = Signal.of_input(shape[-1])
        with np.errstate(all="ignore"):  # what is not finite is refused with the finished layers
            for node in model.graph.node:
                place = f"the {node.op_type} node {node.name or node.output[0]!r}"
                values.update(zip(node.output, _apply(node, values, len(shape) - 1), strict=False))
        output = values[model.graph.output[0].name]
        if not isinstance(output, Signal | Unit | Joined):
            raise UnsupportedError("its result is not the output of a layer")
    except (UnsupportedError, ValueError, TypeError, AttributeError, LookupError) as error:
        raise InputError(f"{path}: {place} cannot be used: {error}. {REMEDY}") from error
    return UserModel(path, model.SerializeToString(), inputs[0].name, shape, REALS[tensor.elem_type], output)
