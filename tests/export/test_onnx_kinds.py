"""The kinds of network that MATLAB, scikit-learn and reinforcement-learning libraries export."""

import warnings

import numpy as np
import onnx
import pytest
import torch
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support.onnx_models import by_hand
from torch import nn
from typer.testing import CliRunner

from gcnet import export
from gcnet.cli.main import app
from gcnet.core import InputError, load_mission
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.export.c.host import evaluate_perceptron
from gcnet.export.onnx.reader import read_onnx
from gcnet.sim.controllers.compiled import CompiledNetwork

RANDOM = np.random.default_rng(0)
X = (3 * RANDOM.normal(size=(40, 4))).astype(np.float32)
A, a, B, b = (RANDOM.normal(size=shape).astype(np.float32) for shape in ((4, 8), 8, (8, 2), 2))
WEIGHTS = {"A": A, "a": a, "B": B, "b": b}
HIDDEN = [("Gemm", "x A a", "p"), ("Tanh", "p", "q")]
Y = np.tanh(X @ A + a) @ B + b


def whole(*values):
    return np.array(values, np.int64)


def traced(path, inputs=X, output=None):
    """The layers that were read, in double precision. It takes no compiler."""
    perceptron = read_onnx(path, output).output.perceptron()
    values = (inputs - perceptron.origin) * perceptron.scale
    for layer in perceptron.layers:
        values = ACTIVATIONS[layer.activation](values @ layer.weight.T + layer.bias)
    return values


def in_c(path, inputs=X, outputs=2, **options):
    header = export.convert(path, path.parent / "out", name="own", **options).header.read_text()
    return evaluate_perceptron(header, "own", np.array(inputs, np.float32), outputs)


def from_torch(path, model, opset, dynamic=True):
    axes = {"dynamic_axes": {"x": {0: "n"}}} if dynamic else {}
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            model, (torch.ones(2, 4),), path, input_names=["x"], dynamo=False, opset_version=opset, **axes
        )
    return path


class Around(nn.Module):
    def __init__(self, function):
        super().__init__()
        torch.manual_seed(0)
        self.first, self.function, self.last = nn.Linear(4, 8), function, nn.Linear(8, 2)

    def forward(self, x):
        return self.last(self.function(3 * self.first(x)))


def leaky_by_neuron():
    module = nn.PReLU(8)
    module.weight.data = torch.linspace(-0.5, 0.5, 8)
    return module


FUNCTIONS = {
    "leaky_relu": nn.LeakyReLU(),
    "relu: slope": nn.LeakyReLU(0.2),
    "relu: slopes": leaky_by_neuron(),
    "relu: by max": lambda x: torch.max(x, 0.3 * x),
    "relu: absolute": torch.abs,
    "elu": nn.ELU(),
    "elu: alpha": nn.ELU(0.3),
    "elu: selu": nn.SELU(),
    "elu: celu": nn.CELU(2.0),
    "elu: by where": lambda x: torch.where(x > 0, x, x.exp() - 1),
    "swish": nn.SiLU(),
    "swish: beta": lambda x: x * torch.sigmoid(1.702 * x),
    "hardswish": nn.Hardswish(),
    "mish": nn.Mish(),
    "gelu": nn.GELU(),
    "gelu_tanh": nn.GELU("tanh"),
    "softsign": nn.Softsign(),
    "softplus: by log": lambda x: torch.log(1 + x.exp()),
    "sigmoid: tansig": lambda x: 2 / (1 + torch.exp(-2 * x)) - 1,
    "ramp: hardtanh": nn.Hardtanh(),
    "ramp: relu6": nn.ReLU6(),
    "ramp: hardsigmoid": nn.Hardsigmoid(),
}


@pytest.mark.parametrize("opset", [9, 13, 20])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_activation_is_one_layer_however_it_is_spelt(name, opset, tmp_path):
    model = Around(FUNCTIONS[name]).eval()
    path = from_torch(tmp_path / "m.onnx", model, max(opset, 12 * ("celu" in name)))  # torch has no earlier CELU
    kinds = [layer.activation for layer in read_onnx(path).output.perceptron().layers]
    assert kinds in ([name.partition(":")[0], "linear"], ["tanh", "linear"] * ("tansig" in name))
    assert traced(path) == pytest.approx(model(torch.tensor(X)).detach().numpy(), abs=1e-5)


