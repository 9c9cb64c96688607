"""Sensors apart from states, against their closed forms."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from support.hop import Scripted
from support.models import double_integrator, radar
from support.random_networks import random_layers

from gcnet import export, sim
from gcnet.core import InputError, Network, Reference
from gcnet.core.mission.as_python import mission_of
from gcnet.core.mission.building import model_of
from gcnet.core.network.blocks import Interval
from gcnet.core.symbolic.sensing import readings_of
from gcnet.export.checked_files import Forms
from gcnet.ground.training.features import suggested_features
from gcnet.onboard.image import Status, parse_header
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.flight.dispersions import draw_errors, draw_starts
from gcnet.sim.flight.loop import fly_block

LATE_AND_OUT = {"period=": 'latency="0.2 s", errors=[Outages(1, "0.5 s")], period=', "Normal, ": "Normal, Outages, "}


def cart(sensors, more=""):
    changes = {'noise={"x": "0.002 m", "v": "0.002 m/s"}': f"sensors={sensors}, {more or 'lag=0'}"}
    return double_integrator(changes | {"Cost, Model": "Cost, Drift, Model, Normal, Sensor, exp, log"})


def by_radar(period, inputs):
    distance, bearing, closing, turning, _, _, to_go = inputs
    out, across = np.array([np.cos(bearing), np.sin(bearing)]), np.array([-np.sin(bearing), np.cos(bearing)])
    position, velocity = distance * out - [[2], [0]], closing * out + distance * turning * across
    horizon = np.maximum(to_go, 0.6)
    return sim.Command(np.clip(-6 * position / horizon**2 - 4 * velocity / horizon + 0.05 * inputs[4:6], -1, 1))


def flown(mission, controller, flights=64, periods=30):
    seeds = np.arange(flights)
    starts, errors = draw_starts(mission, seeds), draw_errors(mission, seeds)
    return fly_block(mission, controller, starts, [6.0] * flights, errors=errors, record=range(periods)), errors


def test_a_law_flies_on_range_and_bearing_alone_and_the_audit_senses_the_same(tmp_path):
    mission = radar(LATE_AND_OUT)
    verdict = sim.verify(Reference(mission, 6.0, None, (), *[np.zeros(0)] * 3), Scripted(by_radar), flights=32)
    flight = verdict.telemetry
    assert np.median(np.linalg.norm(verdict.arrivals.states[:, :2], axis=1)) < 0.05
    assert verdict.integrator.flights == 32 and verdict.integrator.sufficient
    assert {"range bias", "bearing bias", "ax ay noise"} <= {each["source"] for each in verdict.to_json()["ranking"]}

    x, y = flight.states[:-1, :2].T
    assert flight.sensed[:-1, 0] == pytest.approx(np.hypot(x + 2, y), rel=0.01)
    assert flight.sensed[:-1, 1] == pytest.approx(np.arctan2(y, x + 2), abs=0.01)
    felt = np.abs(flight.sensed[1:-1, 4:6] - np.diff(flight.states[:-1, 2:], axis=0) / 0.2).max(axis=1) < 0.005
    assert (~felt).sum() <= 2  # only where an outage begins or ends is the last moment not the period's mean
    with sim.write_csv(flight, mission, tmp_path / "a.csv").open() as file:
        assert {"vy [m/s]", "sensed_bearing [rad]"} <= {*next(csv.reader(file))}


def test_noise_bias_and_drift_follow_their_formulas():
    size = "lambda s: 0.01 * s.x**2"
    errors = [f"noise={size}", f"bias={size}", f"drift=Drift({size}, '1 s')", "drift=Drift(2, '1 s')"]
    sensors = ", ".join(f"'s{i}': Sensor(lambda s: 2 * s.v, 'm/s', {error})" for i, error in enumerate(errors))
    block, _ = flown(cart(f"{{{sensors}}}"), Scripted(lambda _, inputs: sim.Command(0.1 + 0 * inputs[:1])), 2000)
    x, v = block.path.transpose(1, 0, 2)
    draws = (block.monitors.sensed[:, :4].transpose(1, 0, 2) - 2 * v) / [*[0.01 * x**2] * 3, 2 + 0 * x]
    assert draws.std(axis=(1, 2)) == pytest.approx(np.ones(4), rel=0.05)
    alike = [np.corrcoef(own[5:].ravel(), own[:-5].ravel())[0, 1] for own in draws]
    assert alike == pytest.approx([0.0, 1.0, np.exp(-1), np.exp(-1)], abs=0.03)


def network_for(mission, examples):
    model = model_of(mission)
    bare = Network(examples.mean(0), 1 / examples.std(0), (), model.input_names, model.frame, model.period, head=())
    bare = replace(bare, features=suggested_features(model, bare, examples), controls=model.control_names)
    head = (Interval(-1.0, 1.0),) * len(model.controls)
    return replace(bare, layers=random_layers([bare.feature_count, 8, len(head)]), head=head)


def test_a_measured_force_is_shown_over_its_design_value_in_every_form():
    sensors = "{'v x': ..., 'drag': Sensor(lambda s, p: p.air * exp(s.x) * s.v**2, 'm/s^2')}"
    mission, random = cart(sensors, "parameters={'air': Normal(1, 0.2)}"), np.random.default_rng(0)
    (v, x, to_go), air = random.uniform(1, 2, (3, 500)), random.normal(1, 0.2, 500)
    examples = np.column_stack([v, x, air * np.exp(x) * v**2, to_go])
    network = network_for(mission, examples)
    assert np.corrcoef(network.first_inputs(network.context(network.offsets(examples)))[:, 4], air)[0, 1] > 0.98

    forms = Forms(network, mission)  # each is checked against NumPy
    assert forms.onnx and forms.image
    compiled = CompiledGuidance(parse_header(forms.header("a"), "a"))
    compiled.start(2)
    assert compiled.command(np.array([examples[0], [1, 1e3, 1, 1]]).T.copy()).status.tolist() == [0, Status.NOT_FINITE]


def test_the_flight_code_passes_true_samples_of_hidden_states_and_bridges_a_wild_one(tmp_path):
    mission, random = radar(), np.random.default_rng(0)
    model = model_of(mission)
    states = np.column_stack([draw_starts(mission, np.arange(500)), random.uniform(0, 6, 500)])
    network = network_for(mission, readings_of(model, states, random.uniform(-1, 1, (500, 2))))
    guidance = CompiledGuidance(export.deliver(network, mission, tmp_path, name="radar").header)
    assert "leaves out the change of range_rate, bearing_rate" in (tmp_path / "radar.md").read_text()

    def spoiled(period, inputs):
        return guidance.command(inputs + np.eye(7)[:, :1] * (period == 3))

    guidance.start(64)
    status = flown(mission, Scripted(spoiled), periods=6)[0].monitors.status
    assert (status.T == [0, 0, 0, Status.IMPLAUSIBLE, 0, 0]).all()


def test_a_model_in_memory_keeps_its_sensors():
    model = model_of(radar())
    again = model_of(mission_of(model.reader.declared))
    states, commands = np.array([[1.0, 2.0, 0.3, 0.4]]), np.array([[0.5, -0.25]])
    assert again.sensors == model.sensors
    assert readings_of(again, states, commands) == pytest.approx(readings_of(model, states, commands))


@pytest.mark.parametrize(
    ("sensors", "more", "message"),
    [
        ("{}", "", "is empty"),
        ("{'xx': ...}", "", "there is no state"),
        ("{'x': 'm'}", "", "is not a sensor"),
        ("{'x': Sensor(lambda s: s.v, 'm')}", "", "reads something else"),
        ("{'a': Sensor(lambda s: s.v, 'm')}", "", 'reads a state in "m/s"'),
        ("{'a': Sensor(lambda s: 2 * s.x)}", "", "is not a unit"),
        ("{'a': Sensor(lambda s: 2 * s.x, 'km')}", "", "not an SI unit"),
        ("{'a b': Sensor(lambda s: 2 * s.x, 'm')}", "", "one for each of a, b"),
        ("{'a': Sensor(lambda: 1, 'm')}", "", "tells nothing"),
        ("{'a': Sensor(lambda s: log(-s.x), '')}", "", "is not a number"),
        ("{'push': Sensor(lambda u: u.push, 'm/s^2')}", "", "name of a control"),
        ("{'x': Sensor(noise='1 s')}", "", "measures a time"),
        ("{'x': Sensor(drift='1 m')}", "", "correlation time"),
        ("{'x': Sensor(drift=Drift('1 m', '1 ms'))}", "", "shorter than the period"),
        ("{'x': ...}", "noise={'v': '1 m/s'}", "no sensor gives the state v"),
    ],
)
def test_a_fault_is_named_with_its_line(sensors, more, message):
    with pytest.raises(InputError, match=rf"line \d+.*{message}"):
        cart(sensors, more)
