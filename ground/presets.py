"""Named settings for every ground stage, and how long they take."""

import math
from typing import Any

from gcnet.core.arguments import checked
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.reference.definition import Reference
from gcnet.ground.neural_ode.presets import TRAJECTORIES, arrival_seconds, cloning_seconds, ideal_tables, paper_tables
from gcnet.ground.settings import Preset, RefinementSettings, TrainingSettings
from gcnet.ground.teachers.choice import shooting_form

PRESETS = ("quick", "standard", "best", "paper")


def is_ideal(mission: AnyMission) -> bool:
    """Whether a precise clone and the Neural ODE are the better method: no errors, and no transfer of many turns."""
    problem, model = shooting_form(mission), model_of(mission)
    return bool(problem and not model.dispersed and (model.duration or 0.0) < 2.0 * math.pi * problem.time)


def _on_whole_flights(name: str, mission: AnyMission) -> dict[str, dict[str, Any]]:
    """The clone is only a sane start, so most of the time goes to refinement."""
    steps, flights, margin, judged = {
        "quick": (20, 128, 10, 2_048),
        "standard": (40, 192, 300, 10_240),
        "best": (200, 256, 300, 20_480),
    }[name]
    extremals = {"bundle_trajectories": 1_000, "tube_trajectories": 4_000, "spread_trajectories": 2_000}
    return {
        "generation": extremals if shooting_form(mission) else dict(TRAJECTORIES),
        "training": {"width": 48, "steps": 3_000, "batch": 512},
        "refinement": {"steps": steps, "flights": flights, "failure_margin": margin, "judged_flights": judged},
    }


def _to_an_orbit(name: str) -> dict[str, dict[str, Any]]:
    """A flight has thousands of steps, so a few make an update."""
    steps, flights, judged = {"quick": (10, 16, 512), "standard": (25, 32, 1_024), "best": (80, 64, 4_096)}[name]
    refinement = {
        "steps": steps,
        "flights": flights,
        "judged_flights": judged,
        "failure_margin": 10 if name == "quick" else 300,
    }
    return {"generation": {}, "training": {"width": 32, "activation": "tanh"}, "refinement": refinement}


def whole_flights_preset(mission: AnyMission) -> Preset:
    """`quick` as it would be if the mission were not ideal."""
    return Preset.model_validate(_on_whole_flights("quick", mission))


@checked
def preset(name: str, mission: AnyMission, *, scale: float = 1.0) -> Preset:
    """The settings of a preset for `mission`. `scale` multiplies the trajectories and the cloning steps."""
    if name not in PRESETS:
        raise InputError(f"preset: there is none named {name!r}. Choose from {', '.join(PRESETS)}.")
    if not 0.0 < scale <= 100.0:
        raise InputError(f"scale: {scale} is out of range. Give a factor above 0 and up to 100.")
    if (problem := shooting_form(mission)) and (name == "paper" or is_ideal(mission)):
        tables = paper_tables(problem) if name == "paper" else ideal_tables(name, problem)
    elif name == "paper":
        raise InputError(f"preset: the paper's method cannot take the limits of {mission.name!r}. Choose quick.")
    else:
        tables = _to_an_orbit(name) if model_of(mission).orbit else _on_whole_flights(name, mission)
    for table, key in [*(("generation", key) for key in TRAJECTORIES), ("training", "steps")]:
        if tables[table].get(key):  # with epochs, fewer trajectories already make fewer steps
            tables[table][key] = max(round(tables[table][key] * scale), 16)
    return Preset.model_validate(tables)


def refinement_seconds(refinement: RefinementSettings, training: TrainingSettings, reference: Reference) -> float:
    """The share of `estimate_seconds` that refines a network of the size that `training` makes."""
    asked, mission = refinement.optimiser, reference.mission
    if (problem := shooting_form(mission)) and asked != "whole-flights" and (asked != "auto" or is_ideal(mission)):
        return arrival_seconds(refinement, training, problem)
    return refinement.steps * refinement.updates * (2e-3 + refinement.flights * 1e-4)


@checked
def estimate_seconds(settings: Preset, reference: Reference) -> float:
    """A rough time for the ground stages on a CPU, from rates measured on two cores of an AMD EPYC (Zen 5)."""
    trajectories, problem = (
        sum(getattr(settings.generation, key) for key in TRAJECTORIES),
        shooting_form(reference.mission),
    )
    cloning = cloning_seconds(settings, trajectories, problem) if problem else trajectories * 1e-3
    return cloning + refinement_seconds(settings.refinement, settings.training, reference)
