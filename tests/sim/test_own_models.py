"""Users' models in the simulator, flown by textbook laws."""

import csv
import json

import numpy as np
import pytest
from scipy import stats
from support.hop import Scripted
from support.models import double_integrator, stopping_integrator

from gcnet import sim
from gcnet.core import InputError, Reference
from gcnet.report.flight_text import replay_text, verdict_text


def reference_of(mission, time=6.0):
    return Reference(mission, time, None, (), *[np.zeros(0)] * 3)


def least_effort(period, inputs):
    x, v, to_go = inputs
    horizon = np.maximum(to_go, 0.5)
    return sim.Command(np.clip(-6 * x / horizon**2 - 4 * v / horizon, -1, 1)[None])


def optimum(states):
    x, v = states.T
    return np.full(len(x), 6.0), (12 * x**2 + 72 * x * v + 144 * v**2) / 216


def missed(verdict):
    return {each["name"]: each["missed"] for each in verdict.summary()["requirements"] if each["missed"]}


def test_a_model_of_fixed_duration_passes_and_speaks_its_own_names(tmp_path):
    mission = double_integrator()
    verdict = sim.verify(reference_of(mission), Scripted(least_effort), optimum=optimum)
    stored = json.loads(json.dumps(verdict.to_json(), allow_nan=False))
    spent = 0.2 * ((verdict.drawn["push gain"][0] * verdict.paths[0].commands[:-1]) ** 2).sum()
    assert verdict.passed and stored["each_flight"]["cost"][0] == pytest.approx(spent)
    assert stored["each_flight"]["extra_cost"][0] == pytest.approx(spent / optimum(verdict.arrivals.starts)[1][0] - 1)
    assert stored["each_flight"]["measure position [m]"] == np.abs(verdict.arrivals.states[:, 0]).tolist()
    assert {"end v [m/s]", "drawn push gain"} <= stored["each_flight"].keys()
    assert {each["source"] for each in stored["ranking"]} >= {"gain error", "velocity noise", "start position"}
    assert "m^2/s^3" in verdict_text(stored) and "Propellant" not in verdict_text(stored)

    again = sim.replay(reference_of(mission), Scripted(least_effort), verdict.worst_seed)
    assert np.array_equal(again.telemetry.states, verdict.telemetry.states)
    assert "push gain: " in replay_text(again.summary())
    with sim.write_csv(again.telemetry, mission, tmp_path / "a.csv").open() as file:
        assert next(csv.reader(file))[:4] == ["time [s]", "x [m]", "v [m/s]", "push [m/s^2]"]
    with pytest.raises(InputError, match="central body"):
        sim.write_oem(again.telemetry, mission, tmp_path / "a.oem")


def test_coasting_flights_reach_the_event_when_the_closed_form_says():

    push = Scripted(lambda period, inputs: sim.Command(np.full((1, inputs.shape[1]), -0.3 * (period < 5))))
    verdict = sim.verify(reference_of(stopping_integrator()), push, flights=500)
    flown, gain = verdict.arrivals, verdict.drawn["push gain"]
    x, v = flown.starts.T
    times = np.where(v < 0.3 * gain, (x + 0.15 * gain) / (0.3 * gain - v), np.inf)
    assert flown.times == pytest.approx(np.minimum(times, 10)) and flown.costs == pytest.approx(flown.times)
    assert missed(verdict)["ending"] == (times > 10).sum() and verdict.outcome == "failed"
    assert stats.kstest((gain - 1) / 0.03, "norm").pvalue > 1e-3


@pytest.mark.parametrize("value", [1.001, np.nan])
def test_a_command_outside_its_bounds_fails_the_flight(value):
    wild = Scripted(lambda period, inputs: sim.Command(np.full((1, inputs.shape[1]), value if period == 3 else 1.0)))
    summary = sim.verify(reference_of(double_integrator()), wild, flights=1).summary()
    assert summary["failed_flights"] == [{"flight": 1, "time_s": pytest.approx(0.6), "cause": "invalid command"}]


def test_a_limit_that_is_once_not_a_number_is_missed():
    root = 'along={"root": AtMost(lambda s: (s.v + 0.5) ** 0.5, 9)}, period='
    verdict = sim.verify(reference_of(double_integrator({"period=": root})), Scripted(least_effort), flights=20)
    lowest = [path.states[:, 1].min() for path in verdict.paths]
    assert verdict.met.tolist() == [v > -0.5 for v in lowest] and 0 < verdict.met.sum() < 20
    json.dumps(verdict.to_json(), allow_nan=False)
