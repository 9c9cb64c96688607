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
    model's clearance is below `divert_below`. `noise` is 1σ for each state, and the same in every flight, as
    are the `drift_sizes`. `onsets` say when each of the model's faults begins, as a fraction of the time that it has.
    """

    starts: Array
    parameters: Array
    outages: Array
    sites: Array
    divert_below: Array
    outage_duration: float
    noise: Array
    drift_sizes: Array
    onsets: Array


def outage_edges(fractions: Array, durations: Array | float, length: float) -> Array:
    """When each window begins and ends, in turn, with one flight a column. Windows that overlap count once."""
    begins = np.sort(fractions, axis=0) * durations
    ends = begins + length
    ends[:-1] = np.minimum(ends[:-1], begins[1:])
    return np.stack([begins, ends], axis=1).reshape(-1, fractions.shape[1])


def onset_times(model: SymbolicModel, fractions: Array, durations: Array | float, period: float) -> Array:
    """The start of the period in which each fault begins, with one flight a column."""
    onsets = [each.onset for each in model.parameters if each.onset]
    times = [own * (onset.within or durations) for onset, own in zip(onsets, fractions, strict=True)]
    return np.asarray(np.floor(np.reshape(times, fractions.shape) / period) * period)


def _fault_sources(model: SymbolicModel) -> list[str]:
    return list(dict.fromkeys(model.parameters[place].source for place in model.faults))


def _strike(model: SymbolicModel, uniform: Array, parameters: Array) -> Array:
    """Three values a source decide whether it comes, where and when. What it spares becomes nominal."""
    onsets = np.zeros_like(parameters)
    for source, (whether, where, when) in zip(
        _fault_sources(model), uniform.T.reshape(-1, 3, len(uniform)), strict=True
    ):
        own = [place for place in model.faults if model.parameters[place].source == source]
        for index, place in enumerate(own):
            stated = model.parameters[place]
            assert stated.onset
            elsewhere = stated.onset.singly & (np.minimum(np.floor(where * len(own)), len(own) - 1) != index)
            parameters[elsewhere | (whether < 1.0 - stated.onset.probability), place] = stated.nominal
            onsets[:, place] = when
    return onsets[:, model.faults]


def draw_layout(model: SymbolicModel) -> dict[str, slice]:
    """Which of a flight's normal values decide what."""
    sizes = {"start": model.start_draws, "parameters": len(model.parameters), "outages": model.outages, "divert": 3}
    sizes["faults"] = 3 * len(_fault_sources(model))
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


def draw_count(model: SymbolicModel) -> int:
    return draw_layout(model)["faults"].stop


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
    outages = ndtr(drawn["outages"]), sites, below, scale * model.outage_duration
    drift_sizes = scale * np.array([model.parameters[place].spread for place in model.drifts])
    onsets = _strike(model, ndtr(drawn["faults"]), parameters) if len(normal) else parameters[:, model.faults]
    return Conditions(starts, parameters, *outages, scale * model.noise, drift_sizes, onsets)
