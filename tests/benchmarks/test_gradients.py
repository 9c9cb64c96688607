"""The gradient of the transfer's miss over 64 flights, on one core, beside its peers at equal accuracy.

Every method runs at the loosest of its settings that brings the gradient within ACCURACY of a converged one, and whose
next tighter setting does too. The miss is the sum of its six scaled components: the gradient of its square would
vanish with a good network's miss.
"""

import tracemalloc
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
import torch
import torchdiffeq
from support.clones import cases, reference
from support.timing import least_cpu_seconds
from threadpoolctl import threadpool_limits

from gcnet import ground
from gcnet.core import Layer, open_run
from gcnet.core.mission.two_body import problem_of
from gcnet.ground.neural_ode.refinement.adjoint import GRADIENT_STRIDE, Adjoint
from gcnet.ground.neural_ode.refinement.variational import Variational

ACCURACY, FLIGHTS = 1e-2, 64
TOLERANCES = [10.0 ** (-k / 2) for k in range(4, 12)]
TORCHDIFFEQ = {
    "rk4": [280, 400, 560, 800, 1130],  # steps
    "dopri5": [10.0 ** (-k / 2) for k in range(14, 21)],
    "dopri8": [10.0 ** (-k / 2) for k in range(12, 18)],
}
PROBLEM = problem_of(reference("transfer").mission)
CASES = cases("transfer", FLIGHTS)


@pytest.fixture(autouse=True)
def one_core():
    torch.set_num_threads(1)
    with threadpool_limits(1):
        yield


def small_clone():
    """Trained well and with gentle gains, since a flight that chatters at arrival has no useful gradient."""
    settings = ground.TrainingSettings(width=32, steps=40_000, zoom=0.05)
    return ground.train(ground.generate(reference("transfer")), settings=settings)


@cache
def network_of(width):
    """The shipped clone, widened by units with small random weights, so that every width flies much the same flight."""
    network, rng, layers = open_run("transfer").cloned(), np.random.default_rng(0), []
    for index, layer in enumerate(network.layers):
        rows, columns = layer.weight.shape
        weight = rng.normal(0, 1e-5 / width, (rows if index == 3 else width, width if index else columns))
        weight[:rows, :columns] = layer.weight
        layers.append(Layer(weight, np.pad(layer.bias, (0, len(weight) - rows)), layer.activation))
    return replace(network, layers=tuple(layers))


def gradient_by(source, network, flights):
    flown = source.fly(network, flights)
    weightings = np.ones((len(flights), 1, PROBLEM.states))
    return source.derivatives(network, flights, flown, weightings)[:, 0].sum(0, dtype=float)


def gradient_by_torchdiffeq(method, tolerance, network, flights):
    """Layers in single precision and the state in double, as ours. Time is the share of each flight."""
    matrices = [
        torch.tensor(np.column_stack([layer.weight, layer.bias]), requires_grad=True) for layer in network.layers
    ]
    parts = [(m[:, -1].contiguous(), m[:, :-1].T.contiguous()) for m in matrices]
    durations, target = torch.tensor(flights.durations / PROBLEM.time)[:, None], torch.tensor(PROBLEM.target)
    scale = torch.tensor(network.scale * PROBLEM.state_unit)
    _, rate, _, thrust, _ = PROBLEM.parameters()
    linear = torch.zeros(6, 6, dtype=torch.float64)
    linear[3:, :3], linear[0, 3], linear[1, 4], linear[4, 3], linear[3, 4] = (
        torch.eye(3),
        rate**2,
        rate**2,
        2 * rate,
        -2 * rate,
    )

    def rates(_, state):
        offsets = ((state - target) * scale).float()
        r, v = offsets.split(3, 1)
        squared = (network.features[0].floor ** 4 + r.square().sum(1, True) + v.square().sum(1, True).square()).sqrt()
        size = squared.sqrt()
        values = torch.cat([offsets, r / squared, v / size, size], 1)
        for index, (bias, weight) in enumerate(parts):
            values = torch.addmm(bias, torch.nn.functional.softplus(values) if index else values, weight)
        position = state[:, :3]
        push = thrust * values / values.norm(dim=1, keepdim=True) - position * position.square().sum(1, True) ** -1.5
        return durations * (state @ linear + torch.nn.functional.pad(push, (3, 0)))

    start = torch.tensor(flights.starts.states / PROBLEM.state_unit)
    settings = {"rtol": tolerance, "atol": tolerance, "method": method, "options": {"max_num_steps": 2000}}
    if method == "rk4":  # its steps shrink towards arrival, as ours do
        grid = 1 - torch.linspace(1, 0, int(tolerance) + 1, dtype=torch.float64) ** 1.5
        settings = {"method": method, "options": {"grid_constructor": lambda *_: grid}}
    end = torchdiffeq.odeint(rates, start, torch.tensor([0.0, 1.0], dtype=torch.float64), **settings)[-1]
    return np.concatenate([g.ravel() for g in torch.autograd.grad((end - target).sum(), matrices)])


