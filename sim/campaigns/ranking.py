"""Which error causes how much of the miss.

Each one in turn is removed from a sample of flights, with everything else as it was drawn. Its effect is the mean
square of the change in the miss. Where effects add up, that is exactly its part of the mean square miss.
"""

from dataclasses import dataclass, replace

import heyoka as hy
import numpy as np
import scipy  # which loads its large `stats` only when that is used
from scipy.special import ndtri

from gcnet.core.arrays import Array
from gcnet.core.mission.building import model_of
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.sim.campaigns.campaign import Campaign, flight_seeds
from gcnet.sim.campaigns.sources import sources_of, state_groups
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.flight.batches import BLOCK_SIZE, Batch, named
from gcnet.sim.flight.dispersions import decided_by, normal_count
from gcnet.sim.flight.results import Arrivals, listed

UNDISPERSED = "guidance itself"
FEWEST_FLIGHTS, CAMPAIGN_SHARE = 16, 1 / 16


@dataclass(frozen=True)
class Effect:
    """What one source adds to the miss: its `share`, and for a point mass the root mean square of each part."""

    source: str
    share: float
    position_m: float | None
    velocity_m_s: float | None


def _designed_latency(batch: Batch) -> float:
    """What the flight code allows for. Only the conditions of a what-if make it differ from the mission's."""
    model, code = model_of(batch.mission), batch.controller
    periods = code.header.latency if isinstance(code, CompiledGuidance) else None
    return model.latency if periods is None else periods * model.period


def _central_start(model: SymbolicModel, nominal: Array) -> Array:
    """The middle of the starts. The nominal one lies elsewhere if that is too near the aim to design for."""
    return np.asarray(model.starts(np.zeros((1, model.start_draws)))[0] + (nominal - model.start))


def each_without(sample: Batch, nominal: Array) -> dict[str, Batch]:
    """These flights again for each source of error, with that one removed. `nominal` is the nominal start."""
    batches, model = {}, model_of(sample.mission)
    centre = _central_start(model, nominal)
    for name, columns in state_groups(model).items():
        if (sample.starts[:, columns] != centre[columns]).any():
            starts = sample.starts.copy()
            starts[:, columns] = centre[columns]
            batches[f"start {name}"] = replace(sample, starts=starts)
    lacking = {source: scaled(0.0) for source, scaled in sources_of(sample.errors)}
    if not np.isclose(sample.errors.latency, latency := _designed_latency(sample)):
        lacking["latency"] = replace(sample.errors, latency=latency)
    return batches | {source: replace(sample, errors=errors) for source, errors in lacking.items()}


def undispersed(campaign: Campaign) -> Batch:
    """The flight that lacks every source of error."""
    flight = campaign.nominal()
    errors = replace(flight.errors, latency=_designed_latency(flight))
    return replace(flight, starts=_central_start(campaign.model, campaign.centre)[None], errors=errors)


def _stratified(campaign: Campaign, count: int) -> Batch:
    """Flights in which every error takes evenly spaced quantiles, so that none is large or small by chance."""
    cube = scipy.stats.qmc.LatinHypercube(normal_count(campaign.model), scramble=False, seed=campaign.seed)
    seeds = flight_seeds(campaign.seed, np.arange(count))
    starts, errors = decided_by(campaign.mission, ndtri(cube.random(count)), seeds, campaign.centre)
    optimum = campaign.optimum if campaign.solves_every_start else None
    return campaign.planned(starts, errors, np.column_stack(optimum(starts)) if optimum else None)


class _Misses:
    """Squared distances between the misses of flights, in units of the limits."""

    def __init__(self, model: SymbolicModel) -> None:
        free = [measure for measure in model.measures if measure.judged and not measure.kept]
        arguments = [*model.x, *model.p]
        self.sizes = [
            column
            for column, each in enumerate(free)
            if not (each.along or each.at_least)
            and each.margin == each.limit
            and set(hy.get_variables(each.value)) <= set(map(str, arguments))
        ]
        shares = [hy.expression(0.0), *(free[column].share for column in self.sizes)]
        self.shares = hy.cfunc(shares, arguments, opt_level=0, batch_size=1)

    def between(self, first: tuple[Batch, Arrivals], second: tuple[Batch, Arrivals]) -> Array:
        """A column for each miss. One that is not a number lies a whole limit from any that is."""
        misses = first[1].misses, second[1].misses
        squares = (misses[0] - misses[1]) ** 2
        if not ((model := model_of(first[1].mission)).target or model.orbit):
            # A size such as |x| hides a change of sign or direction, which the parallelogram law recovers.
            one, other = (np.vstack([flown.states.T, batch.errors.parameters]) for batch, flown in (first, second))
            a, b, middle = (self.shares(np.ascontiguousarray(end))[1:].T for end in (one, other, 0.5 * (one + other)))
            squares[:, self.sizes] = np.fmax(squares[:, self.sizes], 2.0 * (a**2 + b**2) - 4.0 * middle**2)
        return np.where(np.isfinite(squares), squares, np.isfinite(misses[0]) | np.isfinite(misses[1]))


def rank(campaign: Campaign, flights: int) -> tuple[Effect, ...]:
    """The effects in a campaign of so many `flights`, largest first.

    That of guidance itself is the miss of a flight with no dispersion at all.
    """
    most = FEWEST_FLIGHTS if campaign.model.orbit else BLOCK_SIZE  # of flights that each take very long
    sample = _stratified(campaign, int(np.clip(CAMPAIGN_SHARE * flights, FEWEST_FLIGHTS, most)))
    lacking, misses = each_without(sample, campaign.centre), _Misses(campaign.model)
    batches = [undispersed(campaign), sample, *lacking.values()]
    calm, flown, *without = campaign.fly(batches, named(campaign.progress, "Ranking the errors"))

    own = calm.misses if campaign.model.target else np.maximum(calm.misses, 0.0)
    squares = {UNDISPERSED: np.where(np.isfinite(own), own**2, 1.0)}
    moves = {UNDISPERSED: np.array([calm.position_miss, calm.velocity_miss])}
    for (source, batch), again in zip(lacking.items(), without, strict=True):
        squares[source] = misses.between((sample, flown), (batch, again))
        moves[source] = np.array([flown.position_miss - again.position_miss, flown.velocity_miss - again.velocity_miss])
    weights = {source: float(each.sum(axis=1).mean()) for source, each in squares.items()}
    total = sum(weights.values()) or 1.0
    effects = [
        Effect(source, weight / total, *listed(np.sqrt((moves[source] ** 2).sum(axis=2).mean(axis=1))))
        for source, weight in weights.items()
    ]
    return tuple(sorted(effects, key=lambda effect: -effect.share))
