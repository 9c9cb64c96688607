"""The network in C: its accuracy, and the same bits from every compiler."""

import platform
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.c_programs import WARNINGS, Guidance, run
from support.random_networks import random_network, random_states
from support.tools import need

from gcnet import export
from gcnet.core import Layer, load_mission
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.export.c.host import evaluate_image
from gcnet.export.image.packing import input_limit, pack_network, work_width
from gcnet.onboard.image import Status
from gcnet.sim.controllers.compiled import CompiledNetwork

FILTER = """
#include "net.h"
#include <stdio.h>
int main(void)
{
    double state[NET_STATES];
    float command[NET_COMMANDS];
    while (fread(state, sizeof state, 1, stdin) == 1 && net_eval(state, command) == 0) {
        fwrite(command, sizeof command, 1, stdout);
    }
    return 0;
}
"""
NATIVE = "-march=native" if platform.machine() == "x86_64" else "-O3"
BUILDS = [
    *(f"{compiler} -O{level}" for compiler in ("gcc", "clang") for level in "0123"),
    f"gcc -O3 {NATIVE}",
    f"clang -O3 {NATIVE}",
    f"gcc -Os {NATIVE} -DGCNET_LANES=1",
]


def in_c(network, states):
    image = pack_network(network, None, states[:0], np.zeros((0, 0)))
    return evaluate_image(image, states, work_width(network.layers), network.commands)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A 7-128-128-128-4 softplus network's folder, 10,000 states, their exact commands and the host's."""
    folder, network = tmp_path_factory.mktemp("large"), random_network(hidden=(128, 128, 128))
    states = random_states(network, 10_000)
    header = export.to_c(network, folder / "net.h")
    (folder / "main.c").write_text(FILTER)
    return folder, states, network(states), CompiledNetwork(header)(states)


def test_error_against_float64(large):
    _, _, exact, commands = large
    print(f"largest error {np.abs(commands - exact).max():.1e}")
    assert np.abs(commands - exact).max() <= 5e-6


@pytest.mark.parametrize("build", BUILDS)
def test_every_host_build_gives_the_same_bits(build, large):
    folder, states, _, commands = large
    need(build.split()[0])
    run(*build.split(), *WARNINGS, "main.c", "-o", "main", cwd=folder)
    assert run(folder / "main", input=states.tobytes()) == commands.tobytes()


@pytest.mark.parametrize("build", ["gcc -O1 -DGCNET_LANES=1", f"clang -O2 {NATIVE}"])
def test_the_same_bits_with_every_activation_and_ragged_widths(build, tmp_path):
    need(build.split()[0])
    network = random_network(hidden=(119, 47, 33, 21, 6), zoom=1e-3, trim=0.2)
    kinds = ["softplus", "tanh", "sine", "relu", "sigmoid", "linear"]
    layers = tuple(replace(layer, activation=kind) for layer, kind in zip(network.layers, kinds, strict=True))
    network = replace(network, layers=layers)
    states = random_states(network, 2000)
    export.to_c(network, tmp_path / "net.h")
    (tmp_path / "main.c").write_text(FILTER)
    run(*build.split(), "main.c", "-o", "main", cwd=tmp_path)
    assert run(tmp_path / "main", input=states.tobytes()) == in_c(network, states).tobytes()


@given(
    mission=st.sampled_from(["transfer", "landing", "earth-mars"]),
    hidden=st.lists(st.integers(8, 150), max_size=4),
    activation=st.sampled_from(list(ACTIVATIONS)),
    zoom=st.sampled_from([0.0, 1e-3]),
    trim=st.sampled_from([0.0, 0.2]),
)
def test_any_shape_follows_the_definition(mission, hidden, activation, zoom, trim):
    network = random_network(mission, hidden, activation, zoom, trim * (mission != "transfer"))
    states = np.vstack([random_states(network, 8), network.origin])
    length = np.linalg.norm(network.outputs(states)[:, :3], axis=1, keepdims=True)
    assert (np.abs(in_c(network, states) - network(states)) < 3e-6 * (1 + 1 / length)).all()


def test_the_origin_is_subtracted_in_double():
    network = random_network("transfer", hidden=())
    network = replace(network, scale=np.ones(6), layers=(Layer(np.eye(3, 6), np.zeros(3)),))
    three_and_four_metres = network.origin + np.array([[3.0, 4.0, 0, 0, 0, 0]])
    assert in_c(network, three_and_four_metres)[0] == pytest.approx([0.6, 0.8, 0.0])


@pytest.mark.parametrize("gain", [1.0, 1e4])
def test_no_accepted_input_overflows(gain):
    network = random_network(hidden=(32, 32), zoom=1e-3)
    network = replace(network, layers=tuple(replace(layer, weight=gain * layer.weight) for layer in network.layers))
    guidance = Guidance(export.to_image(network, load_mission("landing")))
    for signs in np.random.default_rng(0).choice([-1.0, 1.0], (50, 7)):
        farthest = signs * input_limit(network) / network.scale
        status, output = guidance.step(network.origin + 0.999 * farthest)
        assert status == Status.OK
        assert np.linalg.norm(output["command"][:3]) == pytest.approx(1.0)
        assert guidance.step(network.origin + 1.001 * farthest)[0] == Status.NOT_FINITE
