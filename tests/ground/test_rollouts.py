"""The loop that training differentiates: that it is the loop that is verified, and that its gradient is right."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import kstest
from support.hop import hop
from support.landers import lander
from support.models import FOLDER, edited
from support.random_networks import guidance_network, with_memory

from gcnet import export
from gcnet.core import Layer, Reference, open_run
from gcnet.core.mission.building import model_of
from gcnet.core.network.blocks import Lead
from gcnet.core.network.track import Track
from gcnet.core.symbolic.conditions import conditions_of, draw_count
from gcnet.core.symbolic.period import Ending
from gcnet.ground.training.mlp import GROUP, TILE
from gcnet.ground.training.noise import normals
from gcnet.ground.training.objective import Prices, penalties, pull_of
from gcnet.ground.training.step import Step
from gcnet.ground.training.tape import Stepping, Tape
from gcnet.ground.training.weights import flat_weights
from gcnet.sim import Command
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.flight.dispersions import Errors, decided_by
from gcnet.sim.flight.loop import fly_block

DRIFT = Track(np.array([0.0, 100.0]), np.outer([0, 100], [1, 0.5, 0, 0, 0, 0]), np.outer([1, 1], [1, 0.5, 0, 0, 0, 0]))
OUTAGES = {"missed_thrust_windows": 2, "missed_thrust_duration": 1.6}
GATES = {
    "u.az**2),": "u.az**2, at_end=lambda s: m.sqrt(50 - s.z + 0.1 * s.x)),",
    "along={": 'along={"sink": m.AtMost(lambda s: -s.vz, 23, when=lambda s: (s.z < 40) & (s.z > 25)), ',
    "s.swing,\n        u.ax - 2 * s.sway": "s.swing,\n        u.ax - 0.02 * s.sway",
}
VARYING = {"gust": 0.1, "gust_time": 2, "velocity_drift": 0.1, "drift_time": 5, "position_jump": 2, "thrust_loss": 0.1}
MISSIONS = {
    "touchdown": lambda: lander(
        spacecraft={"thrust_lag": 0.3},
        dispersions={"latency": 0.5, "velocity_bias": 0.05, "mass_bias": 3.0} | OUTAGES | VARYING,
        requirements={"ignitions": 1, "slew_rate": 0.1},
    ),
    "memory": lambda: lander(
        spacecraft={"attitude_lag": 0.6, "throttle_lag": 0.3},
        dispersions={"latency": 0.5, "acceleration_bias": 0.1, "ground_height": 1},
    ),
    "model": lambda: edited(FOLDER / "probe.py"),
    "gates": lambda: edited(FOLDER / "probe.py", GATES),
    "fixed time": lambda: hop(
        objective={"time_of_flight": 99.5},
        dispersions={"thrust": 0.02, "pointing": 0.01, "position_noise": 1.0} | OUTAGES,
        truth={"mu": 1.1e8},
    ),
}


class Exact:
    """The network's definition as a controller, in double precision."""

    def __init__(self, network):
        self.network = network

    def start(self, flights):
        self.previous, self.moved = None, np.zeros((flights, len(self.network.origin)))

    def divert(self, flights, sites):
        self.moved[flights, :3] = sites
        return np.zeros(len(flights))

    def command(self, inputs):
        self.previous = self.network.advance(inputs.T - self.moved, self.previous)
        return Command(self.previous.T[: self.network.commands])


@cache
def tape_of(kind):
    mission = (MISSIONS | {"band": lambda: lander(spacecraft={"forbidden_thrust": [3000, 5000]})})[kind]()
    model, network = model_of(mission), guidance_network(mission)
    if model.timed:
        network = replace(network, features=(Lead(0.05, 1.0), Lead(0.1, 1.0, (), ())), track=DRIFT)
    network = with_memory(network, mission, (3, 4, 5), 1.0) if kind == "memory" else network
    last = network.layers[-1]
    network = replace(
        network,
        layers=(*network.layers[:-1], Layer(0.2 * last.weight, np.resize([0.1, 0.0, 0.5, -1.0], len(last.bias)))),
    )
    path = np.array([model.start, np.where(np.isnan(model.aim), model.start, model.aim)])
    duration = model.duration if model.timed else 20.0
    reference = Reference(mission, duration, None, (), np.array([0.0, duration]), path, np.zeros((2, len(model.u))))
    return Tape(Step(reference, network), np.float64)


def draws(model):
    return np.random.default_rng(0).normal(size=(TILE, draw_count(model)))


def conditions(model):
    return conditions_of(model, draws(model), model.start)


