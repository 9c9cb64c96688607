"""The errors that guidance does not know, drawn for each flight from that flight's own seed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from gcnet.core.arrays import Array, Integers
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.symbolic.conditions import conditions_of, draw_count, draw_layout
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.sim.flight.streams import CONSTANT_STREAM, DRIFT_STREAM, FAULT_STREAM, NOISE_STREAM, START_STREAM, streams

# Seeds have been published with their results, so the values that a stream gives first never change their meaning.
FIRST_PARAMETERS, FIRST_NOISES = 11, 6
PERIODS_AT_ONCE = 128  # drawn ahead, which bounds memory and does not change the values
EACH_FLIGHT = (
    "seeds",
    "parameters",
    "outages",
    "sites",
    "divert_below",
    "dropouts",
    "outliers",
    "wild",
    "onsets",
    "sums",
)


def noise_width(model: SymbolicModel) -> int:
    """How many of the first states get a normal value in each period."""
    noisy = np.flatnonzero(model.noise)
    return min(max(FIRST_NOISES, int(noisy[-1]) + 1), len(model.sensors)) if len(noisy) else 0


def normal_count(model: SymbolicModel) -> int:
    """How many standard normal values decide a flight, beside its noise: its conditions, then navigation's faults."""
    return draw_count(model) + model.dropouts + model.outliers * (1 + len(model.sensors))


