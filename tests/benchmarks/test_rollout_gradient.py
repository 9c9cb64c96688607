"""The gradient of 128 whole flights of six-dof-lander with a 3×64 network, beside the same loop under `jax.jit`.

Both fly every period, with the network in single precision and the rest in double. The peer is written by hand, and
scans only as many periods as the longest flight takes. It runs in a process that is confined to one core.
"""

import os
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from multiprocessing import get_context

import heyoka as hy
import numpy as np
import pytest
from benchmarks.peers.jax_lander import timed_gradient
from threadpoolctl import threadpool_limits

from gcnet.core import Layer, open_run
from gcnet.core.mission.building import model_of
from gcnet.core.symbolic.conditions import conditions_of, draw_count
from gcnet.ground.training.mlp import TILE
from gcnet.ground.training.objective import Prices, pull_of
from gcnet.ground.training.rollouts import FlightSet, Rollouts
from gcnet.ground.training.step import Step
from gcnet.ground.training.tape import Stepping, Tape
from gcnet.ground.training.weights import flat_weights

FLIGHTS, WIDTH, ROUNDS, PRICES = 128, 64, 20, Prices(1 / 240)


@cache
def case():
    """The shipped network, widened with neurons that hardly count, so that its flights still land."""
    run, random = open_run("six-dof-lander"), np.random.default_rng(0)
    network, layers = run.network(), []
    for layer in network.layers:
        shape = len(layer.bias) if layer is network.layers[-1] else WIDTH, WIDTH if layers else layer.weight.shape[1]
        weight = 1e-4 * random.normal(size=shape)
        weight[: layer.weight.shape[0], : layer.weight.shape[1]] = layer.weight
        layers.append(Layer(weight, np.pad(layer.bias, (0, shape[0] - len(layer.bias))), layer.activation))
    normal = random.normal(size=(FLIGHTS, draw_count(model_of(run.mission))))
    return run.reference(), replace(network, layers=tuple(layers)), normal


def seconds_a_gradient(workers, monkeypatch, clock=time.perf_counter):
    monkeypatch.setenv("GCNET_WORKERS", str(workers))
    reference, network, normal = case()
    rollouts, weights, times = Rollouts(reference, network), flat_weights(network), []
    with threadpool_limits(1):
        for _ in range(ROUNDS + 5):
            began = clock()
            rollouts.differentiate(weights, FlightSet(normal, 1.0, 0, Stepping()), PRICES)
            times.append(clock() - began)
    return min(times)


def test_against_jax(benchmark, record_ratio, monkeypatch):
    reference, network, normal = case()
    tape, model, gradients, longest = Tape(Step(reference, network)), model_of(reference.mission), [], 0.0
    for block in np.split(normal, FLIGHTS // TILE):
        calm = replace(conditions_of(model, block, model.start), noise=0.0 * model.noise)
        outcome = tape.fly(flat_weights(network), calm, Stepping(), 0, remember=True)
        gradients.append(tape.gradient(pull_of(outcome, PRICES)))
        longest = max(longest, outcome.time.max())
    own = np.sum(gradients, axis=0) / FLIGHTS

    drawn = conditions_of(model, normal, model.start)
    gains = drawn.parameters[:, [parameter.spread > 0 for parameter in model.parameters]]
    room = hy.cfunc([hy.expression(each.margin) for each in model.measures], model.x)
    at_site = room(np.zeros(14))
    rooms = at_site, room(np.eye(14))[-1, :3] - at_site[-1]  # the glide slope's widens with the distance
    arguments = network, drawn.starts, gains, model.noise, rooms, PRICES.cost, int(longest / model.period) + 2, ROUNDS
    core = {min(os.sched_getaffinity(0))}
    with ProcessPoolExecutor(1, get_context("spawn"), os.sched_setaffinity, (0, core)) as pool:
        peer_seconds, peer = pool.submit(timed_gradient, *arguments).result()
    assert np.linalg.norm(own - peer) < 0.05 * np.linalg.norm(peer)

    one = benchmark.pedantic(seconds_a_gradient, (1, monkeypatch, time.process_time))
    print(f"gcnet {one:.4f} s, jax {peer_seconds:.4f} s")
    record_ratio("rollout_gradient_vs_jax", peer_seconds / one, at_least=5)


def test_on_two_cores(benchmark, record_ratio, monkeypatch):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("there is one core")
    many = benchmark.pedantic(seconds_a_gradient, (2, monkeypatch))
    record_ratio("rollout_gradient_two_cores", seconds_a_gradient(1, monkeypatch) / many, at_least=1.7)


def test_memory_grows_no_faster_than_the_periods(benchmark, record_ratio):
    reference, network, normal = case()
    step = Step(reference, network)

    def peak_bytes_and_steps(stride):
        drawn = conditions_of(step.model, normal[:TILE], step.model.start)
        tracemalloc.start()
        tape = Tape(step)
        tape.gradient(pull_of(tape.fly(flat_weights(network), drawn, Stepping(stride), 0, remember=True), PRICES))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, tape.steps

    (short, few), (long, many) = peak_bytes_and_steps(4.0), benchmark.pedantic(peak_bytes_and_steps, (1.0,))
    print(f"{long / many / TILE:.0f} bytes a flight and period")
    record_ratio("rollout_memory_over_periods", (long / short) / (many / few), at_most=1.5)
