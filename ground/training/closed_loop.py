"""Refinement on whole flights: SOAP on fresh starts and errors, with the cost's weight set by the failures seen.

A round takes the learning rate from its highest down to zero. If its best network would not pass, another follows.
The work follows the need: while failures are rarer than the aim, an update flies half the flights, and while the cost
is flat as well, one update stands for two or four.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.network.definition import Network
from gcnet.core.progress import Progress
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.conditions import draw_layout
from gcnet.ground.checkpoint import Checkpoint, Tensors
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import RefinementSettings
from gcnet.ground.training.mlp import TILE
from gcnet.ground.training.objective import Prices, penalties
from gcnet.ground.training.rollouts import FlightSet, Rollouts, whole_groups
from gcnet.ground.training.soap import Soap, clipped_size
from gcnet.ground.training.tail import Tail, tail_of
from gcnet.ground.training.tape import Outcome, Stepping
from gcnet.ground.training.validation import RARE, Row, Validation
from gcnet.ground.training.weights import flat_weights, layer_shapes, with_weights

RATE, WARM_UP, MOMENTUM, MEMORY = 3e-3, 50, 0.9, 0.98
ADJOINT_CAP, LOST_CAP = 30.0, 1.0  # while many flights fail, the steepest gradients are those of chaos
MANY = 0.3  # the share of flights
FINAL_COST_CAP = 3.0  # a cost at the end pulls on every flight, so the steepest few would swamp the rest
STEPS_A_FLIGHT = 50  # what the longest stride leaves of the reference's periods
FINAL_STRIDE = 0.3  # of the longest, since the rarest failures and chatter show only near the real loop
RAMP = 0.25  # of the first round, over which the errors rise to their full size
EASY_RAMP = 2.5  # times as fast, while flights do not fail
FLAT, SETTLED = 0.02, 0.002  # changes of the cost in a step, on the same flights
MOST_PRESSURE = 3.0  # so that a short spell of instability is soon forgotten
WIDENING = 1.15  # of the draws of starts, outages and diverts, so that their rim lies inside what was trained on
REMEMBERED, REPLAYED, JITTER = 256, 0.25, 0.2  # hard flights kept, their share of an update, and how far they move
HOPELESS = 1.5  # of a limit: a flight that misses by more may have no cure, and would be followed for ever
WEAKENED = 0.25  # of the flights of an update, where `weak_actuators` asks for that
WITH_RESETS, RESETS = 0.2, 0.02  # the share of the updates, and of their steps
ROUGHNESS_PRICE, SATURATION_PRICE = 0.02, 1e-3  # in usual costs
LEAST_WEIGHT, FIRST_WEIGHT = 0.5, 2.0
MOST_WEIGHT, MOST_WEIGHT_IN_FIXED_TIME = 20.0, 60.0  # where the time is free, a crash would save much of the cost
EARLY_MARGIN = 10.0  # while the rate is high, rarer failures come from the optimiser's own noise
USUAL_ROUND = 2_000  # updates; a longer round has a lower rate, and is never cut short
PLAIN = 1 / 3  # of the fresh flights are drawn as the mission states, and so show how often it fails
CLOSE, CLOSE_PER_FAILURE = 0.8, 5.0  # a close call uses so much of a limit, and counts as part of a failure
WEIGHT_PACE = 10.0  # e-foldings of the cost's weight in a round without a close call
LATE, CAUTION = 0.6, 0.2  # what is left of a round, and the pace near a weight that has proved too high since
RECENT = 0.05  # of a round, over which failures are averaged
JUDGED_AT = (0.5, 0.8, 1.0)  # of a round
MOST_ROUNDS = 3
GENTLE = 0.15  # of the rate, in polishing: the whole would undo the earlier work


@dataclass
class _Record:
    step: int = 0
    longest_stride: float = 1.0
    cost_weight: float = FIRST_WEIGHT
    polishing: bool = False  # a network that was refined before and passes
    pressure: float = 0.0  # the recent rate of failures, over the aim
    too_high: float = 0.0  # the cost's weight at which failures last became too many, late in a round
    failing: float = 0.0  # the recent share of fresh flights
    ramp: float = 0.0  # how far the errors have risen, up to 1
    probed_cost: float = 0.0
    change: float = 0.0  # of that cost in the last step, or half that in the step before
    usual_cost: float = 0.0
    usual_gradient: float = 0.0
    tail: Sequence[float] | None = None
    history: list[Row] = field(default_factory=list)


class _Training:
    def __init__(self, network: Network, reference: Reference, settings: RefinementSettings, seed: int) -> None:
        self.settings, self.seed, self.rollouts = settings, seed, Rollouts(reference, network)
        if settings.weak_actuators and not (self.rollouts.step.model.gains and settings.dispersion_scale):
            raise InputError("refinement.weak_actuators needs an error of thrust or of gain to train on. State one.")
        self.validation = Validation(self.rollouts, settings.judged_flights, settings.failure_margin, seed)
        self.weights = self.best = flat_weights(network)
        self.optimal_cost, self.was_refined = reference.cost, "refinement" in network.provenance
        self.optimiser, self.record = Soap(layer_shapes(network), MOMENTUM, MEMORY), _Record()
        self.hard, self.round = self.validation.flight_set.normal[:0], settings.steps * settings.updates

    @property
    def best_row(self) -> Row:
        return self.validation.best(self.record.history)

    @property
    def at_ease(self) -> bool:
        return self.record.pressure < 1.0 and self.round <= USUAL_ROUND and not self.rollouts.step.model.tail

    def probe(self, stride: float) -> Outcome:
        """Always the same few flights."""
        flight_set = replace(self.validation.flight_set, normal=self.validation.flight_set.normal[:TILE])
        return self.rollouts.fly(self.weights, replace(flight_set, stepping=Stepping(max(stride, 1.0))))

    def judge(self) -> None:
        self.record.history.append(row := self.validation.judge(self.weights, self.record.step))
        if row is self.best_row:
            self.best = self.weights

    def begin(self) -> None:
        """Judge the network as it came, and find the longest stride under which it flies much as it really does."""
        self.judge()
        self.record.usual_cost = max(abs(self.best_row["cost"]), abs(self.optimal_cost))
        self.record.pressure = min(self.best_row["failed"] / self.best_row["flights"] / self.aim(1.0), MOST_PRESSURE)
        if self.was_refined and self.validation.passes(self.best_row):
            self.record.polishing, self.record.ramp = True, 1.0
        coarse, normal = self.rollouts.step.coarse, self.validation.flight_set.normal[:TILE]

        def usual_penalty(stride: float) -> float:
            outcome = self.rollouts.fly(self.weights, FlightSet(normal, 0.0, 0, Stepping(stride)))
            return float(np.median(penalties(outcome.shares)[0]))

        stride = min(coarse.usual_time / STEPS_A_FLIGHT, self.rollouts.step.longest_span) / coarse.model.period
        real = usual_penalty(1.0)
        for _ in range(3):
            stride /= 1.0 if stride <= 1.0 or usual_penalty(stride) <= 1.5 * real + 5.0 else 2.0
        self.record.longest_stride, self.record.probed_cost = stride, float(self.probe(stride).cost.mean())

    def flight_set(self, count: int, left: float) -> tuple[FlightSet, int]:
        """The flights of an update, and how many of them, at the front, are fresh."""
        random, flights = generator(self.seed, Purpose.ROLLOUTS, count), whole_groups(self.settings.flights)
        flights = min(max(whole_groups(flights // 2), TILE), flights) if self.at_ease else flights
        replayed = min(round(REPLAYED * flights), len(self.hard))
        plain, errors = round(PLAIN * (flights - replayed)), draw_layout(self.rollouts.step.model)["parameters"]
        normal = random.standard_normal((flights, self.hard.shape[1]))
        normal[:plain, errors] /= max(self.settings.dispersion_scale, 1.0)
        normal[plain:] *= WIDENING
        normal[plain:, errors] /= WIDENING  # these have a scale of their own
        if self.settings.weak_actuators:
            self.weaken(normal[plain : plain + round(WEAKENED * flights), errors], random)
        if replayed:
            hard = random.choice(self.hard, replayed)
            normal[-replayed:] = math.sqrt(1.0 - JITTER**2) * hard + JITTER * normal[-replayed:]
        # A stride that varies cannot be learned as part of the plant.
        share = FINAL_STRIDE if self.record.polishing else min(1.0, FINAL_STRIDE + 4.0 * left)
        stride = self.record.longest_stride * random.uniform(0.6, 1.2) * share
        scale = self.settings.dispersion_scale * min(1.0, 0.1 + self.record.ramp)
        cap = ADJOINT_CAP if self.rollouts.step.model.final_cost == hy.expression(0.0) else FINAL_COST_CAP
        cap *= (LOST_CAP / cap) ** min(self.record.failing / MANY, 1.0)
        resets = self.rollouts.step.learns_resets and random.random() < WITH_RESETS
        stepping = Stepping(max(stride, 1.0), cap, RESETS * resets)
        return FlightSet(normal, scale, int(random.integers(2**62)), stepping), flights - replayed

    def weaken(self, normal: Array, random: np.random.Generator) -> None:
        """Lowers every gain that these draws of parameters decide, by one share for each flight."""
        model, loss = self.rollouts.step.model, random.uniform(0.0, self.settings.weak_actuators, len(normal))
        for place in model.gains:
            normal[:, place] -= loss / (model.parameters[place].spread * self.settings.dispersion_scale)

    def learn_from(self, outcome: Outcome, normal: Array, left: float, pace: int) -> None:
        """Remember the hardest of these fresh flights, and move the cost's weight as a Lagrange multiplier."""
        record, worst = self.record, outcome.shares.max(axis=1)
        self.hard = np.vstack([self.hard, normal[np.argsort(worst)[-len(worst) // 64 :]]])[-REMEMBERED:]
        # Flights that give up are cheap. If they set the unit of the cost, giving up would pay without end.
        if (cost := float(np.abs(outcome.cost).mean())) > record.usual_cost or (worst > 1.0).mean() < MANY:
            record.usual_cost += 0.05 * (cost - record.usual_cost)
        record.failing += 0.1 * (float((worst > 1.0).mean()) - record.failing)
        plain = outcome.shares[: round(PLAIN * len(worst))]
        # A limit that every flight rides by the same small distance is no sign of failures to come.
        usual = np.median(outcome.shares, axis=0)
        close = np.where(usual > CLOSE, 0.5 * (1.0 + np.minimum(usual, 1.0)), CLOSE)
        rate = 0.5 * float((plain > 1.0).any(axis=1).mean() + (plain > close).any(axis=1).mean() / CLOSE_PER_FAILURE)
        memory = max(RECENT * self.round / pace, 1.0)
        before, record.pressure = (
            record.pressure,
            min(record.pressure + (rate / self.aim(left) - record.pressure) / memory, MOST_PRESSURE),
        )
        if before < 2.0 <= record.pressure and left < LATE:
            record.too_high = record.cost_weight
        if record.ramp < 1.0:
            record.ramp = min(record.ramp + pace * (EASY_RAMP if self.at_ease else 1.0) / (RAMP * self.round), 1.0)
        else:
            rise = min(1.0 - record.pressure, 4.0 * left)  # near the end, a rise too many could not be undone
            rise = min(rise, CAUTION) if 0.4 * record.too_high < record.cost_weight < record.too_high else rise
            weight = record.cost_weight * math.exp(pace * WEIGHT_PACE * rise / self.round)
            most = MOST_WEIGHT_IN_FIXED_TIME if self.rollouts.step.timed else MOST_WEIGHT
            record.cost_weight = min(max(weight, LEAST_WEIGHT), most)

    def follow_failures(self, outcome: Outcome, normal: Array) -> None:
        """Remember again a few replayed flights that were still close calls.

        Their jitter keeps the law of the draws, so they wander among the likeliest failures until those are cured.
        """
        if self.validation.aim < RARE:
            worst = outcome.shares.max(axis=1)
            close = normal[(worst > CLOSE) & (worst < HOPELESS)][: self.settings.flights // 64]
            self.hard = np.vstack([self.hard, close])[-REMEMBERED:]

    def aim(self, left: float) -> float:
        """The rate of failures to steer for. It tightens late in a round."""
        final, early = self.validation.aim, self.validation.allowed / EARLY_MARGIN
        return float(final * max(early / final, 1.0) ** min(max(4.0 * left - 1.0, 0.0), 1.0))

    def update(self, count: int, pace: int) -> None:
        """One that stands for `pace` of the round's."""
        record, left = self.record, 1.0 - count % self.round / self.round
        flight_set, fresh = self.flight_set(count, left)
        # A saturated output has no slope, so a switch could no longer move. By the end it has found its place.
        in_costs = 1.0 / (record.usual_cost or 1.0), ROUGHNESS_PRICE, SATURATION_PRICE * left**2
        cost, roughness, saturation = (record.cost_weight * price for price in in_costs)
        prices = Prices(cost, roughness, saturation, tail=Tail(*record.tail) if record.tail else None)
        outcome, gradient = self.rollouts.differentiate(self.weights, flight_set, prices)
        if not flight_set.stepping.resets:  # which would pass for failures of the mission's own errors
            self.learn_from(Outcome(*(part[:fresh] for part in outcome)), flight_set.normal[:fresh], left, pace)
            self.follow_failures(Outcome(*(part[fresh:] for part in outcome)), flight_set.normal[fresh:])
        if share := self.rollouts.step.model.tail:  # it comes in as the errors reach their full size
            record.tail = tail_of(outcome.cost[:fresh], share, 2.0 * record.ramp - 1.0, prices.tail)
        if (size := float(np.linalg.norm(gradient))) > 0.0 and math.isfinite(size):
            clipped, record.usual_gradient = clipped_size(size, record.usual_gradient, count)
            share = min(GENTLE if record.polishing else 1.0, (USUAL_ROUND / self.round) ** 0.5)
            rate = RATE * min(1.0, (count % self.round + 1) / WARM_UP) * share * left
            self.weights = self.weights + self.optimiser.change(gradient * (clipped / size), min(pace, 2) * rate)

    def advance(self) -> None:
        record, steps, updates = self.record, self.settings.steps, self.settings.updates
        pace = 2 ** ((record.change < FLAT) + (record.change < SETTLED)) if self.at_ease and record.step % steps else 1
        for count in range(record.step * updates, (record.step + 1) * updates, pace):
            self.update(count, pace)
        before, record.probed_cost = record.probed_cost, float(self.probe(record.longest_stride).cost.mean())
        change = min(abs(record.probed_cost - before) / (abs(before) + 1e-300), 2.0 * FLAT)
        record.step, record.change = record.step + 1, max(change, 0.5 * record.change)
        if (record.step - 1) % steps + 1 in {math.ceil(share * steps) for share in JUDGED_AT}:
            self.judge()

    @property
    def planned_steps(self) -> int:
        step, steps = self.record.step, self.settings.steps
        if not steps or (step and step % steps == 0 and self.validation.passes(self.best_row)):
            return step
        return min(step // steps + 1, MOST_ROUNDS) * steps

    def save(self, checkpoint: Checkpoint) -> None:
        own = {"weights": self.weights, "best": self.best, "hard": self.hard}
        checkpoint.save(own | self.optimiser.state, vars(self.record))

    def restore(self, tensors: Tensors, values: dict[str, Any]) -> None:
        self.weights, self.best, self.hard = (tensors.pop(name) for name in ("weights", "best", "hard"))
        self.optimiser.state, self.record = tensors, _Record(**values)


def refine_on_flights(
    network: Network,
    reference: Reference,
    settings: RefinementSettings,
    seed: int,
    progress: Progress,
    checkpoint: Path | None,
) -> tuple[Network, dict[str, Any]]:
    """The best network on the validation flights, which may be `network` itself, and the record of the search."""
    store = Checkpoint(checkpoint, "flights", network.digest, reference.mission.digest(), settings.model_dump(), seed)
    progress("Refining on whole flights", 0, settings.steps)
    state = _Training(network, reference, settings, seed)
    if saved := store.load():
        state.restore(*saved)
    else:
        state.begin()
    while state.record.step < state.planned_steps:
        state.advance()
        if store.due:
            state.save(store)
        progress("Refining on whole flights", state.record.step, state.planned_steps)
    best, record = state.best_row, state.record
    facts = {"history": record.history, "best_step": best["step"], "cost_weight": record.cost_weight}
    return with_weights(network, state.best), facts | {"validation": best}
