"""The flights that refinement trains and selects on."""

from dataclasses import replace

import numpy as np

from gcnet.core.errors import NoSolutionError
from gcnet.core.mission import Dispersions, Truth
from gcnet.core.reference import Reference
from gcnet.core.starts import Starts
from gcnet.ground.arrivals import Arrivals, Spread, paper_starts
from gcnet.ground.neural_ode import Cases
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import RefinementSettings
from gcnet.sim.dispersions import draw_errors, no_errors
import os

SIGMAS = (
    1.0,
    float(os.environ.get("SIG", 1.7)),
)  # wider than the spread, so that its tail is inside what was trained on
PAPER_WIDENING = 1.15
RAMP_SHARE, RAMP_START = 0.4, 0.02  # dispersions grow from this part of their size over this share of the steps


class Rehearsals:
    """Draws cases for a refinement; each draw depends on the seed and the step alone."""

    def __init__(self, reference: Reference, settings: RefinementSettings, seed: int) -> None:
        self.near, self.settings, self.seed = Arrivals(reference), settings, seed
        self.mission = mission = reference.mission
        self.spread = Spread.fit(self.near, generator(seed, Purpose.SPREAD)) if settings.starts == "spread" else None
        stated = (mission.dispersions, mission.truth) != (Dispersions(), Truth())
        self.dispersed = stated and settings.dispersion_scale > 0
        self._fixed: Cases | None = None

    def _starts(self, rng: np.random.Generator, count: int) -> Starts:
        near = self.near
        if self.settings.starts == "nominal":
            return near.starts((np.tile(near.reference.arrival, (count, 1)), np.full(count, near.duration)))
        spare = count + 8  # for those that are rejected
        if self.spread is None:
            draw = paper_starts(near).draw(near, rng, spare)
        else:
            draw = self.spread.draw(near, rng, spare, SIGMAS)
            if not (near.problem.fixed_time or self.dispersed):
                draw[0][3::4], draw[1][3::4] = paper_starts(near, PAPER_WIDENING).draw(near, rng, spare // 4)
        starts = near.starts(draw)[:count]
        if not len(starts):
            raise NoSolutionError("No optimal flight was found to refine on. Narrow the sigmas in [start].")
        return starts

    def _cases(self, rng: np.random.Generator, count: int, scale: float) -> Cases:
        starts = self._starts(rng, count if self.dispersed or self.settings.starts != "nominal" else 1)
        errors = no_errors(self.mission, len(starts))
        if self.dispersed:  # an outage is a jump that the smooth flight cannot follow
            errors = draw_errors(self.mission, rng.integers(2**62, size=len(starts)), scale=scale)
            errors = replace(errors, outage_duration=0.0)
        lags = self.settings.feedback == "held" and self.settings.sensitivities == "adjoint"
        lag = 0.5 * self.mission.guidance.period * lags + errors.latency
        return Cases(starts, errors, lag, to_cutoff=self.dispersed and not self.near.problem.fixed_time)

    def training_set(self) -> Cases:
        """The fixed training set, where the settings ask for one."""
        if self._fixed is None:
            rng, size = generator(self.seed, Purpose.REFINEMENT), self.settings.training_flights
            self._fixed = self._cases(rng, size or self.settings.flights, self.settings.dispersion_scale)
        return self._fixed

    def training(self, step: int) -> Cases:
        """The cases of a step, counted from 1."""
        settings, rng = self.settings, generator(self.seed, Purpose.REFINEMENT, step)
        if settings.training_flights:
            return self.training_set()[np.sort(rng.permutation(len(self.training_set()))[: settings.flights])]
        ramp = RAMP_START ** max(1.0 - step / (RAMP_SHARE * settings.steps), 0.0)
        return self._cases(rng, settings.flights, settings.dispersion_scale * ramp)

    def validation(self) -> Cases:
        if not self.settings.validation_flights:
            return self.training_set()
        rng = generator(self.seed, Purpose.VALIDATION)
        return self._cases(rng, self.settings.validation_flights, self.settings.dispersion_scale)