@dataclass(frozen=True, eq=False)
class Errors:
    """The `Conditions` of a block of flights but their starts, and navigation's errors. The last axis is the flight.

    `dropouts` and `outliers` are times as fractions of the flight, and `wild` is what each outlier adds to the states.
    The noise comes from `seeds`. So do the shocks of the drifts. A row of `sums` replaces the sum of each over one
    `stretch` of periods, in units of that sum's σ, so that a search for rare failures can steer it.
    """

    mission: AnyMission
    seeds: Integers
    parameters: Array
    outages: Array
    sites: Array
    divert_below: Array
    outage_duration: float
    noise: Array
    latency: float
    dropouts: Array
    dropout_duration: float
    outliers: Array
    wild: Array
    drift_sizes: Array
    onsets: Array
    sums: Array
    stretch: int = 1

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, flights: Any) -> "Errors":
        chosen = flights if isinstance(flights, slice) else np.atleast_1d(flights)
        return replace(self, **{name: getattr(self, name)[..., chosen] for name in EACH_FLIGHT})

    @classmethod
    def joined(cls, parts: Sequence["Errors"]) -> "Errors":
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in EACH_FLIGHT
        }
        return replace(parts[0], **arrays)

    def of(self, *sources: str) -> Array:
        """The parameters that belong to these errors."""
        return self.parameters[[parameter.source in sources for parameter in model_of(self.mission).parameters]]

    def _normals(self, purpose: int, first_column: int, width: int) -> Iterator[Array]:
        """Standard normal values, as (flights, periods, width). Their `sums` begin at that column."""
        periods = self.stretch * math.ceil(PERIODS_AT_ONCE / self.stretch)
        generators = list(streams(self.seeds, purpose)) if width else []
        draws = np.empty((len(self), periods, width))
        stretches = draws.reshape(len(self), periods // self.stretch, self.stretch, width)
        for first in count(0, periods // self.stretch):
            for generator, own in zip(generators, draws, strict=False):
                generator.standard_normal(out=own)
            sums = self.sums[first : first + periods // self.stretch, first_column : first_column + width].transpose(
                2, 0, 1
            )
            if sums.size:
                steered = stretches[:, : sums.shape[1]]
                steered += sums[:, :, None] / self.stretch**0.5 - steered.mean(axis=2, keepdims=True)
            yield draws

    def shocks(self) -> Iterator[Array]:
        """What drives each drift in each period: normal values with the drift's own σ."""
        for draws in self._normals(DRIFT_STREAM, noise_width(model_of(self.mission)), len(self.drift_sizes)):
            yield from draws.transpose(1, 2, 0) * self.drift_sizes[:, None]

    def navigation(self, durations: Array, period: float) -> Iterator[Array | None]:
        """What is added to the sensed state in each period, or None. Each array is valid until the next."""
        if not (self.noise.any() or self.dropouts.size or self.outliers.size):
            yield from repeat(None)
        periods = self.stretch * math.ceil(PERIODS_AT_ONCE / self.stretch)
        offsets, gap = np.empty((periods, len(self.noise), len(self))), self.dropout_duration
        noises = self._normals(NOISE_STREAM, 0, noise_width(model_of(self.mission)) * bool(self.noise.any()))
        for first, draws in zip(count(0, periods), noises, strict=False):
            width, steps = draws.shape[2], np.arange(first, first + periods)[:, None, None]
            np.multiply(draws.transpose(1, 2, 0), self.noise[:width, None], out=offsets[:, :width])
            offsets[:, width:] = 0.0
            for fraction, wild in zip(self.outliers, self.wild, strict=True):
                offsets += wild * (steps == np.floor(fraction * durations / period))
            for begin in self.dropouts * durations:
                offsets += np.where((begin <= steps * period) & (steps * period < begin + gap), np.nan, 0.0)
            yield from offsets


def draw_normals(mission: AnyMission, seeds: Integers) -> Array:
    """The standard normal values that decide each seed's flight, one flight a row.

    Every error is drawn whether the mission has it or not, so that changing one leaves the others as they were.
    """
    model = model_of(mission)
    places = {name: np.arange(draw_count(model))[place] for name, place in draw_layout(model).items()}
    first, others = np.split(places["parameters"], [FIRST_PARAMETERS])
    later, outages = np.concatenate([places["start"], places["divert"], others, places["faults"]]), places["outages"]
    normal, faults = np.empty((len(seeds), normal_count(model))), np.arange(draw_count(model), normal_count(model))
    for row, generator in zip(normal, streams(seeds, CONSTANT_STREAM), strict=True):
        row[first], row[outages] = generator.standard_normal(len(first)), generator.random(len(outages))
    for columns, purpose in ((later, START_STREAM), (faults, FAULT_STREAM)):
        if len(columns) and len(seeds):
            normal[:, columns] = [generator.standard_normal(len(columns)) for generator in streams(seeds, purpose)]
    normal[:, outages] = ndtri(normal[:, outages])
    return normal


def decided_by(
    mission: AnyMission, normal: Array, seeds: Integers, centre: Array | None = None, scale: float = 1.0
) -> tuple[Array, Errors]:
    """The starts about `centre`, one a row, and the errors that these values decide. `seeds` give the noise."""
    model = model_of(mission)
    drawn = conditions_of(model, normal, model.start if centre is None else centre, scale=scale)
    dropouts, outliers, wild = np.split(normal[:, draw_count(model) :].T, np.cumsum([model.dropouts, model.outliers]))
    return drawn.starts, Errors(
        mission=mission,
        seeds=seeds,
        parameters=drawn.parameters.T,
        outages=drawn.outages.T,
        sites=drawn.sites.T,
        divert_below=drawn.divert_below,
        outage_duration=drawn.outage_duration,
        noise=drawn.noise,
        latency=model.latency,
        dropouts=ndtr(dropouts),
        dropout_duration=model.dropout_duration,
        outliers=ndtr(outliers),
        wild=wild.reshape(model.outliers, len(model.sensors), len(seeds)) * (scale * model.outlier_size[:, None]),
        drift_sizes=drawn.drift_sizes,
        onsets=drawn.onsets.T,
        sums=np.zeros((0, noise_width(model) + len(model.drifts), len(seeds))),
    )


def no_errors(mission: AnyMission, flights: int) -> Errors:
    """The world as guidance was designed for it: with its latency, which is no error, and with no divert."""
    normal, seeds = np.zeros((flights, normal_count(model_of(mission)))), np.zeros(flights, dtype=np.int64)
    errors = decided_by(mission, normal, seeds, scale=0.0)[1]
    faults = {name: getattr(errors, name)[:0] for name in ("dropouts", "outliers", "wild")}
    return replace(errors, sites=0.0 * errors.sites, divert_below=np.full(flights, -np.inf), **faults)


def draw_starts(mission: AnyMission, seeds: Integers) -> Array:
    """One start a seed from the mission's spread, as rows in SI units."""
    return decided_by(mission, draw_normals(mission, seeds), seeds)[0]


def draw_errors(mission: AnyMission, seeds: ArrayLike, *, scale: float = 1.0) -> Errors:
    """The mission's errors for one flight a seed, with their sizes times `scale`: not latency, gaps or diverts."""
    seeds = np.atleast_1d(np.asarray(seeds, dtype=np.int64))
    return decided_by(mission, draw_normals(mission, seeds), seeds, scale=scale)[1]
