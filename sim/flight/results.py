"""How flights ended, as arrays, as statistics and as JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from gcnet.core.arrays import Array, Flags, Integers
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.symbolic.model import Finish, Variable
from gcnet.core.symbolic.period import Ending
from gcnet.sim.flight.endings import ending_text, failed
from gcnet.sim.flight.loop import Block

FORMAT_VERSION = 3  # version 1 was not audited, and `Run.result` renames what 1 and 2 called `failures`
PUNCTUAL = 0.01  # of a period, by which a flight of fixed time may end early or late


def check_version(stored: Mapping[str, Any], path: Path) -> None:
    """Refuse stored results that this version cannot read."""
    if (found := stored.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: has format version {found}, and this gcnet reads {FORMAT_VERSION}. Upgrade gcnet, or fly again."
        )


def statistics(values: Array | Integers) -> dict[str, float]:
    return {"mean": float(values.mean()), "p95": float(np.percentile(values, 95)), "max": float(values.max())}


def listed(values: Array | Integers) -> list[Any]:
    """NaN, which marks what is not known, becomes None."""
    known = np.isfinite(values)
    return list((values if known.all() else np.where(known, values.astype(object), np.array(None))).tolist())


def _known(figures: Mapping[str, Array | Integers]) -> dict[str, dict[str, float]]:
    """The statistics of each figure that is known for any flight."""
    known = {name: values[np.isfinite(values)] for name, values in figures.items()}
    return {name: statistics(values) for name, values in known.items() if len(values)}


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The end of each flight, one a row, in SI units. A failed flight is here too, with its last state.

    `durations` are the times of flight that the flights were planned for. `values` and `shares` have a column for each
    of the model's measures. `sites` are how far diverts moved the target. What is not known is NaN: an optimum that
    was not solved, and a point mass's `figures`, such as `position_miss`, where the model has none.
    """

    mission: AnyMission
    starts: Array
    states: Array
    times: Array
    durations: Array
    optimal_times: Array
    costs: Array
    optimal_spent: Array  # the optimum's propellant where the model `spends_propellant`, and otherwise its cost
    endings: Integers
    values: Array
    shares: Array
    sites: Array
    refused: Flags
    alarms: Integers
    warnings: Integers
    warning_time: Array
    first_alarm: Integers
    figures: dict[str, Array]

    @classmethod
    def of(cls, mission: AnyMission, starts: Array, durations: Array, optima: Array, block: Block) -> "Arrivals":
        """From a block that was flown with monitors. A row of `optima` has the optimal time, and what it spends."""
        watched = block.monitors
        assert watched is not None
        return cls(
            mission=mission,
            starts=starts,
            states=block.states,
            times=block.times,
            durations=durations,
            optimal_times=optima[:, 0],
            costs=block.costs,
            optimal_spent=optima[:, 1],
            endings=block.endings,
            values=watched.values,
            shares=watched.shares,
            sites=block.sites,
            refused=block.refused,
            alarms=watched.alarms,
            warnings=watched.warnings,
            warning_time=watched.warning_time,
            first_alarm=watched.first_alarm,
            figures=watched.figures,
        )

    @classmethod
    def joined(cls, parts: Sequence["Arrivals"]) -> "Arrivals":
        names = [field.name for field in fields(cls) if field.name not in ("mission", "figures")]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        figures = {name: np.concatenate([part.figures[name] for part in parts]) for name in parts[0].figures}
        return cls(mission=parts[0].mission, figures=figures, **arrays)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Integers) -> "Arrivals":
        names = [field.name for field in fields(self) if field.name not in ("mission", "figures")]
        figures = {name: values[rows] for name, values in self.figures.items()}
        return Arrivals(mission=self.mission, figures=figures, **{name: getattr(self, name)[rows] for name in names})

    def _figure(self, name: str) -> Array:
        return self.figures[name] if name in self.figures else np.full(len(self), np.nan)

    def _miss(self, role: str) -> Array:
        model = model_of(self.mission)
        if not model.target:
            return np.full((len(self), 3), np.nan)
        return np.asarray(self.states[:, getattr(model.motion, role)] - getattr(model.target, role))

    @property
    def position_miss(self) -> Array:
        return self._miss("position") - self.sites

    @property
    def velocity_miss(self) -> Array:
        return self._miss("velocity")

    @property
    def position_error(self) -> Array:
        return np.asarray(np.linalg.norm(self.position_miss, axis=1))

    @property
    def velocity_error(self) -> Array:
        return np.asarray(np.linalg.norm(self.velocity_miss, axis=1))

    @property
    def lowest_radius(self) -> Array:
        return self._figure("lowest_radius")

    @property
    def ignitions(self) -> Array:
        counts = self._figure("ignitions")
        return counts.astype(np.int64) if np.isfinite(counts).all() else counts

    @property
    def slew_rate(self) -> Array:
        return self._figure("slew_rate")

    @property
    def propellant(self) -> Array:
        mass = model_of(self.mission).motion.mass
        return (self.starts - self.states)[:, mass[0]] if mass else np.full(len(self), np.nan)

    @property
    def optimal_propellant(self) -> Array:
        return np.where(model_of(self.mission).spends_propellant, self.optimal_spent, np.nan)

    @property
    def extra_propellant(self) -> Array:
        """As a fraction of the optimum."""
        return self.propellant / np.where(self.optimal_spent > 0, self.optimal_propellant, np.nan) - 1.0

    @property
    def optimal_costs(self) -> Array:
        if (model := model_of(self.mission)).cost == ("time", "s"):
            return self.optimal_times
        return np.where(model.spends_propellant and model.cost.unit != "kg", np.nan, self.optimal_spent)

    @property
    def extra_cost(self) -> Array:
        """As a fraction of the optimum."""
        return self.costs / np.where(self.optimal_costs > 0, self.optimal_costs, np.nan) - 1.0

    @property
    def failed(self) -> Flags:
        return failed(self.endings)

    @property
    def ended(self) -> Flags:
        """Which flights ended in time, and in the way that the mission asks for."""
        model = model_of(self.mission)
        by_clock = [Ending.TIME_UP] * (model.timed and not model.lateness)
        ended = np.isin(self.endings, [Ending.EVENT] if model.finish is Finish.EVENT else [Ending.CUT_OFF, *by_clock])
        punctual = np.abs(self.times - self.durations) <= PUNCTUAL * model.period
        return ended & punctual if model.finish is Finish.TIME else ended

    @property
    def misses(self) -> Array:
        """How far each flight is from a perfect one, as fractions of what is allowed."""
        model = model_of(self.mission)
        if site := model.target:
            return np.hstack([self.position_miss / site.tolerance[0], self.velocity_miss / site.tolerance[1]])
        if orbit := model.orbit:  # which element is last to come within its tolerance is chance, but the time is not
            worst = self.shares[:, [measure.name in orbit.elements for measure in model.measures]].max(axis=1)
            spare = np.maximum(model.longest(self.durations) - self.durations, 0.01 * self.durations)
            return np.column_stack([worst, (self.times - self.durations) / spare])
        return self.shares[:, [measure.judged and not measure.kept for measure in model.measures]]

    def measured(self) -> dict[str, Array]:
        """The values of the measures that are judged, by name."""
        parts = zip(model_of(self.mission).measures, self.values.T, strict=True)
        return {measure.name: values for measure, values in parts if measure.judged}

    def reported(self) -> dict[str, Array | Integers]:
        """The figures that a summary has statistics of, beside the measures."""
        return {
            "position_error_m": self.position_error,
            "velocity_error_m_s": self.velocity_error,
            "time_s": self.times,
            "time_after_optimum_s": self.times - self.optimal_times,
            "cost": self.costs,
            "extra_cost": self.extra_cost,
            "propellant_kg": self.propellant,
            "extra_propellant": self.extra_propellant,
            "extra_propellant_kg": self.propellant - self.optimal_propellant,
            "ignitions": self.ignitions,
            "slew_rate_rad_s": self.slew_rate,
        }

    def summary(self) -> dict[str, Any]:
        """Statistics over all flights, failed ones included. A figure that is known for no flight is left out."""
        model = model_of(self.mission)
        signs = {measure.name: -1.0 if measure.at_least else 1.0 for measure in model.measures}
        measures = _known({name: signs[name] * values for name, values in self.measured().items()})
        return {
            "flights": len(self),
            "failed": int(self.failed.sum()),
            "finish": model.finish.value,
            "cuts_off": model.cuts_off,
            "cost_name": model.cost.name,
            "cost_unit": model.cost.unit,
            **_known(self.reported()),
            "measures": {
                measure.name: {"unit": measure.unit}
                | {key.replace("max", "worst"): signs[measure.name] * value for key, value in found.items()}
                for measure in model.measures
                if (found := measures.get(measure.name))
            },
            "lowest_radius_m": listed(self.lowest_radius.min(keepdims=True))[0],
            "cut_off_flights": int((self.endings == Ending.CUT_OFF).sum()),
            "unended_flights": int((~self.ended & ~self.failed).sum()),
            "alarmed_flights": int(np.count_nonzero(self.alarms)),
            "failed_flights": self.failed_flights(),
        }

    def failed_flights(self) -> list[dict[str, Any]]:
        """The flights that could not be flown to their end, counted from 1."""
        return [
            {"flight": row + 1, "time_s": float(self.times[row]), "cause": ending_text(self.endings[row])}
            for row in np.flatnonzero(self.failed).tolist()
        ]

    def columns(self) -> dict[str, list[Any]]:
        """Each flight's figures as plain lists, with the unit in each name."""
        model = model_of(self.mission)
        arrays: dict[str, Array | Integers] = {"time_s": self.times, "optimal_time_s": self.optimal_times}
        if model.target:
            arrays |= {
                "position_error_m": self.position_error,
                "velocity_error_m_s": self.velocity_error,
                "position_miss_m": self.position_miss,
                "velocity_miss_m_s": self.velocity_miss,
                "propellant_kg": self.propellant,
                "extra_propellant": self.extra_propellant,
                "lowest_radius_m": self.lowest_radius,
                "ignitions": self.ignitions,
                "slew_rate_rad_s": self.slew_rate,
            }
        arrays |= {"alarms": self.alarms, "first_alarm": self.first_alarm, "warning_time_s": self.warning_time}
        arrays |= {"cost": self.costs, "extra_cost": self.extra_cost}
        units = {measure.name: measure.unit for measure in model.measures}
        arrays |= {f"measure {Variable(name, units[name])}": values for name, values in self.measured().items()}
        for label, states in (("start", self.starts), ("end", self.states)):
            arrays |= {f"{label} {state}": values for state, values in zip(model.states, states.T, strict=True)}
        texts = {ending: ending_text(ending) for ending in Ending}
        endings = [texts[ending] for ending in self.endings.tolist()]
        return {"ending": endings} | {name: listed(values) for name, values in arrays.items()}
