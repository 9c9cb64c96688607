"""Reading a multilayer perceptron from a user's ONNX file."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import GraphProto, NodeProto, numpy_helper

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.export.onnx.formulas import ELEMENTWISE, recognise
from gcnet.export.onnx.graph import SHAPING, Evaluator, all_nodes, keep_output, load_model, operator_of
from gcnet.export.onnx.operators import CASTS, LAYERS, REALS, Traced, apply_operator
from gcnet.export.onnx.tracing import Joined, Signal, Unit, UnsupportedError
from gcnet.export.perceptron import MAX_WEIGHTS, MAX_WIDTH
from gcnet.sim.controllers.onnx_network import open_session

FOR_CONSTANTS = {"Constant", "ConstantOfShape", "Shape", "Size", "Range", "If", "Equal", "And", "Or", "Mod", "Floor"}
FOR_CONSTANTS |= {"Ceil", "Cos", "ReduceProd", "ReduceSum", "ReduceMean", "ReduceMax", "ReduceMin"}
SUPPORTED = SHAPING | ELEMENTWISE | LAYERS | CASTS | FOR_CONSTANTS | {"PRelu", "ReduceL2"}
MOST_TRACED = 16 * MAX_WEIGHTS  # numbers held while tracing
REMEDY = "Export a multilayer perceptron in eval mode; the manual's page on your own networks lists what is supported."


@dataclass(frozen=True)
class Input:
    """One input tensor, with any dynamic axis of length 1."""

    name: str
    shape: tuple[int, ...]
    type: type[np.floating]


@dataclass(frozen=True, eq=False)
class UserModel:
    """A user's model, cut down to one `output`, and its bytes with any external data inside.

    Each of its input tensors holds `batch` rows. One row of each, side by side, is the perceptron's input.
    """

    path: Path
    content: bytes
    inputs: tuple[Input, ...]
    batch: int
    output: Signal | Unit | Joined

    @property
    def widths(self) -> list[int]:
        return [math.prod(tensor.shape) // self.batch for tensor in self.inputs]

    @property
    def input_type(self) -> type[np.floating]:
        """The coarsest type of any input."""
        return np.float64 if all(tensor.type is np.float64 for tensor in self.inputs) else np.float32

    def _session(self) -> Any:
        try:
            return open_session(self.content, str(self.path))
        except InputError as error:
            if "NOT_IMPLEMENTED" not in str(error):
                raise
        from onnx.reference import ReferenceEvaluator  # onnxruntime lacks many operators in float64 or in old sets

        return ReferenceEvaluator(self.content)

    def _feeds(self, row: Array) -> dict[str, np.ndarray]:
        parts = zip(self.inputs, np.split(row, np.cumsum(self.widths)), strict=False)
        return {
            tensor.name: np.tile(part, self.batch).reshape(tensor.shape).astype(tensor.type) for tensor, part in parts
        }

    def __call__(self, inputs: Array) -> Array:
        """What the model gives for one input a row. The batch size may be fixed, so each row is run alone."""
        session = self._session()
        try:
            with np.errstate(all="ignore"):
                outputs = [np.asarray(session.run(None, self._feeds(row))[0]) for row in inputs]
        except Exception as error:  # onnxruntime's exceptions share no narrower base
            raise InputError(f"{self.path}: onnxruntime cannot run it ({error}). Export it again.") from error
        return np.array([output.reshape(self.batch, -1)[0] for output in outputs], float)


class _NodeError(UnsupportedError):
    """An error that names its node."""


class _Trace:
    """The value of every tensor: an array where it is constant, and otherwise `Traced`."""

    def __init__(self, model: onnx.ModelProto, inputs: tuple[Input, ...], batch: int) -> None:
        self.evaluate, self.held = Evaluator(model), 0
        self.nodes: list[NodeProto] = []
        self.values: dict[str, Any] = {"": None}
        ends = np.cumsum([0, *(math.prod(tensor.shape) // batch for tensor in inputs)])
        whole = Signal.of_input(ends[-1])
        for tensor, first, end in zip(inputs, ends, ends[1:], strict=False):
            self.values[tensor.name] = Traced(whole.columns(np.arange(first, end)), tensor.shape, batch)

    def run(self, graph: GraphProto) -> list[Any]:
        self.values |= {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
        for node in graph.node:
            try:
                results = self._results(node)
                self._count(results)
            except _NodeError:
                raise
            except (UnsupportedError, ValueError, TypeError, AttributeError, LookupError) as error:
                raise _at(node, error) from error
            self.values.update(zip(node.output, results, strict=False))
            self.nodes.append(node)
        return [self.values[value.name] for value in graph.output]

    def _count(self, results: list[Any]) -> None:
        arrays = (getattr(result.value, "weight", ()) if isinstance(result, Traced) else result for result in results)
        self.held += sum(np.size(array) for array in arrays)
        if self.held > MOST_TRACED:
            raise UnsupportedError(f"the values up to it hold more than {MOST_TRACED:,} numbers")

    def _results(self, node: NodeProto) -> list[Any]:
        arguments = [self.values[name] for name in node.input]
        while arguments and arguments[-1] is None:
            arguments.pop()
        match node.op_type, arguments:
            case "Shape" | "Size", [Traced() as x]:
                arguments = [x.numbered()]
            case "CastLike", [np.ndarray() as constant, Traced()]:
                return [constant.astype(float)]
            case "If", [np.ndarray() as condition]:
                branch = "then_branch" if condition.item() else "else_branch"
                return self.run(next(option.g for option in node.attribute if option.name == branch))
        traced = [argument for argument in arguments if isinstance(argument, Traced)]
        if not traced:
            if node.op_type == "Conv":
                raise UnsupportedError("it does not depend on the input")
            return self.evaluate(node, arguments)
        try:
            _raise_unfinished(traced)
            return apply_operator(node, arguments, self.evaluate)
        except UnsupportedError as error:
            if node.op_type not in ELEMENTWISE:
                raise
            unfinished = replace(traced[0], value=_at(node, error), unclipped=None)
            return [recognise(node, self.nodes, self.values, self.evaluate) or unfinished]


def _at(node: NodeProto, error: Exception) -> _NodeError:
    if isinstance(error, _NodeError):
        return error
    return _NodeError(f"the {node.op_type} node {node.name or node.output[0]!r} cannot be used: {error}")


def _raise_unfinished(tensors: Iterable[Any]) -> None:
    for tensor in tensors:
        if isinstance(tensor, Traced) and isinstance(tensor.value, UnsupportedError):
            raise tensor.value


def _inputs(model: onnx.ModelProto, path: Path) -> tuple[Input, ...]:
    constants = {tensor.name for tensor in model.graph.initializer}
    inputs = []
    for value in (value for value in model.graph.input if value.name not in constants):
        tensor = value.type.tensor_type
        sizes = [dimension.dim_value for dimension in tensor.shape.dim]
        shape = tuple(max(size, 1) for size in sizes)
        is_sized = len(sizes) > 0 and 0 < sizes[-1] <= MAX_WIDTH and math.prod(shape) <= MAX_WEIGHTS
        if tensor.elem_type not in REALS or not is_sized:
            raise InputError(
                f"{path}: its input {value.name!r} must be float32 or float64, with a last axis of a fixed size up to "
                f"{MAX_WIDTH:,}."
            )
        inputs.append(Input(value.name, shape, REALS[tensor.elem_type]))
    if not inputs:
        raise InputError(f"{path}: its output {model.graph.output[0].name!r} depends on no input. Choose another.")
    return tuple(inputs)


def _batches(inputs: tuple[Input, ...]) -> list[int]:
    """A file does not say which axes are the batch. They may be all but the last, only the first, or none."""
    shape, total = inputs[0].shape, sum(math.prod(tensor.shape) for tensor in inputs)
    sizes = dict.fromkeys([math.prod(shape[:-1]), math.prod(shape[:-1][:1]), 1])
    divide = (size for size in sizes if not any(math.prod(tensor.shape) % size for tensor in inputs))
    return [size for size in divide if total // size <= MAX_WIDTH]


def read_onnx(path: str | Path, output: str | None = None) -> UserModel:
    """Trace one output of a user's ONNX file, and refuse by name whatever is not part of a multilayer perceptron."""
    path = Path(path)
    model = load_model(path)
    keep_output(model, path, output)
    if unknown := sorted({operator_of(node) for node in all_nodes(model.graph.node)} - SUPPORTED):
        raise InputError(f"{path}: has operators that are not supported: {', '.join(unknown)}. {REMEDY}")
    inputs = _inputs(model, path)
    failures = [(-1, f"it has more than {MAX_WIDTH:,} inputs")]
    for batch in _batches(inputs):
        trace = _Trace(model, inputs, batch)
        try:
            with np.errstate(all="ignore"):  # what is not finite is refused with the finished layers
                (result,) = trace.run(model.graph)
            _raise_unfinished([result])
            if not (isinstance(result, Traced) and isinstance(result.value, Signal | Unit | Joined)):
                raise UnsupportedError("its result is not the output of a layer")
            return UserModel(path, model.SerializeToString(), inputs, batch, result.value)
        except (UnsupportedError, ValueError, TypeError, LookupError) as error:
            failures.append((len(trace.nodes), str(error)))
    raise InputError(f"{path}: {max(failures, key=lambda failure: failure[0])[1]}. {REMEDY}")
