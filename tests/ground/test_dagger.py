from dataclasses import replace

import numpy as np
import pytest
from support.clones import Interrupted, arriving_clone, cases, clone, dataset, interrupt_at, reference
from support.random_networks import random_network

from gcnet import ground
from gcnet.core import InputError, Starts
from gcnet.core.network.definition import Layer
from gcnet.ground.neural_ode.dagger.expert import consult, states_along
from gcnet.ground.neural_ode.dagger.retraining import paper_losses, relearn
from gcnet.ground.neural_ode.refinement.neural_ode import fly_smooth
from gcnet.ground.teachers.dataset import LABELS
from gcnet.ground.teachers.indirect.examples import input_origin, input_unit
from gcnet.ground.teachers.indirect.families import Arrivals

SHORT = ground.DaggerSettings(
    iterations=2, flights=3, states=4, steps=100, batch=128, training_flights=8, validation_flights=8, starts="paper"
)
ADDING_ALL = SHORT.model_copy(update={"threshold": 0.0})
MISSIONS = ["transfer", "landing", "earth-mars"]


def on_the_reference(mission, shares=(0.1, 0.4, 0.6)):
    """The arguments of `consult` for samples of the optimal flight itself, and the rows that they are."""
    optimal, near = reference(mission), Arrivals(reference(mission))
    rows = (np.array(shares) * len(optimal.times)).astype(int)
    starts = Starts(optimal.states[:1], np.array([optimal.time_of_flight]))
    states = optimal.states[None, rows] / near.problem.state_unit
    return (near, starts, states, optimal.times[None, rows] / optimal.time_of_flight), rows


def inputs_of(examples, mission):
    problem = Arrivals(reference(mission)).problem
    return (examples[..., :-LABELS] + input_origin(problem)) * input_unit(problem)


@pytest.mark.parametrize("mission", MISSIONS)
def test_the_rest_of_an_optimal_flight_is_the_optimum_from_its_states(mission):
    arguments, rows = on_the_reference(mission)
    advice, optimal, problem = consult(*arguments, points=5, margin=1e-4), reference(mission), arguments[0].problem
    assert advice.counts == {"solves": 3, "failed": 0, "rejected": 0}
    first = inputs_of(advice.examples[:, -1], mission)[:, : problem.states]
    assert first / problem.state_unit == pytest.approx(optimal.states[rows] / problem.state_unit, abs=1e-5)
    assert advice.examples[:, -1, -LABELS:-1] == pytest.approx(optimal.commands[rows, :3], abs=1e-3)
    assert np.abs(advice.examples[:, 0, :6]).max() < 1e-6


@pytest.mark.parametrize("mission", ["transfer", "landing"])
def test_a_root_dearer_than_the_neighbouring_optimum_is_rejected(mission):
    (near, starts, states, shares), _ = on_the_reference(mission, (0.6, 0.65))
    late = shares + np.array([0.0, 0.03])  # the second state lags by 3% of the flight, most of it under thrust
    assert consult(near, starts, states, late, points=5, margin=0.02).counts["rejected"] == 1
    assert consult(near, starts, states, late, points=5, margin=0.08).counts["rejected"] == 0


def test_states_without_a_solution_are_counted_and_left_out():
    (near, starts, states, shares), _ = on_the_reference("transfer")
    states[0, 1], states[0, 2, 3] = np.nan, 1e3
    advice = consult(near, starts, states, shares, points=5, margin=0.05)
    assert (advice.counts["failed"], len(advice.examples)) == (2, 1)
    nothing = consult(near, starts, np.full_like(states, np.nan), shares, points=5, margin=0.05)
    assert (nothing.counts["failed"], nothing.examples.shape) == (3, (0, 5, 10))


def test_sampled_states_are_those_of_flights_that_end_there():
    problem, flights = Arrivals(reference("transfer")).problem, cases("transfer", 3)
    shorter = replace(flights, starts=replace(flights.starts, time_of_flight=0.37 * flights.durations))
    whole, part = (fly_smooth(problem, clone("transfer"), each, 1e-5) for each in (flights, shorter))
    sampled = states_along(whole, np.outer(flights.durations / problem.time, [0.37, 1.1]))
    assert sampled[:, 0] == pytest.approx(part.ends, abs=1e-5)
    assert np.isnan(sampled[:, 1]).all()