def both_loops(tape, controller, monkeypatch, starts=None, stepping=None):
    """The same flights in training and in verification, with the noise that training drew."""
    step, drawn = tape.step, conditions(tape.step.model)
    drawn = drawn if starts is None else replace(drawn, starts=starts)
    outcome = tape.fly(flat_weights(step.network), drawn, stepping or Stepping(), 0, remember=True)
    monkeypatch.setattr(Errors, "navigation", lambda *_: iter(tape.values[:, tape.rows["noise"]]))
    firsts = tape.rows["shocks"].start + np.unique(step.shocked, return_index=True)[1]
    monkeypatch.setattr(Errors, "shocks", lambda _: iter(tape.values[1:, firsts]))
    errors, planned = decided_by(step.mission, draws(step.model), np.arange(TILE))[1], step.coarse.usual_time
    options = {"errors": errors, "overrun": step.coarse.longest_time - planned, "substeps": step.substeps}
    return outcome, fly_block(step.mission, controller, drawn.starts, np.full(TILE, planned), **options)


@pytest.mark.parametrize("kind", MISSIONS)
def test_training_flies_the_flights_that_verification_flies(kind, monkeypatch):
    step = tape_of(kind).step
    outcome, block = both_loops(tape_of(kind), Exact(step.network), monkeypatch)
    ended = outcome.time < step.coarse.longest_time + 1e-6
    assert ended.mean() > 0.9
    assert outcome.time[ended] == pytest.approx(block.times[ended], rel=1e-6)
    assert outcome.cost[ended] == pytest.approx(block.costs[ended], rel=1e-6)
    trained = [not measure.kept for measure in step.model.measures]
    assert outcome.shares[ended, : sum(trained)] == pytest.approx(
        block.monitors.shares[ended][:, trained], rel=1e-5, abs=1e-5
    )


@pytest.mark.parametrize(("name", "periods"), [("landing-margin", 1500), ("transfer", 400)])
def test_the_cut_off_comes_when_the_flight_code_gives_it(name, periods, tmp_path, monkeypatch):
    """From the last part of the optimal flight: one mission comes to rest under errors, and one matches an orbit."""
    run = open_run(name)
    mission, reference, network = run.mission, run.reference(), run.network()
    period = mission.guidance.period
    row = np.searchsorted(reference.times, reference.time_of_flight - periods * period)
    starts = np.linspace(*reference.states[row - 1 : row + 1], 2 * TILE * 500)[-TILE:]
    late = replace(reference, time_of_flight=3 * (reference.time_of_flight - reference.times[row - 1]))
    guidance = CompiledGuidance(export.to_c(network, tmp_path / "net.h", mission=mission))
    outcome, block = both_loops(Tape(Step(late, network)), guidance, monkeypatch, starts)
    assert (block.endings == Ending.CUT_OFF).all()
    assert np.ptp(block.times % period) > 0.2 * period
    assert np.mean(np.abs(outcome.time - block.times) < 0.02 * period) > 0.9


@pytest.mark.parametrize(
    ("kind", "stride"), [("touchdown", 1.0), ("fixed time", 3.0), ("model", 1.0), ("gates", 1.0), ("memory", 1.0)]
)
def test_the_gradient_matches_finite_differences(kind, stride):
    tape, prices = tape_of(kind), Prices(0.01, 0.3, 0.2)
    weights, drawn = flat_weights(tape.step.network), conditions(tape.step.model)

    def loss(moved):
        outcome = tape.fly(weights + moved, drawn, Stepping(stride), 0)
        return penalties(outcome.shares)[0].sum() + np.dot(prices[:-1], np.sum(outcome[1:], axis=1))

    gradient = tape.gradient(pull_of(tape.fly(weights, drawn, Stepping(stride), 0, remember=True), prices))
    for direction in np.random.default_rng(1).normal(size=(3, len(weights))):
        assert gradient @ direction == pytest.approx(
            (loss(1e-8 * direction) - loss(-1e-8 * direction)) / 2e-8, rel=1e-3
        )


def test_training_leaves_a_forbidden_band_as_the_plant_does_and_keeps_a_slope_across_it(monkeypatch):
    tape = tape_of("band")
    outcome, block = both_loops(tape, Exact(tape.step.network), monkeypatch)
    throttles = tape.values[2 : tape.steps, tape.rows["queue"].start + 3]
    assert np.isclose(throttles, 0.375).mean() > 0.1 and not (np.abs(throttles - 0.5) < 0.124).any()
    assert outcome.cost == pytest.approx(block.costs, rel=1e-6)
    by_throttle_bias = tape.gradient(pull_of(outcome, Prices(1.0))._replace(shares=0 * outcome.shares))[-1]
    assert by_throttle_bias == pytest.approx(4 * 0.75 * 0.2 * outcome.time.sum(), rel=0.3)  # flow, range and sigmoid


