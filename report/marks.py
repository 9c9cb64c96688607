"""How flights, limits and whole campaigns are marked, the same in every picture."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from gcnet.core.arrays import Array, Flags
from gcnet.report.drawing import BLUE, GREEN, INK, ORANGE, PALE, RED
from gcnet.report.flights import Flight, Flights

MOST_MARKS = 1000  # beyond this, marks are drawn as pixels or as quantiles, so that the file stays small
LIMIT: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1.0, "label": "limit"}
OPTIMAL: dict[str, Any] = {"color": PALE, "linewidth": 5.0, "solid_capstyle": "round", "label": "optimal"}
MET, MISSED = "met every requirement", "missed a requirement"


def limit_named(label: str, linestyle: str = "--") -> dict[str, Any]:
    return LIMIT | {"label": label, "linestyle": linestyle}


def dispersed(axes: Axes, flights: Flights, curve: Callable[[Flight], tuple[Array, Array]], **look: Any) -> None:
    """The stored flights of the campaign, with the worst on top."""
    for flight in flights.sample:
        colour, label = (BLUE, "dispersed flights") if flight.met else (RED, MISSED)
        axes.plot(*curve(flight), color=colour, linewidth=0.7, alpha=0.5, label=label, **look)
    label = "worst flight" if flights.worst.met else f"worst flight, which {MISSED}"
    axes.plot(*curve(flights.worst), color=INK, linewidth=1.5, label=label, zorder=3, **look)


def with_optimal(axes: Axes, flights: Flights, curve: Callable[[Flight], tuple[Array, Array]], **look: Any) -> None:
    """The same, between the optimal flight and the one from the nominal start."""
    axes.plot(*curve(flights.optimal), **OPTIMAL)
    dispersed(axes, flights, curve, **look)
    axes.plot(*curve(flights.nominal), color=ORANGE, label="nominal start, no errors", zorder=4, **look)


def tolerance(axes: Axes, centre: tuple[float, float], radius: float) -> None:
    axes.add_patch(Circle(centre, radius, color=GREEN, alpha=0.07, linewidth=0))
    axes.add_patch(Circle(centre, radius, fill=False, **LIMIT))


def cloud(axes: Axes, x: Array, y: Array, met: Flags) -> None:
    """A mark for every flight."""
    many = len(met) > MOST_MARKS
    if met.any():
        size, alpha = (max(11 * (MOST_MARKS / len(met)) ** 0.5, 1.5), 0.4) if many else (11, 0.6)
        label = f"{MET} ({met.sum():,})"
        axes.scatter(x[met], y[met], s=size, color=BLUE, linewidths=0, alpha=alpha, rasterized=many, label=label)
    if not met.all():
        label = f"{MISSED} ({(~met).sum():,})"
        axes.scatter(x[~met], y[~met], s=16, color=RED, marker="x", linewidths=1, rasterized=many, label=label)


def histogram(axes: Axes, values: Array, met: Flags, limit: float | None = None) -> None:
    """Counts are on a logarithmic axis, on which a single flight in the tail still shows."""
    known = np.isfinite(values)
    span = np.append(values[known], [] if limit is None else limit)
    low, high = (span.min(), span.max()) if len(span) else (0.0, 1.0)
    edges = np.histogram_bin_edges([], 40, (low, high) if high - low > 1e-9 * abs(high) else (low - 0.5, high + 0.5))
    counts = [np.histogram(values[known & rows], edges)[0] for rows in (~met, np.ones_like(met))]
    if met.any():
        axes.stairs(counts[1], edges, fill=True, color=BLUE, alpha=0.6, label=f"{MET} ({met.sum():,})")
    if not met.all():
        axes.stairs(counts[0], edges, fill=True, color=RED, label=f"{MISSED} ({(~met).sum():,})")
    if limit is not None:
        axes.axvline(limit, **LIMIT)
    axes.set_ylim(0.6, 2.0 * max(counts[1].max(), 3))
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.minorticks_off()
    axes.locator_params(axis="x", nbins=5)
    axes.set_ylabel("flights")
