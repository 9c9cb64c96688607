"""The flights that refinement trains and selects on."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gcnet.core.errors import NoSolutionError
from gcnet.core.mission.building import model_of
from gcnet.core.reference.definition import Reference
from gcnet.core.starts.definition import Starts
from gcnet.ground.neural_ode.refinement.neural_ode import Cases
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import RefinementSettings
from gcnet.ground.teachers.indirect.families import Arrivals, Spread, paper_starts
from gcnet.sim.flight.dispersions import draw_errors, no_errors

WIDEST = 1.7  # times the spread, so that its tail lies inside what was trained on
PAPER_WIDENING = 1.15
POOL = 40  # steps' worth of starts
RAMP_SHARE, RAMP_START = 0.4, 0.02  # dispersions grow from this part of their size over this share of the steps


class Rehearsals:
    """Draws cases for a refinement; each draw depends on the seed and the step alone."""

    def __init__(self, reference: Reference, settings: RefinementSettings, seed: int) -> None:
        self.near, self.settings, self.seed = Arrivals(reference), settings, seed
        self.mission = mission = reference.mission
        self.spread = Spread.fit(self.near, generator(seed, Purpose.SPREAD)) if settings.starts == "spread" else None
        self.dispersed = model_of(mission).dispersed and settings.dispersion_scale > 0

    def _starts(self, rng: np.random.Generator, count: int) -> Starts:
        near = self.near
        if self.settings.starts == "nominal":
            count = count if self.dispersed else 1
            return near.starts((np.tile(near.reference.arrival, (count, 1)), np.full(count, near.duration)))
        spare = count + count // 8 + 8  # for those that are rejected
        if self.spread is None:
            draw = paper_starts(near).draw(near, rng, spare)
        else:
            draw = self.spread.draw_faithfully(near, rng, spare, WIDEST)
            if not (near.problem.fixed_time or self.dispersed):
                draw[0][3::4], draw[1][3::4] = paper_starts(near, PAPER_WIDENING).draw(near, rng, spare // 4)
        starts = near.starts(draw)[:count]
        if not len(starts):
            raise NoSolutionError("No optimal flight was found to refine on. Narrow the sigmas in [start].")
        return starts

    def _cases(self, rng: np.random.Generator, starts: Starts, scale: float) -> Cases:
        errors = no_errors(self.mission, len(starts))
        if self.dispersed:  # seeds that no campaign uses; no outages, whose jumps the smooth flight cannot follow
            errors = draw_errors(self.mission, rng.integers(2**60, 2**62, len(starts)), scale=scale)
            errors = replace(errors, outage_duration=0.0)
        lags = self.settings.feedback == "held" and self.settings.sensitivities == "adjoint"
        lag = 0.5 * self.near.problem.mission.guidance.period * lags + errors.latency
        return Cases(starts, errors, lag, to_cutoff=self.dispersed and not self.near.problem.fixed_time)

    @cached_property
    def training_set(self) -> Cases:
        """The fixed training set; or, where the settings ask for none, a pool too large to be learned by heart."""
        settings, rng = self.settings, generator(self.seed, Purpose.REFINEMENT)
        size = settings.training_flights or settings.flights * min(POOL, settings.screening * settings.steps + 1)
        return self._cases(rng, self._starts(rng, size), settings.dispersion_scale)

    def training(self, step: int) -> Cases:
        """The cases of a step, counted from 1. Those from a pool have new errors, and are still to be screened."""
        settings, rng = self.settings, generator(self.seed, Purpose.REFINEMENT, step)
        order = rng.permutation(len(self.training_set))
        if settings.training_flights:
            return self.training_set[np.sort(order[: settings.flights])]
        ramp = RAMP_START ** max(1.0 - step / max(RAMP_SHARE * settings.steps, 1.0), 0.0)
        starts = self.training_set.starts[order[: settings.screening * settings.flights]]
        return self._cases(rng, starts, settings.dispersion_scale * ramp)

    def validation(self) -> Cases:
        if not self.settings.validation_flights:
            return self.training_set
        rng = generator(self.seed, Purpose.VALIDATION)
        return self._cases(rng, self._starts(rng, self.settings.validation_flights), self.settings.dispersion_scale)
