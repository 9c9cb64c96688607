"""Cloning optimal commands through a network's head, as a sane start for refinement on whole flights."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import heyoka as hy
import numpy as np
from threadpoolctl import threadpool_limits

from gcnet.core.arrays import Array, Floats
from gcnet.core.errors import NoSolutionError
from gcnet.core.mission.building import model_of
from gcnet.core.network.blocks import UNHURRIED, Context, Previous, command_of, dot
from gcnet.core.network.definition import Layer, Network
from gcnet.core.progress import Progress
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.sensing import varied_readings
from gcnet.core.symbolic.symbols import HEYOKA, symbols
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import TrainingSettings
from gcnet.ground.teachers.dataset import SPLITS, Dataset
from gcnet.ground.teachers.indirect.examples import as_commands
from gcnet.ground.training.mlp import Kernel
from gcnet.ground.training.remembering import with_memory
from gcnet.ground.training.shaping import shaped_network
from gcnet.ground.training.soap import Soap
from gcnet.ground.training.weights import as_matrices, flat_weights, layer_shapes, with_weights

MOST_EXAMPLES, JUDGED_EXAMPLES = 500_000, 8_192
INSIDE = 0.94  # of a command's range: at its very ends, the head's slope would leave refinement nothing to pull on
ROUNDING = 0.1  # errors below this many standard deviations of a command count squared, and larger ones linearly
CALM = 1e-4  # the price of large outputs
WARM_UP, REPORTS = 100, 20


def _untaught(reference: Reference, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """The reference's own commands, at its states moved as widely as the starts are. They teach no feedback."""
    model, rows = model_of(reference.mission), random.integers(len(reference.times), size=count)
    starts = model.starts(random.standard_normal((count, model.start_draws)))
    to_go = (reference.time_of_flight - reference.times[rows])[:, None]
    moved = (starts - starts.mean(axis=0)) * to_go / reference.time_of_flight
    states = np.hstack([reference.states[rows] + moved, *[to_go] * model.timed])
    return varied_readings(model, states, reference.commands[rows]), reference.commands[rows]


def demonstrations(dataset: Dataset, split: str, most: int) -> tuple[Array, Array]:
    """Rows of inputs and commands."""
    if not dataset.trajectories(split):
        return _untaught(dataset.reference, min(most, JUDGED_EXAMPLES), np.random.default_rng(SPLITS.index(split)))
    trajectories = max(most // dataset.points, 1)
    if dataset.has_commands:
        return dataset.demonstrations(split, 0, trajectories)
    return as_commands(dataset.reference, dataset.read(split, 0, trajectories))


def with_layers(blank: Network, settings: TrainingSettings, random: np.random.Generator) -> Network:
    sizes = [blank.feature_count, *[settings.width] * settings.depth, sum(block.takes for block in blank.head)]
    layers: list[Layer] = []
    for before, after in pairwise(sizes):
        weight = random.normal(size=(after, before)) * (2.0 if layers else 3.0) / before**0.5
        layers.append(
            Layer(weight - weight.mean(axis=1, keepdims=True), np.zeros(after, np.float32), settings.activation)
        )
    layers[-1] = Layer(0.05 * layers[-1].weight, layers[-1].bias)
    return replace(blank, layers=tuple(layers))


def _compiled_loss(network: Network, spread: Array) -> Any:
    """From (outputs, first three offsets, wanted command) to the loss and its gradient by the outputs."""
    outputs, offsets = symbols("output", len(network.layers[-1].bias)), symbols("offset", 3)
    wanted = symbols("wanted", network.commands)
    command = command_of(network.head, Context(HEYOKA, offsets, [0.0] * len(wanted), periods=UNHURRIED), outputs)
    error = [(a - b) * (1.0 / size) for a, b, size in zip(command, wanted, spread.tolist(), strict=True)]
    loss = hy.sqrt(dot(error, error) + ROUNDING**2) - ROUNDING + CALM * dot(outputs, outputs)
    gradient = hy.diff_tensors([loss], outputs, diff_order=1).gradient
    return hy.cfunc([loss, *gradient], [*outputs, *offsets, *wanted])


def fit_commands(
    network: Network,
    model: SymbolicModel,
    examples: dict[str, tuple[Array, Array]],
    settings: TrainingSettings,
    random: np.random.Generator,
    progress: Progress,
) -> tuple[Floats, list[dict[str, Any]]]:
    """Go on from the network's weights, with inputs and commands for "training" and "validation"."""
    low, high = np.array([(control.low, control.high) for control in model.controls]).T
    tables = {}
    for split, (inputs, commands) in examples.items():
        offsets = network.offsets(inputs)
        inside = np.clip(commands, *(0.5 * (high + low + side * INSIDE * (high - low)) for side in (-1, 1)))
        beside = np.column_stack([np.resize(offsets.T, (3, len(offsets))).T, inside])
        tables[split] = network.first_inputs(network.context(offsets)).astype(np.float32), beside
    spread = np.maximum(examples["training"][1].std(axis=0), 0.05 * (high - low) + 1e-30)
    loss, kernel = _compiled_loss(network, spread), Kernel.of(network, max(settings.batch, JUDGED_EXAMPLES))

    def losses(split: str, rows: Any) -> Array:
        features, beside = (table[rows] for table in tables[split])
        return np.asarray(loss(np.vstack([kernel.forward(features).T, beside.T]).copy(), batch_parallel=False))

    count, weights = len(tables["training"][0]), flat_weights(network).astype(np.float32)
    steps = settings.epochs * max(count // settings.batch, 1) if settings.epochs else settings.steps
    optimiser, gradient, history = Soap(layer_shapes(network)), np.empty_like(weights), []
    with threadpool_limits(1):
        for step in range(1, steps + 1):
            batch = losses("training", random.integers(count, size=settings.batch))
            kernel.pull_to_weights(batch[1:].T / settings.batch, gradient)
            rate = settings.learning_rate * min(1.0, step / WARM_UP) * (1.0 - step / (steps + 1))
            weights += optimiser.change(gradient, rate)
            kernel.load(weights)
            if step == steps or step % -(-steps // REPORTS) == 0:
                if not np.isfinite(weights).all():
                    raise NoSolutionError(f"Training diverged by step {step}. Lower training.learning_rate.")
                judged = losses("validation", slice(JUDGED_EXAMPLES))[0].mean()
                history.append({"step": step, "training_loss": batch[0].mean(), "validation_loss": judged})
                progress("Cloning", step, steps)
    return weights, history


def clone_commands(dataset: Dataset, settings: TrainingSettings, seed: int, progress: Progress) -> Network:
    """It takes seconds, so it keeps no checkpoint."""
    model, random = model_of(dataset.reference.mission), generator(seed, Purpose.BATCHES)
    examples = {
        split: demonstrations(dataset, split, most)
        for split, most in (("training", MOST_EXAMPLES), ("validation", JUDGED_EXAMPLES))
    }
    blank = with_memory(shaped_network(dataset.reference, examples["training"][0][:50_000]), dataset.reference)
    network = with_layers(blank, settings, generator(seed, Purpose.WEIGHTS))
    weights, history = fit_commands(network, model, examples, settings, random, progress)
    remembered = sum(block.width for block in blank.features if isinstance(block, Previous))
    if remembered := remembered + (len(blank.memory.scales) if blank.memory else 0):
        # These are the last features. Examples have no past, so their weights have learned nothing.
        as_matrices(weights, layer_shapes(network))[0][:, -1 - remembered : -1] = 0.0
    record = {"settings": settings.model_dump(), "seed": seed, "history": history}
    return replace(with_weights(network, weights.astype(float)), provenance={"training": record})
