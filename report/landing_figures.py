"""Pictures for a landing review, in the site's frame."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from gcnet.core.arrays import Array
from gcnet.report.drawing import GREEN, INK, legend_below, panels
from gcnet.report.flights import Flights
from gcnet.report.marks import cloud, dispersed, histogram, limit_named, tolerance
from gcnet.report.scales import Scale, length_scale
from gcnet.report.site import Site

SOIL, SAND = "#8c7a66", "#efe6d8"
ELLIPSE_HOLDS = 0.99
APPROACH = 20.0  # position tolerances: the width of the view of the final approach


def _side_view(axes: Axes, flights: Flights, site: Site, reach: float | None) -> None:
    """Altitude against distance from the site, out to `reach` or else to the starts."""
    everything = [*flights.sample, flights.worst]
    width = reach or 1.04 * max(np.nanmax(site.distance(flight)) for flight in everything)
    heights = np.concatenate([site.altitude(flight) for flight in everything])
    top = reach or 1.04 * np.nanmax(heights)
    across, up = length_scale(width), length_scale(top)
    dispersed(axes, flights, lambda flight: (site.distance(flight) / across.size, site.altitude(flight) / up.size))
    bottom = min(-0.05 * top, max(1.1 * np.nanmin(heights), -top))
    if (level := site.target.ground) is not None:
        axes.axhspan(min(bottom, level) / up.size, level / up.size, color=SOIL, alpha=0.55, linewidth=0, label="ground")
    elif lowest := site.target.up is None and flights.model.limit("minimum_radius"):
        floor = lowest - site.target.radius
        bottom = min(bottom, max(floor - 0.05 * top, -top))
        axes.axhline(floor / up.size, **limit_named("minimum radius"))
    if site.target.glide_slope is not None:
        distance, altitude = site.cone(width)
        cone = distance / across.size, altitude / up.size
        axes.fill_between(*cone, facecolor=SAND, edgecolor=SOIL, linewidth=0.8, label="under the glide slope")
    axes.set(xlim=(-0.03 * width / across.size, width / across.size), ylim=(bottom / up.size, top / up.size))
    axes.set(xlabel=across.titled("distance from the site"), ylabel=up.titled("altitude"))


def descent(flights: Flights, site: Site) -> Figure:
    figure, axes = panels("ABC", 3.9)
    spans = np.ptp(np.vstack([site.track(flight) for flight in (*flights.sample, flights.worst)]), axis=0)
    scale = length_scale(spans.max())
    dispersed(axes["A"], flights, lambda flight: tuple(site.track(flight).T / scale.size), marker=".", markevery=[0])
    axes["A"].plot(0, 0, "*", color=GREEN, markeredgecolor="white", markersize=13, label="site", zorder=5)
    if spans.max() < 5 * spans.min():
        axes["A"].set_aspect("equal", adjustable="datalim")
    axes["A"].set(title="From above", xlabel=scale.titled(site.names[0]), ylabel=scale.titled(site.names[1]))

    approach = 1.2 * (site.target.glide_slope_range or APPROACH * site.target.tolerance[0])
    for panel, title, reach in (("B", "From the side", None), ("C", "Final approach", approach)):
        _side_view(axes[panel], flights, site, reach)
        axes[panel].set_title(title)
    legend_below(figure)
    return figure


def ellipse_of(points: Array) -> tuple[Array, Array, float]:
    """The centre, the half axes and the turn in degrees of the ellipse that holds `ELLIPSE_HOLDS` of a normal fit."""
    variances, directions = np.linalg.eigh(np.cov(points.T))
    halves = np.sqrt(-2.0 * math.log1p(-ELLIPSE_HOLDS) * np.maximum(variances[::-1], 0.0))
    return points.mean(axis=0), halves, math.degrees(math.atan2(directions[1, 1], directions[0, 1]))


def touchdown(flights: Flights, site: Site) -> Figure:
    """Every flight of the campaign at its end."""
    figure, axes = panels("ABC", 3.8)
    (near, slow), wanted = site.target.tolerance, site.missing_by(*np.zeros((2, 1, 3)))
    ends = site.missing_by(flights.column("position_miss_m"), flights.column("velocity_miss_m_s"))
    ground = site.track(ends)

    cloud(axes["A"], ground[:, 0], ground[:, 1], flights.met)
    tolerance(axes["A"], (0.0, 0.0), near)
    axes["A"].set_aspect("equal", adjustable="datalim")
    axes["A"].set(title="Position", xlabel=f"{site.names[0]} [m]", ylabel=f"{site.names[1]} [m]")
    if len(known := ground[np.isfinite(ground).all(axis=1)]) > 2:
        (x, y), (long, short), turn = ellipse_of(known)
        label = f"{ELLIPSE_HOLDS:.0%} ellipse, {Scale('m')(2 * long, 2)} by {Scale('m')(2 * short, 2)}"
        axes["A"].add_patch(Ellipse((x, y), 2 * long, 2 * short, angle=turn, fill=False, color=INK, label=label))

    cloud(axes["B"], site.drift(ends), site.sink(ends), flights.met)
    tolerance(axes["B"], (float(site.drift(wanted)[0]), float(site.sink(wanted)[0])), slow)
    axes["B"].set(title="Velocity", xlabel="horizontal speed [m/s]", ylabel="sink rate [m/s]", xlim=(0, None))

    if most := flights.model.engine and flights.model.engine.arrival_tilt:
        histogram(axes["C"], np.degrees(flights.column("measure arrival_tilt [rad]")), flights.met, math.degrees(most))
        axes["C"].set(title="Tilt", xlabel="from the vertical [deg]")
    else:
        histogram(axes["C"], flights.column("cost"), flights.met)
        axes["C"].set(title=flights.model.cost.name.capitalize(), xlabel=str(flights.model.cost))
    legend_below(figure)
    return figure
