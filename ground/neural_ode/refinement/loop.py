"""Neural ODE refinement: moving all the weights against the miss at arrival."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import FlightError
from gcnet.core.network.definition import Network
from gcnet.core.progress import Progress
from gcnet.core.reference.definition import Reference
from gcnet.ground.checkpoint import Checkpoint, Tensors
from gcnet.ground.neural_ode.refinement.first_order import Adam, LineSearch
from gcnet.ground.neural_ode.refinement.levenberg_marquardt import LevenbergMarquardt
from gcnet.ground.neural_ode.refinement.neural_ode import Cases
from gcnet.ground.neural_ode.refinement.residuals import Misses, Trial
from gcnet.ground.neural_ode.refinement.scenarios import Rehearsals
from gcnet.ground.settings import RefinementSettings
from gcnet.ground.training.weights import flat_weights, with_weights

MOST_VALIDATIONS = 60


class Optimiser(Protocol):
    state: Tensors

    def __init__(self, misses: Misses, settings: RefinementSettings) -> None: ...

    def step(self, weights: Array, trial: Trial) -> Array: ...


OPTIMISERS: dict[str, type[Optimiser]] = {
    "levenberg-marquardt": LevenbergMarquardt,
    "adam": Adam,
    "line-search": LineSearch,
}


@dataclass
class _Record:
    step: int = 0
    best_step: int = 0
    best_score: float = np.inf
    missed: int = 0  # validation flights of the best network that end beyond a requirement
    history: list[dict[str, float]] = field(default_factory=list)


class _Refinement:
    """The state between steps. Weights stay in double precision, so that steps under a float32's last bit add up."""

    def __init__(self, network: Network, reference: Reference, settings: RefinementSettings, seed: int) -> None:
        self.network, self.settings = network, settings
        self.misses, self.rehearsals = Misses(reference, settings), Rehearsals(reference, settings, seed)
        self.validation = self.rehearsals.validation()
        self.optimiser = OPTIMISERS[settings.optimiser](self.misses, settings)
        self.weights = self.best = flat_weights(network)
        self.recent, self.record = self.weights[None], _Record()
        share = settings.exact_share if settings.sensitivities == "adjoint" else 1.0
        self.first_sampled = settings.steps + 1 - round(share * settings.steps) * (settings.feedback == "held")

    def fly(self, weights: Array, cases: Cases, judging: bool = False) -> Trial:
        sampled = self.record.step >= self.first_sampled
        return self.misses.fly(with_weights(self.network, weights), cases, sampled=sampled, judging=judging)

    def judge(self, weights: Array, step: int) -> dict[str, float]:
        """Keep the `weights` of `step` if their mean miss on the validation set is the least so far."""
        trial = self.fly(weights, self.validation, judging=True)
        score = float(np.linalg.norm(trial.residuals, axis=1).mean())
        if score < self.record.best_score:
            self.best, self.record.best_score, self.record.best_step = weights, score, step
            self.record.missed = self.misses.missed(trial)
        return {"step": step, **self.misses.summary(trial)}

    def screened(self, cases: Cases) -> Cases:
        """A step's flights. Rare starts that miss by far would otherwise seldom be among them."""
        places = self.settings.flights
        if len(cases) <= places:
            return cases
        trial, usual = self.misses.fly(with_weights(self.network, self.weights), cases), places - places // 4
        worst = np.argsort(-np.linalg.norm(trial.residuals[usual:], axis=1), kind="stable")[: places - usual]
        return cases[np.append(np.arange(usual), usual + worst)]

    def advance(self) -> None:
        record, settings = self.record, self.settings
        record.step += 1
        if record.step == self.first_sampled:  # scores of the smooth flights no longer compare
            record.best_score = np.inf
            best, best_step = self.best, record.best_step
            self.judge(flat_weights(self.network), 0)  # they may even have misled every step so far
            if best_step:
                self.judge(best, best_step)
        cases = self.screened(self.rehearsals.training(record.step))
        self.weights = self.optimiser.step(self.weights, self.fly(self.weights, cases))
        self.recent = np.vstack([self.recent, self.weights])[-settings.averaged_steps :]
        left = settings.steps - record.step
        if left % -(-settings.steps // MOST_VALIDATIONS) == 0:
            record.history.append(self.judge(self.weights, record.step))
        if left == 0 and len(self.recent) > 1:
            self.judge(self.recent.mean(0), record.step)

    def save(self, checkpoint: Checkpoint) -> None:
        own = {"weights": self.weights, "best": self.best, "recent": self.recent}
        checkpoint.save(own | self.optimiser.state, vars(self.record))

    def restore(self, tensors: Tensors, values: dict[str, Any]) -> None:
        self.weights, self.best, self.recent = (tensors.pop(name) for name in ("weights", "best", "recent"))
        self.optimiser.state, self.record = tensors, _Record(**values)


def refine_arrival(
    network: Network,
    reference: Reference,
    settings: RefinementSettings,
    seed: int,
    progress: Progress,
    checkpoint: Path | None,
) -> tuple[Network, dict[str, Any]]:
    """The network with the least miss on a validation set, and the record of the search."""
    store = Checkpoint(checkpoint, network.digest, reference.mission.digest(), settings.model_dump(), seed)
    progress("Refining", 0, settings.steps)
    state = _Refinement(network, reference, settings, seed)
    if saved := store.load():
        state.restore(*saved)
    else:
        state.record.history.append(state.judge(state.weights, 0))
    while state.record.step < settings.steps:
        state.advance()
        if store.due or state.record.step == settings.steps:  # another optimiser may follow
            state.save(store)
        progress("Refining", state.record.step, settings.steps)

    record = state.record
    if all(entry["failed"] == len(state.validation) for entry in record.history):
        raise FlightError("Every flight of this network diverges, so it cannot be refined. Clone it for more steps.")
    facts = {"history": record.history, "best_step": record.best_step, "missed": record.missed}
    return with_weights(network, state.best), facts