@cache
def converged(network):
    return gradient_by(Adjoint(PROBLEM, 1e-6, np.float64), network, CASES)


def dependable(ladder, network):
    """The first gradient of `ladder` that is accurate, as is the next: one alone may be accurate by chance."""
    wanted, accurate = converged(network), None
    for gradient in ladder:
        if not np.linalg.norm(gradient() - wanted) < ACCURACY * np.linalg.norm(wanted):
            accurate = None
        elif accurate:
            return accurate
        else:
            accurate = gradient
    return None


@cache
def dependable_adjoint(network):
    adjoints = (Adjoint(PROBLEM, tolerance, stride=GRADIENT_STRIDE) for tolerance in TOLERANCES)
    gradient = dependable((partial(gradient_by, adjoint, network, CASES) for adjoint in adjoints), network)
    assert gradient, "the adjoint is not accurate at any tolerance"
    return gradient.args[0]


def our_gradient(benchmark, network, tuned_on=None):
    adjoint = dependable_adjoint(tuned_on or network)
    gradient = partial(gradient_by, adjoint, network, CASES)
    benchmark.pedantic(gradient, rounds=1)
    benchmark.extra_info["tolerance"] = adjoint.tolerance
    return gradient


def test_beside_the_variational_equations(benchmark, record_ratio):
    network = small_clone()
    ours = our_gradient(benchmark, network)
    sources = (Variational(PROBLEM, tolerance) for tolerance in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5))
    peer = dependable((partial(gradient_by, source, network, CASES) for source in sources), network)
    our_time, peer_time = least_cpu_seconds(ours, peer, rounds=1)
    print(f"\nadjoint {our_time:.3f} s, variational equations {peer_time:.1f} s")
    record_ratio("gradient_vs_variational", peer_time / our_time, at_least=100)


def test_beside_torchdiffeq(benchmark, record_ratio):
    network = network_of(128)
    ours, peers = our_gradient(benchmark, network), {}
    for method, settings in TORCHDIFFEQ.items():
        ladder = (partial(gradient_by_torchdiffeq, method, setting, network, CASES) for setting in settings)
        if gradient := dependable(ladder, network):
            peers[f"{method} at {gradient.args[1]:.3g}"] = gradient
    our_time, *peer_times = least_cpu_seconds(ours, *peers.values(), rounds=3)
    listed = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in zip(peers, peer_times, strict=True))
    print(f"\nadjoint at {ours.args[0].tolerance:.3g} {our_time:.3f} s; {listed}")
    record_ratio("gradient_vs_torchdiffeq", min(peer_times) / our_time, at_least=10)


@pytest.mark.parametrize("width", [128, 256, 512])
def test_beside_the_forward_flight(benchmark, record_ratio, width):
    network = network_of(width)
    gradient = our_gradient(benchmark, network, tuned_on=network_of(128))
    ours, forward = least_cpu_seconds(gradient, partial(gradient.args[0].fly, network, CASES), rounds=3)
    tracemalloc.start()
    gradient()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"\n3×{width}: {ours:.3f} s, {peak / 1e6:.0f} MB for {network.weight_count} weights")
    record_ratio(f"gradient_over_flight_3x{width}", ours / forward, at_most=4)
    record_ratio(f"gradient_bytes_per_weight_3x{width}", peak / network.weight_count, at_most=600)
