"""Pictures of what cloning and refinement achieved."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gcnet.core import Mission
from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import Variable
from gcnet.report.campaign_figures import misses, scaled
from gcnet.report.drawing import BLUE, GREEN, GREY, ORANGE, grid, legend_below, logarithmic
from gcnet.report.evidence import Evidence
from gcnet.report.marks import LIMIT, MOST_MARKS
from gcnet.report.model_figures import measure_scale
from gcnet.report.scales import Scale, Scales, scale_for

MOST_COMPARED = 2  # measures of a user's model


def _column(history: Sequence[Mapping[str, Any]], key: str) -> Array:
    return np.array([entry.get(key) for entry in history], dtype=float)


def compared(evidence: Evidence, scales: Scales) -> list[tuple[str, str, Scale, float]]:
    """What shows the effect of refinement: each figure's stored key, title and scale, and its limit in that scale."""
    if isinstance(evidence.mission, Mission):
        return misses(evidence.mission, scales)
    found = []
    for measure in evidence.flights.model.measures[:MOST_COMPARED]:
        scale, key = measure_scale(measure), f"measure {Variable(measure.name, measure.unit)}"
        found.append((key, scale.titled(measure.name), scale, measure.limit / scale.size))
    return found


def refinement(evidence: Evidence, scales: Scales) -> Figure:
    """The distribution of the miss and of the cost, before and after refinement."""
    figures: list[tuple[str, str, Scale, float | None]] = [*compared(evidence, scales)]
    if "cost" in evidence.refined and not isinstance(evidence.mission, Mission):
        scale = scale_for(evidence.refined["cost_unit"], evidence.refined["cost"]["mean"])
        figures.append(("cost", scale.titled(evidence.refined["cost_name"]), scale, None))
    figure, each = grid(len(figures), 3.3)
    looks = {"Cloned": (ORANGE, 1.5), "Refined": (BLUE, 2.8), "Refined, at on-board cut-off": (GREEN, 1.2)}
    for axes, (key, title, scale, limit) in zip(each, figures, strict=True):
        shown = [np.array([limit] if limit is not None else [])]
        for label, _, columns in evidence.comparisons():
            values = np.sort(np.array(columns[key], float) / scale.size)
            ranks = np.unique(np.linspace(0, len(values) - 1, MOST_MARKS).astype(int))
            shares = np.append(0, 100 * (ranks + 1) / len(values))
            colour, width = looks[label.removesuffix(", at t*")]
            axes.step(values[np.append(0, ranks)], shares, where="post", color=colour, linewidth=width, label=label)
            shown.append(values)
        if limit is not None:
            axes.axvline(limit, **LIMIT)
        axes.set(title=title, ylim=(-3, 103))
        if 0 < 5 * np.nanmin(everything := np.concatenate(shown)) < np.nanmax(everything):
            logarithmic(axes, "x")
    each[0].set_ylabel("flights with less [%]")
    legend_below(figure)
    return figure


def _refinement_logs(evidence: Evidence, scales: Scales) -> list[tuple[str, Array, float | None, bool]]:
    """Each curve of the validation flights: its title, values and limit, and whether its axis is logarithmic."""
    history, model = evidence.history("refinement"), evidence.flights.model
    if history and "penalty" in history[0]:
        costs, failed = _column(history, "cost"), 100 * _column(history, "failed") / _column(history, "flights")
        scale = scale_for(model.cost.unit, float(np.nanmax(costs)))
        return [
            ("Flights that fail [%]", failed, None, False),
            ("Penalty on the limits", _column(history, "penalty"), None, True),
            (scale.titled(f"Mean {model.cost.name}"), costs / scale.size, None, False),
        ]
    return [
        (title, scaled(_column(history, key), scale, tolerance), tolerance, True)
        for key, title, scale, tolerance in compared(evidence, scales)
        if history and key in history[0]
    ]


def training(evidence: Evidence, scales: Scales) -> Figure | None:
    """The logs of cloning and of refinement, or None if the network has neither."""
    cloning, logs = evidence.history("training"), _refinement_logs(evidence, scales)
    if not cloning and not logs:
        return None
    figure, each = grid(bool(cloning) + len(logs), 3.0, widest=4)
    if cloning:
        for name, colour in (("training", GREY), ("validation", ORANGE)):
            losses = _column(cloning, f"{name}_loss")
            each[0].plot(_column(cloning, "step"), losses, ".-", markersize=3, color=colour, label=f"{name} loss")
        each[0].set(title="Cloning loss", xlabel="cloning step")
        logarithmic(each[0], "y")
    steps = _column(evidence.history("refinement"), "step")
    for axes, (title, values, limit, wide) in zip(each[bool(cloning) :], logs, strict=True):
        axes.plot(steps, values, ".-", markersize=3, color=BLUE, label="validation flights")
        if (kept := evidence.network.provenance["refinement"].get("best_step")) is not None:
            axes.axvline(kept, color=GREEN, linewidth=1, label="step that was kept")
        if limit is not None:
            axes.axhline(limit, **LIMIT)
        axes.set(title=title, xlabel="refinement step")
        if wide and (values > 0).any():
            logarithmic(axes, "y")
        elif not values.any():
            axes.set_ylim(-0.05, 1.0)
    for axes in each:
        axes.locator_params(axis="x", nbins=3, integer=True)
    legend_below(figure)
    return figure
