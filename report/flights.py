"""The flights that a report draws: those that a verdict stores, and the one from the nominal start."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gcnet.core import Reference
from gcnet.core.arrays import Array, Flags
from gcnet.core.mission.building import model_of
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import SymbolicModel, Variable
from gcnet.ground.teachers.choice import optimum_of
from gcnet.report.scales import Scale, Scales, scale_for
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.controllers.loading import Code
from gcnet.sim.flight.batches import STORED_SAMPLES

Result = dict[str, Any]
SPIRAL_SAMPLES = 200_000  # enough to show each eclipse


class Limited(NamedTuple):
    """A value with a limit: the `key` of its column in stored results, and the `limit` in its `scale`."""

    key: str
    name: str
    scale: Scale
    limit: float

    @classmethod
    def of(cls, measure: Measure) -> "Limited":
        scale = scale_for(measure.unit, abs(measure.limit))
        key = f"measure {Variable(measure.name, measure.unit)}"
        return cls(key, "worst " * measure.along + measure.name, scale, measure.limit / scale.size)

    @property
    def title(self) -> str:
        return self.scale.titled(self.name)


@dataclass(frozen=True, eq=False)
class Flight:
    """One flight up to its end, a sample a row. `site` is how far a divert moved its target."""

    times: Array
    states: Array
    commands: Array
    measures: dict[str, Array]
    site: Array
    met: bool = True

    @classmethod
    def of(cls, stored: Mapping[str, Any], site: Array | None = None, met: bool = True) -> "Flight":
        times, states, commands = (np.array(stored[key], float) for key in ("time_s", "states", "commands"))
        measures = {name: np.array(values, float) for name, values in stored.get("measures", {}).items()}
        return cls(times, states, commands, measures, np.zeros(3) if site is None else site, met)


@dataclass(frozen=True, eq=False)
class Flights:
    """`verdict` is as a run folder stores it. `arrival` sums up the `nominal` flight, which has no errors."""

    reference: Reference
    verdict: Result
    nominal: Flight
    arrival: Result

    @classmethod
    def of(cls, reference: Reference, verdict: Result, code: Code) -> "Flights":
        batch = Campaign(reference, code, 0, optimum_of(reference), verdict["integrator"]["substeps"]).nominal()
        arrivals = batch.fly()
        (telemetry,) = batch.paths(
            arrivals.times, [SPIRAL_SAMPLES if model_of(reference.mission).orbit else STORED_SAMPLES]
        )
        return cls(reference, verdict, Flight.of(telemetry.to_json()), arrivals.summary())

    @property
    def model(self) -> SymbolicModel:
        return model_of(self.reference.mission)

    @cached_property
    def scales(self) -> Scales:
        return Scales.of(self.reference.mission, self.reference.time_of_flight)

    @property
    def misses(self) -> list[Limited]:
        """The values that say best how well a flight arrived: the misses of a target, or else the first limits."""
        if not (target := self.model.target):
            return list(
                map(Limited.of, self.model.measures[: len(orbit.elements) if (orbit := self.model.orbit) else 2])
            )
        length, (position, velocity) = self.scales.miss, target.tolerance
        return [
            Limited("position_error_m", "Position miss", length, position / length.size),
            Limited("velocity_error_m_s", "Velocity miss", self.scales.speed, velocity),
        ]

    def state_scale(self, unit: str) -> Scale:
        """States with one unit share a scale."""
        alike = [each.unit == unit for each in self.model.states]
        return scale_for(unit, float(np.abs(self.reference.states[:, alike]).max()))

    @property
    def optimal(self) -> Flight:
        return Flight(self.reference.times, self.reference.states, self.reference.commands, {}, np.zeros(3))

    @cached_property
    def met(self) -> Flags:
        return np.array(self.verdict["each_flight"]["met"], bool)

    def column(self, name: str) -> Array:
        """One value for every flight of the campaign; NaN where the verdict does not store it."""
        return np.array(self.verdict["each_flight"].get(name, [None] * len(self.met)), float)

    @cached_property
    def sites(self) -> Array:
        return np.nan_to_num(np.column_stack([self.column(f"drawn divert {axis} [m]") for axis in "xyz"]))

    def _stored(self, telemetry: Mapping[str, Any], seed: int) -> Flight:
        row = self.verdict["each_flight"]["seed"].index(seed)
        return Flight.of(telemetry, self.sites[row], bool(self.met[row]))

    @cached_property
    def sample(self) -> list[Flight]:
        """The first flights of the campaign. A verdict of the first release stores none."""
        return [self._stored(path, path["seed"]) for path in self.verdict.get("paths", [])]

    @cached_property
    def worst(self) -> Flight:
        return self._stored(self.verdict["telemetry"], self.verdict["worst_seed"])
