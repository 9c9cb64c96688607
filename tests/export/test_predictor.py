"""The program that predicts each sample on board."""

from dataclasses import replace

import heyoka as hy
import numpy as np
import pytest
from support.injection import shipped
from support.models import double_integrator
from support.random_networks import random_layers

from gcnet import export
from gcnet.core import Network
from gcnet.core.mission.building import model_of
from gcnet.core.network.blocks import Interval
from gcnet.core.symbolic.program import Formulas, Recorder
from gcnet.core.symbolic.symbols import larger, length, smaller, symbols
from gcnet.export.checked_files import Forms

x, y, z = SYMBOLS = symbols("x", 3)


def program_for(formulas, values):
    recorder = Recorder(values)
    return recorder.finished(formulas.recorded(recorder.inputs), np.ones(len(formulas(values))), 128)


@pytest.mark.parametrize(
    ("formula", "size"),
    [
        (x * y - z / x + 2.0 - 3.0 * (y + 1.0) ** 2, 1.0),
        (hy.sin(x) * hy.cos(x) + hy.tan(0.3 * y) + hy.exp(-z) * hy.tanh(y) + hy.sigmoid(z), 1.0),
        (hy.select(hy.gt(x, y), hy.relu(z - 1.0), -y) + hy.select(hy.lte(x, z), x, hy.sqrt(y)), 1.0),
        (hy.pi * hy.expression(1.5) ** x + hy.leaky_relu(0.1)(y - 1.0) + length([z - 1.0]), 1.0),
        (hy.log(x * y**8) + z**3.05 + x**y + (1e4 * z) ** -0.2, 1.0),
        (hy.atan2(x - 1.2, y - 1.2) + hy.atan(30.0 * (z - 1.0)) + hy.acos(0.5 * x - 0.6) * hy.asin(y - 1.25), 1.0),
        (larger(x, y) - 3.0 * smaller(y, z) + larger(z - 1.0, hy.expression(0.1)), 1.0),
        (-1.3e20 * x * (x * x + y * y + z * z) ** -1.5, 1.5e11),  # whose cube float32 could not square
        (1e30 * x * y * z / (x + y), 1e-14),
    ],
)
def test_a_program_gives_what_heyoka_gives(formula, size):
    formulas, random = Formulas([formula], SYMBOLS), np.random.default_rng(0)
    typical, others = size * random.uniform(0.5, 2.0, (2, 3, 200))
    exact = formulas(others)
    np.testing.assert_allclose(program_for(formulas, typical)(others), exact, atol=1e-5 * np.abs(exact).max())


def test_a_function_that_the_flight_code_lacks_spoils_only_its_own_output():
    recorder = Recorder(np.ones((3, 1)))
    formulas = Formulas([2.0 * hy.sin(hy.erf(x - y)) + z, x * z], SYMBOLS)
    unknown, known = formulas.recorded(recorder.inputs)
    assert (unknown, formulas.left_out, formulas.lacking) == (0.0, {0}, {"erf"})
    assert formulas.recorded([3.0, 3.0, 2.0]) == pytest.approx([2.0, 6.0])  # any function of constants is folded
    assert recorder.finished([known], [1.0], 128)(np.array([[2.0], [0.0], [3.0]])) == 6.0


def test_the_sheet_names_a_rate_that_is_fitted_and_its_function(tmp_path):
    mission = double_integrator({"u.push]": "u.push - 0.1 * s.v.sinh()]"})
    model, layers = model_of(mission), random_layers([3, 4, 1])
    network = Network(np.zeros(3), np.ones(3), layers, model.input_names, model.frame, 0.2, head=(Interval(-1.0, 1.0),))
    export.deliver(replace(network, controls=model.control_names), mission, tmp_path / "out", name="drag")
    sheet = (tmp_path / "out/drag.md").read_text()
    assert "% of the rate of v, for which it has a short fit, since the flight code cannot work out `sinh`" in sheet


def test_forces_that_are_too_long_for_the_flight_code_are_still_predicted():
    ripples = " + ".join(f"sin({0.01 * k:.2f} * s.x + {k})" for k in range(1, 90))
    rate = f"u.push - 0.1 * tanh(3 * s.v) + 0.002 * ({ripples})"
    mission = double_integrator({"u.push]": f"{rate}]", "model = ": "from gcnet.core.modelling import *\nmodel = "})
    model, layers = model_of(mission), random_layers([3, 4, 1])
    network = Network(np.zeros(3), np.ones(3), layers, model.input_names, model.frame, 0.2, head=(Interval(-1.0, 1.0),))
    predictor = Forms(replace(network, controls=model.control_names), mission).guidance.predictor
    assert "too large for the flight code" in predictor.left_out[0]
    random = np.random.default_rng(1)
    (position, speed), push = model.starts(random.normal(size=(50, model.start_draws))).T, random.uniform(-1, 1, 50)
    ripple = sum(np.sin(0.01 * k * (position + 0.1 * speed) + k) for k in range(1, 90))
    change = predictor.program(np.vstack([position, speed, np.ones(50), push, np.ones((3, 50))]))[1]
    assert change == pytest.approx(0.2 * (push - 0.1 * np.tanh(3 * speed) + 0.002 * ripple), abs=0.007)  # of 0.2


@pytest.mark.parametrize("name", ["landing-margin", "mars-descent", "earth-mars-margin"])
def test_the_gate_is_narrower_than_a_few_times_the_requirement(name):
    flight = shipped(name)
    widths = Forms(flight.network, flight.mission).guidance.predictor.widths[:6, :3].sum(axis=1)
    assert (widths < np.repeat([flight.model.tolerance("m"), 4 * flight.model.tolerance("m/s")], 3)).all()
