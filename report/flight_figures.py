"""Pictures of paths, and of a point mass's thrust, against the optimal flight."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import CubicHermiteSpline

from gcnet.core import Reference
from gcnet.core.arrays import Array, Flags
from gcnet.core.mission.orbits import in_axes, orbit_through
from gcnet.core.symbolic.forces import gravity_at, thrust_available
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, RED, grid, legend_below, panels, stretched
from gcnet.report.flights import Flight, Flights
from gcnet.report.marks import OPTIMAL, limit_named, with_optimal
from gcnet.report.scales import length_scale
from gcnet.report.site import Site

COASTING = 0.05  # of the throttle
ARROWS = 24
FLAT = 0.15  # a flatter view is stretched


def paths(flights: Flights) -> Figure | None:
    """The position, or else the first two or three lengths among the states, each against the others."""
    model = flights.model
    lengths = [place for place, state in enumerate(model.states) if state.unit == "m"][:3]
    if not (pairs := list(combinations(model.motion.position if model.motion.position[1:] else lengths, 2))):
        return None
    (figure, each), scale = grid(len(pairs), 3.7), flights.state_scale("m")
    for axes, pair in zip(each, pairs, strict=True):
        with_optimal(axes, flights, lambda flight, pair=pair: tuple(flight.states[:, pair].T / scale.size))  # type: ignore[misc]
        if np.isfinite(aim := model.aim[[*pair]] / scale.size).all():
            axes.plot(*aim, "*", color=GREEN, markeredgecolor="white", markersize=13, label="goal", zorder=5)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set(xlabel=scale.titled(model.states[pair[0]].name), ylabel=scale.titled(model.states[pair[1]].name))
    legend_below(figure)
    return figure


def _burning(flights: Flights) -> Flags:
    engine, flown = flights.model.engine, flights.nominal
    can_coast = engine and engine.throttles and not engine.floor
    return flown.commands[:, 3] > COASTING if can_coast else np.ones(len(flown.times), dtype=bool)


def _flown_line(axes: Axes, x: Array, y: Array, burning: Flags) -> None:
    """Each sample's command holds until the next sample."""
    for held, colour, label in ((~burning, BLUE, "flown, coasting"), (burning, RED, "flown, thrusting")):
        if held.any():
            axes.plot(x, np.where(held | np.append(False, held[:-1]), y, np.nan), color=colour, label=label)


def _view(model: SymbolicModel, site: Site) -> tuple[Array, Array, tuple[str, ...], tuple[str, str]]:
    """The origin and the axes (one a row) to draw in, their names, and the titles of the views along z and y."""
    if site.target.lands:
        return site.target.position, site.axes, site.names, ("From above", "From the side")
    if (model.labels.centre or "").upper() == "SUN" and (model.labels.name or "").upper() == "ICRF":
        axes = np.column_stack([in_axes(np.tile(axis, 2), "ICRF", "ECLIPJ2000")[:3] for axis in np.eye(3)])
        names = tuple(f"ecliptic {axis}" for axis in "xyz")
        return np.zeros(3), axes, names, ("In the ecliptic", "Across the ecliptic")
    return np.zeros(3), np.eye(3), ("x", "y", "z"), ("The x–y plane", "The x–z plane")


def orbits_of(model: SymbolicModel, ends: Sequence[str]) -> dict[str, Array]:
    """The ellipses of the start and of the target, by the names of these `ends`. Only inertial axes have them."""
    if (
        not (target := model.target)
        or target.lands
        or not model.centred
        or model.rotation_rate(model.nominal_parameters)
    ):
        return {}
    mu = -float(gravity_at(model, target.position) @ target.position) * target.radius
    found = {end: orbit_through(mu, state) for end, state in zip(ends, (model.start, model.aim), strict=True) if mu > 0}
    return {end: orbit for end, orbit in found.items() if len(orbit)}


def _projection(axes: Axes, flights: Flights, site: Site, orbits: dict[str, Array], up: int) -> None:
    (origin, turn, names, titles), flown = _view(flights.model, site), flights.nominal
    plane, scale = turn[[0, up]].T, length_scale(np.abs(site.position(flights.optimal) - origin).max())
    optimal, path = ((site.position(each) - origin) @ plane / scale.size for each in (flights.optimal, flown))
    directions = np.nan_to_num(flown.commands[:, :3])
    thrust = directions @ plane
    if site.target.lands and up == 2:  # far from the site, the ground curves away under its horizon
        optimal[:, 1], path[:, 1] = (site.altitude(each) / scale.size for each in (flights.optimal, flown))
        thrust[:, 1] = (directions * site.vertical(flown)).sum(axis=1)
        thrust[:, 0] = (directions * np.cross(turn[1], site.vertical(flown))).sum(axis=1)
    for (name, orbit), dashes in zip(orbits.items(), (":", "-."), strict=False):
        axes.plot(
            *(orbit @ plane / scale.size).T, color=GREY, linewidth=0.8, linestyle=dashes, label=f"orbit of {name}"
        )
    burning = _burning(flights)
    axes.plot(*optimal.T, **OPTIMAL)
    _flown_line(axes, path[:, 0], path[:, 1], burning)
    moments = np.searchsorted(flown.times, np.linspace(0.0, flown.times[-1], ARROWS, endpoint=False))
    marked = moments[burning[moments]]
    thrust = thrust[marked]
    axes.quiver(
        *path[marked].T, *thrust.T, color=ORANGE, angles="xy", units="inches", width=0.011, scale=3.6, zorder=1.9
    )
    axes.plot([], [], linestyle="none", marker=r"$\rightarrow$", markersize=13, color=ORANGE, label="thrust")
    axes.plot(*optimal[0], "o", color=INK, markerfacecolor="white", label="start")
    axes.plot(*optimal[-1], "*", color=INK, markersize=11, label="target")
    surrounds = (optimal.min(axis=0) < 0).all() and (optimal.max(axis=0) > 0).all()
    if orbits or (surrounds and not site.target.lands):
        axes.plot(0, 0, "+", color=INK, markersize=9, label=(flights.model.labels.centre or "centre").capitalize())
    axes.margins(0.12)
    if not 1e-6 * np.ptp(optimal[:, 0]) < np.ptp(optimal[:, 1]) < FLAT * np.ptp(optimal[:, 0]):
        axes.set_aspect("equal", adjustable="datalim")
    axes.set(title=titles[up - 1], xlabel=scale.titled(names[0]), ylabel=scale.titled(names[up]))


