"""A network as an ONNX model of standard operators.

The layers' sums are float32, as on board. Everything else is double and rounded once, because onnxruntime's float32
Softplus, Tanh and Sigmoid are biased, and its Sigmoid does not saturate at exactly 0 and 1.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from onnx import NodeProto, TensorProto, helper, numpy_helper
from scipy.interpolate import CubicHermiteSpline

from gcnet.core.network.activations import GELU_CUBIC, GELU_GAIN, LEAK
from gcnet.core.network.blocks import NUMPY, TINY, Context, Direction, Maths, command_of, features_of
from gcnet.core.network.definition import LEAST_OUTPUT, Network
from gcnet.core.network.track import Track
from gcnet.export.image.packing import inside

OPSET, IR_VERSION = 13, 7  # those of onnxruntime 1.6
FORMAT_VERSION = 3  # 2 adds the input `previous`, and 3 `memory`. A file has the first version that can hold it


class _Graph:
    """Collects nodes. Each method returns the name of its result."""

    def __init__(self) -> None:
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []

    def constant(self, value: ArrayLike, dtype: DTypeLike = np.float64) -> str:
        self.constants.append(numpy_helper.from_array(np.asarray(value, dtype), f"constant_{len(self.constants)}"))
        return self.constants[-1].name

    def __call__(self, operator: str, *inputs: str | float, **attributes: Any) -> str:
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        result = f"{operator.lower()}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [result], name=result, **attributes))
        return result

    def prune(self) -> None:
        """Drop what the last node does not need."""
        needed = set(self.nodes[-1].output)
        for node in reversed(self.nodes):
            needed.update(node.input if node.output[0] in needed else ())
        self.nodes = [node for node in self.nodes if node.output[0] in needed]
        self.constants = [value for value in self.constants if value.name in needed]

    def single(self, x: str) -> str:
        return self("Cast", x, to=TensorProto.FLOAT)

    def double(self, x: str) -> str:
        return self("Cast", x, to=TensorProto.DOUBLE)

    def columns(self, x: str, first: int, end: int) -> str:
        return self("Slice", x, *(self.constant([value], np.int64) for value in (first, end, 1)))

    def sigmoid(self, x: str) -> str:
        return self("Div", 1.0, self("Add", self("Exp", self("Min", self("Neg", x), 700.0)), 1.0))

    def softplus(self, x: str) -> str:
        return self("Max", x, self("Log", self("Add", self("Exp", self("Min", x, 40.0)), 1.0)))

    def activation(self, x: str, kind: str) -> str:
        if kind in ("linear", "relu"):
            return self("Relu", x) if kind == "relu" else x
        x = self.double(x)
        formulas: dict[str, Callable[[], str]] = {
            "softplus": lambda: self.softplus(x),
            "tanh": lambda: self("Tanh", x),
            "sigmoid": lambda: self.sigmoid(x),
            "sine": lambda: self("Sin", x),
            "leaky_relu": lambda: self("Max", x, self("Mul", x, LEAK)),
            "ramp": lambda: self("Clip", x, 0.0, 1.0),
            "elu": lambda: self("Max", x, self("Sub", self("Exp", self("Min", x, 0.0)), 1.0)),
            "softsign": lambda: self("Div", x, self("Add", self("Abs", x), 1.0)),
            "swish": lambda: self("Mul", x, self.sigmoid(x)),
            "hardswish": lambda: self("Mul", x, self("Clip", self("Add", self("Div", x, 6.0), 0.5), 0.0, 1.0)),
            "mish": lambda: self("Mul", x, self("Tanh", self.softplus(x))),
            "gelu": lambda: self("Mul", x, self.normal_distribution(x)),
            "gelu_tanh": lambda: self("Mul", x, self.sigmoid(self.gelu_cubic(x))),
        }
        return self.single(formulas[kind]())

    def normal_distribution(self, x: str) -> str:
        erf = self.double(self("Erf", self.single(self("Mul", x, 0.5**0.5))))  # onnxruntime has no Erf in double
        return self("Mul", self("Add", erf, 1.0), 0.5)

    def gelu_cubic(self, x: str) -> str:
        return self("Mul", x, self("Add", self("Mul", self("Mul", x, x), GELU_GAIN * GELU_CUBIC), GELU_GAIN))

    def split(self, x: str, count: int) -> list["_Column"]:
        return [_Column(self, self.columns(x, i, i + 1)) for i in range(count)]

    def joined(self, columns: "list[_Column] | list[_Column | float]") -> str:
        def spread(value: float) -> str:
            return self("Add", self("Mul", self.columns("state", 0, 1), 0.0), value)

        return self("Concat", *(each.name if isinstance(each, _Column) else spread(each) for each in columns), axis=1)

    def where_zero(self, x: str, least: float) -> str:
        """A column that is 1 where a row's magnitudes are all below `least`, and 0 elsewhere."""
        return self.double(self("Less", self("ReduceMax", self("Abs", x), axes=[1]), least))

    def blend(self, mask: str, chosen: str, otherwise: str) -> str:
        return self("Add", self("Mul", mask, chosen), self("Mul", self("Sub", 1.0, mask), otherwise))