@pytest.mark.parametrize("opset", [12, 20])
def test_all_of_them_in_c(opset, tmp_path):
    model = nn.Sequential(nn.Linear(4, 8))
    for function in FUNCTIONS.values():
        if isinstance(function, nn.Module):
            model.extend([function, nn.Linear(8, 8)])
            nn.init.orthogonal_(model[-1].weight, 1.5, generator=torch.Generator().manual_seed(0))
    found = in_c(from_torch(tmp_path / "m.onnx", model.eval(), opset), outputs=8)
    assert found.std(axis=0).min() > 1e-3  # the input still shows
    assert found == pytest.approx(model(torch.tensor(X)).detach().numpy(), abs=2e-5)


@pytest.mark.parametrize("function", [lambda x: x * x.sigmoid() + 1e-4 * x, lambda x: x.where(x < 1e6, x.tanh())])
def test_a_formula_that_is_only_nearly_an_activation_is_refused(function, tmp_path):
    with pytest.raises(InputError, match=r"node .* cannot be used"):
        read_onnx(from_torch(tmp_path / "m.onnx", Around(function), 13))


RESHAPINGS = [
    lambda h: h.view(h.size(0), -1),
    lambda h: h.view(h.size(0), 2, h.size(1) // 2).transpose(1, 2).flatten(1),
    lambda h: h.unsqueeze(-1).squeeze(2)[:, [7, 1, 2, 3, 0, 5, 6, 4]],
    lambda h: torch.cat(h.split([3, 5], dim=1)[::-1], dim=1),
    lambda h: torch.stack([h[:, 0], *h[:, 1:].unbind(1)], dim=-1),
    lambda h: (h + torch.zeros_like(h)).expand_as(h) * torch.arange(8).float().exp().sqrt(),
    lambda h: h[:, :4].repeat(1, 2),
]


@pytest.mark.parametrize(("opset", "dynamic"), [(9, False), (11, True), (18, True)])
@pytest.mark.parametrize("number", range(len(RESHAPINGS)))
def test_reshaping_and_constant_arguments_in_any_opset(number, opset, dynamic, tmp_path):
    model = Around(lambda h: RESHAPINGS[number](h.tanh())).eval()
    path = from_torch(tmp_path / "m.onnx", model, opset, dynamic)
    assert traced(path) == pytest.approx(model(torch.tensor(X)).detach().numpy(), abs=1e-5)


def test_mixing_the_rows_of_a_batch_is_refused(tmp_path):
    model = Around(lambda h: h[[1, 0]])
    with pytest.raises(InputError, match="mixes the rows"):
        read_onnx(from_torch(tmp_path / "m.onnx", model, 13, dynamic=False))


def test_a_branch_on_a_constant_is_followed(tmp_path):
    def branch(operator):
        result = onnx.helper.make_tensor_value_info(operator, onnx.TensorProto.FLOAT, None)
        return onnx.helper.make_graph([onnx.helper.make_node(operator, ["p"], [operator])], operator, [], [result])

    choice = ("If", "c", "q", {"then_branch": branch("Tanh"), "else_branch": branch("Relu")})
    nodes = [HIDDEN[0], ("Less", "zero one", "c"), choice, ("Gemm", "q B b", "y")]
    assert traced(by_hand(tmp_path / "m.onnx", nodes, (1, 4), zero=0, one=1, **WEIGHTS)) == pytest.approx(Y, abs=1e-5)


@pytest.mark.parametrize("shape", [(1, 1, 1, 4), ("n", 4, 1, 1), (1, 1, 4, 1), ("n", 1, 2, 2)])
def test_matlabs_convolutions(shape, tmp_path):
    nodes = [("Sub", "x mean", "c"), ("Conv", "c A a", "p"), ("Tanh", "p", "q"), ("Conv", "q B b", "u")]
    kernels = {"A": A.T.reshape(8, *shape[1:]), "B": B.T.reshape(2, 8, 1, 1), "mean": X[0].reshape(1, *shape[1:])}
    path = by_hand(tmp_path / "m.onnx", [*nodes, ("Flatten", "u", "y")], shape, opset=8, **WEIGHTS | kernels)
    assert in_c(path, X + X[0]) == pytest.approx(Y, abs=1e-5)


def test_a_true_convolution_is_refused(tmp_path):
    with pytest.raises(InputError, match="only as a dense layer"):
        read_onnx(by_hand(tmp_path / "m.onnx", [("Conv", "x K", "y")], (1, 1, 1, 4), K=np.ones((2, 1, 1, 2))))


def test_a_column_vector_with_the_weights_on_the_left(tmp_path):
    nodes = [("Gemm", "A x a", "p", {"transA": 1}), ("Tanh", "p", "q"), ("MatMul", "B q", "u"), ("Add", "u b", "y")]
    path = by_hand(tmp_path / "m.onnx", nodes, (4, 1), A=A, a=a[:, None], B=B.T, b=b[:, None])
    assert traced(path) == pytest.approx(Y, abs=1e-5)


def test_scikit_learns_scaler_and_its_column_of_targets(tmp_path):
    scaler = ("ai.onnx.ml.Scaler", "x", "s", {"offset": [1.0, 2.0, 3.0, 4.0], "scale": [0.5] * 4})
    nodes = [scaler, ("Gemm", "s A a", "p"), HIDDEN[1], ("Gemm", "q B b", "u"), ("Reshape", "u column", "y")]
    path = by_hand(tmp_path / "m.onnx", nodes, ("n", 4), column=whole(-1, 1), **WEIGHTS)
    assert in_c(path, 2 * X + [1, 2, 3, 4]) == pytest.approx(Y, abs=1e-5)


def test_scikit_learns_linear_model(tmp_path):
    fitted = {"coefficients": np.arange(8.0).tolist(), "intercepts": [0.5, -1.0], "targets": 2}
    path = by_hand(tmp_path / "m.onnx", [("ai.onnx.ml.LinearRegressor", "x", "y", fitted)], ("n", 4))
    assert traced(path) == pytest.approx(X @ np.arange(8.0).reshape(2, 4).T + [0.5, -1.0], abs=1e-5)


@pytest.mark.parametrize("trunk", ["Identity", "Tanh"])
@pytest.mark.parametrize("last", ["Identity", "Sigmoid"])
def test_parallel_branches_become_one_network(trunk, last, tmp_path):
    random, nodes, weights, expected = np.random.default_rng(0), [(trunk, "x", "h")], {}, []
    for branch, (width, outputs) in zip("uv", [(3, 1), (5, 2)], strict=True):
        first, second = random.normal(size=(4, width)), random.normal(size=(width, outputs))
        weights |= {f"{branch}A": first, f"{branch}B": second}
        steps = [("MatMul", "h #A", "#1"), ("Relu", "#1", "#2"), ("MatMul", "#2 #B", "#3"), (last, "#3", "#")]
        nodes += [tuple(part.replace("#", branch) for part in step) for step in steps]
        sums = np.maximum((np.tanh(X) if trunk == "Tanh" else X) @ first, 0) @ second
        expected.append(1 / (1 + np.exp(-sums)) if last == "Sigmoid" else sums)
    path = by_hand(tmp_path / "m.onnx", [*nodes, ("Concat", "u v", "y", {"axis": 1})], ("n", 4), **weights)
    assert traced(path) == pytest.approx(np.hstack(expected), abs=1e-5)


def test_float64_with_an_activation_that_onnxruntime_lacks(tmp_path):
    nodes = [("Sub", "x mean", "c"), ("Gemm", "c A a", "p"), ("Softplus", "p", "q"), ("Gemm", "q B b", "y")]
    path = by_hand(tmp_path / "m.onnx", nodes, ("n", 4), dtype=np.float64, mean=0, **WEIGHTS)
    assert in_c(path) == pytest.approx(np.logaddexp(0, X @ A + a) @ B + b, abs=2e-5)
    with pytest.raises(InputError, match="varies too little"):
        in_c(by_hand(path, nodes, ("n", 4), dtype=np.float64, mean=1.5e11, **WEIGHTS))


def test_one_of_several_outputs_is_chosen_and_never_guessed(tmp_path):
    nodes = [*HIDDEN, ("Gemm", "q B b", "y"), ("Softmax", "q", "value"), ("Identity", "memory", "kept")]
    options = {"shape": ("n", 4), "inputs": {"memory": ["n"]}, **WEIGHTS}
    path = by_hand(tmp_path / "m.onnx", nodes, outputs="kept value y", **options)
    arguments = ["export", str(path), "--out", str(tmp_path / "out")]
    for more in ([], ["--output", "action"]):
        refused = CliRunner().invoke(app, arguments + more)
        assert refused.exit_code == 2
        assert "--output" in refused.output and "'value', 'y'" in refused.output
    assert CliRunner().invoke(app, [*arguments, "--output", "y"]).exit_code == 0
    assert traced(tmp_path / "out/m.onnx") == pytest.approx(Y, abs=1e-5)  # the copy has only that output
    assert traced(path, output="p") == pytest.approx(X @ A + a, abs=1e-5)
    assert traced(by_hand(path, nodes, outputs="kept y", **options)) == pytest.approx(Y, abs=1e-5)


def test_several_inputs_lie_side_by_side_in_their_declared_order(tmp_path):
    nodes = [("Mul", "z two", "w"), ("Concat", "w x", "c", {"axis": 1}), ("Gemm", "c A a", "p"), HIDDEN[1]]
    path = by_hand(
        tmp_path / "m.onnx", [*nodes, ("Gemm", "q B b", "y")], (3, 1), inputs={"z": [3, 3]}, two=2, **WEIGHTS
    )
    assert in_c(path, np.column_stack([X[:, 3], X[:, :3] / 2])) == pytest.approx(Y, abs=1e-5)


BOUND = st.sampled_from([-np.inf, -3.4e38, -1e9, -1e5, -2.5, -1.0, 0.0, 0.1, 1.0, 7.3, 1e5, 1e9, 3.4e38, np.inf])


@settings(max_examples=40)
@given(bounds=st.lists(st.tuples(BOUND, BOUND).map(sorted), min_size=4, max_size=4))
def test_any_bounds_clip_as_numpy_does(tmp_path_factory, bounds):
    least, most = np.array(bounds).T
    least, most = np.minimum(least, 7.0), np.maximum(most, -2.0)
    assume((least < most).any())  # a constant is no network
    nodes = [("Max", "x least", "h"), ("Min", "most h", "y")]
    path = by_hand(tmp_path_factory.getbasetemp() / "clip.onnx", nodes, ("n", 4), least=least, most=most)
    for x in (X, 1e-4 * X, 1e6 * X):
        assert traced(path, x) == pytest.approx(np.clip(x, least, most), rel=1e-6, abs=2e-7 * float(np.abs(x).max()))


def test_a_clipped_output_stays_within_its_bounds_to_the_bit(tmp_path):
    least, most = np.float32([-1, -0.3, 0.1, -7.3]), np.float32([1, 0.7, 0.7, -0.1])
    nodes = [("Max", "x least", "h"), ("Min", "h most", "y")]
    x = np.vstack([X, 1e-3 * X, 1e12 * X])
    found = in_c(by_hand(tmp_path / "m.onnx", nodes, ("n", 4), least=least, most=most), x, 4)
    assert ((least <= found) & (found <= most)).all()
    assert found == pytest.approx(np.clip(x, least, most), rel=3e-7)


@pytest.mark.parametrize("kink", [0.0, 500.0])
def test_a_direction_that_is_sometimes_zero_is_exported(kink, tmp_path):
    weights = {"A": np.eye(7, 1), "kink": [kink], "B": [[0.0, 3.0, 4.0, 1.0]]}
    nodes = [("MatMul", "x A", "o"), ("Sub", "o kink", "p"), ("Relu", "p", "q"), ("MatMul", "q B", "y")]
    mission = load_mission("landing")
    network = export.import_network(by_hand(tmp_path / "m.onnx", nodes, (1, 7), **weights), mission, logit=True)
    commands = CompiledNetwork(export.to_c(network, tmp_path / "n.h"))(np.outer([1e3, -1e3], np.ones(7)))
    assert commands == pytest.approx(np.array([[0, 0.6, 0.8, 1], [1, 0, 0, 0]]))


def policy(path, squash, gain, shift):
    """Three controls from six states."""
    random = np.random.default_rng(0)
    weights = {"A": random.normal(size=(6, 5)) / 30, "B": random.normal(size=(5, 3)), "gain": gain, "shift": shift}
    nodes = [("MatMul", "x A", "p"), ("Tanh", "p", "q"), ("MatMul", "q B", "r"), (squash, "r", "s")]
    by_hand(path, [*nodes, ("Mul", "s gain", "t"), ("Add", "t shift", "y")], ("n", 6), **weights)
    states = random.normal(size=(50, 6)) * 40
    return path, states, np.tanh(states @ weights["A"]) @ weights["B"]


@pytest.mark.parametrize(
    ("squash", "gain", "shift", "controls"),
    [
        ("Tanh", 1.0, 0.0, np.tanh),
        ("Tanh", [0.9, -0.7, 0.1], [0.1, 0.3, 0.0], lambda r: np.tanh(r) * [0.9, -0.7, 0.1] + [0.1, 0.3, 0.0]),
        ("Sigmoid", -2.0, 1.0, lambda r: -np.tanh(r / 2)),
        ("Identity", 1.0, 0.0, lambda r: np.tanh(r / 2)),
    ],
)
def test_a_policy_becomes_the_guidance_of_a_users_model(squash, gain, shift, controls, tmp_path):
    path, states, sums = policy(tmp_path / "m.onnx", squash, gain, shift)
    network = export.import_network(path, load_mission("docking"), logit=squash == "Identity")
    assert network.command_names == ("Fx [N]", "Fy [N]", "Fz [N]")
    assert network(states) == pytest.approx(controls(sums), abs=1e-6)


@pytest.mark.parametrize(
    ("squash", "gain", "mission", "message"),
    [
        ("Identity", 1.0, "docking", "Tanh or a Sigmoid.*--logit"),
        ("Tanh", [1.0, 1000.0, 1.0], "docking", "Fy from -1000 to 1000, and the model allows -1 to 1 N"),
        ("Tanh", 1.0, "six-dof-lander", "has 6 inputs"),
    ],
)
def test_a_policy_that_does_not_fit_the_model_is_refused(squash, gain, mission, message, tmp_path):
    with pytest.raises(InputError, match=message):
        export.import_network(policy(tmp_path / "m.onnx", squash, gain, 0.0)[0], load_mission(mission))


@pytest.mark.parametrize(("operator", "function"), [("Max", np.maximum), ("Min", np.minimum), ("Sum", np.add)])
@pytest.mark.parametrize("sources", ["q", "low q high", "high low q low"])
def test_an_operator_of_any_number_of_arguments(operator, function, sources, tmp_path):
    values = {"low": np.linspace(-0.5, 0.5, 8), "high": np.full(8, 0.1)}
    nodes = [*HIDDEN, (operator, sources, "r"), ("Gemm", "r B b", "y")]
    path = by_hand(tmp_path / "m.onnx", nodes, ("n", 4), **WEIGHTS, **values)
    values["q"] = np.tanh(X @ A + a)
    expected = function.reduce(np.broadcast_arrays(*(values[name] for name in sources.split()))) @ B + b
    assert traced(path) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("options", [{"strides": [2]}, {"strides": [3], "auto_pad": "SAME_UPPER"}, {"dilations": [2]}])
def test_a_stride_over_one_point_changes_nothing(options, tmp_path):
    nodes = [("Conv", "x K a", "p", options), ("Flatten", "p", "y")]
    path = by_hand(tmp_path / "m.onnx", nodes, (1, 4, 1), K=A.T[..., None], a=a)
    assert in_c(path, outputs=8) == pytest.approx(X @ A + a, abs=1e-5)


@pytest.mark.parametrize(
    ("node", "cause"),
    [
        (("Conv", "x K", "p", {"pads": [1, 1]}), "unpadded"),
        (("Conv", "x K", "p", {"pads": [1, 0], "strides": [2]}), "unpadded"),
        (("Celu", "x", "p", {"alpha": -1.5}), "alpha must be positive"),
        (("Celu", "x", "p", {"alpha": 0.0}), "alpha must be positive"),
    ],
)
def test_an_option_that_no_layer_has_is_refused_by_name(node, cause, tmp_path):
    path = by_hand(tmp_path / "m.onnx", [node, ("Flatten", "p", "y")], (1, 4, 1), K=A.T[..., None])
    with pytest.raises(InputError, match=f"the {node[0]} node 'p' cannot be used: .*{cause}"):
        read_onnx(path)
