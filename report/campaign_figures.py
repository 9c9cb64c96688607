"""Pictures of how every flight of a campaign arrived."""

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gcnet.core.arrays import Array
from gcnet.report.drawing import GREEN, GREY, grid, legend_below, logarithmic, panels
from gcnet.report.flights import Flights, Limited
from gcnet.report.marks import LIMIT, cloud, histogram, tolerance
from gcnet.report.scales import Scale, scale_for

LEAST_MISS = 1e-9  # of the tolerance: where a miss of zero goes on a logarithmic axis
ZOOM_BELOW = 0.1  # of the tolerance


def scaled(values: Array, miss: Limited) -> Array:
    return np.maximum(values / miss.scale.size, LEAST_MISS * miss.limit)


def _frame_tolerance(axes: Axes, largest: float, reach: float, scale: Scale) -> None:
    """Draw the circle of the tolerance, or zoom in where it would shrink the misses to a dot."""
    extent = 1.12 * max(reach, largest)
    if 0 < largest < ZOOM_BELOW * reach:
        extent = 1.3 * largest
        label = f"all well within {scale(reach * scale.size)}"
        axes.text(0.5, 0.97, label, transform=axes.transAxes, color=GREY, ha="center", va="top")
    tolerance(axes, (0.0, 0.0), reach)
    axes.set(xlim=(-extent, extent), ylim=(-extent, extent), aspect="equal", anchor="N")
    axes.locator_params(nbins=4)


def scatter(flights: Flights) -> Figure:
    """Every flight of the campaign against the tolerances."""
    figure, axes = panels("ABC", 3.7, width_ratios=[1.3, 1, 1])
    position, velocity = (scaled(flights.column(miss.key), miss) for miss in flights.misses)
    (position_title, reach), (velocity_title, speed) = ((miss.title, miss.limit) for miss in flights.misses)
    scales = flights.scales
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


def outages(flights: Flights) -> Figure | None:
    """The miss and the cost against when the last outage began, which is the one that leaves least time to recover."""
    begins = flights.column(f"drawn outage {flights.model.outages} from [s]")
    if np.isnan(begins).all():
        return None
    model, scales, epoch = flights.model, flights.scales, flights.model.labels.epoch
    dated = epoch is not None and flights.reference.time_of_flight > 3 * 86400.0
    moments = dates.date2num(np.datetime64(epoch)) + begins / 86400.0 if dated else begins / scales.time.size
    figure, each = grid(len(flights.misses) + 1, 3.3)
    for axes, miss in zip(each, flights.misses, strict=False):
        values = flights.column(miss.key)
        cloud(axes, moments, scaled(values, miss) if model.target else values / miss.scale.size, flights.met)
        axes.axhline(miss.limit, **LIMIT)
        axes.set_title(miss.title)
        if model.target:
            logarithmic(axes, "y")
    scale = scale_for(model.cost.unit, flights.reference.cost)
    cloud(each[-1], moments, flights.column("cost") / scale.size, flights.met)
    each[-1].set_title(scale.titled(model.cost.name.capitalize()))
    label = "start of the last outage" if flights.model.outages > 1 else "start of the outage"
    for axes in each:
        axes.set_xlabel(label if dated else scales.time.titled(label))
        if dated:
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=6))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=np.ptp(moments) < 366))
    legend_below(figure)
    return figure


def margins(flights: Flights) -> Figure:
    """Every flight's value of each measure, its cost and its time."""
    model, time = flights.model, flights.scales.time
    limited = [Limited.of(measure) for measure in model.measures if measure.judged and not measure.kept]
    shown: list[tuple[str, str, Scale, float | None]] = [*limited]
    shown.append(("cost", model.cost.name, scale_for(model.cost.unit, flights.reference.cost), None))
    if model.cost.name != "time" and np.ptp(flights.column("time_s")) > 1e-6 * model.period:
        shown.append(("time_s", "time of flight", time, model.duration and model.duration / time.size))
    figure, each = grid(len(shown))
    for axes, (key, name, scale, limit) in zip(each, shown, strict=True):
        histogram(axes, flights.column(key) / scale.size, flights.met, limit)
        axes.set_title(scale.titled(name))
    legend_below(figure)
    return figure
