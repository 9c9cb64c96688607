"""ONNX and C as a user meets them, and the check that guards them."""

import json
import pickle
from dataclasses import replace

import numpy as np
import onnx
import pytest
from support.c_programs import run
from support.random_networks import random_network, random_states
from support.tools import need

from gcnet import export
from gcnet.core import FlightError, InputError, Layer, MissingToolError, load_mission
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.core.system.compiler import load_library
from gcnet.export import checked_files as forms
from gcnet.sim.controllers.compiled import CompiledGuidance, CompiledNetwork
from gcnet.sim.controllers.onnx_network import OnnxNetwork


def with_layer(network, index, **changes):
    layers = list(network.layers)
    layers[index] = replace(layers[index], **changes)
    return replace(network, layers=tuple(layers))


def high_gain():
    """As training leaves a network: steep inputs, and a throttle that switches sharply."""
    network = random_network(hidden=(64, 64), zoom=1e-3, trim=0.2)
    network = with_layer(network, 0, weight=50 * network.layers[0].weight)
    return with_layer(network, -1, weight=network.layers[-1].weight * [[1], [1], [1], [300], [1]])


def both_forms(network, folder):
    return CompiledNetwork(export.to_c(network, folder / "n.h")), OnnxNetwork(
        export.to_onnx(network, folder / "n.onnx")
    )


def test_the_onnx_file_has_the_promised_interface(tmp_path):
    network = random_network()
    model = onnx.load(export.to_onnx(network, tmp_path / "n.onnx"))
    onnx.checker.check_model(model, full_check=True)
    values = [onnx.helper.printable_value_info(value) for value in (*model.graph.input, *model.graph.output)]
    assert values == ["%state[DOUBLE, Nx7]", "%command[FLOAT, Nx4]"]
    assert (model.ir_version, [(o.domain, o.version) for o in model.opset_import]) == (7, [("", 13)])
    metadata = {entry.key: entry.value for entry in model.metadata_props}
    assert json.loads(metadata["inputs"])[3] == "vx [m/s]"
    assert [metadata[key] for key in ("frame", "guidance_period_s", "weights_sha256")] == [
        network.frame,
        "0.1",
        network.digest,
    ]


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_onnx_follows_the_definition(activation, tmp_path):
    network = random_network("earth-mars", activation=activation, zoom=0.01, trim=0.2)
    states = random_states(network, 100)
    assert OnnxNetwork(export.to_onnx(network, tmp_path / "n.onnx"))(states) == pytest.approx(network(states), abs=1e-5)


def test_neither_form_is_biased(tmp_path):
    network = random_network(hidden=(64, 64, 64), zoom=1e-3)
    nearby = random_states(network, 1)[0] + (random_states(network, 20_000) - network.origin) / 100
    for form in both_forms(network, tmp_path):
        errors = form(nearby) - network(nearby)
        assert np.abs(errors.mean(axis=0)).max() < 0.25 * 2.0**-24  # a quarter of the last place of a command


def test_saturation_a_zero_direction_and_integer_input(tmp_path):
    network = replace(random_network(hidden=()), origin=np.zeros(7), scale=np.ones(7))
    network = replace(network, layers=(Layer(np.eye(4, 7), np.zeros(4)),))
    for form in both_forms(network, tmp_path):
        throttles = form([[0, 2, 0, logit, 0, 0, 0] for logit in (-10_000, -200, 18, 25, 200, 10_000)])[:, 3]
        assert throttles.tolist() == [0, 0, 1, 1, 1, 1]
        assert form([0, 0, 0, 9, 0, 0, 0]).tolist() == [[1, 0, 0, 0]]


def test_high_gains_pass_the_check(tmp_path):
    network = high_gain()
    states = random_states(network, 2000)
    errors = [np.abs(form(states) - network(states)).max() for form in both_forms(network, tmp_path)]
    assert 5e-6 < max(errors) < 1e-2  # beyond any fixed tolerance that would catch the faults below


FAULTS = {
    "one weight": lambda n: with_layer(
        n, 1, weight=n.layers[1].weight + 1e-3 * (np.arange(64 * 64) == 70).reshape(64, 64)
    ),
    "zoom": lambda n: replace(n, features=(replace(n.features[0], floor=100 * n.features[0].floor),)),
    "trim": lambda n: replace(n, head=(*n.head[:2], replace(n.head[2], depth=1.01 * n.head[2].depth))),
    "activation": lambda n: with_layer(n, 1, activation="relu"),
    "scale": lambda n: replace(n, scale=n.scale * 1.001),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("writer", "write"), [("onnx_model", export.to_onnx), ("pack_network", export.to_c)])
