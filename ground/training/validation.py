"""Judging networks in the real loop, on flights that training never sees."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from gcnet.core.symbolic.conditions import draw_count
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.training.mlp import Reals
from gcnet.ground.training.objective import failures, penalties
from gcnet.ground.training.rollouts import FlightSet, Rollouts, whole_groups
from gcnet.ground.training.tail import mean_of_worst
from gcnet.ground.training.tape import Outcome, Stepping

Row = dict[str, float]
MOST_PERIODS, FEWEST_FLIGHTS = 1.5e7, 512
FIRST_LOOK, HOPELESS = 128, 10.0  # flights, and so many times the failures allowed, at which judging stops
NEAR_THE_AIM = 3.0
RARE = 5e-4  # for an aim below this, fresh flights fail too seldom to teach enough
SEEN = 4  # failures among widened draws that stand for an aim too rare to be seen
PROVABLE = 0.3  # of the failures that a mission allows: at this rate, a campaign of ordinary size shows that it passes


class Validation:
    """`aim` is the fraction of flights that may fail before a lower cost stops being the better network."""

    def __init__(self, rollouts: Rollouts, flights: int, failure_margin: float, seed: int) -> None:
        self.rollouts, model, random = rollouts, rollouts.step.model, generator(seed, Purpose.VALIDATION)
        self.allowed = 1.0 - model.probability
        self.aim = self.allowed / failure_margin
        flights = min(
            flights, max(round(MOST_PERIODS * model.period / rollouts.step.coarse.usual_time), FEWEST_FLIGHTS)
        )
        normal = random.standard_normal((whole_groups(flights), draw_count(model)))
        self.flight_set = FlightSet(normal, 1.0, int(random.integers(2**62)), Stepping())
        # Draws so much wider put a limit that fails as rarely as the aim where a few of these flights reach it.
        unseen = self.aim * len(normal) < 1.0 and len(normal) >= FEWEST_FLIGHTS and self.aim < RARE
        self.widening = float(ndtri(self.aim) / ndtri(SEEN / len(normal))) if unseen else 1.0

    def judge(self, weights: Reals, step: int) -> Row:
        normal, seed = self.flight_set.normal, self.flight_set.noise_seed
        outcome = self.rollouts.fly(weights, replace(self.flight_set, normal=normal[:FIRST_LOOK]))
        if len(normal) > FIRST_LOOK and failures(outcome) < max(HOPELESS * self.allowed, 0.1) * FIRST_LOOK:
            rest = replace(self.flight_set, normal=normal[FIRST_LOOK:], noise_seed=seed + FIRST_LOOK)
            outcome = Outcome(*map(np.concatenate, zip(outcome, self.rollouts.fly(weights, rest), strict=True)))
        counts: Row = {"step": step, "failed": failures(outcome), "flights": len(outcome.cost)}
        if self.widening > 1.0 and self.passes(counts):
            wide = replace(self.flight_set, normal=self.widening * normal)
            counts["failed_when_widened"] = failures(self.rollouts.fly(weights, wide))
        cost = mean_of_worst(outcome.cost, self.rollouts.step.model.tail)
        return counts | {"cost": cost, "penalty": float(penalties(outcome.shares)[0].mean())}

    def rank(self, row: Row) -> tuple[float, float, float]:
        """Less is better. Failures come first, until they are as rare as the aim. Then the cost decides."""
        excess = max(row["failed"] - math.floor(self.aim * row["flights"]), 0) / row["flights"]
        return excess, max(row.get("failed_when_widened", 0) - SEEN, 0), row["penalty" if excess else "cost"]

    def best(self, history: Sequence[Row]) -> Row:
        """Where the first already passes, and is near the aim, none that costs more."""
        first = history[0]
        will_do = self.passes(first) and first["failed"] <= NEAR_THE_AIM * self.aim * first["flights"]
        will_do = will_do and first.get("failed_when_widened", 0) <= NEAR_THE_AIM * SEEN
        return min((row for row in history if row["cost"] <= first["cost"] or not will_do), key=self.rank)

    def passes(self, row: Row) -> bool:
        return row["failed"] <= PROVABLE * self.allowed * row["flights"]
