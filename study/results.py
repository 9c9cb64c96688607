"""Judging the study's networks, and the paper's figures to set beside theirs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gcnet.core import Network, Reference
from gcnet.core.arrays import Array, Flags, Floats
from gcnet.core.mission.building import model_of
from gcnet.core.progress import Progress
from gcnet.core.run.manifest import StageRecord
from gcnet.core.starts.definition import Starts
from gcnet.ground import Dataset
from gcnet.ground.neural_ode.dagger.loop import COUNTS
from gcnet.ground.neural_ode.refinement.scenarios import Rehearsals
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.teachers.indirect.families import paper_starts
from gcnet.ground.training.mlp import KernelController
from gcnet.sim.flight.loop import fly_block
from gcnet.study.plan import OPTIMISERS, Plan

FORMAT_VERSION = 1
JUDGED_TRAJECTORIES = 500  # of the validation split, for the cloning loss
BATCH_METHODS = ("cloned", *OPTIMISERS, "dagger")

# Position, then velocity: reductions of the mean miss, and the misses of one trajectory in SI units.
PAPER: dict[str, dict[str, list[float]]] = {
    "transfer": {
        "neural_ode_reduction": [0.70, 0.70],
        "dagger_reduction": [0.14, 0.28],
        "single_before": [1_241_662e3, 90.0],
        "single_after": [2_991e3, 0.5],
    },
    "landing": {
        "neural_ode_reduction": [0.98, 0.40],
        "dagger_reduction": [0.22, 0.15],
        "single_before": [452.0, 0.9],
        "single_after": [5.4, 0.5],
    },
}


@dataclass(frozen=True, eq=False)
class Landed:
    """Flights at t*: `misses` has the position's and the velocity's, one flight a row, and counts failed ones too."""

    misses: Array
    failed: Flags
    extra_propellant: Array | None

    def __getitem__(self, rows: slice) -> "Landed":
        extra = None if self.extra_propellant is None else self.extra_propellant[rows]
        return Landed(self.misses[rows], self.failed[rows], extra)

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"flights": len(self.misses), "failed": int(self.failed.sum())}
        for name, misses in zip(("position_error_m", "velocity_error_m_s"), self.misses.T, strict=True):
            summary[name] = {"mean": float(misses.mean()), "max": float(misses.max())}
        if self.extra_propellant is not None:
            summary["extra_propellant_kg"] = float(self.extra_propellant.mean())
        return summary


def starts_of(reference: Reference, plan: Plan, seed: int) -> dict[str, Starts]:
    """The starts to judge on: of the `training` set, `unseen` ones drawn in the same way, and the `nominal` one."""
    batch, single = (Rehearsals(reference, plan.refinements[name], seed) for name in ("adam", "adam-single"))
    near, count = batch.near, plan.unseen_flights
    return {
        "training": batch.training_set.starts[: count if plan.scale == 1.0 else -(-count // 2)],
        "unseen": near.starts(paper_starts(near).draw(near, generator(seed, Purpose.TEST), 2 * count))[:count],
        "nominal": single.training_set.starts,
    }


def _fly(dataset: Dataset, network: Network, *sets: Starts) -> list[Landed]:
    """Each set of starts through the flight loop, with commands held. One block is faster than several."""
    mission, states = dataset.reference.mission, np.vstack([starts.states for starts in sets])
    durations = np.concatenate([np.asarray(starts.time_of_flight) for starts in sets])
    block = fly_block(mission, KernelController(network), states, durations, monitor=False)
    errors = block.states[:, :6] - model_of(mission).aim[:6]
    extra = None
    if dataset.reference.final_mass is not None:
        extra = np.concatenate([np.asarray(starts.final_mass) for starts in sets]) - block.states[:, 6]
    landed = Landed(np.linalg.norm(errors.reshape(-1, 2, 3), axis=2), block.failed, extra)
    ends = np.cumsum([len(starts) for starts in sets])
    return [landed[end - len(starts) : end] for starts, end in zip(sets, ends, strict=True)]


@dataclass(frozen=True, eq=False)
class Evidence:
    """`flown` is by stage, then by the names of `starts_of`. `held_out` are examples that nothing trained on."""

    dataset: Dataset
    plan: Plan
    seed: int
    networks: dict[str, Network]
    flown: dict[str, dict[str, Landed]]
    held_out: Floats

    @classmethod
    def gather(
        cls, dataset: Dataset, networks: dict[str, Network], plan: Plan, seed: int, progress: Progress
    ) -> "Evidence":
        sets, flown = starts_of(dataset.reference, plan, seed), {}
        for done, (stage, network) in enumerate(networks.items()):
            progress("Flying the networks", done, len(networks))
            names = list(sets) if stage in BATCH_METHODS else ["nominal"]
            flown[stage] = dict(zip(names, _fly(dataset, network, *(sets[name] for name in names)), strict=True))
        progress("Flying the networks", len(networks), len(networks))
        return cls(dataset, plan, seed, networks, flown, dataset.read("validation", 0, JUDGED_TRAJECTORIES))


def results_of(evidence: Evidence, records: Mapping[str, StageRecord]) -> dict[str, Any]:
    """What results.json holds, in SI units."""
    from gcnet.ground.neural_ode.dagger.retraining import paper_losses

    reference, methods = evidence.dataset.reference, dict[str, Any]()
    for stage, network in evidence.networks.items():
        methods[stage] = {
            "cpu_s": records[stage].cpu_s,
            "resumed": records[stage].resumed,
            "cloning_loss": float(paper_losses(network, reference, evidence.held_out).mean()),
            "settings": records[stage].settings,
        }
        for name, landed in evidence.flown[stage].items():
            reduction = 1.0 - landed.misses.mean(0) / evidence.flown["cloned"][name].misses.mean(0)
            methods[stage][name] = landed.summary() | {"reduction": reduction.tolist()}
    aggregation = evidence.networks["dagger"].provenance["dagger"]
    methods["dagger"]["expert"] = {name: aggregation[name] for name in COUNTS}
    return {
        "format_version": FORMAT_VERSION,
        "problem": reference.mission.name,
        "scale": evidence.plan.scale,
        "seed": evidence.seed,
        "time_of_flight_s": reference.time_of_flight,
        "examples": records["examples"].summary | {"cpu_s": records["examples"].cpu_s},
        "methods": methods,
        "paper": PAPER[reference.mission.name],
    }
