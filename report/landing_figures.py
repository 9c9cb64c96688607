"""Pictures for a landing review, in the site's frame."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse

from gcnet.core.arrays import Array
from gcnet.core.mission.terrain import ground_level
from gcnet.core.mission.two_body import problem_of
from gcnet.report.drawing import GREEN, INK, grid, legend_below, panels, stretched
from gcnet.report.flights import Flight, Flights
from gcnet.report.marks import LIMIT, cloud, dispersed, histogram, limit_named
from gcnet.report.scales import DEGREES, PERCENT, Scale, length_scale, scale_for, time_scale
from gcnet.report.site import Site
from gcnet.sim.campaigns.requirements import minimum_radius
from gcnet.sim.flight.batches import LAST_PERIODS

SOIL, SAND = "#8c7a66", "#efe6d8"
ELLIPSE_HOLDS = 0.99
APPROACH = 20.0  # position tolerances: the width of the view of the final approach
SPEED = Scale("m/s")


def _side_view(axes: Axes, flights: Flights, site: Site, reach: float | None) -> None:
    """Altitude against distance from the site, out to `reach` or else to the starts."""
    everything = [*flights.sample, flights.worst]
    width = reach or 1.04 * max(np.nanmax(site.distance(flight)) for flight in everything)
    heights = np.concatenate([site.altitude(flight) for flight in everything])
    top = reach or 1.04 * np.nanmax(heights)
    across, up = length_scale(width), length_scale(top)
    dispersed(axes, flights, lambda flight: (site.distance(flight) / across.size, site.altitude(flight) / up.size))
    bottom = min(-0.05 * top, max(1.1 * np.nanmin(heights), -top))
    if (level := ground_level(problem_of(site.mission))) is not None:
        axes.axhspan(min(bottom, level) / up.size, level / up.size, color=SOIL, alpha=0.55, linewidth=0, label="ground")
    elif lowest := minimum_radius(site.mission):
        floor = lowest - problem_of(site.mission).length
        bottom = min(bottom, max(floor - 0.05 * top, -top))
        axes.axhline(floor / up.size, **limit_named("minimum radius"))
    if site.mission.constraints.glide_slope is not None:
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

    cone_range, tolerance = site.mission.constraints.glide_slope_range, problem_of(site.mission).tolerance[0]
    for panel, title, reach in (
        ("B", "From the side", None),
        ("C", "Final approach", cone_range or APPROACH * tolerance),
    ):
        _side_view(axes[panel], flights, site, reach and 1.2 * reach)
        axes[panel].set_title(title)
    legend_below(figure)
    return figure


def _throttle(flight: Flight) -> Array:
    return flight.commands[:, 3] if flight.commands.shape[1] > 3 else np.ones(len(flight.times))


Quantity = tuple[str, Scale, Callable[[Flight], Array], list[float | None]]


def _over_time(flights: Flights, quantities: list[Quantity], clock: Callable[[Flight], Array], label: str) -> Figure:
    figure, each = grid(len(quantities), 2.5)
    for axes, (title, scale, of, limits) in zip(each, quantities, strict=True):

        def curve(flight: Flight, of: Callable[[Flight], Array] = of, size: float = scale.size) -> tuple[Array, Array]:
            return clock(flight), np.where(np.isnan(clock(flight)), np.nan, of(flight) / size)

        dispersed(axes, flights, curve)
        for limit in limits:
            if limit is not None:
                axes.axhline(limit / scale.size, **LIMIT)
        axes.set(title=scale.titled(title), xlabel=label)
    legend_below(figure)
    return figure


def _throttles(flights: Flights) -> list[float | None]:
    return [limit for control in flights.model.controls[3:] for limit in (control.low, control.high)]


def histories(flights: Flights, site: Site) -> Figure:
    mission, time = site.mission, time_scale(flights.reference.time_of_flight)
    limits, ground = mission.constraints, ground_level(problem_of(mission))
    slew = limits.slew_rate or mission.requirements.slew_rate
    quantities: list[Quantity] = [
        ("Altitude", length_scale(np.nanmax(site.altitude(flights.worst))), site.altitude, [ground]),
        ("Speed", SPEED, lambda flight: np.linalg.norm(flight.states[:, 3:6], axis=1), [limits.speed]),
        ("Throttle", PERCENT, _throttle, _throttles(flights)),
        ("Tilt", DEGREES, site.tilt, [limits.tilt]),
        ("Slew rate", scale_for("rad/s"), site.slew, [slew]),
    ]
    if mission.spacecraft.mass:
        quantities.append(("Mass", Scale("kg"), lambda flight: flight.states[:, 6], [mission.spacecraft.dry_mass]))
    return _over_time(flights, quantities, lambda flight: flight.times / time.size, time.titled("time"))


def _wanted(site: Site) -> Flight:
    target = site.mission.target
    return Flight(np.zeros(1), np.array([[*target.position, *target.velocity]]), np.zeros((1, 3)), {}, np.zeros(3))


def last_seconds(flights: Flights, site: Site) -> Figure:
    """The periods at the end, which a verdict stores without gaps."""
    mission, span = site.mission, LAST_PERIODS * flights.model.period
    (near, slow), wanted = problem_of(mission).tolerance, _wanted(site)
    sink, drift = float(site.sink(wanted)[0]), float(site.drift(wanted)[0])
    quantities: list[Quantity] = [
        ("Altitude", Scale("m"), site.altitude, [ground_level(problem_of(mission))]),
        ("Sink rate", SPEED, site.sink, [sink - slow, sink + slow]),
        ("Throttle", PERCENT, _throttle, _throttles(flights)),
        ("Distance from the site", Scale("m"), site.distance, [near]),
        ("Horizontal speed", SPEED, site.drift, [drift + slow]),
        ("Tilt", DEGREES, site.tilt, [mission.constraints.arrival_tilt]),
    ]

    def clock(flight: Flight) -> Array:
        return np.where(flight.times >= flight.times[-1] - span, flight.times - flight.times[-1], np.nan)

    figure = _over_time(flights, quantities, clock, "time from the end [s]")
    for place, linear in ((0, 1.0), (1, slow), (3, 0.2 * near), (4, slow)):
        stretched(figure.axes[place], linear)
    return figure


def ellipse_of(points: Array) -> tuple[Array, Array, float]:
    """The centre, the half axes and the turn in degrees of the ellipse that holds `ELLIPSE_HOLDS` of a normal fit."""
    variances, directions = np.linalg.eigh(np.cov(points.T))
    halves = np.sqrt(-2.0 * math.log1p(-ELLIPSE_HOLDS) * np.maximum(variances[::-1], 0.0))
    return points.mean(axis=0), halves, math.degrees(math.atan2(directions[1, 1], directions[0, 1]))


def _bound(axes: Axes, centre: tuple[float, float], radius: float) -> None:
    axes.add_patch(Circle(centre, radius, color=GREEN, alpha=0.07, linewidth=0))
    axes.add_patch(Circle(centre, radius, fill=False, **LIMIT))
    axes.set_aspect("equal", adjustable="datalim")


def touchdown(flights: Flights, site: Site) -> Figure:
    """Every flight of the campaign at its end."""
    figure, axes = panels("ABC", 3.8)
    (near, slow), wanted = problem_of(site.mission).tolerance, _wanted(site)
    misses = np.hstack([flights.column("position_miss_m"), flights.column("velocity_miss_m_s")])
    ends, ground = replace(wanted, states=wanted.states + misses), misses[:, :3] @ site.axes[:2].T

    cloud(axes["A"], ground[:, 0], ground[:, 1], flights.met)
    _bound(axes["A"], (0.0, 0.0), near)
    axes["A"].set(title="Position", xlabel=f"{site.names[0]} [m]", ylabel=f"{site.names[1]} [m]")
    if len(known := ground[np.isfinite(ground).all(axis=1)]) > 2:
        (x, y), (long, short), turn = ellipse_of(known)
        label = f"{ELLIPSE_HOLDS:.0%} ellipse, {Scale('m')(2 * long, 2)} by {Scale('m')(2 * short, 2)}"
        axes["A"].add_patch(Ellipse((x, y), 2 * long, 2 * short, angle=turn, fill=False, color=INK, label=label))

    cloud(axes["B"], site.drift(ends), site.sink(ends), flights.met)
    _bound(axes["B"], (float(site.drift(wanted)[0]), float(site.sink(wanted)[0])), slow)
    axes["B"].set_aspect("auto")
    axes["B"].set(title="Velocity", xlabel="horizontal speed [m/s]", ylabel="sink rate [m/s]", xlim=(0, None))

    if most := site.mission.constraints.arrival_tilt:
        histogram(axes["C"], np.degrees(flights.column("measure arrival_tilt [rad]")), flights.met, math.degrees(most))
        axes["C"].set(title="Tilt", xlabel="from the vertical [deg]")
    else:
        histogram(axes["C"], flights.column("cost"), flights.met)
        axes["C"].set(title=flights.model.cost.name.capitalize(), xlabel=str(flights.model.cost))
    legend_below(figure)
    return figure
