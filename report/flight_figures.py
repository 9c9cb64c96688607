"""Pictures of a point mass's flight from the nominal start, against the optimal one."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import CubicHermiteSpline

from gcnet.core import Mission, Reference
from gcnet.core.arrays import Array, Flags
from gcnet.core.mission.orbits import in_axes
from gcnet.core.mission.two_body import Compiled, problem_of
from gcnet.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, RED, legend_below, panels, stretched
from gcnet.report.flights import Flight, Flights
from gcnet.report.marks import OPTIMAL, limit_named
from gcnet.report.scales import Scale, Scales, length_scale
from gcnet.report.site import Site
from gcnet.sim.campaigns.requirements import minimum_radius

COASTING = 0.05  # of the throttle

ARROWS = 24
FLAT = 0.15  # a flatter view is stretched


def _burning(mission: Mission, flown: Flight) -> Flags:
    can_coast = mission.spacecraft.mass and not mission.spacecraft.minimum_thrust
    return flown.commands[:, 3] > COASTING if can_coast else np.ones(len(flown.times), dtype=bool)


def _flown_line(axes: Axes, x: Array, y: Array, burning: Flags) -> None:
    """Each sample's command holds until the next sample."""
    for held, colour, label in ((~burning, BLUE, "flown, coasting"), (burning, RED, "flown, thrusting")):
        if held.any():
            axes.plot(x, np.where(held | np.append(False, held[:-1]), y, np.nan), color=colour, label=label)


def view_of(mission: Mission) -> tuple[Array, Array, tuple[str, ...], tuple[str, str]]:
    """The origin and the axes (one a row) to draw in, their names, and the titles of the views along z and y."""
    if problem_of(mission).lands:
        site = Site(mission)
        names = (*site.names, "z" if mission.dynamics.gravity else "altitude")
        return np.array(mission.target.position), site.axes, names, ("From above", "From the side")
    if (mission.frame.centre or "").upper() == "SUN" and (mission.frame.name or "").upper() == "ICRF":
        axes = np.column_stack([in_axes(np.tile(axis, 2), "ICRF", "ECLIPJ2000")[:3] for axis in np.eye(3)])
        return (
            np.zeros(3),
            axes,
            tuple(f"ecliptic {axis}" for axis in "xyz"),
            ("In the ecliptic", "Across the ecliptic"),
        )
    return np.zeros(3), np.eye(3), ("x", "y", "z"), ("The x–y plane", "The x–z plane")


def _projection(axes: Axes, mission: Mission, flights: Flights, up: int, scale: Scale) -> None:
    (origin, turn, names, titles), flown = view_of(mission), flights.nominal
    plane = turn[[0, up]].T
    drawn = (flights.reference.states[:, :3], flown.states[:, :3])
    optimal, path = ((positions - origin) @ plane / scale.size for positions in drawn)
    directions, problem = np.nan_to_num(flown.commands[:, :3]), problem_of(mission)
    thrust = directions @ plane
    if problem.lands and up == 2:  # far from the site, the ground curves away under its horizon
        optimal[:, 1], path[:, 1] = (problem.altitude(positions.T) / scale.size for positions in drawn)
        vertical = Site(mission).vertical(flown)
        thrust[:, 1] = (directions * vertical).sum(axis=1)
        thrust[:, 0] = (directions * np.cross(turn[1], vertical)).sum(axis=1)
    orbits = {} if problem_of(mission).lands else problem_of(mission).orbits()
    for (name, orbit), dashes in zip(orbits.items(), (":", "-."), strict=False):
        label = f"orbit of the {name}" if name in ("start", "target") else f"orbit of {name.capitalize()}"
        axes.plot(*(orbit @ plane / scale.size).T, color=GREY, linewidth=0.8, linestyle=dashes, label=label)
    burning = _burning(mission, flown)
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
    if orbits or (surrounds and not problem_of(mission).lands):
        axes.plot(0, 0, "+", color=INK, markersize=9, label=(mission.frame.centre or "").capitalize() or "centre")
    axes.margins(0.12)
    if not 1e-6 * np.ptp(optimal[:, 0]) < np.ptp(optimal[:, 1]) < FLAT * np.ptp(optimal[:, 0]):
        axes.set_aspect("equal", adjustable="datalim")
    axes.set(title=titles[up - 1], xlabel=scale.titled(names[0]), ylabel=scale.titled(names[up]))


