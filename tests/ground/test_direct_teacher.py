"""The direct solver's examples, judged by flying what is cloned from them."""

import numpy as np
import pytest
from support.landers import lander
from support.models import double_integrator, stopping_integrator

from gcnet import ground
from gcnet.core import InputError
from gcnet.ground.teachers.direct.teaching import Teacher
from gcnet.ground.training.rollouts import Rollouts
from gcnet.ground.training.validation import Validation
from gcnet.ground.training.weights import flat_weights

SMALL_NETWORK = {"width": 24, "depth": 2, "batch": 256}


def work(trajectories):
    return ground.GenerationSettings(bundle_trajectories=trajectories, tube_trajectories=0, spread_trajectories=0)


@pytest.fixture(scope="module")
def landing():
    return ground.generate(ground.solve(lander()), settings=work(1500))


def test_a_flight_to_clone_keeps_reserves_and_ends_gently(landing):
    optimum = landing.reference
    flight = Teacher(optimum).flight_from(optimum.states[0])
    assert optimum["throttle"].max() > 0.999 and flight.controls[:, 3].max() < 0.91
    assert optimum.cost < flight.cost < 1.2 * optimum.cost
    braking = flight.controls[-1, 2] * 8000 / flight.states[-1, 6] - 3.7
    assert 0 < braking < (8000 / optimum.final_mass - 3.7) / 3


def test_demonstrations_are_shuffled_commands_within_the_limits(landing):
    inputs, commands = landing.demonstrations("training", 0, 20)
    assert landing.has_commands and (inputs.shape, commands.shape) == ((20 * 64, 7), (20 * 64, 4))
    assert np.linalg.norm(commands[:, :3], axis=1) == pytest.approx(1, abs=1e-6)
    assert commands[:, 2].min() >= np.cos(np.radians(50)) - 1e-6 and commands[:, 3].min() >= 0.25
    assert inputs[:, 2].min() < 1 and inputs[:, 2].max() > 380
    assert abs(np.corrcoef(inputs[1:, 2], inputs[:-1, 2])[0, 1]) < 0.1


def judged_clone(dataset, steps):
    network = ground.train(dataset, settings=ground.TrainingSettings(steps=steps, **SMALL_NETWORK))
    return Validation(Rollouts(dataset.reference, network), 64, 1.0, seed=0).judge(flat_weights(network), 0)


@pytest.mark.parametrize("make", [double_integrator, stopping_integrator])
def test_a_clone_mostly_arrives_under_errors_with_no_refinement(make):
    row = judged_clone(ground.generate(ground.solve(make()), settings=work(1500)), steps=1200)
    assert row["failed"] < row["flights"] / 2


def test_a_cloned_lander_often_lands_and_otherwise_comes_close(landing):
    """About half of a clone's landings meet every requirement, whatever the seed: the rest is refinement's work."""
    trained, poor = judged_clone(landing, steps=1200), judged_clone(landing, steps=30)
    assert trained["failed"] < 7 / 8 * trained["flights"]
    assert trained["penalty"] < 0.25 * poor["penalty"]


@pytest.mark.slow
def test_the_examples_do_not_depend_on_the_number_of_cores(monkeypatch):
    reference, made = ground.solve(double_integrator()), []
    for workers in "12":
        monkeypatch.setenv("GCNET_WORKERS", workers)
        made.append(ground.generate(reference, settings=work(600), seed=3).read("training"))
    assert np.array_equal(*made)
    assert not np.array_equal(made[0], ground.generate(reference, settings=work(600), seed=4).read("training"))


def test_an_unreachable_part_of_the_region_is_reported_with_an_example():
    """At 1 m/s², no more than about 9 m can be covered from rest to rest in 6 s."""
    reference = ground.solve(double_integrator({'Between("1 m", "3 m")': 'Between("1 m", "13 m")'}))
    coverage = ground.generate(reference, settings=work(2400)).summary["coverage"]
    assert coverage["unreachable_start"][0] > 8.7 and 0.4 < coverage["reachable_share"] < 0.9
    assert f"x = {coverage['unreachable_start'][0]:.7g} m" in coverage["warnings"][0]


WILD = {'Between("-0.2 m/s", "0.2 m/s")': 'Between("-300 m/s", "300 m/s")'}


def test_a_region_with_almost_no_flights_is_taught_by_the_nearest_misses():
    dataset = ground.generate(ground.solve(double_integrator(WILD)), settings=work(10))
    assert dataset.summary["teacher"] == "nearest misses" and dataset.summary["rejected"] == 5
    assert "Narrow the starts" in dataset.summary["coverage"]["warnings"][0]
    assert np.isfinite(dataset.read("training")).all() and dataset.trajectories("validation")


def test_where_the_solver_finds_too_few_flights_the_baseline_teaches(monkeypatch):
    reference = ground.solve(double_integrator({"period=": "baseline=lambda s: [-s.x - 2 * s.v], period="}))
    monkeypatch.setattr(Teacher, "flight_from", lambda *_, **__: None)
    monkeypatch.setenv("GCNET_WORKERS", "1")
    dataset = ground.generate(reference, settings=work(100))
    inputs, commands = dataset.demonstrations("training")
    assert dataset.summary["teacher"] == "baseline" and dataset.summary["coverage"]["reachable_share"] == 1
    assert commands[:, 0] == pytest.approx((-inputs[:, 0] - 2 * inputs[:, 1]).clip(-1, 1), abs=1e-4)


def test_examples_are_refused_under_other_constraints(landing):
    with pytest.raises(InputError, match="another problem"):
        ground.load_dataset(landing.path, ground.solve(lander(constraints={"tilt": 0.6})))


def test_dagger_mends_a_poor_clone(landing):
    poor = ground.train(landing, settings=ground.TrainingSettings(steps=30, **SMALL_NETWORK))
    settings = ground.DaggerSettings(iterations=1, flights=3, states=3, steps=500, batch=128, learning_rate=5e-3)
    record = ground.dagger(poor, landing, settings=settings).provenance["dagger"]
    assert record["solves"] == 9 and record["added"] == 9 - record["failed"] > 0
    assert record["history"][1]["score"] < 0.5 * record["history"][0]["score"]
