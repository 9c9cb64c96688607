"""Cloning and refinement on whole flights, with the double integrator, whose least cost is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import norm
from support.clones import Interrupted, interrupt_at
from support.models import FOLDER, double_integrator
from support.runs import gcnet

from gcnet import ground
from gcnet.core import InputError, open_run
from gcnet.ground import checkpoint
from gcnet.ground.training import closed_loop as training
from gcnet.ground.training.rollouts import Rollouts
from gcnet.ground.training.validation import Validation
from gcnet.ground.training.weights import flat_weights

SHORT = ground.RefinementSettings(steps=4, updates=30, flights=128, judged_flights=128)
FEW = {"bundle_trajectories": 500, "tube_trajectories": 1_000, "spread_trajectories": 500}


@cache
def clone(steps=30):
    reference = ground.solve(double_integrator())
    dataset = ground.generate(reference, settings=ground.GenerationSettings(**FEW))
    return ground.train(dataset, settings=ground.TrainingSettings(width=16, depth=2, steps=steps, batch=128)), reference


def test_a_double_integrator_goes_through_every_stage_and_flies_near_its_least_cost(tmp_path):
    small = {f"generation.{key}": value for key, value in FEW.items()}
    small |= {"training.width": 16, "training.steps": 300, "refinement.steps": 5, "simulation.flights": 4}
    gcnet("run", FOLDER / "cart.py", "--out", tmp_path, *(f"--set={key}={value}" for key, value in small.items()))
    assert (tmp_path / "report.html").exists()
    record = open_run(tmp_path).network().provenance["refinement"]
    x, v = np.random.default_rng(0).uniform([1, -0.2], [3, 0.2], (100_000, 2)).T
    least = ((12 * x**2 + 12 * x * v * 6 + 4 * v**2 * 6**2) / 6**3).mean()
    assert record["validation"]["failed"] == 0
    assert 0.8 * least < record["validation"]["cost"] < 1.05 * least  # a flight may end anywhere within its limits


def test_a_network_that_cannot_be_improved_is_handed_on_and_the_record_says_so(monkeypatch):
    monkeypatch.setattr(training, "RATE", 100.0)
    refined = ground.refine(*clone(300), settings=SHORT)
    record = refined.provenance["refinement"]
    assert record["history"][-1]["penalty"] > record["history"][0]["penalty"]
    assert (refined.digest, record["improved"], record["best_step"]) == (clone(300)[0].digest, False, 0)


@pytest.mark.slow
def test_the_result_is_the_same_on_any_number_of_cores_and_after_an_interruption(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0.0)
    monkeypatch.setenv("GCNET_WORKERS", "1")
    whole, path = ground.refine(*clone(), settings=SHORT), tmp_path / "checkpoint"
    with pytest.raises(Interrupted):
        ground.refine(*clone(), settings=SHORT, checkpoint=path, progress=interrupt_at(2))
    monkeypatch.setenv("GCNET_WORKERS", "2")
    seen = []
    resumed = ground.refine(*clone(), settings=SHORT, checkpoint=path, progress=lambda *call: seen.append(call[1]))
    assert seen[:3] == [0, 3, 4]
    assert whole.provenance["refinement"]["improved"]
    assert (resumed.digest, resumed.provenance) == (whole.digest, whole.provenance)


def test_an_optimiser_of_the_neural_ode_gives_way_where_it_does_not_apply():
    refined = ground.refine(
        *clone(), settings=SHORT.model_copy(update={"optimiser": "levenberg-marquardt", "steps": 1})
    )
    assert refined.provenance["refinement"]["optimisers"] == ["whole-flights"]


def test_nothing_dearer_takes_the_place_of_a_clone_that_passes():
    network, reference = clone()
    validation = Validation(Rollouts(reference, network), 2_048, 10.0, 0)

    def best(*figures):
        rows = [{"failed": failed, "flights": 2_048, "cost": cost, "penalty": 1.0} for failed, cost in figures]
        return rows.index(validation.best(rows))

    assert best((4, 1.0), (0, 3.0)) == 0
    assert best((4, 1.0), (0, 3.0), (1, 0.9)) == 2
    assert best((40, 1.0), (0, 3.0)) == 1
    validation.aim /= 10.0  # as a wider `failure_margin` asks
    assert best((4, 1.0), (0, 3.0)) == 1


def test_an_aim_too_rare_to_be_seen_is_judged_on_wider_draws():
    network, reference = clone()
    rollouts = Rollouts(reference, network)
    assert Validation(rollouts, 2_048, 10.0, 0).widening == 1.0
    validation = Validation(rollouts, 2_048, 1_000.0, 0)
    assert 2_048 * norm.sf(norm.isf(1e-5) / validation.widening) == pytest.approx(4.0)

    def best(*figures):
        usual = {"failed": 0, "flights": 2_048, "penalty": 1.0}
        rows = [usual | {"failed_when_widened": failed, "cost": cost} for failed, cost in figures]
        return rows.index(validation.best(rows))

    assert best((40, 1.0), (9, 1.1), (4, 1.2), (0, 1.3)) == 2
    assert best((6, 1.0), (0, 1.3)) == 0


def test_a_refined_network_that_passes_is_refined_further_in_smaller_steps():
    def first_change(network):
        state = training._Training(network, clone()[1], SHORT, 0)
        state.begin()
        for count in range(3):
            state.update(count, 1)
        return np.abs(state.weights - flat_weights(network)).max()

    refined = ground.refine(*clone(300), settings=SHORT.model_copy(update={"updates": 100}))
    assert refined.provenance["refinement"]["validation"]["failed"] == 0
    assert 0.0 < first_change(refined) < 0.3 * first_change(replace(refined, provenance={}))


def test_a_reserve_for_weak_actuators_is_refused_where_it_would_not_be_trained():
    for name in ("gto-geo", "landing"):
        run = open_run(name)
        with pytest.raises(InputError, match=r"refinement\.weak_actuators: this mission's training cannot use it"):
            ground.refine(run.network(), run.reference(), settings=ground.RefinementSettings(weak_actuators=0.1))


def test_a_data_set_with_no_examples_still_leads_to_a_network_that_arrives():
    reference = clone()[1]
    empty = ground.Dataset(FOLDER, reference, {"splits": {"training": 0, "validation": 0, "test": 0}})
    untaught = ground.train(empty, settings=ground.TrainingSettings(width=16, depth=2, steps=30, batch=128))
    record = ground.refine(untaught, reference, settings=SHORT.model_copy(update={"updates": 100})).provenance
    assert record["refinement"]["history"][0]["failed"] > 100
    assert record["refinement"]["validation"]["failed"] == 0