def test_a_reset_in_training_flies_as_guidance_that_has_lost_its_last_command(monkeypatch):
    tape = tape_of("touchdown")

    class Forgetful(Exact):
        def command(self, inputs):
            self.periods = getattr(self, "periods", 0) + 1
            if self.previous is not None:
                self.previous[resets[min(self.periods, len(resets) - 1)]] = 0.0
            return super().command(inputs)

    plain = tape.fly(flat_weights(tape.step.network), conditions(tape.step.model), Stepping(), 0)
    tape.fly(flat_weights(tape.step.network), conditions(tape.step.model), Stepping(resets=0.1), 0, remember=True)
    resets = tape.values[: tape.steps, tape.rows["reset"].start] > 0
    outcome, block = both_loops(tape, Forgetful(tape.step.network), monkeypatch, stepping=Stepping(resets=0.1))
    assert tape.step.learns_resets and not tape_of("memory").step.learns_resets
    assert resets[1:].mean() == pytest.approx(0.1, rel=0.2)
    assert outcome.cost == pytest.approx(block.costs, rel=1e-6) and outcome.cost != pytest.approx(plain.cost, rel=1e-4)


def test_strides_fly_nearly_the_same_flight_in_fewer_steps():
    tape = tape_of("fixed time")
    weights, drawn = flat_weights(tape.step.network), conditions(tape.step.model)
    real, real_steps = tape.fly(weights, drawn, Stepping(), 0, remember=True), tape.steps
    strided = tape.fly(weights, drawn, Stepping(3.0), 0, remember=True)
    assert tape.steps < 0.8 * real_steps
    assert strided.shares == pytest.approx(real.shares, rel=0.01)


@pytest.mark.parametrize("stride", [1.0, 2.5])
def test_the_memory_finds_a_push_in_strides_too(stride):
    tape = tape_of("memory")
    model, network = tape.step.model, tape.step.network
    drawn = conditions_of(model, draws(model), model.start, scale=0.0)
    drawn.parameters[:, [each.name for each in model.parameters].index("acceleration_bias_z")] = push = -0.2
    tape.fly(flat_weights(network), drawn, Stepping(stride), 0, remember=True)
    late = (tape.values[:, tape.rows["time"]] > 8.0) & (tape.values[:, tape.rows["flying"]] > 0.0)
    found = tape.values[: tape.steps, tape.rows["memory"]][:, 1:4].transpose(0, 2, 1)[late[: tape.steps, 0]]
    assert len(found) > TILE and np.abs(found - [0.0, 0.0, push]).max() < 0.01


def test_a_flight_that_diverges_fails_and_leaves_the_gradient_of_the_others():
    tape, prices = tape_of("touchdown"), Prices(0.0)
    weights, drawn = flat_weights(tape.step.network), conditions(tape.step.model)
    pull = pull_of(tape.fly(weights, drawn, Stepping(), 0, remember=True), prices)
    pull.shares[5] = 0.0
    others = tape.gradient(pull)
    drawn.starts[5, 6] = 0.0  # no mass
    outcome = tape.fly(weights, drawn, Stepping(), 0, remember=True)
    assert np.flatnonzero(np.isinf(outcome.shares).any(axis=1)).tolist() == [5]
    assert tape.gradient(pull_of(outcome, prices)) == pytest.approx(others)


def test_a_group_of_flights_gives_the_same_bits_alone_as_beside_others():
    wide, prices = tape_of("touchdown"), Prices(0.01, 0.3, 0.2)
    model, weights, narrow = wide.step.model, flat_weights(wide.step.network), Tape(wide.step, np.float64, GROUP)
    normal = draws(model) * np.repeat([0.1, 1.0, 2.0, 0.5], GROUP)[:, None]
    together = wide.fly(weights, conditions_of(model, normal, model.start), Stepping(), 7, remember=True)
    for first, gradient in zip(range(0, TILE, GROUP), wide.gradients(pull_of(together, prices)), strict=True):
        drawn = conditions_of(model, normal[first : first + GROUP], model.start)
        alone = narrow.fly(weights, drawn, Stepping(), 7 + first, remember=True)
        assert (alone.shares == together.shares[first : first + GROUP]).all()
        assert (narrow.gradient(pull_of(alone, prices)) == gradient).all()


def test_the_noise_is_standard_normal_and_independent_between_flights_and_steps():
    values = normals(2**40 + 5, 0, 4_000, TILE)
    assert kstest(values.ravel(), "norm").pvalue > 1e-3
    assert np.mean(np.abs(values) > 3.5) == pytest.approx(4.65e-4, rel=0.3)
    assert np.abs(np.corrcoef(values.T) - np.eye(TILE)).max() < 4.5 / 4_000**0.5
    assert abs(np.mean(values[1:] * values[:-1])) < 4.0 / values.size**0.5
    assert (normals(2**40 + 8, 10, 5, GROUP) == values[10:15, 3 : 3 + GROUP]).all()
