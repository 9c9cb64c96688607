"""The study's settings: the `paper` preset, and what makes up for running it at a smaller scale."""

import math
from dataclasses import dataclass
from typing import Any

from gcnet import ground
from gcnet.core import InputError, Reference
from gcnet.ground.presets import refinement_seconds

OPTIMISERS = ("adam", "line-search", "levenberg-marquardt")
SMALLEST_SCALE = 1e-8
HIGHEST_RATE = 4e-3  # of cloning


@dataclass(frozen=True)
class Effort:
    """A problem's default scale, and the work of each optimiser from that scale up: on batches, and on one flight."""

    scale: float
    batch: dict[str, dict[str, Any]]
    single: dict[str, dict[str, Any]]


EFFORTS = {
    "transfer": Effort(
        0.01,
        batch={
            "adam": {"steps": 2_000},
            "line-search": {"steps": 20, "flights": 32},
            "levenberg-marquardt": {"steps": 20, "flights": 48, "tolerance": 1e-3},
        },
        single={
            "adam": {"steps": 1_500, "learning_rate": 2e-5, "tolerance": 5e-5, "velocity_weight": 3.0},
            "line-search": {"steps": 30, "tolerance": 1e-3},
            "levenberg-marquardt": {"steps": 20, "tolerance": 1e-5},
        },
    ),
    "landing": Effort(
        0.0025,
        batch={
            "adam": {"steps": 5_000},
            "line-search": {"steps": 60, "flights": 32},
            "levenberg-marquardt": {"steps": 20, "flights": 32},
        },
        single={
            "adam": {"steps": 300, "learning_rate": 1e-4},
            "line-search": {"steps": 60},
            "levenberg-marquardt": {"steps": 15},
        },
    ),
}


@dataclass(frozen=True)
class Plan:
    """`refinements` has each optimiser by its name, and on the nominal trajectory alone as ``NAME-single``."""

    scale: float
    generation: ground.GenerationSettings
    training: ground.TrainingSettings
    refinements: dict[str, ground.RefinementSettings]
    dagger: ground.DaggerSettings
    unseen_flights: int

    def seconds(self, reference: Reference) -> float:
        """A rough processor time for all of it."""
        cloning = ground.Preset(
            generation=self.generation, training=self.training, refinement=ground.RefinementSettings(steps=0)
        )
        refining = sum(refinement_seconds(each, self.training, reference) for each in self.refinements.values())
        aggregating = self.dagger.iterations * (
            3e-3 * self.dagger.steps + 0.02 * self.dagger.flights * self.dagger.states
        )
        return ground.estimate_seconds(cloning, reference) + refining + aggregating + 0.25 * self.unseen_flights


def plan_of(reference: Reference, scale: float | None = None, device: str = "cpu") -> Plan:
    """`scale` is the share of the paper's cloning: the trajectories and the epochs each shrink by its square root.

    Under the problem's default scale, everything else shrinks as they do.
    """
    effort = EFFORTS[reference.mission.name]
    scale = effort.scale if scale is None else scale
    if not SMALLEST_SCALE <= scale <= 1.0:
        raise InputError(f"--scale {scale:g}: is out of range. Give a share from {SMALLEST_SCALE:g} to 1, the paper's.")
    paper = ground.preset("paper", reference.mission, scale=math.sqrt(scale))

    def shrunk(count: int, least: int = 1) -> int:
        return max(round(count * min(math.sqrt(scale / effort.scale), 1.0)), least)

    training: dict[str, Any] = {"device": device}
    if scale < 1.0:  # too few steps for the paper's low rate, and too few epochs for its scheduler
        training |= {
            "epochs": math.ceil((paper.training.epochs or 1) * math.sqrt(scale)),
            "batch": 1024,
            "schedule": "decay",
            "learning_rate": min(paper.training.learning_rate / scale, HIGHEST_RATE),
        }

    shared: dict[str, Any] = {
        "feedback": "held",  # as the exported networks fly
        "training_flights": shrunk(500, 8),
        "validation_flights": 500 if scale == 1.0 else shrunk(100, 4),
    }
    alone = {"starts": "nominal", "flights": 1, "training_flights": 1, "validation_flights": 0}
    refinements = {}
    for suffix, work, flights in (("", effort.batch, {}), ("-single", effort.single, alone)):
        for name in OPTIMISERS:
            own = work[name] | {"optimiser": name, "steps": shrunk(work[name]["steps"]), "exact_share": 0.0}
            refinements[name + suffix] = paper.refinement.model_copy(update=shared | flights | own)

    usual = ground.DaggerSettings()
    size = {"iterations": shrunk(usual.iterations), "flights": shrunk(usual.flights, 2), "steps": shrunk(usual.steps)}
    return Plan(
        scale,
        paper.generation,
        paper.training.model_copy(update=training),
        refinements,
        usual.model_copy(update=shared | size | {"starts": "paper", "device": device}),
        500 if scale == 1.0 else shrunk(200, 2),
    )
