"""Dataset aggregation (Ross, Gordon and Bagnell, arXiv:1011.0686), as in Algorithm 2 of Origer and Izzo."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from gcnet.core.arguments import checked
from gcnet.core.network.definition import Network
from gcnet.core.progress import Progress, silent
from gcnet.ground.checkpoint import Checkpoint
from gcnet.ground.cloning import need_torch
from gcnet.ground.neural_ode.dagger.direct import DirectAggregation
from gcnet.ground.neural_ode.dagger.expert import consult, states_along
from gcnet.ground.neural_ode.dagger.state import Aggregation
from gcnet.ground.neural_ode.refinement.residuals import Misses
from gcnet.ground.neural_ode.refinement.scenarios import Rehearsals
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.refining import check_fits
from gcnet.ground.settings import DaggerSettings, RefinementSettings
from gcnet.ground.teachers.dataset import Dataset

COUNTS = ("solves", "failed", "rejected", "added")


class _Aggregation(Aggregation):
    """With shooting as the expert. It flies and selects on the starts that refinement would, with the same seed."""

    def __init__(self, network: Network, dataset: Dataset, settings: DaggerSettings, seed: int) -> None:
        super().__init__(network, dataset, settings, seed)
        shared = settings.model_dump(
            include={"flights", "training_flights", "validation_flights", "starts", "feedback"}
        )
        flying = RefinementSettings(**shared, dispersion_scale=0.0, propellant_weight=0.0)
        self.misses, self.rehearsals = Misses(dataset.reference, flying), Rehearsals(dataset.reference, flying, seed)
        self.validation = self.rehearsals.validation()

    def judge(self, counts: dict[str, int]) -> None:
        trial = self.misses.fly(self.network, self.validation)
        self._record(float(np.linalg.norm(trial.residuals, axis=1).mean()), self.misses.summary(trial), counts)

    def advance(self) -> None:
        from gcnet.ground.neural_ode.dagger.retraining import paper_losses, relearn

        settings, near, iteration = self.settings, self.rehearsals.near, len(self.history)
        cases, rng = self.rehearsals.training(iteration), generator(self.seed, Purpose.AGGREGATION, iteration)
        shares = (np.arange(settings.states) + rng.uniform(size=(len(cases), settings.states))) / settings.states
        flown = self.misses.fly(self.network, cases).flown
        states = states_along(flown, shares * cases.durations[:, None] / near.problem.time)
        advice = consult(near, cases.starts, states, shares, points=self.dataset.points, margin=settings.cost_margin)
        hard = paper_losses(self.network, near.reference, advice.examples[:, -1]) > settings.threshold
        self.added = np.concatenate([self.added, advice.examples[hard]])
        if len(self.added):
            self.network = relearn(self.network, self.dataset, self.added, settings, self.seed, iteration)
        self.judge({**advice.counts, "added": int(hard.sum())})


@checked
def dagger(
    network: Network,
    dataset: Dataset,
    *,
    settings: DaggerSettings | None = None,
    seed: int = 0,
    progress: Progress = silent,
    checkpoint: Path | None = None,
) -> Network:
    """Fly `network`, solve from the states that it reaches, and clone those solutions beside `dataset`, repeatedly.

    Gives the network with the least miss on a validation set, which may be the first. Its ``provenance["dagger"]``
    counts the `solves`, those that `failed` or were `rejected`, and the trajectories `added`. With a `checkpoint`
    file, an interrupted call goes on after its last whole iteration.
    """
    settings, mission = settings or DaggerSettings(), dataset.reference.mission
    directly = dataset.has_commands or not network.paper_form  # the clone is of commands, and not of costates
    if not directly:
        need_torch()
        from gcnet.ground.neural_ode.cloning.loop import check_device

        check_device(settings.device)
    check_fits(network, mission)
    store = Checkpoint(checkpoint, network.digest, mission.digest(), dataset.summary, settings.model_dump(), seed)
    with threadpool_limits(1):  # the result must not depend on the number of cores
        progress("DAgger", 0, settings.iterations)
        state = (DirectAggregation if directly else _Aggregation)(network, dataset, settings, seed)
        if saved := store.load():
            state.restore(*saved)
        else:
            state.judge(dict.fromkeys(COUNTS, 0))
        while len(state.history) <= settings.iterations:
            state.advance()
            state.save(store)
            progress("DAgger", len(state.history) - 1, settings.iterations)

    record = {"settings": settings.model_dump(), "seed": seed, "history": state.history}
    totals = {name: sum(entry["expert"][name] for entry in state.history) for name in COUNTS}
    record |= totals | {"best_iteration": state.best_iteration}
    return replace(state.best, envelope=None, provenance={**network.provenance, "dagger": record})
