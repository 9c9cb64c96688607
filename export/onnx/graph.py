"""A user's ONNX file as a graph: loading it, cutting it down to one output, and evaluating single nodes."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import ModelProto, NodeProto, helper, numpy_helper

from gcnet.core.errors import InputError
from gcnet.export.onnx.tracing import UnsupportedError
from gcnet.export.perceptron import MAX_WEIGHTS

MAX_FILE_BYTES = 64 * 2**20
MAX_NODES = 1000
SHAPING = {"Identity", "Flatten", "Reshape", "Squeeze", "Unsqueeze", "Transpose", "Expand", "Tile"}
SHAPING |= {"Slice", "Split", "Gather", "Concat", "ai.onnx.ml.ArrayFeatureExtractor"}


def operator_of(node: NodeProto) -> str:
    return str(node.op_type if node.domain in ("", "ai.onnx") else f"{node.domain}.{node.op_type}")


def all_nodes(nodes: Iterable[NodeProto]) -> Iterator[NodeProto]:
    """The nodes, with those in their branches."""
    for node in nodes:
        yield node
        for attribute in node.attribute:
            yield from all_nodes(attribute.g.node)


def load_model(path: Path) -> ModelProto:
    """The model with its external data, if it is valid and within the limits."""
    try:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: is not a file of at most {MAX_FILE_BYTES // 2**20} MB. Name an ONNX file.")
        model = onnx.load(path, format="protobuf", load_external_data=False)
        if model.producer_name == "gcnet":
            raise InputError(f"{path}: was written by gcnet. Export from the run folder that it came from.")
        weights = sum(math.prod(tensor.dims) for tensor in model.graph.initializer)
        nodes = len(list(all_nodes(model.graph.node)))
        if weights > MAX_WEIGHTS or nodes > MAX_NODES:
            raise InputError(
                f"{path}: has {weights:,} weights in {nodes:,} nodes, and the limits are {MAX_WEIGHTS:,} and "
                f"{MAX_NODES:,}. Train a smaller network."
            )
        onnx.load_external_data_for_model(model, str(path.parent))
        onnx.checker.check_model(model)
        if not all(isinstance(entry.domain, str) for entry in model.opset_import):  # protobuf then gives bytes
            raise ValueError("the name of an operator set is not text")
    except InputError:
        raise
    except Exception as error:  # those of protobuf and of the checker share no narrower base
        raise InputError(
            f"{path}: cannot be read as ONNX ({str(error).strip()[:300]}). "
            "Export it again, and keep any .data file beside it."
        ) from error
    return model


def _sources(model: ModelProto, result: str) -> set[str]:
    """The names of `result` and of all that it is computed from."""
    names = {result}
    for node in reversed(model.graph.node):
        if names.intersection(node.output):
            names.update(name for part in all_nodes([node]) for name in part.input if name)
    return names


def _is_computed(model: ModelProto, result: str) -> bool:
    """Whether `result` is more than a constant, or an input that is passed through."""
    names = _sources(model, result)
    inputs = {value.name for value in model.graph.input} - {tensor.name for tensor in model.graph.initializer}
    operators = {operator_of(node) for node in model.graph.node if names.intersection(node.output)}
    return bool(names & inputs and operators - SHAPING - {"Constant", "Shape", "Cast"})


def _chosen_output(model: ModelProto, path: Path, name: str | None) -> onnx.ValueInfoProto:
    outputs = list(model.graph.output)
    if name is None:
        outputs = [value for value in outputs if _is_computed(model, value.name)] or outputs
        if len(outputs) == 1:
            return outputs[0]
    else:
        for value in (*outputs, *onnx.shape_inference.infer_shapes(model).graph.value_info):
            if value.name == name:
                return value
    names = ", ".join(repr(value.name) for value in outputs) or "none"
    found = "has several outputs" if name is None else f"has no output {name!r}"
    raise InputError(f"{path}: {found}. Choose one with `gcnet export --output NAME`. Its outputs are: {names}.")


def keep_output(model: ModelProto, path: Path, name: str | None) -> None:
    """Remove all that the chosen output does not need. Without a name, there must be one output to choose."""
    graph, output = model.graph, _chosen_output(model, path, name)
    needed = _sources(model, output.name)
    chosen = onnx.ValueInfoProto.FromString(output.SerializeToString())
    del graph.output[:]
    graph.output.append(chosen)
    for index in reversed(range(len(graph.node))):
        if not needed.intersection(graph.node[index].output):
            del graph.node[index]
    for values in (graph.input, graph.initializer, graph.value_info):
        for index in reversed(range(len(values))):
            if values[index].name not in needed:
                del values[index]


class Evaluator:
    """Runs single nodes on arrays, with ONNX's reference implementation of the model's operator sets."""

    def __init__(self, model: ModelProto) -> None:
        self.imports = list(model.opset_import)
        self.opsets = {entry.domain.removeprefix("ai.onnx") and entry.domain: entry.version for entry in self.imports}

    def _check_size(self, node: NodeProto, feeds: Mapping[str, np.ndarray]) -> None:
        """A few bytes can ask for terabytes, so the result's shape is inferred before it is made."""
        types = {
            name: helper.make_tensor_type_proto(helper.np_dtype_to_tensor_dtype(array.dtype), array.shape)
            for name, array in feeds.items()
        }
        data = {name: numpy_helper.from_array(array) for name, array in feeds.items() if array.size <= 64}
        schema = onnx.defs.get_schema(node.op_type, self.opsets[node.domain], node.domain)
        results = onnx.shape_inference.infer_node_outputs(schema, node, types, data, opset_imports=self.imports)
        for result in results.values():
            if math.prod(size.dim_value for size in result.tensor_type.shape.dim) > MAX_WEIGHTS:
                raise UnsupportedError(f"its result has more than {MAX_WEIGHTS:,} values")

    def __call__(self, node: NodeProto, arguments: Iterable[Any], *, may_grow: bool = True) -> list[np.ndarray]:
        from onnx.reference import ReferenceEvaluator  # slow to import

        named = list(zip(node.input, arguments, strict=False))
        alone = NodeProto.FromString(node.SerializeToString())
        alone.input[:] = [name and f"argument {place}" for place, (name, _) in enumerate(named)]
        feeds = {name: np.asarray(array) for name, (_, array) in zip(alone.input, named, strict=True) if name}
        graph = helper.make_graph([alone], "node", [], [helper.make_empty_tensor_value_info(n) for n in node.output])
        try:
            if may_grow:
                self._check_size(alone, feeds)
            return [np.asarray(result) for result in ReferenceEvaluator(graph, opsets=self.opsets).run(None, feeds)]
        except UnsupportedError:
            raise
        except Exception as error:  # the reference's exceptions share no narrower base
            raise UnsupportedError(f"its arguments do not fit ({str(error).strip()[:200]})") from error
