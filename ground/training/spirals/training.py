"""Closed-loop training of a network that steers to an orbit. It needs no teacher, since it arrives from the first."""

import pickle
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.network.definition import Network
from gcnet.core.progress import Progress
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.conditions import draw_count
from gcnet.core.system.parallel import map_tasks
from gcnet.ground.checkpoint import Checkpoint
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import RefinementSettings
from gcnet.ground.training.mlp import GROUP, Reals
from gcnet.ground.training.soap import Soap, clipped_size
from gcnet.ground.training.spirals.flights import Outcome, Plan, SpiralTape
from gcnet.ground.training.spirals.scales import RESERVE, scales_of
from gcnet.ground.training.weights import flat_weights, layer_shapes, with_weights

RATE, WARM_UP, MOMENTUM, MEMORY = 3e-3, 20, 0.9, 0.98
USUAL_UPDATES = 1_000  # a longer training has a lower rate
FLOWN_REVOLUTIONS, MOST_STRIDE = 40.0, 8.0
LIMIT_PRICE = 0.05  # of the cost, for a flight that just reaches a limit
STEEPEST = 3.0  # the share of a margin beyond which a penalty grows only linearly
OVERTIME = 1.15  # of the time allowed, after which a flight is given up
LAST_OUTAGE = 0.85  # of a training flight: a deadline keeps a reserve for later ones
JUDGED_AT = (0.5, 0.8, 1.0)


@lru_cache(maxsize=2)
def _tape(design: bytes) -> SpiralTape:
    """Each process compiles the loop once. Only `Spirals` makes these bytes."""
    mission, network = pickle.loads(design)
    return SpiralTape(model_of(mission), network)


def _shares(tape: SpiralTape, outcome: Outcome, plan: Plan) -> tuple[Array, float]:
    """Of each limit's margin and, last, of the deadline's, which is given too."""
    deadline = tape.step.scales.deadline(plan.scale > 0.0)
    margin = RESERVE * min(deadline, plan.deadline)
    arrival = outcome.time + np.where(outcome.arrived, 0.0, outcome.to_go)
    return np.column_stack([outcome.shares, 1.0 + (arrival - deadline) / margin]).clip(0.0), margin


def _fly(task: tuple[bytes, Reals, Plan, float | None]) -> tuple[Outcome, Array, Reals | None]:
    """The outcome, its shares and, given the usual cost, the gradient of the summed loss."""
    design, weights, plan, usual_cost = task
    outcome = (tape := _tape(design)).fly(weights, plan, remember=usual_cost is not None)
    shares, margin = _shares(tape, outcome, plan)
    if usual_cost is None:
        return outcome, shares, None
    slopes, price = 2.0 * LIMIT_PRICE * np.minimum(shares, STEEPEST), np.full(GROUP, 1.0 / usual_cost)
    late = slopes[:, -1] / margin
    pulls = {"cost": price, "last_cost": price, "faded": late, "shares": slopes[:, :-1]}
    return (
        outcome,
        shares,
        tape.gradient(pulls | {"to_go": ~outcome.arrived * (late + price * abs(tape.step.scales.burning[-1]))}),
    )


