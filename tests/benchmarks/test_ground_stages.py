"""Generation and cloning beside the plain ways to do them, each on one core."""

import time
from functools import partial

import heyoka as hy
import numpy as np
import pytest
from support.clones import reference
from support.timing import least_cpu_seconds
from threadpoolctl import threadpool_limits

from gcnet import ground
from gcnet.ground.teachers.indirect.backward import TOLERANCE
from gcnet.ground.teachers.indirect.families import Arrivals, paper_bundles

TRAJECTORIES, POINTS = 40_000, 100
ADAM_STEPS, ADAM_RATES = 24_000, (0.02, 0.04, 0.08, 0.16)
SOAP_STEPS, SOAP_RATES = (2000, 2800, 4000, 5600, 8000, 16_000), (0.006, 0.02)


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    monkeypatch.setenv("GCNET_WORKERS", "1")
    with threadpool_limits(1):
        yield


def test_generation_beside_a_scalar_loop(benchmark, record_ratio, tmp_path):
    """Ours also checks, labels and stores the examples; the peer only integrates them, at the same tolerance."""
    near, rng = Arrivals(reference("transfer")), np.random.default_rng(0)
    settings = ground.preset("paper", near.reference.mission).generation
    settings = settings.model_copy(update={"bundle_trajectories": TRAJECTORIES, "points": POINTS})
    generate = partial(ground.generate, near.reference, settings=settings, path=tmp_path / "examples.h5")
    benchmark.pedantic(generate, rounds=1)  # also compiles

    integrator = hy.taylor_adaptive(near.canonical.system, near.reference.arrival, tol=TOLERANCE)
    integrator.pars[:] = near.canonical.parameters(near.reference.smoothing)[: len(integrator.pars)]
    draws = [bundle.draw(near, rng, TRAJECTORIES // 2) for bundle in paper_bundles(near)]
    fractions = np.linspace(0, -1, POINTS)

    def scalar_loop():
        for arrivals, durations in draws:
            for arrival, duration in zip(arrivals, durations, strict=True):
                integrator.time, integrator.state[:] = 0.0, arrival
                integrator.propagate_grid(fractions * duration)

    ours, peer = least_cpu_seconds(generate, scalar_loop, rounds=2)
    print(f"\ntrajectories a second: {TRAJECTORIES / ours:.0f}, scalar loop {TRAJECTORIES / peer:.0f}")
    record_ratio("generation_vs_scalar", peer / ours, at_least=1.2)


def test_cloning_beside_adam(benchmark, record_ratio):
    """The time that each needs for the validation loss which Adam reaches at its best rate, on the same kernel."""
    dataset = ground.generate(reference("transfer"))

    def run(**options):
        began = time.process_time()
        history = ground.train(dataset, settings=ground.TrainingSettings(**options)).provenance["training"]["history"]
        return history[-1]["validation_loss"], time.process_time() - began

    run(steps=1)
    adam = {rate: run(optimiser="adam", learning_rate=rate, steps=ADAM_STEPS) for rate in ADAM_RATES}
    best = min(adam, key=adam.get)
    assert best not in (ADAM_RATES[0], ADAM_RATES[-1]), f"Adam may do better beyond the rates tried: {adam}"
    goal, peer = adam[best]
    tried = ({"steps": steps, "learning_rate": rate} for steps in SOAP_STEPS for rate in SOAP_RATES)
    options = next(options for options in tried if run(**options)[0] <= goal)
    ours = benchmark.pedantic(run, kwargs=options, rounds=1)[1]
    print(f"\nloss {goal:.4f}: SOAP {options} in {ours:.1f} s; Adam (loss, seconds) by rate {adam}")
    record_ratio("cloning_vs_adam", peer / ours, at_least=2)
