"""Solve the optimal-control problem, generate examples, clone them and refine the network."""

from gcnet.ground.cloning import first_network, train
from gcnet.ground.neural_ode.dagger.loop import dagger
from gcnet.ground.presets import PRESETS, estimate_seconds, preset
from gcnet.ground.refining import refine
from gcnet.ground.settings import DaggerSettings, GenerationSettings, Preset, RefinementSettings, TrainingSettings
from gcnet.ground.solving import solve
from gcnet.ground.teachers.choice import complete_starts, generate, optimum_of, sample_starts
from gcnet.ground.teachers.dataset import Dataset, load_dataset
from gcnet.ground.training.envelope import with_envelope
from gcnet.ground.training.monitoring import with_monitors

__all__ = [
    "PRESETS",
    "DaggerSettings",
    "Dataset",
    "GenerationSettings",
    "Preset",
    "RefinementSettings",
    "TrainingSettings",
    "complete_starts",
    "dagger",
    "estimate_seconds",
    "first_network",
    "generate",
    "load_dataset",
    "optimum_of",
    "preset",
    "refine",
    "sample_starts",
    "solve",
    "train",
    "with_envelope",
    "with_monitors",
]
