"""What DAgger keeps from one iteration to the next, whichever solver is its expert."""

from typing import Any

import numpy as np

from gcnet.core.network.definition import Network
from gcnet.ground.checkpoint import Checkpoint, Tensors
from gcnet.ground.settings import DaggerSettings
from gcnet.ground.teachers.dataset import Dataset
from gcnet.ground.training.weights import flat_weights, with_weights


class Aggregation:
    def __init__(self, network: Network, dataset: Dataset, settings: DaggerSettings, seed: int) -> None:
        self.dataset, self.settings, self.seed = dataset, settings, seed
        self.network = self.best = network
        self.added = dataset.read("training", 0, 0)
        self.history: list[dict[str, Any]] = []

    @property
    def best_iteration(self) -> int:
        return int(np.argmin([entry["score"] for entry in self.history]))

    def judge(self, counts: dict[str, int]) -> None:
        """Fly the network on the validation set, and record it with the expert's `counts`."""
        raise NotImplementedError

    def advance(self) -> None:
        """Fly, consult the expert, clone again and judge."""
        raise NotImplementedError

    def _record(self, score: float, figures: dict[str, Any], counts: dict[str, int]) -> None:
        iteration = len(self.history)
        self.history.append({"iteration": iteration, "score": score, **figures, "expert": counts})
        if self.best_iteration == iteration:
            self.best = self.network

    def save(self, checkpoint: Checkpoint) -> None:
        tensors: Tensors = {"weights": flat_weights(self.network), "best": flat_weights(self.best), "added": self.added}
        checkpoint.save(tensors, {"history": self.history})

    def restore(self, tensors: Tensors, values: dict[str, Any]) -> None:
        self.network, self.best = (with_weights(self.network, tensors[name]) for name in ("weights", "best"))
        self.added, self.history = tensors["added"], values["history"]
