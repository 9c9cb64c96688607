"""Features and heads as blocks: NumPy, C and ONNX agree, and a head's limits hold whatever the network says."""

import json
from dataclasses import replace

import numpy as np
import onnx
import pytest
from support.random_networks import BLOCKS, block_network, random_states

from gcnet import export
from gcnet.core import Layer
from gcnet.core.network.blocks import Cone, Direction, Interval, Slew
from gcnet.sim.controllers.compiled import CompiledNetwork
from gcnet.sim.controllers.onnx_network import OnnxNetwork


def back_ends(network, folder):
    return CompiledNetwork(export.to_c(network, folder / "net.h")), OnnxNetwork(export.to_onnx(network, folder / "n"))


def angle(a, b):
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1))


@pytest.mark.parametrize("kind", BLOCKS)
def test_numpy_c_and_onnx_agree(kind, tmp_path):
    network = block_network(kind)
    states = network.origin + (random_states(network, 300) - network.origin) * np.logspace(-4, 0.7, 300)[:, None]
    previous = network(states[::-1]).astype(np.float32)
    for back_end in back_ends(network, tmp_path):
        np.testing.assert_allclose(back_end(states), network(states), atol=2e-5)
        np.testing.assert_allclose(back_end(states, previous), network(states, previous), atol=2e-5)
    model = onnx.load(tmp_path / "n")
    onnx.checker.check_model(model, full_check=True)
    assert json.loads({p.key: p.value for p in model.metadata_props}["outputs"]) == list(network.command_names)


def test_a_controller_carries_its_last_command_from_period_to_period(tmp_path):
    network = block_network("descent")
    for back_end in back_ends(network, tmp_path):
        for _ in range(2):
            back_end.start(5)
            last = None
            for period in range(4):
                states = random_states(network, 5, seed=period)
                last = network(states, last)
                np.testing.assert_allclose(back_end.command(states.T.copy()).values.T, last, atol=2e-5)


@pytest.mark.parametrize("first", [Cone(0.4, (0.48, 0.6, 0.64)), Direction()], ids=["cone", "direction"])
def test_floor_tilt_and_slew_hold_in_float32_for_any_outputs(first, tmp_path):
    floor, step, axis = 0.7, 0.02, np.array([0.48, 0.6, 0.64])  # float32 rounds 0.7 down
    passing = (Layer(np.eye(4, 7) * 1e6, np.zeros(4)),)
    network = replace(block_network("descent"), features=(), layers=passing, origin=np.zeros(7), scale=np.ones(7))
    network = replace(network, head=(first, Slew(step), Interval(floor, 1.0)))
    random = np.random.default_rng(0)
    for back_end in back_ends(network, tmp_path):
        last = None
        for _ in range(60):
            states = random.normal(size=(200, 7)) * 10.0 ** random.uniform(-30, 8, (200, 1))
            states[:50, :3] = axis * states[:50, :1]  # along the axis, where the horizontal part is only rounding
            states[50:55] = 0.0
            command = back_end(states, last).astype(float)
            assert np.abs(np.linalg.norm(command[:, :3], axis=1) - 1).max() < 1e-6
            assert floor <= command[:, 3].min() and command[:, 3].max() <= 1
            assert isinstance(first, Direction) or angle(command[:, :3], axis).max() <= 2 * np.arctan(0.4) + 1e-6
            assert last is None or angle(command[:, :3], last[:, :3]).max() <= np.arctan(step) + 1e-6
            last = command


def test_lengths_and_rates_hold_in_float32_for_any_outputs(tmp_path):
    passing = (Layer(np.eye(8) * 1e6, np.zeros(8)),)
    network = replace(block_network("limited"), layers=passing, origin=np.zeros(8), scale=np.ones(8))
    network, random = replace(network, inputs=tuple("abcdefgh")), np.random.default_rng(0)
    for back_end in back_ends(network, tmp_path):
        last, pushes = None, random.choice([-1.0, 0.0, 1.0], 200)
        for _ in range(60):
            states = random.normal(size=(200, 8)) * 10.0 ** random.uniform(-30, 8, (200, 1))
            states[:, 0] += pushes
            states[:5] = 0.0
            command = back_end(states, last).astype(float)
            assert command[:, 0].min() >= 0.7 and command[:, 0].max() <= 3.0
            assert np.abs(command[:, 0] - (0.7 if last is None else last[:, 0])).max() <= 0.1 + 2e-7
            longest = [np.linalg.norm(vector, axis=1).max() for vector in (command[:, 1:4], command[:, 4:])]
            assert longest == pytest.approx([2.0, 0.5], rel=1e-6)
            last = command
        assert last[:, 0].max() > 2.99


def test_controls_stay_within_bounds_that_float32_cannot_hold(tmp_path):
    network = replace(block_network("smallest"), layers=(Layer([[100.0]], [0.0]),), head=(Interval(-0.1, 0.3),))
    for back_end in back_ends(network, tmp_path):
        (low,), (high,) = back_end([[-5.0], [5.0]]).tolist()
        assert -0.1 <= low < -0.0999999 and 0.2999999 < high <= 0.3
