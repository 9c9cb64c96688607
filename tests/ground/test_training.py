from itertools import islice

import numpy as np
import pytest
import torch
from support.clones import Interrupted, clone, dataset, interrupt_at, reference

from gcnet import ground
from gcnet.core import InputError
from gcnet.core.mission.two_body import problem_of
from gcnet.ground import checkpoint
from gcnet.ground.neural_ode.cloning import loader as batches
from gcnet.ground.neural_ode.cloning.loop import Cloning
from gcnet.ground.neural_ode.cloning.losses import cosine
from gcnet.ground.neural_ode.cloning.soap import Soap
from gcnet.ground.teachers.indirect.examples import input_origin, input_unit
from gcnet.ground.training import soap

SHORT = ground.TrainingSettings(width=16, steps=300, batch=128)


@pytest.mark.parametrize("mission", ["transfer", "landing"])
def test_the_frozen_clone_follows_examples_that_it_never_saw(mission):
    problem, examples = problem_of(reference(mission).mission), dataset(mission).read("test")
    examples = examples.reshape(-1, problem.inputs + 4)
    commands = clone(mission)((examples[:, :-4] + input_origin(problem)) * input_unit(problem))
    assert np.median(np.linalg.norm(commands[:, :3] - examples[:, -4:-1], axis=1)) < 0.03
    if problem.throttled:
        assert np.mean((commands[:, 3] > 0.5) == (examples[:, -1] < 0)) > 0.98


def test_the_fused_layers_are_torchs_own():
    cloning = Cloning(dataset("landing"), SHORT, 0)
    learner, table = cloning.learner, cloning.held_out["validation"][:200]
    fused, plain = (
        torch.autograd.grad(f(table).square().sum(), learner.weights)[0] for f in (learner, learner.unfused)
    )
    assert fused.numpy() == pytest.approx(plain.numpy(), rel=1e-4, abs=1e-3)


def test_the_papers_loss_is_one_less_the_cosine_plus_the_throttles_squared_error():
    outputs, labels = torch.tensor([[0.0, 2.0, 0.0, 0.0]]), torch.tensor([[0.8, 0.6, 0.0, -0.3]])
    assert cosine(outputs, labels).item() == pytest.approx(1 - 0.6 + 0.5**2)


def test_soap_solves_an_ill_conditioned_problem_that_adam_does_not():
    torch.manual_seed(0)
    inputs = torch.randn(200, 8) * torch.logspace(0, -2, 8) @ torch.linalg.qr(torch.randn(8, 8))[0]
    wanted = torch.randn(3, 8)

    def error(make):
        weights = torch.zeros(24, requires_grad=True)
        optimiser = make(weights)
        for step in range(600):
            optimiser.param_groups[0]["lr"] = 0.1 * (1 - step / 600)
            optimiser.zero_grad()
            (inputs @ (weights.view(3, 8) - wanted).T).square().mean().backward()
            optimiser.step()
        return (weights.view(3, 8) - wanted).norm().item()

    assert error(lambda w: Soap(w, [(3, 8)], 0.1)) < 0.05 * error(lambda w: torch.optim.Adam([w], 0.1))


@pytest.mark.parametrize("seed", range(4))
def test_no_step_of_soap_is_far_longer_than_its_rate_when_the_gradient_turns(seed):
    """Gradients of low rank, as under a single output, leave most directions of the bases without a size."""
    random, optimiser = np.random.default_rng(seed), soap.Soap([(16, 12)])
    for step in range(400):
        if step % 70 == 0:
            gradient = np.outer(random.normal(size=16), random.normal(size=12)) * 10.0 ** random.uniform(-2, 2)
        assert np.sqrt(np.mean(optimiser.change(gradient.ravel(), 1.0) ** 2)) < 2.0


def test_an_epoch_streams_each_sample_once_and_resumes_anywhere(monkeypatch):
    monkeypatch.setattr(batches, "WINDOW", 10_000)
    monkeypatch.setattr(batches, "BLOCK", 64)
    data = dataset("transfer")

    def stream(first):
        return batches.batches(data, lambda rows: torch.from_numpy(rows.reshape(-1, 10)), data.points, 0, first)

    epoch = list(islice(stream(0), data.trajectories("training")))
    assert sorted(torch.cat(epoch)[:, 0].tolist()) == sorted(data.read("training")[..., 0].ravel().tolist())
    assert torch.equal(next(stream(700)), epoch[700])


@pytest.mark.parametrize("options", [{}, {"optimiser": "adam", "schedule": "plateau", "loss": "cosine", "epochs": 2}])
def test_an_interrupted_training_ends_with_the_same_bits(options, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0.0)
    monkeypatch.setattr("os.fsync", lambda file: None)
    settings, data, path = SHORT.model_copy(update=options), dataset("landing"), tmp_path / "checkpoint"
    with pytest.raises(Interrupted):
        ground.train(data, settings=settings, checkpoint=path, progress=interrupt_at(200))
    monkeypatch.setattr(checkpoint, "INTERVAL", 1e9)
    seen = []
    resumed = ground.train(
        data, settings=settings, checkpoint=path, progress=lambda task, done, total: seen.append(done)
    )
    whole = ground.train(data, settings=settings)
    assert seen[0] == 200
    assert (resumed.digest, resumed.provenance) == (whole.digest, whole.provenance)
    assert ground.train(data, settings=settings, checkpoint=path, seed=1).digest != whole.digest

    path.write_bytes(path.read_bytes()[:-1] + b"x")
    with pytest.raises(InputError, match="Delete it"):
        ground.train(data, settings=settings, checkpoint=path)


def test_a_margin_gives_a_trim_that_starts_at_the_design_thrust():
    network = clone("released-margin", steps=300, loss="cosine")
    assert network(reference("released-margin").states[-20])[3] == pytest.approx(108 / 120, abs=0.01)


def test_an_unknown_device_is_named():
    with pytest.raises(InputError, match=r"training\.device.*'abacus'"):
        ground.train(dataset("transfer"), settings=SHORT.model_copy(update={"device": "abacus"}))