def departure_from(reference: Reference, flown: Flight) -> Array:
    """The distance from the optimal flight at each of the flown times, and NaN once that has ended."""
    optimal = CubicHermiteSpline(reference.times, reference.states[:, :3], reference.states[:, 3:6], extrapolate=False)
    return np.asarray(np.linalg.norm(flown.states[:, :3] - optimal(flown.times), axis=1))


def _height(axes: Axes, mission: Mission, flights: Flights, scales: Scales) -> None:
    """Near a target at rest, heights are taken from it and on a stretched axis, so that no dip is lost."""
    problem, reference, flown = problem_of(mission), flights.reference, flights.nominal
    base, scale = (0.0, scales.miss) if problem.lands else (problem.length, scales.distance)
    optimal, heights = (
        (problem.altitude(each[:, :3].T) + base) / scale.size for each in (reference.states, flown.states)
    )
    axes.plot(reference.times / scales.time.size, optimal, **OPTIMAL)
    _flown_line(axes, flown.times / scales.time.size, heights, _burning(mission, flown))
    if lowest := minimum_radius(mission):
        axes.axhline((lowest - problem.length + base) / scale.size, **limit_named("minimum radius"))
    if problem.lands:
        stretched(axes, 2 * problem.tolerance[0] / scale.size)
    axes.set_title(scale.titled("Height above the target" if problem.lands else "Radius"))


def trajectory(mission: Mission, flights: Flights, scales: Scales) -> Figure:
    figure, axes = panels("ABC;ABD", 4.7, width_ratios=[1.25, 1.0, 1.1])
    reference, flown = flights.reference, flights.nominal
    scale = length_scale(np.abs(reference.states[:, :3] - view_of(mission)[0]).max())
    _projection(axes["A"], mission, flights, 1, scale)
    _projection(axes["B"], mission, flights, 2, scale)
    _height(axes["C"], mission, flights, scales)

    apart = departure_from(reference, flown)
    scale = length_scale(np.nanmax(apart))
    _flown_line(axes["D"], flown.times / scales.time.size, apart / scale.size, _burning(mission, flown))
    axes["D"].set(title=scale.titled("Distance from optimal"), xlabel=scales.time.titled("time"), ylim=(0, None))
    axes["D"].set_xlim(axes["C"].get_xlim())
    legend_below(figure)
    return figure


def thrust_available(mission: Mission, states: Array) -> Array:
    """What throttle 1 gives at each of these states, in N."""
    problem = problem_of(mission)
    fraction = Compiled([problem.available(problem.variables)], problem.variables, 0)
    return np.asarray((mission.spacecraft.thrust or 0.0) * fraction((states / problem.state_unit).T, np.empty(0))[0])


def controls(mission: Mission, flights: Flights, scales: Scales) -> Figure:
    reference, flown, craft = flights.reference, flights.nominal, mission.spacecraft
    figure, axes = panels("AB" if craft.mass else "A", 3.3)
    optimal_times, times = reference.times / scales.time.size, flown.times / scales.time.size
    for axis, colour in enumerate((BLUE, ORANGE, GREEN)):
        axes["A"].plot(optimal_times, reference.commands[:, axis], **OPTIMAL)
        axes["A"].plot(times, flown.commands[:, axis], color=colour, label=f"flown {'xyz'[axis]}", zorder=3)
    if not (burning := _burning(mission, flown)).all():
        shade: dict[str, Any] = {
            "color": GREY,
            "alpha": 0.09,
            "linewidth": 0,
            "label": f"under {COASTING:.0%} throttle",
        }
        axes["A"].fill_between(times, 0, 1, where=~burning, transform=axes["A"].get_xaxis_transform(), **shade)
    axes["A"].set(title="Thrust direction, in the mission's frame", ylim=(-1.08, 1.08))
    if craft.mass:
        unit = problem_of(mission).design_share if reference.has_costates else 1.0  # of the optimal throttle
        planned = unit * thrust_available(mission, reference.states)
        available = thrust_available(mission, flown.states)
        axes["B"].plot(optimal_times, reference.commands[:, 3] * planned, **OPTIMAL)
        axes["B"].plot(times, flown.commands[:, 3] * available, color=RED, label="flown thrust")
        axes["B"].plot(times, available, **limit_named("available"))
        if craft.minimum_thrust:
            axes["B"].axhline(craft.minimum_thrust, **limit_named("minimum thrust", ":"))
        axes["B"].set(title="Thrust [N]", ylim=np.array([-0.04, 1.06]) * np.nanmax(available))
    for panel in axes.values():
        panel.set_xlabel(scales.time.titled("time"))
    legend_below(figure)
    return figure
