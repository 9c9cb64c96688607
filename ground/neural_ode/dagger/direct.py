"""DAgger with the direct solver as its expert, in the real loop with the mission's errors."""

from functools import partial

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.definition import Network
from gcnet.core.progress import silent
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.conditions import conditions_of, draw_count
from gcnet.core.system.parallel import map_tasks
from gcnet.ground.neural_ode.dagger.state import Aggregation
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import DaggerSettings, TrainingSettings
from gcnet.ground.teachers.dataset import Dataset, example_origin
from gcnet.ground.teachers.direct.teaching import teacher_of
from gcnet.ground.training.cloning import JUDGED_EXAMPLES, MOST_EXAMPLES, demonstrations, fit_commands
from gcnet.ground.training.mlp import TILE
from gcnet.ground.training.rollouts import Rollouts
from gcnet.ground.training.tape import Stepping, Tape
from gcnet.ground.training.validation import Validation
from gcnet.ground.training.weights import flat_weights, with_weights

LATEST = 0.8  # of a flight: later, a state that has strayed seldom has a flight to the target


def _advice(reference: Reference, points: int, task: tuple[Array, int]) -> list[Array]:
    """A block of examples for each row of a state and the fraction still to go, if it has a flight."""
    teacher, rng = teacher_of(reference), np.random.default_rng(task[1])
    flights = filter(None, (teacher.flight_from(row[:-1], row[-1]) for row in task[0]))
    return [teacher.tube.examples(flight, points, rng) - example_origin(reference) for flight in flights]


class DirectAggregation(Aggregation):
    def __init__(self, network: Network, dataset: Dataset, settings: DaggerSettings, seed: int) -> None:
        super().__init__(network, dataset, settings, seed)
        rollouts = Rollouts(dataset.reference, network)
        self.model, self.tape = rollouts.step.model, Tape(rollouts.step)
        self.validation = Validation(rollouts, settings.validation_flights, 1.0, seed)
        self.added = self.added[..., : len(example_origin(dataset.reference))]  # extremals may have a column more

    def judge(self, counts: dict[str, int]) -> None:
        row = self.validation.judge(flat_weights(self.network), len(self.history))
        self._record(row["penalty"], {name: row[name] for name in ("failed", "flights", "cost")}, counts)

    def advance(self) -> None:
        rng, reference = generator(self.seed, Purpose.AGGREGATION, len(self.history)), self.dataset.reference
        tasks = [(rows, int(rng.integers(2**62))) for rows in self._visited(rng)]
        blocks = [
            block for part in map_tasks(partial(_advice, reference, self.dataset.points), tasks) for block in part
        ]
        if blocks:
            self.added = np.concatenate([self.added, blocks], dtype=np.float32)
            self._relearn(rng)
        solves = sum(len(rows) for rows, _ in tasks)
        self.judge({"solves": solves, "failed": solves - len(blocks), "rejected": 0, "added": len(blocks)})

    def _visited(self, rng: np.random.Generator) -> list[Array]:
        """For each flight of the network, rows of a state on it and the fraction of the flight that was to go."""
        settings, visited = self.settings, list[Array]()
        while len(visited) < settings.flights:
            for path in self._paths(rng):
                path = path[(path[:, -1] > 0.0) & np.isfinite(path).all(1)]
                shares = LATEST * (np.arange(settings.states) + rng.uniform(size=settings.states)) / settings.states
                picked = path[(shares * len(path)).astype(int)] if len(path) else path
                whole = self.model.duration if self.tape.step.timed else path[:, -2].max(initial=self.model.period)
                visited.append(np.column_stack([picked[:, :-2], 1.0 - picked[:, -2] / whole]))
        return visited[: settings.flights]

    def _paths(self, rng: np.random.Generator) -> Array:
        """For some flights and each of their periods: the state, the time and whether it is still flying."""
        normal, rows, seen = rng.standard_normal((TILE, draw_count(self.model))), self.tape.rows, list[Array]()
        conditions = conditions_of(self.model, normal, self.dataset.reference.states[0])
        conditions.sites[:] = 0.0
        columns, weights = (
            np.r_[rows["state"], rows["time"], rows["flying"]],
            flat_weights(self.network).astype(np.float32),
        )
        seed = int(rng.integers(2**62))
        self.tape.fly(weights, conditions, Stepping(), seed, watch=lambda slots: seen.append(slots[:, columns]))
        return np.concatenate(seen).transpose(2, 0, 1)

    def _relearn(self, rng: np.random.Generator) -> None:
        """The added examples are repeated until they have their weight beside the data set's."""
        dataset, settings = self.dataset, self.settings
        own = np.hstack(demonstrations(dataset, "training", MOST_EXAMPLES))
        added = self.added.reshape(-1, own.shape[1]) + example_origin(dataset.reference)
        mixed = np.vstack(
            [own, added[rng.integers(len(added), size=int(min(settings.aggregate_weight, 10.0) * len(own)))]]
        )
        inputs = len(self.model.inputs)
        examples = {
            "training": (mixed[:, :inputs], mixed[:, inputs:]),
            "validation": demonstrations(dataset, "validation", JUDGED_EXAMPLES),
        }
        fitting = TrainingSettings(steps=settings.steps, batch=2 * settings.batch, learning_rate=settings.learning_rate)
        weights, _ = fit_commands(self.network, self.model, examples, fitting, rng, silent)
        self.network = with_weights(self.network, weights.astype(float))
