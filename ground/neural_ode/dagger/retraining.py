"""DAgger's training: cloning again from a network's present weights. Importing this module imports torch."""

import numpy as np
import torch

from gcnet.core.arrays import Array, Floats
from gcnet.core.errors import NoSolutionError
from gcnet.core.mission.two_body import problem_of
from gcnet.core.network.definition import Network
from gcnet.core.reference.definition import Reference
from gcnet.ground.neural_ode.cloning.learner import ROWS_AT_ONCE, Learner
from gcnet.ground.neural_ode.cloning.loader import batches
from gcnet.ground.neural_ode.cloning.loop import JUDGED_SAMPLES, WARM_UP, one_thread
from gcnet.ground.neural_ode.cloning.losses import LOSSES, cosine
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import DaggerSettings, TrainingSettings
from gcnet.ground.teachers.dataset import LABELS, Dataset
from gcnet.ground.teachers.indirect.examples import input_origin, input_unit


def paper_losses(network: Network, reference: Reference, examples: Floats) -> Array:
    """The paper's cloning loss of a frozen network, for each row of a data set along the last axis of `examples`."""
    problem, rows = problem_of(reference.mission), examples.reshape(-1, examples.shape[-1]).astype(float)
    losses = np.empty(len(rows))
    for first in range(0, len(rows), ROWS_AT_ONCE):
        part = rows[first : first + ROWS_AT_ONCE]
        outputs = network.outputs((part[:, :-LABELS] + input_origin(problem)) * input_unit(problem))
        losses[first : first + len(part)] = cosine(torch.from_numpy(outputs), torch.from_numpy(part[:, -LABELS:]))
    return losses.reshape(examples.shape[:-1])


def relearn(
    network: Network, dataset: Dataset, added: Floats, settings: DaggerSettings, seed: int, iteration: int
) -> Network:
    """`network` after one iteration's Adam steps on ``L(dataset) + aggregate_weight · L(added)``.

    L is the loss that the network was cloned with, and the paper's for one that was cloned elsewhere.
    """
    cloned_with = network.provenance.get("training", {}).get("settings", {})
    kept = {name: cloned_with[name] for name in ("loss", "initial_weights") if name in cloned_with}
    training = TrainingSettings.model_validate({"loss": "cosine", "device": settings.device} | kept)
    rng = generator(seed, Purpose.RELEARNING, iteration)
    with one_thread():
        sample = dataset.read("training", 0, max(JUDGED_SAMPLES // dataset.points, 1))
        learner = Learner(dataset.reference, training, sample, rng, start=network)
        optimiser = torch.optim.Adam([learner.weights], fused=True)
        stream = batches(dataset, learner.table, settings.batch, seed, (iteration - 1) * settings.steps)
        extra = learner.table(added)
        for step in range(1, settings.steps + 1):
            share = min(1.0, step / WARM_UP) * (1.0 - step / (settings.steps + 1))
            optimiser.param_groups[0]["lr"] = settings.learning_rate * share
            chosen = torch.from_numpy(rng.integers(len(extra), size=settings.batch)).to(extra.device)
            table = torch.cat([extra[chosen], next(stream)])
            losses = LOSSES[training.loss](learner(table), table[:, -LABELS:])
            optimiser.zero_grad()
            (losses[settings.batch :].mean() + settings.aggregate_weight * losses[: settings.batch].mean()).backward()
            optimiser.step()
        if not learner.weights.isfinite().all():
            raise NoSolutionError(f"DAgger's training diverged in iteration {iteration}. Lower its learning_rate.")
        return learner.freeze()
