"""Behavioural cloning: fitting a network to optimal examples."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from gcnet.core.arguments import checked
from gcnet.core.errors import InputError, MissingToolError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.network.definition import Network
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.ground.presets import is_ideal, preset
from gcnet.ground.settings import TrainingSettings
from gcnet.ground.teachers.choice import shooting_form
from gcnet.ground.teachers.dataset import Dataset
from gcnet.ground.training.cloning import clone_commands
from gcnet.ground.training.spirals.scales import lyapunov_network


def _clones_costates(mission: AnyMission, settings: TrainingSettings) -> bool:
    """Only an ideal mission, or the paper's loss, has a use for a clone that is as sharp as its extremals."""
    return is_ideal(mission) or bool(shooting_form(mission) and settings.loss == "cosine")


def need_torch(mission: AnyMission | None = None, settings: TrainingSettings | None = None) -> None:
    if mission and settings and not _clones_costates(mission, settings):
        return
    if find_spec("torch") is None:
        raise MissingToolError("Training needs torch, which is not installed. Run `pip install 'gcnet[train]'`.")


@checked
def train(
    dataset: Dataset,
    *,
    settings: TrainingSettings | None = None,
    seed: int = 0,
    progress: Progress = silent,
    checkpoint: Path | None = None,
) -> Network:
    """Clone the optimal control of `dataset`. With a `checkpoint` file, an interrupted call goes on where it was."""
    settings = settings or preset("quick", dataset.reference.mission).training
    if not (dataset.reference.has_costates and _clones_costates(dataset.reference.mission, settings)):
        return clone_commands(dataset, settings, seed, progress)
    need_torch()
    from gcnet.ground.neural_ode.cloning.loop import clone

    return clone(dataset, settings, seed, progress, checkpoint)


@checked
def first_network(reference: Reference, *, settings: TrainingSettings | None = None, seed: int = 0) -> Network:
    """For a flight to an orbit, in place of a clone: a network that flies a Lyapunov law, and so already arrives."""
    if not (model := model_of(reference.mission)).orbit:
        raise InputError("Only a flight to an orbit can do without examples. Use `generate` and `train`.")
    settings = settings or preset("quick", reference.mission).training
    return replace(
        lyapunov_network(model, settings, seed),
        provenance={"training": {"settings": settings.model_dump(), "seed": seed}},
    )
