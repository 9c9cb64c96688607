"""The settings of the paper's trainer, and how long it takes."""

from typing import Any

from gcnet.core.mission.two_body import Problem
from gcnet.ground.settings import Preset, RefinementSettings, TrainingSettings

TRAJECTORIES = {"bundle_trajectories": 8_000, "tube_trajectories": 16_000, "spread_trajectories": 8_000}


def ideal_tables(name: str, problem: Problem) -> dict[str, dict[str, Any]]:
    data, width, steps, refinements, flights = {
        "quick": (1, 64, 25_000, 36, 64),
        "standard": (2, 64, 80_000, 60, 96),
        "best": (3, 96, 160_000, 80, 128),
    }[name]
    refinement: dict[str, Any] = {"steps": refinements, "flights": flights, "validation_flights": 2 * flights}
    if name == "best" and not problem.throttled:
        # Holding commands costs time that a flight of least time cannot make up. As a miss in velocity, that loss
        # goes with a slightly later cut-off; as one in position, it stays.
        refinement |= {"velocity_weight": 0.3, "exact_share": 0.3}
    return {
        "generation": {key: data * count for key, count in TRAJECTORIES.items()},
        "training": {"width": width, "steps": steps},
        "refinement": refinement,
    }


def paper_tables(problem: Problem) -> dict[str, dict[str, Any]]:
    """The paper's landing settings for a mission that minimises propellant, and otherwise its transfer's."""
    landing = problem.throttled
    return {
        "generation": dict.fromkeys(TRAJECTORIES, 0)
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


def _weight_count(training: TrainingSettings) -> int:
    return training.width * (training.width * (training.depth - 1) + 18)


def arrival_seconds(refinement: RefinementSettings, training: TrainingSettings, problem: Problem) -> float:
    """To refine a network of the size that `training` makes."""
    overhead, share = {"adam": (0.025, 0.12), "line-search": (0.2, 1.0)}.get(refinement.optimiser, (0.12, 1.2))
    step = overhead + share * refinement.flights * (3e-3 + 4e-7 * _weight_count(training))
    # Without zoom, a clone that is always at full thrust chatters near the target, which takes many short steps.
    chatters = not (training.zoom or problem.throttled)
    nodes: float = (1e-5 / refinement.tolerance) ** 0.2 * (5.0 if chatters else 1.0)
    return refinement.steps * step * nodes


def cloning_seconds(settings: Preset, trajectories: int, problem: Problem) -> float:
    """To generate the extremals and to clone them."""
    data, training, weights = settings.generation, settings.training, _weight_count(settings.training)
    samples = trajectories * data.points * (1.0 - data.validation_share - data.test_share)
    steps = training.epochs * samples / training.batch if training.epochs else training.steps
    step = 4e-4 + training.batch * (2e-7 + 5.5e-11 * weights) + 3e-8 * weights * (training.optimiser == "soap")
    return trajectories * (2.5e-4 if problem.throttled else 1e-4) + steps * step
