"""Pictures of how every flight of a point mass's campaign arrived."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from gcnet.core import Mission
from gcnet.core.arrays import Array
from gcnet.core.mission.two_body import problem_of
from gcnet.report.drawing import GREEN, GREY, grid, legend_below, logarithmic, panels
from gcnet.report.flights import Flights
from gcnet.report.marks import LIMIT, cloud
from gcnet.report.scales import Scale, Scales

LEAST_MISS = 1e-9  # of the tolerance: where a miss of zero goes on a logarithmic axis
ZOOM_BELOW = 0.1  # of the tolerance


def misses(mission: Mission, scales: Scales) -> list[tuple[str, str, Scale, float]]:
    """For position and velocity: the stored key, a title, the scale, and the tolerance in that scale."""
    position, velocity = problem_of(mission).tolerance
    return [
        ("position_error_m", scales.miss.titled("Position miss"), scales.miss, position / scales.miss.size),
        ("velocity_error_m_s", scales.speed.titled("Velocity miss"), scales.speed, velocity / scales.speed.size),
    ]


def scaled(values: Any, scale: Scale, tolerance: float) -> Array:
    return np.maximum(np.array(values, dtype=float) / scale.size, LEAST_MISS * tolerance)


def _frame_tolerance(axes: Axes, largest: float, reach: float, scale: Scale) -> None:
    """Draw the circle of the tolerance, or zoom in where it would shrink the misses to a dot."""
    extent = 1.12 * max(reach, largest)
    if 0 < largest < ZOOM_BELOW * reach:
        extent = 1.3 * largest
        label = f"all well within {scale(reach * scale.size)}"
        axes.text(0.5, 0.97, label, transform=axes.transAxes, color=GREY, ha="center", va="top")
    axes.add_patch(Circle((0, 0), reach, color=GREEN, alpha=0.07, linewidth=0))
    axes.add_patch(Circle((0, 0), reach, fill=False, **LIMIT | {"label": None}))
    axes.set(xlim=(-extent, extent), ylim=(-extent, extent), aspect="equal", anchor="N")
    axes.locator_params(nbins=4)


def scatter(mission: Mission, flights: Flights, scales: Scales) -> Figure:
    """Every flight of the campaign against the tolerances."""
    figure, axes = panels("ABC", 3.7, width_ratios=[1.3, 1, 1])
    sizes = misses(mission, scales)
    position, velocity = (scaled(flights.column(key), scale, tolerance) for key, _, scale, tolerance in sizes)
    (_, position_title, _, reach), (_, velocity_title, _, speed) = sizes
    offsets = flights.column("position_miss_m") / scales.miss.size

    cloud(axes["A"], position, velocity, flights.met)
    left, bottom = min(np.nanmin(position), reach) / 1.5, min(np.nanmin(velocity), speed) / 1.5
    axes["A"].plot([left, reach, reach], [speed, speed, bottom], **LIMIT)
    axes["A"].fill_between([left, reach], bottom, speed, color=GREEN, alpha=0.07, linewidth=0)
    axes["A"].set(xlim=(left, 1.6 * max(np.nanmax(position), reach)), xlabel=position_title.replace("P", "p", 1))
    axes["A"].set(ylim=(bottom, 1.6 * max(np.nanmax(velocity), speed)), ylabel=velocity_title.lower())
    axes["A"].set_title("Size of the miss")
    logarithmic(axes["A"], "x")
    logarithmic(axes["A"], "y")

    for panel, up in (("B", 1), ("C", 2)):
        cloud(axes[panel], offsets[:, 0], offsets[:, up], flights.met)
        _frame_tolerance(axes[panel], float(np.nanmax(np.abs(offsets))), reach, scales.miss)
        axes[panel].set(xlabel=scales.miss.titled("x"), ylabel=scales.miss.titled("xyz"[up]))
        axes[panel].set_title(f"Position, in the x–{'xyz'[up]} plane")
    legend_below(figure)
    return figure


def outages(mission: Mission, flights: Flights, scales: Scales) -> Figure | None:
    """The miss and the cost against when the last outage began, which is the one that leaves least time to recover."""
    begins = flights.column(f"drawn outage {flights.model.outages} from [s]")
    if np.isnan(begins).all():
        return None
    dated = mission.frame.epoch is not None and flights.reference.time_of_flight > 3 * 86400.0
    moments = (
        dates.date2num(np.datetime64(mission.frame.epoch)) + begins / 86400.0 if dated else begins / scales.time.size
    )
    figure, each = grid(3, 3.3)
    for axes, (key, title, scale, tolerance) in zip(each, misses(mission, scales), strict=False):
        cloud(axes, moments, scaled(flights.column(key), scale, tolerance), flights.met)
        axes.axhline(tolerance, **LIMIT)
        axes.set_title(title)
        logarithmic(axes, "y")
    scale = scales.time if flights.model.cost.unit == "s" else scales.mass
    cloud(each[2], moments, flights.column("cost") / scale.size, flights.met)
    each[2].set_title(scale.titled(flights.model.cost.name.capitalize()))
    label = "start of the last outage" if flights.model.outages > 1 else "start of the outage"
    for axes in each:
        axes.set_xlabel(label if dated else scales.time.titled(label))
        if dated:
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=6))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=np.ptp(moments) < 366))
    legend_below(figure)
    return figure