def moved_origin(network):
    """The same function, with its inputs taken from another origin, as an imported network's may be."""
    first, *rest = network.layers
    first = Layer(first.weight, first.bias + first.weight.sum(1), first.activation)
    return replace(network, origin=network.origin + 1.0 / network.scale, layers=(first, *rest), provenance={})


@pytest.mark.parametrize("mission", MISSIONS)
def test_relearning_sets_out_from_the_network_as_it_is(mission):
    examples, still = dataset(mission).read("test", 0, 4), SHORT.model_copy(update={"learning_rate": 1e-12, "steps": 1})
    states, same = inputs_of(examples, mission), relearn(clone(mission), dataset(mission), examples, still, 0, 1)
    assert same(states) == pytest.approx(clone(mission)(states), abs=1e-3)


def test_an_imported_network_learns_as_its_twin_does():
    own, examples = replace(clone("earth-mars"), provenance={}), dataset("earth-mars").read("test", 0, 4)
    settings, states = SHORT.model_copy(update={"steps": 20}), inputs_of(examples, "earth-mars")
    twins = [relearn(each, dataset("earth-mars"), examples, settings, 0, 1) for each in (own, moved_origin(own))]
    assert twins[0](states)[..., :3] == pytest.approx(twins[1](states)[..., :3], abs=1e-3)


def test_the_weight_decides_between_the_two_data_sets():
    old, optimal = dataset("transfer"), reference("transfer")
    contrary = old.read("test", 0, 8)
    contrary[..., -LABELS:-1] = [0.0, 0.0, 1.0]
    losses = []
    for weight in (0.0, 0.1, 100.0):
        settings = SHORT.model_copy(update={"aggregate_weight": weight, "learning_rate": 3e-3, "steps": 200})
        network = relearn(replace(clone("transfer"), provenance={}), old, contrary, settings, 0, 1)
        losses.append([paper_losses(network, optimal, each).mean() for each in (old.read("validation"), contrary)])
    on_old, on_added = np.transpose(losses)
    assert (np.diff(on_old) > 0).all() and (np.diff(on_added) < 0).all()


def test_the_paper_loss_is_the_printed_one():
    examples, network = dataset("landing").read("test", 0, 4), clone("landing")
    outputs, labels = network.outputs(inputs_of(examples, "landing")), examples[..., -LABELS:]
    cosine = (outputs[..., :3] * labels[..., :3]).sum(-1) / np.linalg.norm(outputs[..., :3], axis=-1)
    printed = (0.5 + 0.5 * np.tanh(outputs[..., 3] / 2) - (labels[..., 3] < 0)) ** 2 + 1 - cosine
    assert paper_losses(network, reference("landing"), examples) == pytest.approx(printed, abs=1e-6)


@pytest.mark.parametrize("mission", MISSIONS)
@pytest.mark.slow
def test_dagger_gives_its_best_network_and_accounts_for_every_solve(mission):
    network = ground.dagger(arriving_clone(mission), dataset(mission), settings=ADDING_ALL)
    record = network.provenance["dagger"]
    assert record["solves"] == 2 * 3 * 4 == record["failed"] + record["rejected"] + record["added"]
    assert record["added"] >= 6
    again = ground.dagger(network, dataset(mission), settings=SHORT.model_copy(update={"iterations": 0}))
    assert again.provenance["dagger"]["history"][0]["score"] == min(entry["score"] for entry in record["history"])


def test_nothing_is_added_or_learned_under_the_threshold():
    first = arriving_clone("transfer")
    network = ground.dagger(first, dataset("transfer"), settings=SHORT.model_copy(update={"threshold": 9}))
    assert (network.provenance["dagger"]["added"], network.digest) == (0, first.digest)


def test_an_interrupted_dagger_ends_with_the_same_bits(tmp_path):
    arguments = arriving_clone("transfer"), dataset("transfer")
    options = {"settings": ADDING_ALL, "checkpoint": tmp_path / "c"}
    with pytest.raises(Interrupted):
        ground.dagger(*arguments, **options, progress=interrupt_at(1))
    seen = []
    resumed = ground.dagger(*arguments, **options, progress=lambda *call: seen.append(call[1]))
    whole = ground.dagger(*arguments, settings=ADDING_ALL)
    assert seen == [0, 2] and all(entry["expert"]["added"] for entry in whole.provenance["dagger"]["history"][1:])
    assert (resumed.digest, resumed.provenance) == (whole.digest, whole.provenance)


def test_a_network_for_another_mission_is_refused():
    with pytest.raises(InputError, match="made for it"):
        ground.dagger(random_network("landing", (8,)), dataset("transfer"))
