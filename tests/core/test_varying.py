"""Drifts, faults and jumps against their laws, in the plant, the audit, training, the ranking and the search."""

from dataclasses import replace

import heyoka as hy
import numpy as np
import pytest
from scipy.stats import kstest

from gcnet import sim
from gcnet.core import InputError
from gcnet.core import modelling as m
from gcnet.core.mission.as_python import mission_of
from gcnet.core.mission.building import model_of
from gcnet.core.symbolic.symbols import symbols
from gcnet.core.symbolic.varying import drifted
from gcnet.sim.campaigns.ranking import each_without
from gcnet.sim.campaigns.true_flights import fly_truly
from gcnet.sim.flight.batches import Batch
from gcnet.sim.flight.dispersions import draw_errors
from gcnet.sim.flight.loop import fly_block

PERIOD, TIME = 0.25, 8.0
# `a` and `b` add up what two valves give, and `c` a parameter.
SLED = m.Model(
    states={"x": "m", "v": "m/s", "a b c": "s"},
    controls={"left right": m.Between(0, 1)},
    parameters={"wave": m.Drift("5 %", "2 s", mean=1)},
    rates=lambda s, u, p: [s.v, 0, u.left, u.right, p.wave],
    starts={"x v a b c": 0},
    duration=TIME,
    cost=m.Cost("effort", "s", lambda u: u.left),
    at_end={"miss": m.AtMost(lambda s: abs(s.x), "1 m", margin="1 m")},
    period=PERIOD,
    errors=[
        m.Disturbance(m.Drift("0.3 m/s^2", "1 s")),
        m.Bias("position", m.Drift("2 m", "3 s")),
        m.Bias("velocity", m.Fault(m.Normal(0, "4 m/s"))),
        m.Gain(m.Fault(m.Between("-35 %", "-5 %"), probability="60 %", within="4 s")),
    ],
)


class Open:
    def start(self, flights):
        self.seen = []

    def command(self, inputs):
        self.seen.append(inputs.copy())
        return sim.Command(np.ones((2, inputs.shape[1])))


@pytest.fixture(scope="module")
def mission():
    return mission_of(SLED)


def flown(errors):
    """The true states and navigation's errors, as (periods, states, flights)."""
    count, guide = len(errors), Open()
    block = fly_block(errors.mission, guide, np.zeros((count, 5)), [TIME] * count, errors=errors, record=range(32))
    return block.path, np.array(guide.seen)[:32, :5] - block.path


@pytest.fixture(scope="module")
def flights(mission):
    return flown(draw_errors(mission, range(3000)))


def test_a_drift_keeps_its_size_and_forgets_with_its_time(flights):
    path, wrong = flights
    rates = np.diff(path, axis=0) / PERIOD
    for values, size, time in ((rates[:, 1], 0.3, 1), (rates[:, 4] - 1, 0.05, 2), (wrong[:, 0], 2, 3)):
        assert values.std(axis=1) == pytest.approx(size, rel=0.06)
        assert np.mean(values[8:] * values[:-8]) / size**2 == pytest.approx(np.exp(-8 * PERIOD / time), abs=0.04)
    assert abs(np.corrcoef(rates[-1, 1], wrong[-1, 0])[0, 1]) < 0.06


def test_a_fault_strikes_one_actuator_for_good_and_a_jump_comes_once(flights):
    path, wrong = flights
    loss = 1 - np.diff(path[:, 2:4], axis=0) / PERIOD
    struck = loss[-1] > 1e-9
    assert struck.mean(axis=1) == pytest.approx(0.3, abs=0.03) and not struck.all(axis=0).any()
    assert kstest(loss[-1][struck], "uniform", (0.05, 0.3)).pvalue > 1e-3
    assert np.all((np.abs(loss) < 1e-9) | np.isclose(loss, loss[-1])) and np.diff(loss, axis=0).min() > -1e-9
    assert (loss[:, struck] > 1e-9).mean(axis=1) == pytest.approx(np.minimum(np.arange(1, 32) / 16, 1), abs=0.04)
    jumps = np.abs(np.diff(wrong[:, 1], axis=0)) > 1e-9
    assert jumps.sum(axis=0).max() == 1 and jumps[:16].sum() / 3000 == pytest.approx(0.5, abs=0.04)
    assert not wrong[0, 1].any() and wrong[-1, 1].std() == pytest.approx(4, rel=0.06)


@pytest.mark.parametrize(("periods", "pace"), [(1, 0.1), (2, 1.0), (7, 0.07), (40, 1e-6)])
def test_one_coarse_step_has_the_law_of_its_periods(periods, pace):
    value, *shocks = arguments = symbols("z", 3)
    course = drifted(value, shocks, hy.expression(pace), hy.expression(float(periods)))
    gains = hy.cfunc(list(course), arguments, opt_level=0)(np.eye(3))
    steps = np.arange(periods + 1)
    weights = np.array([steps == 0, steps == periods, (steps > 0) / periods])
    gains = np.vstack([[1, 0, 0], gains])
    assert gains @ gains.T == pytest.approx(weights @ np.exp(-pace * abs(steps - steps[:, None])) @ weights.T, abs=1e-9)


def batch_of(mission):
    times = np.full(8, TIME)
    return Batch(
        mission, Open(), np.zeros((8, 5)), times, 0 * times, np.ones((8, 2)), draw_errors(mission, range(8)), 1
    )


def test_the_audit_and_a_flight_alone_meet_the_same_errors(mission, flights):
    batch = batch_of(mission)
    ends, seen = batch.fly().states, np.array(batch.controller.seen)
    assert fly_truly(batch).states == pytest.approx(ends, abs=1e-9)
    assert np.array(batch.controller.seen)[:32] == pytest.approx(seen[:32], abs=1e-9)
    assert np.array_equal(flown(draw_errors(mission, [1234]))[0][..., 0], flights[0][..., 1234])


def test_the_ranking_removes_each_source_alone(mission):
    batch = batch_of(mission)
    whole, lacking = flown(batch.errors), each_without(batch, model_of(mission).start)
    assert set(lacking) == {"gust", "position drift", "velocity jump", "gain fault", "wave"}
    path, wrong = flown(lacking["gust"].errors)
    assert not path[:, :2].any() and np.array_equal(path[:, 2:], whole[0][:, 2:]) and wrong == pytest.approx(whole[1])
    assert not flown(lacking["position drift"].errors)[1][:, 0].any()
    assert flown(lacking["gain fault"].errors)[0][-1, 2:4] == pytest.approx(TIME - PERIOD)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters": {"wave": m.Drift(0.1, "0.1 s")}}, "shorter than the period"),
        ({"parameters": {"wave": m.Fault(0.1, probability=50)}}, "probability"),
        ({"starts": {"x v a b c": m.Drift(1, "1 s")}}, "a start"),
        ({"errors": [m.Bias("position", m.Drift(["1 m", "2 m"], "1 s"))]}, "2 sizes"),
        ({"errors": [m.Disturbance(m.Drift("1 m", "1 s"))]}, "acceleration"),
        ({"errors": [m.Gain(m.Fault("-120 %"))]}, "-100 %"),
    ],
)
def test_what_cannot_be_flown_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        mission_of(replace(SLED, **changes))
