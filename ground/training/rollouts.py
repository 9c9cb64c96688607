"""Many flights of one network, on all cores. Each group of them gives the same on any number."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.definition import Network
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.conditions import conditions_of, draw_count, draw_layout
from gcnet.core.system.parallel import map_tasks, worker_count
from gcnet.ground.teachers.choice import optimum_of
from gcnet.ground.training.mlp import GROUP, TILE, Reals
from gcnet.ground.training.objective import Prices, pull_of
from gcnet.ground.training.step import Step
from gcnet.ground.training.tape import Outcome, Stepping, Tape
from gcnet.ground.training.weights import flat_weights, with_weights
from gcnet.sim.campaigns.campaign import OPTIMUM_SAMPLE, interpolated

TIMED_FLIGHTS, TIMED_STEPS = 192, 100  # of the flights that show which starts take long


@dataclass(frozen=True, eq=False)
class FlightSet:
    """Flights, one for each row of standard `normal` values, with every error times `error_scale`.

    Their number is a multiple of `GROUP`. Every other one keeps its site, since a divert may never come.
    """

    normal: Array
    error_scale: float
    noise_seed: int
    stepping: Stepping
    optima: Array | None = None  # what the optimal flight from each start spends, where a limit needs that


def whole_groups(flights: int) -> int:
    return -(-flights // GROUP) * GROUP


@lru_cache(maxsize=2)
def _step(design: bytes) -> tuple[Step, Array]:
    """Each process compiles the loop once. Only `Rollouts` makes these bytes."""
    reference, network = pickle.loads(design)
    return Step(reference, network), reference.states[0]


@lru_cache(maxsize=4)
def _tape(step: Step, flights: int) -> Tape:
    return Tape(step, flights=flights)


def _fly(task: tuple[bytes, Reals, list[FlightSet], Prices | None]) -> list[tuple[Outcome, list[Reals]]]:
    design, weights, blocks, prices = task
    step, centre = _step(design)
    results = []
    for block in blocks:
        tape = _tape(step, len(block.normal))
        conditions = conditions_of(tape.step.model, block.normal, centre, scale=block.error_scale)
        conditions.sites[::2] = 0.0
        outage = min(conditions.outage_duration, tape.step.model.outage_duration)  # a stated length, and not a σ
        conditions = replace(conditions, outage_duration=outage)
        flight = weights, conditions, block.stepping, block.noise_seed
        outcome = tape.fly(*flight, optima=block.optima, remember=prices is not None)
        results.append((outcome, [] if prices is None else tape.gradients(pull_of(outcome, prices))))
    return results


class Rollouts:
    """Flies networks that differ from `network` in their weights alone."""

    def __init__(self, reference: Reference, network: Network) -> None:
        bare = replace(with_weights(network, 0.0 * flat_weights(network)), envelope=None, provenance={})
        self._design, self._reference = pickle.dumps((reference, bare)), reference
        self.step, self._first_weights = _step(self._design)[0], flat_weights(network)

    def _starts(self, normal: Array) -> Array:
        return conditions_of(self.step.model, normal, self._reference.states[0]).starts

    @cached_property
    def _optimum(self) -> Callable[[Array], Array]:
        """Interpolated, since to solve every start would take far longer than to train."""
        normal = np.random.default_rng(0).standard_normal((OPTIMUM_SAMPLE, draw_count(self.step.model)))
        starts = self._starts(normal)
        return interpolated(starts, optimum_of(self._reference)(starts)[1], self.step.nominal_optimum)

    def _terms(self, normal: Array) -> Array:
        starts = normal[:, draw_layout(self.step.model)["start"]]
        return np.hstack([np.tanh(starts), np.abs(starts), np.ones((len(starts), 1))])

    @cached_property
    def _duration_fit(self) -> Array:
        step, normal = self.step, np.random.default_rng(0).standard_normal((TIMED_FLIGHTS, draw_count(self.step.model)))
        stride = max(min(step.coarse.usual_time / TIMED_STEPS, step.longest_span) / step.model.period, 1.0)
        times = self._blocks(self._first_weights, FlightSet(normal, 0.0, 0, Stepping(stride)), None)[0].time
        return np.asarray(np.linalg.lstsq(self._terms(normal), times)[0], float)

    def _in_order(self, weights: Reals, flight_set: FlightSet, prices: Prices | None) -> tuple[Outcome, list[Reals]]:
        """A block flies until its slowest flight ends, so flights that should take as long fly together."""
        if self.step.timed:
            return self._blocks(weights, flight_set, prices)
        order = np.argsort(self._terms(flight_set.normal) @ self._duration_fit, kind="stable")
        outcome, gradients = self._blocks(weights, replace(flight_set, normal=flight_set.normal[order]), prices)
        return Outcome(*(part[np.argsort(order)] for part in outcome)), gradients

    def _blocks(self, weights: Reals, flight_set: FlightSet, prices: Prices | None) -> tuple[Outcome, list[Reals]]:
        normal, seed = flight_set.normal, flight_set.noise_seed
        size = min(whole_groups(-(-len(normal) // worker_count())), TILE)
        blocks = [
            replace(flight_set, normal=normal[first : first + size], noise_seed=seed + first)
            for first in range(0, len(normal), size)
        ]
        if self.step.model.needs_optimum:
            blocks = [replace(block, optima=self._optimum(self._starts(block.normal))) for block in blocks]
        each, weights = min(-(-len(blocks) // worker_count()), 16), weights.astype(np.float32)
        tasks = [(self._design, weights, blocks[i : i + each], prices) for i in range(0, len(blocks), each)]
        outcomes, gradients = zip(*(result for part in map_tasks(_fly, tasks) for result in part), strict=True)
        return Outcome(*map(np.concatenate, zip(*outcomes, strict=True))), [
            group for block in gradients for group in block
        ]

    def fly(self, weights: Reals, flight_set: FlightSet) -> Outcome:
        return self._in_order(weights, flight_set, None)[0]

    def differentiate(self, weights: Reals, flight_set: FlightSet, prices: Prices) -> tuple[Outcome, Reals]:
        """The outcome, and the gradient of the mean loss at these `prices`."""
        outcome, gradients = self._in_order(weights, flight_set, prices)
        return outcome, np.sum(np.array(gradients), axis=0) / len(flight_set.normal)