class Spirals:
    """Flies and improves networks that differ from `network` in their weights alone. Flights come in groups."""

    def __init__(self, mission: AnyMission, network: Network) -> None:
        self.model, self.weights = model_of(mission), flat_weights(network)
        bare = replace(with_weights(network, 0.0 * self.weights), envelope=None, provenance={})
        self._design, self.optimiser = pickle.dumps((mission, bare)), Soap(layer_shapes(network), MOMENTUM, MEMORY)
        self.stride = float(np.clip(scales_of(self.model).revolutions / FLOWN_REVOLUTIONS, 1.0, MOST_STRIDE))
        self.usual_gradient = 0.0

    @property
    def tape(self) -> SpiralTape:
        return _tape(self._design)

    def drawn(self, plan: Plan, flights: int, random: np.random.Generator) -> list[Plan]:
        normal = random.standard_normal((-(-flights // GROUP), GROUP, draw_count(self.model)))
        return [plan._replace(normal=group, seed=int(random.integers(2**62))) for group in normal]

    def _flown(self, plans: list[Plan], usual_cost: float | None) -> Iterator[Any]:
        tasks = [(self._design, self.weights.astype(np.float32), plan, usual_cost) for plan in plans]
        return zip(*map_tasks(_fly, tasks), strict=True)

    def fly(self, plans: list[Plan]) -> tuple[Outcome, Array]:
        outcomes, shares, _ = self._flown(plans, None)
        return Outcome(*map(np.concatenate, zip(*outcomes, strict=True))), np.concatenate(shares)

    def update(self, plans: list[Plan], usual_cost: float, count: int, total: int) -> None:
        """Number `count` of `total`. The stride shrinks towards the end, so that little of its error is learned."""
        left = 1.0 - count / total
        plans = [plan._replace(stride=self.stride * min(1.0, 0.4 + 3.0 * left)) for plan in plans]
        gradient = np.sum(list(self._flown(plans, usual_cost))[2], axis=0)
        if 0.0 < (size := float(np.linalg.norm(gradient))) < np.inf:
            clipped, self.usual_gradient = clipped_size(size, self.usual_gradient, count)
            rate = RATE * min(1.0, (count + 1) / WARM_UP) * min(1.0, USUAL_UPDATES / total) ** 0.5 * left
            self.weights = self.weights + self.optimiser.change(gradient * (clipped / size), rate)

    def network(self, like: Network, weights: Array) -> Network:
        network = with_weights(like, weights)
        network.layers[0].weight[:, :6] = 0.0  # whose inputs were zeros in training
        return network


def plan_for(reference: Reference, scale: float) -> Plan:
    longest = float(model_of(reference.mission).longest(reference.time_of_flight))
    return Plan(np.empty(0), scale, 0, reference.time_of_flight, OVERTIME * longest)


def refine_on_spirals(
    network: Network,
    reference: Reference,
    settings: RefinementSettings,
    seed: int,
    progress: Progress,
    checkpoint: Path | None,
) -> tuple[Network, dict[str, Any]]:
    """The best network on the validation flights, which may be `network` itself, and the record of the search."""
    store = Checkpoint(checkpoint, "spirals", network.digest, reference.mission.digest(), settings.model_dump(), seed)
    progress("Refining on whole flights", 0, settings.steps)
    spirals, plan = Spirals(reference.mission, network), plan_for(reference, 1.0)
    validation = spirals.drawn(plan, settings.judged_flights, generator(seed, Purpose.VALIDATION))
    allowed = int((1.0 - spirals.model.probability) / settings.failure_margin * settings.judged_flights)
    plan = plan._replace(scale=settings.dispersion_scale, usual_time=LAST_OUTAGE * plan.usual_time)

    def judged(step: int) -> dict[str, float]:
        outcome, shares = spirals.fly(validation)
        failed = ~outcome.arrived | (outcome.time > plan.deadline / OVERTIME) | (outcome.shares > 1.0).any(axis=1)
        cost = outcome.time if spirals.model.cost.name == "time" else outcome.cost + outcome.last_cost
        penalty = (
            LIMIT_PRICE * (np.minimum(shares, STEEPEST) ** 2).sum(axis=1) + outcome.to_go / reference.time_of_flight
        )
        counts = {"step": step, "failed": int(failed.sum()), "flights": len(failed)}
        return counts | {"cost": float(cost.mean()), "penalty": float(penalty.mean())}

    def rank(row: dict[str, float]) -> tuple[float, float]:
        return max(row["failed"] - allowed, 0), row["cost"]

    if saved := store.load():
        spirals.weights, best = saved[0].pop("weights"), saved[0].pop("best")
        spirals.optimiser.state, (first, history, spirals.usual_gradient) = saved[0], saved[1]["record"]
    else:
        best, first, history = spirals.weights, 0, [judged(0)]
    for step in range(first + 1, settings.steps + 1):
        for count in range((step - 1) * settings.updates, step * settings.updates):
            plans = spirals.drawn(plan, settings.flights, generator(seed, Purpose.ROLLOUTS, count))
            spirals.update(plans, abs(reference.cost), count, settings.steps * settings.updates)
        if step in {int(np.ceil(share * settings.steps)) for share in JUDGED_AT}:
            history.append(judged(step))
            best = spirals.weights if min(history, key=rank) is history[-1] else best
        if store.due:
            own = {"weights": spirals.weights, "best": best}
            store.save(own | spirals.optimiser.state, {"record": [step, history, spirals.usual_gradient]})
        progress("Refining on whole flights", step, settings.steps)
    row = min(history, key=rank)
    return spirals.network(network, best), {"history": history, "best_step": row["step"], "validation": row}


def paths_of(spirals: Spirals, plan: Plan, flights: int = GROUP) -> tuple[Outcome, list[Array]]:
    """For each of the first flights, a row a step: the state, the outputs and the time."""
    tape, seen = spirals.tape, list[Array]()
    kept = np.r_[tape.rows["state"], tape.rows["outputs"], tape.rows["time"], tape.rows["flying"]]
    outcome = tape.fly(spirals.weights, plan, watch=lambda slots: seen.append(slots[:, kept, :flights]))
    steps = np.concatenate([*seen, tape.values[tape.steps, kept, :flights][None]])
    return outcome, [own[: int(own[:, -1].sum()) + 1, :-1] for own in steps.transpose(2, 0, 1)]