def departure_from(reference: Reference, flown: Flight) -> Array:
    """The distance from the optimal flight at each of the flown times, and NaN once that has ended."""
    optimal = CubicHermiteSpline(reference.times, reference.states[:, :3], reference.states[:, 3:6], extrapolate=False)
    return np.asarray(np.linalg.norm(flown.states[:, :3] - optimal(flown.times), axis=1))


def _height(axes: Axes, flights: Flights, site: Site) -> None:
    """Near a target at rest, heights are taken from it and on a stretched axis, so that no dip is lost."""
    target, scales, flown = site.target, flights.scales, flights.nominal
    over_target = target.lands or target.up is not None
    base, scale = (0.0, scales.miss) if over_target else (target.radius, scales.distance)
    optimal, heights = ((site.altitude(each) + base) / scale.size for each in (flights.optimal, flown))
    axes.plot(flights.reference.times / scales.time.size, optimal, **OPTIMAL)
    _flown_line(axes, flown.times / scales.time.size, heights, _burning(flights))
    if lowest := target.up is None and flights.model.limit("minimum_radius"):
        axes.axhline((lowest - target.radius + base) / scale.size, **limit_named("minimum radius"))
    if target.lands:
        stretched(axes, 2 * target.tolerance[0] / scale.size)
    axes.set_title(scale.titled("Height above the target" if over_target else "Radius"))


def trajectory(flights: Flights, ends: Sequence[str]) -> Figure:
    """Of a point mass. `ends` name its start and its target."""
    figure, axes = panels("ABC;ABD", 4.7, width_ratios=[1.25, 1.0, 1.1])
    reference, flown, scales, site = flights.reference, flights.nominal, flights.scales, Site(flights.model)
    orbits = orbits_of(flights.model, ends)
    _projection(axes["A"], flights, site, orbits, 1)
    _projection(axes["B"], flights, site, orbits, 2)
    _height(axes["C"], flights, site)

    apart = departure_from(reference, flown)
    scale = length_scale(np.nanmax(apart))
    _flown_line(axes["D"], flown.times / scales.time.size, apart / scale.size, _burning(flights))
    axes["D"].set(title=scale.titled("Distance from optimal"), xlabel=scales.time.titled("time"), ylim=(0, None))
    axes["D"].set_xlim(axes["C"].get_xlim())
    legend_below(figure)
    return figure


def thrust(flights: Flights) -> Figure:
    """Of a point mass."""
    reference, flown, scales, engine = flights.reference, flights.nominal, flights.scales, flights.model.engine
    assert engine
    figure, axes = panels("AB" if engine.throttles else "A", 3.3)
    optimal_times, times = reference.times / scales.time.size, flown.times / scales.time.size
    for axis, colour in enumerate((BLUE, ORANGE, GREEN)):
        axes["A"].plot(optimal_times, reference.commands[:, axis], **OPTIMAL)
        axes["A"].plot(times, flown.commands[:, axis], color=colour, label=f"flown {'xyz'[axis]}", zorder=3)
    if not (burning := _burning(flights)).all():
        shade: Any = {"color": GREY, "alpha": 0.09, "linewidth": 0, "label": f"under {COASTING:.0%} throttle"}
        axes["A"].fill_between(times, 0, 1, where=~burning, transform=axes["A"].get_xaxis_transform(), **shade)
    axes["A"].set(title="Thrust direction, in the mission's frame", ylim=(-1.08, 1.08))
    if engine.throttles:
        unit = engine.design if reference.has_costates else 1.0  # of the optimal throttle
        planned = unit * thrust_available(flights.model, reference.states)
        available = thrust_available(flights.model, flown.states)
        axes["B"].plot(optimal_times, reference.commands[:, 3] * planned, **OPTIMAL)
        axes["B"].plot(times, flown.commands[:, 3] * available, color=RED, label="flown thrust")
        axes["B"].plot(times, available, **limit_named("available"))
        if engine.floor:
            axes["B"].axhline(engine.floor * engine.thrust * engine.duty_cycle, **limit_named("minimum thrust", ":"))
        axes["B"].set(title="Thrust [N]", ylim=np.array([-0.04, 1.06]) * np.nanmax(available))
    for panel in axes.values():
        panel.set_xlabel(scales.time.titled("time"))
    legend_below(figure)
    return figure
