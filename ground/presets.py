"""Named settings for every ground stage, and how long they take."""

import math
from typing import Any

from gcnet.core.arguments import checked
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.schema import Mission
from gcnet.core.mission.two_body import problem_of
from gcnet.core.reference.definition import Reference
from gcnet.ground.settings import Preset, RefinementSettings, TrainingSettings

PRESETS = ("quick", "standard", "best", "paper")


def _counts(times: int) -> dict[str, int]:
    return {
        "bundle_trajectories": 8_000 * times,
        "tube_trajectories": 16_000 * times,
        "spread_trajectories": 8_000 * times,
    }


def suits_neural_ode(mission: AnyMission) -> bool:
    """Whether costates are there to train on, and arrival is all that constrains the flight."""
    return isinstance(mission, Mission) and problem_of(mission).suits_shooting


def is_ideal(mission: AnyMission) -> bool:
    """Whether a precise clone and the Neural ODE are the better method: no errors, and no transfer of many turns."""
    if not (isinstance(mission, Mission) and suits_neural_ode(mission)) or model_of(mission).dispersed:
        return False
    return (mission.objective.time_of_flight or 0.0) < 2.0 * math.pi * problem_of(mission).time


def _on_whole_flights(name: str, mission: AnyMission) -> dict[str, dict[str, Any]]:
    """The clone is only a sane start, so most of the time goes to refinement."""
    steps, flights, margin, judged = {
        "quick": (20, 128, 10, 2_048),
        "standard": (40, 192, 300, 10_240),
        "best": (200, 256, 300, 20_480),
    }[name]
    extremals = {"bundle_trajectories": 1_000, "tube_trajectories": 4_000, "spread_trajectories": 2_000}
    return {
        "generation": extremals if suits_neural_ode(mission) else _counts(1),
        "training": {"width": 48, "steps": 3_000, "batch": 512},
        "refinement": {"steps": steps, "flights": flights, "failure_margin": margin, "judged_flights": judged},
    }


def whole_flights_preset(mission: AnyMission) -> Preset:
    """`quick` as it would be if the mission were not ideal."""
    return Preset.model_validate(_on_whole_flights("quick", mission))


def _ideal(name: str, mission: Mission) -> dict[str, dict[str, Any]]:
    data, width, steps, refinements, flights = {
        "quick": (1, 64, 25_000, 36, 64),
        "standard": (2, 64, 80_000, 60, 96),
        "best": (3, 96, 160_000, 80, 128),
    }[name]
    refinement: dict[str, Any] = {"steps": refinements, "flights": flights, "validation_flights": 2 * flights}
    if name == "best" and not problem_of(mission).throttled:
        # Holding commands costs time that a flight of least time cannot make up. As a miss in velocity, that loss
        # goes with a slightly later cut-off; as one in position, it stays.
        refinement |= {"velocity_weight": 0.3, "exact_share": 0.3}
    return {
        "generation": _counts(data),
        "training": {"width": width, "steps": steps},
        "refinement": refinement,
    }


def _paper(mission: Mission) -> dict[str, dict[str, Any]]:
    """The paper's landing settings for a mission that minimises propellant, and otherwise its transfer's."""
    landing = problem_of(mission).throttled
    return {
        "generation": _counts(0)
        | {
            "bundle_trajectories": 300_000 if landing else 400_000,
            "points": 100,
            "spacing": "even",
            "validation_share": 0.2,
            "test_share": 0.0,
        },
        "training": {
            "width": 128,
            "zoom": 0.0,
            "initial_weights": "sharp",
            "optimiser": "adam",
            "loss": "cosine",
            "learning_rate": 5e-5,
            "schedule": "plateau",
            "epochs": 400 if landing else 500,
            "batch": 4096,
        },
        "refinement": {
            "optimiser": "adam",
            "learning_rate": 1e-3 if landing else 3e-5,
            "steps": 5_000,
            "flights": 12 if landing else 8,
            "training_flights": 500,
            "validation_flights": 500,
            "starts": "paper",
            "feedback": "continuous",
            "velocity_weight": 0.4 if landing else 1.5,
            "propellant_weight": 0.0,
            "tolerance": 1e-3 if landing else 1e-2,
            "averaged_steps": 1,
        },
    }


@checked
def preset(name: str, mission: AnyMission, *, scale: float = 1.0) -> Preset:
    """The settings of a preset for `mission`. `scale` multiplies the trajectories and the cloning steps."""
    if name not in PRESETS:
        raise InputError(f"preset: there is none named {name!r}. Choose from {', '.join(PRESETS)}.")
    if not 0.0 < scale <= 100.0:
        raise InputError(f"scale: {scale} is out of range. Give a factor above 0 and up to 100.")
    if isinstance(mission, Mission) and suits_neural_ode(mission) and (name == "paper" or is_ideal(mission)):
        tables = _paper(mission) if name == "paper" else _ideal(name, mission)
    elif name == "paper":
        raise InputError(f"preset: the paper's method cannot take the limits of {mission.name!r}. Choose quick.")
    else:
        tables = _on_whole_flights(name, mission)
    for table, key in [*(("generation", key) for key in _counts(0)), ("training", "steps")]:
        if tables[table].get(key):  # with epochs, fewer trajectories already make fewer steps
            tables[table][key] = max(round(tables[table][key] * scale), 16)
    return Preset.model_validate(tables)


def _weight_count(training: TrainingSettings) -> int:
    return training.width * (training.width * (training.depth - 1) + 18)


def refinement_seconds(refinement: RefinementSettings, training: TrainingSettings, reference: Reference) -> float:
    """The share of `estimate_seconds` that refines a network of the size that `training` makes."""
    asked, mission = refinement.optimiser, reference.mission
    if asked == "whole-flights" or not suits_neural_ode(mission) or (asked == "auto" and not is_ideal(mission)):
        return refinement.steps * refinement.updates * (2e-3 + refinement.flights * 1e-4)
    overhead, share = {"adam": (0.025, 0.12), "line-search": (0.2, 1.0)}.get(asked, (0.12, 1.2))
    step = overhead + share * refinement.flights * (3e-3 + 4e-7 * _weight_count(training))
    # Without zoom, a clone that is always at full thrust chatters near the target, which takes many short steps.
    chatters = not (training.zoom or problem_of(reference.mission).throttled)
    nodes: float = (1e-5 / refinement.tolerance) ** 0.2 * (5.0 if chatters else 1.0)
    return refinement.steps * step * nodes


@checked
def estimate_seconds(settings: Preset, reference: Reference) -> float:
    """A rough time for the ground stages on a CPU, from rates measured on two cores of an AMD EPYC (Zen 5)."""
    data, training = settings.generation, settings.training
    trajectories = data.bundle_trajectories + data.tube_trajectories + data.spread_trajectories
    if not suits_neural_ode(reference.mission):
        return trajectories * 1e-3 + refinement_seconds(settings.refinement, training, reference)
    generating = trajectories * (2.5e-4 if problem_of(reference.mission).throttled else 1e-4)

    weights = _weight_count(training)
    samples = trajectories * data.points * (1.0 - data.validation_share - data.test_share)
    steps = training.epochs * samples / training.batch if training.epochs else training.steps
    step = 4e-4 + training.batch * (2e-7 + 5.5e-11 * weights) + 3e-8 * weights * (training.optimiser == "soap")
    return generating + steps * step + refinement_seconds(settings.refinement, training, reference)
