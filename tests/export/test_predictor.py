"""The program that predicts each sample on board."""

import heyoka as hy
import numpy as np
import pytest
from support.injection import shipped

from gcnet.core.symbolic.symbols import symbols
from gcnet.export.checked_files import Forms
from gcnet.export.image.program import Formulas, Recorder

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
    unknown, known = Formulas([2.0 * hy.atan2(x, y) + z, x * z], SYMBOLS).recorded(recorder.inputs)
    assert np.isnan(unknown)
    assert recorder.finished([known], [1.0], 128)(np.array([[2.0], [0.0], [3.0]])) == 6.0


@pytest.mark.parametrize("name", ["landing-margin", "mars-descent", "earth-mars-margin"])
def test_the_gate_is_narrower_than_a_few_times_the_requirement(name):
    flight = shipped(name)
    widths = Forms(flight.network, flight.mission).guidance.predictor.widths[:6, :3].sum(axis=1)
    assert (widths < np.repeat([flight.model.tolerance("m"), 4 * flight.model.tolerance("m/s")], 3)).all()
