"""Solve the optimal-control problem, generate examples, clone them and refine the network."""

from gcnet.ground.dagger import dagger
from gcnet.ground.dataset import Dataset, load_dataset
from gcnet.ground.generation import generate
from gcnet.ground.monitoring import with_envelope
from gcnet.ground.neighbours import complete_starts, sample_starts
from gcnet.ground.optima import optimum_of
from gcnet.ground.presets import PRESETS, estimate_seconds, preset
from gcnet.ground.refinement import refine
from gcnet.ground.settings import DaggerSettings, GenerationSettings, Preset, RefinementSettings, TrainingSettings
from gcnet.ground.solving import solve
from gcnet.ground.training import train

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
    "generate",
    "load_dataset",
    "optimum_of",
    "preset",
    "refine",
    "sample_starts",
    "solve",
    "train",
    "with_envelope",
]
