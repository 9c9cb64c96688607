"""What can be made worse about a mission's flights, and what cannot because nothing models it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from gcnet.core.mission.building import AnyMission, Probed, model_of
from gcnet.core.modelling.probes import DRIFT, LAG, STRENGTH, drift_sizes
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.varying import WHITE
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.crossing import Range
from gcnet.sim.campaigns.sources import sources_of, state_groups
from gcnet.sim.flight.batches import Batch
from gcnet.sim.flight.dispersions import decided_by, draw_normals

FACTORS = Range(1.0, 512.0)
PART_OF_THE_FLIGHT = 0.25  # the longest lag and latency that are tried, and the correlation time of a drift
MOST_PERIODS_LATE = 32  # each is a row of the plant, which is compiled for every latency
PLANNED_WITHIN = 2.0  # times the durations of the declared starts: the fit to those is no guide far beyond them


class Stress(NamedTuple):
    """`applied` gives flights with the stress at `size` times a factor. The mission states the factor `declared`."""

    name: str
    applied: Callable[[Batch, float], Batch]
    factors: Range = FACTORS
    declared: float = 1.0
    size: float = 1.0
    unit: str = ""


def _scaled(source: str, flights: Batch, factor: float) -> Batch:
    return replace(flights, errors=dict(sources_of(flights.errors))[source](factor))


def _wider_starts(campaign: Campaign, usual: Batch, flights: Batch, factor: float) -> Batch:
    middle = usual.starts.mean(axis=0)
    starts = middle + factor * (flights.starts - middle)
    if campaign.model.orbit:  # starts all around an orbit have no middle
        mission, seeds = flights.mission, flights.errors.seeds
        starts = decided_by(mission, factor * draw_normals(mission, seeds), seeds, campaign.centre)[0]
    for columns in state_groups(campaign.model).values():
        if np.allclose(np.linalg.norm(usual.starts[:, columns], axis=1), 1.0):  # a quaternion or a direction
            starts[:, columns] /= np.linalg.norm(starts[:, columns], axis=1, keepdims=True)
    planned = campaign.planned(starts, flights.errors)
    durations = planned.durations.clip(usual.durations.min() / PLANNED_WITHIN, usual.durations.max() * PLANNED_WITHIN)
    overrun = campaign.model.longest(durations) - durations
    return replace(planned, durations=durations, overrun=overrun, substeps=flights.substeps)


def _later(flights: Batch, periods: float) -> Batch:
    latency = flights.errors.latency + periods * model_of(flights.mission).period
    return replace(flights, errors=replace(flights.errors, latency=latency))


def _probed(drift_time: float, probe: str, size: float, flights: Batch, factor: float) -> Batch:
    mission, seeds = cast(AnyMission, Probed(flights.mission, drift_time)), flights.errors.seeds
    errors = decided_by(mission, draw_normals(mission, seeds), seeds)[1]
    for name in {STRENGTH, LAG, DRIFT} & dict(sources_of(errors)).keys():
        errors = dict(sources_of(errors))[name](size * factor * (name == probe))
    return replace(flights, mission=mission, errors=errors)


def stresses_of(campaign: Campaign, usual: Batch) -> list[Stress]:
    """Each declared error, the region of the starts, and then what is not declared. `usual` are the campaign's."""
    model = campaign.model
    stresses = [Stress(source, partial(_scaled, source)) for source, _ in sources_of(usual.errors)]
    if np.ptp(usual.starts, axis=0).any():
        stresses.append(Stress("start region", partial(_wider_starts, campaign, usual)))
    longest = max(PART_OF_THE_FLIGHT * campaign.reference.time_of_flight, model.period)
    probed, periods = (
        partial(partial, _probed, longest),
        Range(1.0, min(longest // model.period, MOST_PERIODS_LATE), True),
    )
    stresses += [
        Stress("more latency", _later, periods, 0.0, model.period, "s"),
        Stress("more lag", probed(LAG, 1.0), Range(model.period, longest), 0.0, 1.0, "s"),
        Stress("weaker actuators", probed(STRENGTH, -1.0), Range(0.04, 1.0), 0.0),
        Stress("stronger actuators", probed(STRENGTH, 1.0), Range(0.08, 4.0), 0.0),
    ]
    sizes, unit = drift_sizes(model)
    return stresses + [Stress("drifting navigation", probed(DRIFT, 1.0), FACTORS, 0.0, 1.0, unit)] * any(sizes)


def not_modelled(model: SymbolicModel) -> Iterator[str]:
    """What no flight of the verdict had, and no margin tries."""
    engine, varied = model.engine, {each.source for each in model.parameters if each.spread or each.shift}
    for lacking, text in (
        (engine and not model.actuators.axis, "The attitude follows the command at once"),
        (engine and not any("pointing" in source for source in varied), "The thrust points just where it is told to"),
        (model.is_point_mass, "The vehicle is a point: it has no attitude dynamics, slosh or flexure"),
        (not any(each.onset for each in model.parameters), "Nothing breaks or jumps in flight"),
        (not model.outages, "The actuators never fall out"),
        (not (model.noise.any() or any(each.time == WHITE for each in model.parameters)), "Navigation has no noise"),
        (not (model.outliers or model.dropouts), "No sample of navigation is wild or missing"),
        (model.touches_down and "ground_height" not in varied, "The ground is just where it is expected"),
        (True, "Only one error at a time is larger than declared"),
        (True, "The equations of motion are taken to be the vehicle's"),
    ):
        if lacking:
            yield text
