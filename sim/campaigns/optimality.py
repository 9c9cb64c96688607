"""What flights cost beyond the optimum from their starts, and what it means if they cost less."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import heyoka as hy
import numpy as np
import scipy  # which loads its large `stats` only when that is used

from gcnet.core.arrays import Array, Flags
from gcnet.core.mission.building import model_of
from gcnet.sim.campaigns.requirements import judge
from gcnet.sim.flight.batches import Batch
from gcnet.sim.flight.dispersions import no_errors
from gcnet.sim.flight.results import Arrivals

SOLVER_ERROR = 0.02  # of the optimal cost, for the solver's mesh and tolerance
CHEAPEST = 16  # flights of a campaign that are flown again without errors
FIGURES = ("extra_cost", "extra_propellant", "extra_propellant_kg")
GUESS_SAMPLES = 500


@runtime_checkable
class Revisable(Protocol):
    """An `Optimum` that can also set out from flights, each as its times, states and commands."""

    def from_flights(self, flights: Sequence[tuple[Array, Array, Array]]) -> tuple[Array, Array]: ...


@dataclass(frozen=True)
class OverOptimum:
    """The `mean` fraction over so many `starts`, with Student's interval. It is None where the `remark` withholds it.

    The optimum is `refuted` if a flight with no errors meets every requirement for clearly less.
    """

    starts: int
    confidence: float
    mean: float | None = None
    interval: tuple[float, float] | None = None
    refuted: bool = False
    remark: str | None = None


def _extra(flown: Arrivals) -> Array:
    """As a fraction of the optimum's size, which is negative where something is maximised."""
    return np.asarray(
        (flown.costs - flown.optimal_costs) / np.abs(np.where(flown.optimal_costs, flown.optimal_costs, np.nan))
    )


def _allowance(flown: Arrivals) -> Array:
    """The fraction of each optimum that a sound flight may save.

    That of a point mass ends on the very target. Any other already uses its tolerances.
    """
    model = model_of(flown.mission)
    if not (model.is_point_mass and model.engine and model.target):
        return np.full(len(flown), SOLVER_ERROR)
    if model.engine.design < 1.0 or (model.motion.mass and not model.spends_propellant):  # then no bound is known
        return np.full(len(flown), np.inf)
    slopes = [hy.diff(model.rates[3], model.w[0]), -hy.diff(model.rates[-1], model.w[3])]
    values = np.r_[model.start, model.nominal_parameters, 1.0, 0.0, 0.0, 1.0]
    push, flow = hy.cfunc(slopes, [*model.x, *model.p, *model.w], opt_level=0)(values)
    (position, velocity), times = model.target.tolerance, flown.optimal_times
    needed = push * (flown.optimal_spent / flow if flow else times)
    with np.errstate(divide="ignore"):  # the speed to be gained or lost within the tolerances, over that needed
        return np.asarray(SOLVER_ERROR + (velocity + 4.0 * position / times) / needed)


def _sound(flown: Arrivals) -> Flags:
    """Which flights meet every requirement. One that is stopped at the optimal time need not cut off."""
    timely = flown.times <= flown.durations * (1.0 + 1e-9)
    return np.asarray(np.all([each.met | (timely & (each.name == "latest_cutoff")) for each in judge(flown)], axis=0))


def _too_cheap(flown: Arrivals, usual: float) -> Flags:
    """An optimum near zero is known no better than a `usual` one."""
    saved = flown.optimal_costs - flown.costs
    return np.asarray(saved > _allowance(flown) * np.maximum(np.abs(flown.optimal_costs), usual))


def cheapest_without_errors(batch: Batch, flown: Arrivals) -> Batch:
    """The flights that come off best against their optimum, in the world that it was solved for."""
    extra = _extra(flown)
    rows = np.lexsort([extra, ~_sound(flown), np.isnan(extra)])[:CHEAPEST]
    return replace(batch[rows], errors=no_errors(batch.mission, len(rows)))


def revised(calm: Batch, optimum: Revisable) -> Array:
    """The batch's `optima`. Where a flight of it, with no errors, beats its own or has none, it is a new guess."""
    flown, optima = calm.fly(), calm.optima.copy()
    known = np.isfinite(flown.optimal_costs)
    usual = float(np.abs(flown.optimal_costs[known]).mean()) if known.any() else 0.0
    if len(rows := np.flatnonzero(_sound(flown) & (_too_cheap(flown, usual) | np.isnan(optima[:, 1])))):
        paths = calm[rows].paths(flown.times[rows], [GUESS_SAMPLES] * len(rows))
        found = np.column_stack(optimum.from_flights([(each.times, each.states, each.commands) for each in paths]))
        column = int(model_of(calm.mission).cost != ("time", "s"))
        better = np.isfinite(found[:, 1]) & (np.isnan(optima[rows, 1]) | (found < optima[rows])[:, column])
        optima[rows[better]] = found[better]
    return optima


def over_optimum(flown: Arrivals, without_errors: Arrivals | None) -> OverOptimum | None:
    """None if no optimum is known. Only flights `without_errors`, from some of the same starts, can refute it."""
    extra, confidence = _extra(flown), model_of(flown.mission).confidence
    if not (known := np.isfinite(extra)).any():
        return None
    found, usual = OverOptimum(int(known.sum()), confidence), float(np.abs(flown.optimal_costs[known]).mean())
    if without_errors and (better := _too_cheap(without_errors, usual) & _sound(without_errors)).any():
        return replace(
            found,
            refuted=True,
            remark=f"From {better.sum():,} of the starts, a flight with no errors meets every requirement for up to "
            f"{-np.nanmin(_extra(without_errors)[better], initial=0.0):.1%} less, which is more than the tolerances "
            "explain. So the optimum that was found there is only a local one, too coarse, or all but zero.",
        )
    mean, cheap = float(extra[known].mean()), _too_cheap(flown, usual)
    if mean < 0.0 and (cheap & ~_sound(flown)).any():
        return replace(found, remark="These flights cost less than the optimum, but miss requirements that it meets.")
    if found.starts > 1:
        reach = float(scipy.stats.t.ppf(0.5 * (1.0 + confidence), found.starts - 1) * scipy.stats.sem(extra[known]))
        found = replace(found, interval=(mean - reach, mean + reach))
    favoured = "A flight can cost less than the optimum by using its tolerances, its thrust margin or a helpful error."
    return replace(found, mean=mean, remark=favoured if mean < 0.0 else None)


def with_over_optimum(summary: Mapping[str, Any], figure: OverOptimum | None) -> dict[str, Any]:
    """`Arrivals.summary()` with the `figure`, and without the statistics that it withholds."""
    if figure is None:
        return dict(summary)
    shown = {key: value for key, value in summary.items() if figure.mean is not None or key not in FIGURES}
    return shown | {"over_optimum": vars(figure) | {"interval": figure.interval and list(figure.interval)}}