@dataclass(frozen=True)
class _Column:
    """One double for each state, as a scalar that the blocks' own formulas can work on."""

    graph: _Graph
    name: str

    def _with(self, operator: str, first: "_Column | float", second: "_Column | float") -> "_Column":
        names = (value.name if isinstance(value, _Column) else float(value) for value in (first, second))
        return _Column(self.graph, self.graph(operator, *names))

    def __add__(self, other: "_Column | float") -> "_Column":
        if other == TINY:  # onnxruntime removes the addition of what is zero in float32
            return self._with("Max", self, other)
        return self if other == 0.0 else self._with("Add", self, other)

    def __mul__(self, other: "_Column | float") -> "_Column":
        return self._with("Mul", self, other)

    def __sub__(self, other: "_Column | float") -> "_Column":
        return self._with("Sub", self, other)

    def __neg__(self) -> "_Column":
        return self * -1.0

    def __rsub__(self, other: float) -> "_Column":
        return self._with("Sub", other, self)

    def __truediv__(self, other: "_Column | float") -> "_Column":
        return self._with("Div", self, other)

    def __rtruediv__(self, other: float) -> "_Column":
        return self._with("Div", other, self)

    __radd__, __rmul__ = __add__, __mul__


def _maths(graph: _Graph) -> Maths:
    def lifted(node: Callable[[str], str], plain: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return lambda x: _Column(graph, node(x.name)) if isinstance(x, _Column) else float(plain(x))

    root, tanh, sine = (partial(graph, operator) for operator in ("Sqrt", "Tanh", "Sin"))
    nodes: list[Callable[[str], str]] = [root, graph.sigmoid, tanh, lambda x: graph("Max", x, 0.0), sine]
    return Maths(*map(lifted, nodes, NUMPY))


def _track(graph: _Graph, track: Track, inputs: int) -> str:
    """What the track adds to the origin of each input."""
    spline = CubicHermiteSpline(track.times, track.values, track.slopes)
    to_go = graph("Min", graph("Max", graph.columns("state", inputs - 1, inputs), 0.0), float(track.times[-1]))
    passed = graph.double(graph("GreaterOrEqual", to_go, graph.constant(track.times[None, :-1])))
    count = graph("ReduceSum", passed, graph.constant([1], np.int64), keepdims=0)
    piece = graph("Cast", graph("Sub", count, 1.0), to=TensorProto.INT64)
    since = graph("Sub", to_go, graph("Gather", graph.constant(track.times[:-1, None]), piece))
    powers = np.pad(spline.c, ((0, 0), (0, 0), (0, inputs - track.values.shape[1])))
    total, *lower = (graph("Gather", graph.constant(coefficients), piece) for coefficients in powers)
    for coefficients in lower:
        total = graph("Add", graph("Mul", total, since), coefficients)
    return total


def _command(graph: _Graph, network: Network, given: Context, outputs: str) -> str:
    columns = graph.split(outputs, len(network.layers[-1].bias))
    command = graph.joined(command_of(network.head, given, columns))
    if isinstance(network.head[0], Direction):
        instead = graph.constant(network.idle)
        if network.remembers:
            last = graph.joined(list(given.previous[: network.commands]))
            instead = graph.blend(graph.where_zero(last, 1e-300), instead, last)
        command = graph.blend(graph.where_zero(graph.columns(outputs, 0, 3), LEAST_OUTPUT), instead, command)
    lows, highs = np.transpose([inside(*ends) for ends in network.bounds])  # rounding must not pass a bound
    return graph.single(graph("Min", graph("Max", command, graph.constant(lows)), graph.constant(highs)))


def onnx_model(network: Network) -> bytes:
    """The bytes of the network's ONNX file."""
    graph, inputs = _Graph(), len(network.origin)
    x = graph("Sub", "state", graph.constant(network.origin))
    if network.track:
        x = graph("Sub", x, _track(graph, network.track, inputs))
    x = graph("Mul", x, graph.constant(network.scale))
    memory, size, commands = network.memory, len(network.carried), network.commands
    carried = "memory" if memory else "previous"
    previous = graph.split(graph.double(carried), size) if network.remembers else []
    given, first = Context(_maths(graph), graph.split(x, inputs), previous), size - len(memory.names if memory else ())
    if memory:
        rows = memory.advanced(
            given.maths, graph.split("state", inputs), previous[first - commands : first], previous[first:]
        )
        given = replace(given, recalled=memory.features(rows))
    x = graph.single(graph.joined(features_of(network.features, given)) if network.features or memory else x)
    for layer in network.layers:
        x = graph("Gemm", x, graph.constant(layer.weight.T, np.float32), graph.constant(layer.bias, np.float32))
        x = graph.activation(x, layer.activation)
    _command(graph, network, given, graph.double(x))
    graph.nodes[-1].output[0] = "command"
    if memory:
        graph("Concat", "command", graph.single(graph.joined([*previous[: first - commands], *rows])), axis=1)
        graph.nodes[-1].output[0] = "next_memory"
    graph.prune()

    state = helper.make_tensor_value_info("state", TensorProto.DOUBLE, ["N", inputs])
    last, command, following = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, ["N", count])
        for name, count in ((carried, size), ("command", commands), ("next_memory", size))
    )
    ends = [state, last][: 1 + network.remembers], [command, following][: 1 + bool(memory)]
    model = helper.make_model(
        helper.make_graph(graph.nodes, "guidance", *ends, graph.constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="gcnet",
    )
    metadata = {
        "format_version": str(FORMAT_VERSION if memory else 1 + network.remembers),
        "inputs": json.dumps(network.inputs),
        "outputs": json.dumps(network.command_names),
        "units": "SI",
        "frame": network.frame,
        "guidance_period_s": repr(float(network.period)),
        "weights_sha256": network.digest,
    }
    helper.set_model_props(model, metadata | ({"memory": json.dumps(network.carried)} if memory else {}))
    content: bytes = model.SerializeToString(deterministic=True)
    return content
