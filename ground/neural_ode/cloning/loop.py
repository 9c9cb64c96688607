"""The training loop of behavioural cloning. Importing this module imports torch."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from gcnet.core.errors import InputError, NoSolutionError
from gcnet.core.network.definition import Network
from gcnet.core.progress import Progress
from gcnet.ground.checkpoint import Checkpoint
from gcnet.ground.neural_ode.cloning.learner import Learner
from gcnet.ground.neural_ode.cloning.loader import batches
from gcnet.ground.neural_ode.cloning.losses import LOSSES
from gcnet.ground.neural_ode.cloning.soap import Soap
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import TrainingSettings
from gcnet.ground.teachers.dataset import LABELS, Dataset

WARM_UP = 100
REPORTS = 50
JUDGED_SAMPLES = 100_000


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are too small to share out, and the result must not depend on the number of cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)


def check_device(name: str) -> None:
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, NotImplementedError, ImportError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"training.device: torch cannot use {name!r} ({cause}). Choose another, such as cpu."
        ) from None


class Cloning:
    """A learner with its optimiser, schedule and history."""

    def __init__(self, dataset: Dataset, settings: TrainingSettings, seed: int) -> None:
        check_device(settings.device)
        self.dataset, self.settings, self.seed = dataset, settings, seed
        judged = max(JUDGED_SAMPLES // dataset.points, 1)
        sample = dataset.read("training", 0, judged)
        self.learner = Learner(dataset.reference, settings, sample, generator(seed, Purpose.WEIGHTS))
        self.held_out = {split: self.learner.table(dataset.read(split, 0, judged)) for split in ("validation", "test")}
        weights, rate = self.learner.weights, settings.learning_rate
        self.optimiser: torch.optim.Optimizer = (
            Soap(weights, self.learner.shapes, rate)
            if settings.optimiser == "soap"
            else torch.optim.Adam([weights], rate, fused=True)
        )
        self.plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(
            self.optimiser, factor=settings.plateau_factor, patience=settings.plateau_patience
        )
        self.epoch = max(dataset.trajectories("training") * dataset.points // settings.batch, 1)
        self.steps = settings.epochs * self.epoch if settings.epochs else settings.steps
        self.step, self.smoothed_loss = 0, 0.0
        self.history: list[dict[str, float]] = []

    def losses(self, table: Tensor) -> Tensor:
        return LOSSES[self.settings.loss](self.learner(table), table[:, -LABELS:])

    @torch.no_grad()
    def mean_loss(self, table: Tensor) -> float:
        return sum(float(self.losses(part).sum()) for part in table.split(self.settings.batch)) / len(table)

    def descend(self, loss: Tensor) -> None:
        self.learner.weights.grad = torch.autograd.grad(loss, self.learner.weights)[0]
        self.optimiser.step()

    def advance(self, batch: Tensor) -> None:
        self.step += 1
        decays = self.settings.schedule == "decay"
        if decays:
            share = min(1.0, self.step / WARM_UP) * (1.0 - self.step / (self.steps + 1)) ** 1.5
            self.optimiser.param_groups[0]["lr"] = self.settings.learning_rate * share
        loss = self.losses(batch).mean()
        self.descend(loss)
        self.smoothed_loss += (loss.item() - self.smoothed_loss) / min(self.step, 50)
        if not np.isfinite(self.smoothed_loss):
            raise NoSolutionError(f"Training diverged at step {self.step}. Lower training.learning_rate.")
        if self.step == self.steps or self.step % (-(-self.steps // REPORTS) if decays else self.epoch) == 0:
            validation = self.mean_loss(self.held_out["validation"])
            self.history.append({"step": self.step, "training_loss": self.smoothed_loss, "validation_loss": validation})
            if not decays:
                self.plateau.step(validation)

    def save(self, checkpoint: Checkpoint) -> None:
        tensors = {"weights": self.learner.weights, **self.optimiser.state[self.learner.weights]}
        values = {
            "step": self.step,
            "smoothed_loss": self.smoothed_loss,
            "history": self.history,
            "rate": self.optimiser.param_groups[0]["lr"],
            "plateau": self.plateau.state_dict(),
        }
        checkpoint.save({name: tensor.detach().cpu().numpy() for name, tensor in tensors.items()}, values)

    @torch.no_grad()
    def restore(self, tensors: dict[str, Any], values: dict[str, Any]) -> None:
        weights = self.learner.weights
        weights.copy_(torch.tensor(tensors.pop("weights")))
        self.optimiser.state[weights] = {k: torch.tensor(v, device=weights.device) for k, v in tensors.items()}
        self.optimiser.param_groups[0]["lr"] = values["rate"]
        self.plateau.load_state_dict(values["plateau"])
        self.step, self.smoothed_loss, self.history = values["step"], values["smoothed_loss"], values["history"]

    def network(self) -> Network:
        record = {"settings": self.settings.model_dump(), "seed": self.seed, "history": self.history}
        if len(self.held_out["test"]):
            record["test_loss"] = self.mean_loss(self.held_out["test"])
        return replace(self.learner.freeze(), provenance={"training": record})


def clone(dataset: Dataset, settings: TrainingSettings, seed: int, progress: Progress, path: Path | None) -> Network:
    with one_thread():
        cloning = Cloning(dataset, settings, seed)
        checkpoint = Checkpoint(path, settings.model_dump(), seed, dataset.summary, cloning.learner.centre.tolist())
        if saved := checkpoint.load():
            cloning.restore(*saved)
        stream = batches(dataset, cloning.learner.table, settings.batch, seed, cloning.step)
        progress("Cloning", cloning.step, cloning.steps)
        while cloning.step < cloning.steps:
            cloning.advance(next(stream))
            if checkpoint.due:
                cloning.save(checkpoint)
            if cloning.step % 100 == 0 or cloning.step == cloning.steps:
                progress("Cloning", cloning.step, cloning.steps)
        return cloning.network()
