"""Users' ONNX files, from both of torch's exporters and built by hand."""

import warnings

import numpy as np
import onnx
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support.onnx_models import by_hand
from torch import nn
from typer.testing import CliRunner

from gcnet import export
from gcnet.cli.main import app
from gcnet.core import InputError, load_mission
from gcnet.export.c.host import evaluate_perceptron
from gcnet.export.onnx.reader import read_onnx
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.controllers.onnx_network import OnnxNetwork

MEAN = torch.tensor([6e4, 1e5, 2e4, 0, 0, 0, 590])
SPREAD = torch.tensor([3e4, 3e4, 1e4, 30, 30, 20, 10])
STATES = (MEAN + SPREAD * torch.randn(50, 7, generator=torch.Generator().manual_seed(0))).numpy()
NEW_TORCH = pytest.mark.skipif(torch.__version__ < "2.9", reason="its dynamo exporter is the default from torch 2.9")
EXPORTERS = pytest.mark.parametrize(
    "dynamo", [False, pytest.param(True, marks=NEW_TORCH)], ids=["torchscript", "dynamo"]
)


class Apply(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


def scaled(*modules):
    return nn.Sequential(Apply(lambda x: (x - MEAN) / SPREAD), *modules).eval()


def save(model, path, dynamo, shape=(2, 7), dynamic=True):
    axes = {"dynamic_shapes": ({0: "n"},)} if dynamo else {"dynamic_axes": {"x": {0: "n"}}}
    with warnings.catch_warnings(action="ignore"):
        example = (torch.ones(shape),)
        torch.onnx.export(
            model, example, path, input_names=["x"], dynamo=dynamo, verbose=False, **axes if dynamic else {}
        )
    return path


def converted(path, inputs, outputs):
    header = export.convert(path, path.parent / "out", name="own").header.read_text()
    assert "int own_eval(const float input[OWN_INPUTS], float output[OWN_OUTPUTS])" in header
    return evaluate_perceptron(header, "own", np.array(inputs, np.float32), outputs)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@EXPORTERS
@pytest.mark.parametrize(("shape", "dynamic"), [((2, 7), True), ((7,), False)], ids=["gemm", "matmul"])
def test_every_activation_with_input_and_output_scaling(dynamo, shape, dynamic, tmp_path):
    norm = nn.BatchNorm1d(20) if dynamic else nn.Identity()
    if dynamic:
        norm(3 * torch.randn(9, 20) + 1)
    model = scaled(
        *(nn.Linear(7, 40), nn.Softplus(), nn.Linear(40, 20), nn.Tanh(), norm, nn.Dropout()),
        Apply(lambda x: x.view(-1, 20)),
        *(nn.Linear(20, 20, bias=False), Apply(lambda x: torch.sin(3 * x)), nn.Linear(20, 20), nn.ReLU()),
        *(nn.Linear(20, 9), nn.Softplus(beta=2), nn.Linear(9, 2), nn.Sigmoid(), Apply(lambda x: 5 - 10 * x)),
    )
    path = save(model, tmp_path / "model.onnx", dynamo, shape, dynamic)
    assert (tmp_path / "model.onnx.data").exists() == dynamo
    assert converted(path, STATES, 2) == pytest.approx(model(torch.tensor(STATES)).detach().numpy(), abs=3e-6)
    onnx.checker.check_model(tmp_path / "out/own.onnx")  # it needs no .data file
    if dynamo:
        (tmp_path / "model.onnx.data").unlink()
        with pytest.raises(InputError, match=r"keep any \.data file"):
            read_onnx(path)


def test_a_lone_softplus_keeps_relative_precision(tmp_path):
    x = np.array([[-80], [-12.3392], [20.1], [89], [1e4], [np.nan]], np.float32)
    y = converted(by_hand(tmp_path / "m.onnx", [("Softplus", "x", "y")]), x, 1)
    assert y[:-1] == pytest.approx(np.logaddexp(0, x[:-1].astype(float)), rel=3e-7, abs=0)
    assert y[-1] == 0


def command_head(y):
    return torch.cat([nn.functional.normalize(y[:, :3], dim=1), torch.sigmoid(30 * y[:, 3:])], dim=1)


def split_head(y):
    direction, throttle = y.split([3, 1], dim=-1)
    return torch.cat([direction / direction.norm(dim=-1, keepdim=True), throttle.sigmoid()], dim=-1)


@EXPORTERS
@pytest.mark.parametrize("head", [command_head, split_head])
def test_a_users_network_becomes_a_missions(dynamo, head, tmp_path):
    model = scaled(nn.Linear(7, 16), nn.Softplus(), nn.Linear(16, 4), Apply(head))
    path = save(model, tmp_path / "model.onnx", dynamo)
    network = export.import_network(path, load_mission("landing"))
    assert network(STATES) == pytest.approx(model(torch.tensor(STATES)).detach().numpy(), abs=1e-5)
    with pytest.raises(InputError, match="--mission"):
        export.convert(path, tmp_path / "out")
    with pytest.raises(InputError, match="has 7 inputs"):
        export.import_network(path, load_mission("transfer"))


def test_a_bare_fourth_output_is_not_guessed_at_and_unscaled_inputs_are_centred(tmp_path):
    model = nn.Sequential(nn.Linear(7, 16), nn.Tanh(), nn.Linear(16, 4))
    model[0].weight.data /= MEAN + SPREAD
    arguments = ["export", str(save(model, tmp_path / "m.onnx", False)), "--out", str(tmp_path), "--mission", "landing"]
    refused = CliRunner().invoke(app, arguments)
    assert (refused.exit_code, "--logit" in refused.output) == (2, True)
    assert CliRunner().invoke(app, [*arguments, "--logit", "--name", "m"]).exit_code == 2  # it would replace m.onnx
    assert CliRunner().invoke(app, [*arguments, "--logit"]).exit_code == 0
    expected = split_head(model(torch.tensor(STATES))).detach().numpy()
    assert OnnxNetwork(tmp_path / "landing.onnx")(STATES) == pytest.approx(expected, abs=1e-5)
    assert CompiledGuidance(tmp_path / "landing.h").header.states == 7
    with pytest.raises(InputError, match="written by gcnet"):
        read_onnx(tmp_path / "landing.onnx")


@pytest.mark.parametrize(
    ("nodes", "constants", "message"),
    [
        ([("Softmax", "x", "h"), ("Sign", "h", "y")], {}, "not supported: Sign, Softmax"),
        ([("Erf", "x", "h"), ("Neg", "h", "y")], {}, "the Erf node 'h'"),
        ([("ConstantOfShape", "a", "h"), ("Add", "h x", "y")], {"a": np.array([10**12])}, "more than 4,000,000"),
        ([("Clip", "x a", "y")], {"a": np.nan}, "not a number"),
        ([("Tanh", "x", "h"), ("Add", "h x", "y")], {}, "the Add node 'y'.*skip connections"),
        ([("Tanh", "x", "h"), ("Mul", "h x", "y")], {}, "the Mul node"),
        (
            [("Softplus", "x", "h"), ("Greater", "x a", "g"), ("Where", "g x h", "y")],
            {"a": 2},
            "Greater.*formula",
        ),
        ([("Div", "x a", "y")], {"a": 0}, "scaling is not finite"),
        ([("MatMul", "x a", "y")], {"a": [[np.nan]]}, "not finite"),
        ([("MatMul", "x a", "y")], {"a": np.ones((1, 4097))}, "at most 4,096"),
        ([("MatMul", "x a", "y")], {"a": np.ones((1, 4_000_001))}, "limits are 4,000,000"),
        ([("Tanh", "x" + "x" * i, "xx" + "x" * i) for i in range(25)] + [("Neg", "x" * 26, "y")], {}, "24 layers"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(nodes, constants, message, tmp_path):
    with pytest.raises(InputError, match=f"m.onnx: .*{message}"):
        export.convert(by_hand(tmp_path / "m.onnx", nodes, **constants), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@given(place=st.integers(0, 1000), byte=st.integers(0, 255), cut=st.booleans())
def test_a_damaged_file_is_read_or_refused_clearly(tmp_path_factory, place, byte, cut):
    nodes = [("Sub", "x a", "d"), ("Gemm", "d w a", "h"), ("Tanh", "h", "y")]
    path = by_hand(tmp_path_factory.getbasetemp() / "damaged.onnx", nodes, ("n", 2), a=[1, 2], w=np.eye(2))
    content = path.read_bytes()
    place %= len(content)
    path.write_bytes(content[:place] + (b"" if cut else bytes([byte]) + content[place + 1 :]))
    try:
        assert read_onnx(path).output.width == 2
    except InputError as error:
        assert str(error).startswith(str(path))
