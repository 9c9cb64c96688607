"""From seeds to flights: their starts and errors, and the time that each is allowed."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator

from gcnet.core.arrays import Array, Integers
from gcnet.core.errors import InputError
from gcnet.core.mission.building import model_of
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.conditions import onset_times
from gcnet.core.symbolic.model import Finish
from gcnet.sim.campaigns.optimality import Revisable, revised
from gcnet.sim.controllers.interface import Controller
from gcnet.sim.controllers.loading import Code, guidance_of
from gcnet.sim.flight.batches import Batch, fly_batches, substeps_for
from gcnet.sim.flight.dispersions import Errors, decided_by, draw_normals, no_errors
from gcnet.sim.flight.results import Arrivals

MOST_FLIGHTS, SEED_LIMIT = 10_000_000, 2**32
MILLION = 1_000_000
LATER_SEEDS = 5 * 10**15  # lies beyond the seeds of every campaign's first million flights
OPTIMUM_SAMPLE = 64  # starts that are solved where solving all of them would take longer than flying them
FEW_OPTIMA = 16  # where nothing but the extra cost depends on them

Optimum = Callable[[Array], tuple[Array, Array]]
"""Gives the optimal time of flight from each start state, and the propellant or a model's own cost; NaN for none.

One that is `slow` by an attribute of that name is asked for a sample of the starts, as the direct solver is.
"""


def flight_seeds(campaign: int, rows: Integers) -> Integers:
    """The seeds of the flights with these numbers, counted from 0. They rise, and no two campaigns share one."""
    return np.where(rows < MILLION, campaign * MILLION, LATER_SEEDS + campaign * MOST_FLIGHTS) + rows


def flight_of(seed: int) -> tuple[int, int]:
    """The campaign that has the flight with this seed, and its number there."""
    later = seed >= LATER_SEEDS
    campaign, row = divmod(seed - LATER_SEEDS, MOST_FLIGHTS) if later else divmod(seed, MILLION)
    if not 0 <= campaign < SEED_LIMIT or (later and row < MILLION):
        raise InputError(f"{seed} is not the seed of a flight. Take one from a campaign's results.")
    return campaign, row


def interpolated(starts: Array, values: Array, nominal: float) -> Callable[[Array], Array]:
    """A positive figure of the optimal flight from any start, interpolated between those that were solved."""
    starts, values = starts[values > 0.0], values[values > 0.0]
    varying = np.ptp(starts, axis=0) > 0 if len(starts) else np.zeros(0, bool)
    if not varying.any() or len(starts) < 2 * (varying.sum() + 1):
        return lambda states: np.full(len(states), nominal)
    scale = starts[:, varying].std(axis=0)
    fit = RBFInterpolator(starts[:, varying] / scale, np.log(values), kernel="cubic")
    # Single precision hides the last bits, which depend on how many starts are fitted at once.
    return lambda states: np.exp(fit(states[:, varying] / scale)).astype(np.float32).astype(float)


class Campaign:
    """The flights of the campaign with this `seed`.

    A flight is planned for the optimal time from its start. Where only a sample of the starts is solved, that time is
    interpolated. Where no optimum is known, it is the reference's.
    """

    def __init__(
        self,
        reference: Reference,
        code: Code,
        seed: int,
        optimum: Optimum | None,
        substeps: int,
        progress: Progress = silent,
        scheduler: str | None = None,
    ) -> None:
        substeps = substeps_for(reference.mission, substeps)
        if not 0 <= seed < SEED_LIMIT:
            raise InputError(f"A campaign's seed lies between 0 and {SEED_LIMIT - 1}, and {seed} does not.")
        self.reference, self.mission, self.optimum, self.substeps = reference, reference.mission, optimum, substeps
        self.model, self.seed = model_of(self.mission), seed
        if self.model.needs_optimum and optimum is None:
            raise InputError("requirements.extra_propellant needs the optimum of each start: pass `optimum`.")
        self.controller, self.centre = guidance_of(code, self.mission), np.array(self.model.start)
        if self.model.launch_speed:
            self.centre = reference.states[0].copy()
        quick = reference.has_costates and not getattr(optimum, "slow", False)
        self.solves_every_start = quick or self.model.needs_optimum
        self.progress, self.scheduler = progress, scheduler
        self.in_process = isinstance(code, Controller) and scheduler is None
        self._optima = lru_cache(maxsize=8)(self._optima_of)  # the audit may have the same starts flown again
        self._sample: Array | None = None
        self._fit: Callable[[Array], Array] | None = None

    def fly(self, batches: Sequence[Batch], progress: Progress | None = None) -> list[Arrivals]:
        shown = progress or self.progress
        return fly_batches(batches, progress=shown, in_process=self.in_process, scheduler=self.scheduler)

    def _drawn(self, rows: Integers) -> tuple[Array, Errors]:
        seeds = flight_seeds(self.seed, rows)
        return decided_by(self.mission, draw_normals(self.mission, seeds), seeds, self.centre)

    def _solved(self, starts: Array) -> Array:
        return self._optima(starts.tobytes()).copy()

    def _optima_of(self, rows: bytes) -> Array:
        starts = np.frombuffer(rows).reshape(-1, len(self.centre)).copy()
        optima = np.column_stack(self.optimum(starts)) if self.optimum else np.full((len(starts), 2), np.nan)
        if not isinstance(self.optimum, Revisable):
            return optima
        durations = np.nan_to_num(optima[:, 0], nan=self.reference.time_of_flight)
        overrun, errors = self.model.longest(durations) - durations, no_errors(self.mission, len(starts))
        calm = Batch(self.mission, self.controller, starts, durations, overrun, optima, errors, self.substeps)
        return revised(calm, self.optimum)

    def _solve_sample(self) -> Array:
        if self._sample is None:
            starts = self._drawn(np.arange(OPTIMUM_SAMPLE))[0]
            self._sample = self._solved(starts)
            self._fit = interpolated(starts, self._sample[:, 0], self.reference.time_of_flight)
        return self._sample

    def solved_of(self, flights: int) -> int:
        """How many of the first `flights` are solved for their optimum."""
        sample = FEW_OPTIMA if self.model.duration else OPTIMUM_SAMPLE
        return flights if self.solves_every_start or not self.optimum else min(flights, sample)

    def flights(self, rows: Integers) -> Batch:
        """The flights with these numbers, counted from 0."""
        starts, errors = self._drawn(rows)
        optima, solved = np.full((len(rows), 2), np.nan), rows < self.solved_of(MOST_FLIGHTS)
        if not (self.solves_every_start or self.model.duration or not self.optimum):
            optima[solved] = self._solve_sample()[rows[solved]]
        elif solved.any():
            optima[solved] = self._solved(starts[solved])
        return self.planned(starts, errors, optima)

    def planned(self, starts: Array, errors: Errors, optima: Array | None = None) -> Batch:
        """Flights from any starts. Without `optima`, they are solved only if a requirement needs that."""
        model, nominal = self.model, self.reference.time_of_flight
        if optima is None and self.model.needs_optimum:
            optima = self._solved(starts)
        if model.duration or not self.optimum:
            durations = np.full(len(starts), model.duration if model.finish is Finish.TIME else nominal)
        elif self.solves_every_start and optima is not None:
            durations = np.where(np.isnan(optima[:, 0]), nominal, optima[:, 0])
        else:
            self._solve_sample()
            assert self._fit
            durations = self._fit(starts)
        optima = np.full((len(starts), 2), np.nan) if optima is None else optima
        overrun = self.model.longest(durations) - durations
        return Batch(self.mission, self.controller, starts, durations, overrun, optima, errors, self.substeps)

    def nominal(self) -> Batch:
        """The flight with no dispersion at all."""
        durations = np.array([self.reference.time_of_flight])
        overrun, optima = self.model.longest(durations) - durations, np.full((1, 2), np.nan)
        errors = no_errors(self.mission, 1)
        return Batch(
            self.mission, self.controller, self.centre[None], durations, overrun, optima, errors, self.substeps
        )


def drawn_columns(errors: Errors, durations: Array) -> dict[str, Array]:
    """What chance decided for each flight beside its start, by a name with its unit where the model states one."""
    model = model_of(errors.mission)
    parts = zip(model.parameters, errors.parameters, strict=True)
    columns = {parameter.name: values for parameter, values in parts if parameter.spread or parameter.onset}
    for place, times in zip(model.faults, onset_times(model, errors.onsets, durations, model.period), strict=True):
        columns[f"{model.parameters[place].source} from [s]"] = times
    for label, fractions in (
        ("outage {} from [s]", errors.outages),
        ("dropout {} from [s]", errors.dropouts),
        ("outlier {} at [s]", errors.outliers),
    ):
        columns |= {label.format(k): times for k, times in enumerate(np.sort(fractions, axis=0) * durations, 1)}
    if model.diverts:
        columns |= {f"divert {axis} [m]": moved for axis, moved in zip("xyz", errors.sites, strict=True)}
        columns["divert below [m]"] = errors.divert_below
    return columns


def drawn_for(alone: Batch) -> dict[str, Any]:
    """The start and the errors of a batch's first flight."""
    each = drawn_columns(alone.errors[0], alone.durations[:1])
    return {
        "start": alone.starts[0].tolist(),
        "state_names": [str(state) for state in model_of(alone.mission).states],
        "errors": {name: float(values[0]) for name, values in each.items()},
    }