def test_a_faulty_writer_writes_nothing(fault, writer, write, tmp_path, monkeypatch):
    original = getattr(forms, writer)
    monkeypatch.setattr(forms, writer, lambda network, *rest: original(FAULTS[fault](network), *rest))
    (tmp_path / "n").write_text("earlier")
    with pytest.raises(FlightError, match="differs from the network"):
        write(high_gain(), tmp_path / "n")
    assert (tmp_path / "n").read_text() == "earlier"


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (with_layer(random_network(), 1, bias=np.full(16, np.nan)), "layer 2 has a weight that is not finite"),
        (with_layer(random_network(), 1, activation="selu"), "selu"),
        (with_layer(random_network(), 1, weight=np.full((16, 16), 1e30)), "overflow"),
        (random_network(hidden=[4] * 24), "25 layers and the limit is 24"),
        (random_network("transfer"), "inputs"),
        (replace(random_network(), frame="inertial"), "frame"),
    ],
)
def test_an_unfit_network_is_refused(network, message, tmp_path):
    with pytest.raises(InputError, match=message):
        export.to_c(network, tmp_path / "n.h", mission=load_mission("landing"))


def test_a_missing_compiler_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-cc")
    load_library.cache_clear()
    with pytest.raises(MissingToolError, match="no-such-cc"):
        export.to_c(random_network(), tmp_path / "n.h")


def test_two_networks_in_one_program_and_one_in_two_files(tmp_path):
    need("cc")
    first, second = random_network(hidden=(144,)), random_network("transfer", activation="tanh")
    export.to_c(first, tmp_path / "first-net.h", mission=load_mission("landing"))
    export.to_c(second, tmp_path / "gcnet.h")
    (tmp_path / "a.c").write_text(
        '#include "first-net.h"\n'
        "float other(const double *s) { float c[FIRST_NET_COMMANDS]; first_net_eval(s, c); return c[1]; }"
    )
    (tmp_path / "b.c").write_text(
        '#include "gcnet.h"\n#include "first-net.h"\n#include <stdio.h>\nfloat other(const double *s);\n'
        "int main(void) { double s[7] = {1, 2, 3, 4, 5, 6, 7}; float c[4], d[GCNET_COMMANDS];\n"
        'first_net_eval(s, c); gcnet_eval(s, d); printf("%.9g %.9g %.9g", c[1], other(s), d[1]); }'
    )
    run("cc", "a.c", "b.c", cwd=tmp_path)
    expected = [first(range(1, 8))[1]] * 2 + [second(range(1, 7))[1]]
    assert list(map(float, run(tmp_path / "a.out").split())) == pytest.approx(expected, abs=1e-5)


def test_controllers_carry_their_code_and_keep_flights_apart(tmp_path):
    network, mission = random_network("earth-mars"), load_mission("earth-mars")
    delivery = export.deliver(network, mission, tmp_path)
    made = [CompiledNetwork(delivery.header), OnnxNetwork(delivery.onnx), CompiledGuidance(delivery.header)]
    delivery.header.unlink(), delivery.onnx.unlink()
    states = random_states(network, 3)
    states[:, 7] = [9000, 900, 7200]
    for controller in pickle.loads(pickle.dumps(made)):
        controller.start(3)
        command = controller.command(states.T.copy())
        assert pytest.approx(network(states), abs=1e-5) == command.values.T
        with pytest.raises(InputError, match="takes 8 inputs"):
            controller.command(np.zeros((7, 3)))
    assert command.burn.tolist() == [1, 0.25, 1]
    assert controller.command(np.full((8, 3), 9000.0)).burn.tolist() == [1, 0, 1]


@pytest.mark.parametrize("controller", [CompiledNetwork, CompiledGuidance, OnnxNetwork])
def test_controllers_refuse_other_files(controller, tmp_path):
    (tmp_path / "notes").write_text("int main(void) { return 0; }")
    for name in ("notes", "absent"):
        with pytest.raises(InputError, match=name):
            controller(tmp_path / name)
