"""The sources of a mission's errors by name, and flights with one of them larger, smaller or gone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from gcnet.core.mission.building import model_of
from gcnet.core.symbolic.model import Parameter, SymbolicModel, Variable
from gcnet.sim.flight.dispersions import Errors

OUTAGES = "missed thrust windows"
QUANTITIES = {"m": "position", "m/s": "velocity", "kg": "mass", "rad": "angle", "rad/s": "angular rate"}

Scaling = Callable[[float], Errors]
"""The same draws, with one source's size times a factor. A factor of 0 removes it."""


def groups_of(variables: Sequence[Variable]) -> dict[str, list[int]]:
    """Neighbours with one unit, such as the three of a position, by what they are called together."""
    runs = [(unit, list(rows)) for unit, rows in groupby(range(len(variables)), lambda row: variables[row].unit)]
    units = [unit for unit, _ in runs]
    return {
        QUANTITIES[unit]
        if unit in QUANTITIES and units.count(unit) == 1
        else " ".join(variables[row].name for row in rows): rows
        for unit, rows in runs
    }


def state_groups(model: SymbolicModel) -> dict[str, list[int]]:
    """On an orbit, the position of one start with the velocity of another is no start at all."""
    groups = groups_of(model.states)
    if model.orbit:
        return {"orbit": list(range(6))} | {name: rest for name, rest in groups.items() if min(rest) >= 6}
    return groups


def source_of(parameter: Parameter) -> str:
    source = f"true {parameter.name}" if parameter.source == "truth" else parameter.source
    return source.replace("_", " ")


def _parameters(errors: Errors, source: str, factor: float) -> Errors:
    model, values = model_of(errors.mission), errors.parameters.copy()
    for row, each in zip(values, model.parameters, strict=True):
        if source_of(each) == source:
            row[:] = np.maximum(each.nominal + factor * (row - each.nominal), each.least)
    factors = [factor if source_of(model.parameters[place]) == source else 1.0 for place in model.drifts]
    return replace(errors, parameters=values, drift_sizes=errors.drift_sizes * factors)


def _noise(errors: Errors, rows: list[int], factor: float) -> Errors:
    noise = errors.noise.copy()
    noise[rows] *= factor
    return replace(errors, noise=noise)


def _divert(errors: Errors, factor: float) -> Errors:
    below = errors.divert_below if factor else np.full(len(errors), -np.inf)
    return replace(errors, sites=factor * errors.sites, divert_below=below)


def sources_of(errors: Errors) -> Iterator[tuple[str, Scaling]]:
    """Every declared error of these flights. The ranking, the diagnosis and the margins all take theirs from here."""
    model = model_of(errors.mission)
    for source in dict.fromkeys(source_of(each) for each in model.parameters if each.spread or each.shift):
        yield source, partial(_parameters, errors, source)
    for name, rows in groups_of(model.sensors).items():
        if errors.noise[rows].any():
            yield f"{name} noise", partial(_noise, errors, rows)
    if errors.outages.size:
        yield OUTAGES, lambda factor: replace(errors, outage_duration=factor * errors.outage_duration)
    if errors.outliers.size:
        yield "navigation outliers", lambda factor: replace(errors, wild=factor * errors.wild)
    if errors.dropouts.size:
        yield "navigation dropouts", lambda factor: replace(errors, dropout_duration=factor * errors.dropout_duration)
    if model.diverts:
        yield "divert", partial(_divert, errors)
