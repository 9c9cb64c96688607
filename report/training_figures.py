"""Pictures of what cloning and refinement achieved."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gcnet.core.arrays import Array
from gcnet.report.campaign_figures import scaled
from gcnet.report.drawing import BLUE, GREEN, GREY, ORANGE, grid, legend_below, logarithmic
from gcnet.report.evidence import Evidence
from gcnet.report.marks import LIMIT, MOST_MARKS
from gcnet.report.scales import Scale, scale_for


def _column(history: Sequence[Mapping[str, Any]], key: str) -> Array:
    return np.array([entry.get(key) for entry in history], dtype=float)


def refinement(evidence: Evidence) -> Figure:
    """The distribution of the miss and of the cost, before and after refinement."""
    figures: list[tuple[str, str, Scale, float | None]] = [*evidence.flights.misses]
    if "cost" in evidence.refined["each_flight"]:
        name, unit = evidence.flights.model.cost
        figures.append(("cost", name.capitalize(), scale_for(unit, evidence.flights.reference.cost), None))
    figure, each = grid(len(figures), 3.3)
    looks = {"Cloned": (ORANGE, 1.5), "Refined": (BLUE, 2.8), "Refined, at on-board cut-off": (GREEN, 1.2)}
    for axes, (key, name, scale, limit) in zip(each, figures, strict=True):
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
        axes.set(title=scale.titled(name), ylim=(-3, 103))
        if 0 < 5 * np.nanmin(everything := np.concatenate(shown)) < np.nanmax(everything):
            logarithmic(axes, "x")
    each[0].set_ylabel("flights with less [%]")
    legend_below(figure)
    return figure


def _refinement_logs(evidence: Evidence) -> list[tuple[str, Array, float | None, bool]]:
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
        (miss.title, scaled(_column(history, miss.key), miss), miss.limit, True)
        for miss in evidence.flights.misses
        if history and miss.key in history[0]
    ]


def training(evidence: Evidence) -> Figure | None:
    """The logs of cloning and of refinement, or None if the network has neither."""
    cloning, logs = evidence.history("training"), _refinement_logs(evidence)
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
