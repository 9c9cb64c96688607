"""All that chance decides before a flight begins, as a function of standard normal values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import SymbolicModel


@dataclass(frozen=True, eq=False)
class Conditions:
    """One flight a row.

    `outages` are the beginnings of the windows, as fractions of the flight. The target moves by `sites` once the
    model's clearance is below `divert_below`. `noise` is 1σ for each state, and the same in every flight.
    """

    starts: Array
    parameters: Array
    outages: Array
    sites: Array
    divert_below: Array
    outage_duration: float
    noise: Array


def outage_edges(fractions: Array, durations: Array | float, length: float) -> Array:
    """When each window begins and ends, in turn, with one flight a column. Windows that overlap count once."""
    begins = np.sort(fractions, axis=0) * durations
    ends = begins + length
    ends[:-1] = np.minimum(ends[:-1], begins[1:])
    return np.stack([begins, ends], axis=1).reshape(-1, fractions.shape[1])


def draw_layout(model: SymbolicModel) -> dict[str, slice]:
    """Which of a flight's normal values decide what."""
    sizes = {"start": model.start_draws, "parameters": len(model.parameters), "outages": model.outages, "divert": 3}
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


def draw_count(model: SymbolicModel) -> int:
    return draw_layout(model)["divert"].stop


def conditions_of(model: SymbolicModel, normal: Array, centre: Array, *, scale: float = 1.0) -> Conditions:
    """The conditions for rows of `draw_count` values, with every error times `scale`.

    `centre` is the reference's first state, which differs from the model's start after a launcher's push.
    """
    drawn = {name: normal[:, place] for name, place in draw_layout(model).items()}
    parameters = np.empty_like(drawn["parameters"])
    for values, stated, z in zip(parameters.T, model.parameters, drawn["parameters"].T, strict=True):
        error = stated.shift + stated.spread * (2.0 * ndtr(z) - 1.0 if stated.uniform else z)
        values[:] = np.maximum(stated.nominal + scale * error, stated.least)
    starts = model.starts(drawn["start"]) + (centre - model.start)
    sites, below = model.divert(drawn["divert"])
    outages = ndtr(drawn["outages"])
    return Conditions(starts, parameters, outages, sites, below, scale * model.outage_duration, scale * model.noise)
