"""Envelopes, and the shipped networks under the exported guidance."""

from dataclasses import replace

import numpy as np
import pytest
from support.models import double_integrator

from gcnet import export, ground
from gcnet.core import Layer, Network, Reference
from gcnet.core.mission.building import model_of
from gcnet.core.mission.two_body import problem_of
from gcnet.core.network.blocks import Interval
from gcnet.core.run.folder import open_run
from gcnet.core.symbolic.period import Ending
from gcnet.ground.training.mlp import KernelController
from gcnet.sim.controllers.compiled import CompiledGuidance, CompiledNetwork
from gcnet.sim.flight.dispersions import draw_starts
from gcnet.sim.flight.loop import fly_block


@pytest.fixture(scope="module")
def transfer():
    run = open_run("transfer")
    return run, ground.with_envelope(replace(run.network(), envelope=None), run.reference())


def distance(network, states):
    return network.envelope.distance((states - network.origin) * network.scale)


def test_flights_from_the_spread_stay_inside(transfer):
    run, network = transfer
    starts, duration = draw_starts(run.mission, np.arange(64)), run.reference().time_of_flight
    record = np.arange(0, duration / run.mission.guidance.period, 50)
    block = fly_block(run.mission, KernelController(network), starts, np.full(64, duration), record=record)
    assert distance(network, block.path[:-5].transpose(0, 2, 1)).max() < 1
    assert (distance(network, draw_starts(run.mission, np.arange(5000))) > 1).mean() <= 1e-3


def test_displaced_starts_are_outside_although_a_box_would_pass_them(transfer):
    run, network = transfer
    problem, path = problem_of(run.mission), run.reference().states
    displacements = 30 * problem.spread * np.random.default_rng(0).normal(size=(2000, 6))
    assert (distance(network, path[0] + displacements) > 1).mean() >= 0.99
    halfway = path[len(path) // 2] + displacements
    assert ((halfway > path.min(axis=0)) & (halfway < path.max(axis=0))).all(axis=1).mean() > 0.5
    assert (distance(network, halfway) > 1).mean() > 0.9


@pytest.mark.slow
def test_the_same_seed_gives_the_same_envelope_and_leaves_the_weights():
    run = open_run("mars-descent")  # with noise and diverts to draw, and short flights
    network = ground.with_envelope(replace(run.network(), envelope=None), run.reference())
    again = ground.with_envelope(run.network(), run.reference())
    assert again.digest == run.network().digest
    assert np.array_equal(again.envelope.factors, network.envelope.factors)


@pytest.mark.parametrize("name", ["transfer", "landing"])
def test_shipped_networks_cut_off_on_arrival_without_an_alarm(name, tmp_path):
    run = open_run(name)
    mission, problem, starts = run.mission, problem_of(run.mission), ground.sample_starts(run.reference(), 8)
    header, flights = (
        export.to_c(run.network(), tmp_path / "net.h", mission=mission),
        (starts.states, starts.time_of_flight),
    )
    bare = fly_block(mission, CompiledNetwork(header), *flights)
    guided = fly_block(mission, CompiledGuidance(header), *flights, overrun=0.1 * starts.time_of_flight)
    assert (guided.endings == Ending.CUT_OFF).all()
    assert not guided.monitors.alarms.any()

    def mean_miss(block):
        misses = block.states[:, :6] - problem.target * problem.state_unit[:6]
        return np.linalg.norm(misses.reshape(-1, 2, 3), axis=2).mean(axis=0)

    assert (mean_miss(guided) <= 2 * mean_miss(bare)).all()


def test_the_envelope_of_an_unscaled_network_reaches_to_the_end_of_its_flights():
    mission = double_integrator({'Between("-0.2 m/s", "0.2 m/s")': '"20 m/s"'})
    model, times = model_of(mission), np.linspace(0.0, 6.0, 7)
    coast = np.column_stack([2.0 + 20.0 * times, np.full(7, 20.0)])
    reference = Reference(mission, 6.0, None, (), times, coast, np.zeros((7, 1)))
    layers, head = (Layer(np.zeros((1, 3)), np.zeros(1)),), (Interval(-1.0, 1.0),)
    idle = Network(np.zeros(3), np.ones(3), layers, model.input_names, model.frame, 0.2, head=head, controls=("push",))
    assert distance(ground.with_envelope(idle, reference), np.column_stack([coast, 6.0 - times])).max() < 1
