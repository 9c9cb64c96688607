"""Pictures of a flight to an orbit: its elements against time, its spiral, its eclipses and its steering."""

import math
from collections.abc import Callable

import heyoka as hy
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from gcnet.core.arrays import Array, Flags
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.orbit import UNITS, elements_of
from gcnet.report.drawing import BLUE, GREEN, INK, ORANGE, PALE, grid, legend_below, panels
from gcnet.report.flights import Flight, Flights
from gcnet.report.marks import limit_named, with_optimal
from gcnet.report.scales import DEGREES, scale_for

DRAWN_POINTS = 12_000  # of the spiral
DEFINED = 0.01  # a smaller eccentricity or sine of the inclination leaves its angle to chance


def _element(mu: float, name: str) -> Callable[[Flight], Array]:
    def of(flight: Flight) -> Array:
        found = elements_of(mu, flight.states)
        size, shape, tilt, *_ = found.values()
        if name == "periapsis_radius":
            return size * (1.0 - shape)
        if name not in ("ascending_node", "periapsis_argument"):
            return found[name]
        defined = (np.sin(tilt) > DEFINED) & ((shape > DEFINED) | (name == "ascending_node"))
        values = np.full(len(size), np.nan)
        values[defined] = np.unwrap(found[name][defined])
        return values

    return of


def _against_time(of: Callable[[Flight], Array], time: float, size: float) -> Callable[[Flight], tuple[Array, Array]]:
    return lambda flight: (flight.times / time, of(flight) / size)


def elements(flights: Flights) -> Figure:
    model, time = flights.model, flights.scales.time
    assert model.orbit
    figure, each = grid(6, 2.6)
    for axes, (name, unit) in zip(each, (UNITS | {"periapsis_radius": "m"}).items(), strict=True):
        scale, of = scale_for(unit, model.orbit.length), _element(model.orbit.mu, name)
        with_optimal(axes, flights, _against_time(of, time.size, scale.size))
        if (wanted := model.orbit.elements.get(name)) is not None:
            last = np.append(wanted, (values := of(flights.optimal))[np.isfinite(values)])[-1]
            turns = round((last - wanted) / (2.0 * np.pi)) if unit == "rad" else 0
            axes.axhline((wanted + 2.0 * np.pi * turns) / scale.size, color=GREEN, linestyle=":", label="target")
        if name == "periapsis_radius" and (least := model.limit("minimum_radius")):
            axes.axhline(least / scale.size, **limit_named("minimum radius"))
        axes.set(
            title=scale.titled(name.replace("_", " ").capitalize().replace("Semi ", "Semi-")),
            xlabel=time.titled("time"),
            xlim=each[0].get_xlim(),
        )
    legend_below(figure)
    return figure


def in_shadow(model: SymbolicModel, states: Array) -> Flags:
    if not model.shade:
        return np.zeros(len(states), bool)
    return np.asarray(hy.cfunc([model.shade.lit], model.x, opt_level=0)(np.ascontiguousarray(states.T))[0] == 0.0)


def _turns(flight: Flight) -> Array:
    """Revolutions since the start."""
    r = flight.states[:, :3]
    swept = np.arctan2(np.linalg.norm(np.cross(r[:-1], r[1:]), axis=1), np.vecdot(r[:-1], r[1:]))
    return np.append(0.0, np.cumsum(swept)) / (2.0 * np.pi)


def spiral(flights: Flights) -> Figure:
    """Of the nominal flight. Where it has too many revolutions to draw, every few are shown."""
    model, flown, time = flights.model, flights.nominal, flights.scales.time
    assert model.orbit
    (figure, axes), scale, turns = panels("AB", 4.6), scale_for("m", model.orbit.length), _turns(flown)
    kept = np.flatnonzero(np.diff(np.floor(90.0 * turns), prepend=-1.0))
    lines = np.column_stack([kept[:-1], kept[1:]])
    lines = lines[(turns[-1] - turns[kept[:-1]]).astype(int) % math.ceil(len(kept) / DRAWN_POINTS) == 0]
    positions, dark = flown.states[:, :3] / scale.size, in_shadow(model, flown.states)[lines[:, 0]]
    for panel, up in zip(axes.values(), (1, 2), strict=True):
        segments = positions[:, [0, up]][lines]
        drawn = LineCollection(
            list(segments), array=flown.times[lines[:, 0]] / time.size, linewidths=0.5, rasterized=True
        )
        panel.add_collection(drawn)
        if dark.any():
            panel.add_collection(
                LineCollection(list(segments[dark]), colors=INK, linewidths=1.2, rasterized=True, label="in shadow")
            )
        if radius := model.shade.radius if model.shade else model.limit("minimum_radius"):
            panel.add_patch(Circle((0.0, 0.0), radius / scale.size, color=PALE, linewidth=0))
        panel.plot(*positions[0, [0, up]], "o", color=INK, markerfacecolor="white", label="start")
        panel.plot(*positions[-1, [0, up]], "*", color=ORANGE, markeredgecolor=INK, markersize=13, label="cut-off")
        panel.set(title=f"The x–{'xyz'[up]} plane", xlabel=scale.titled("x"), ylabel=scale.titled("xyz"[up]))
        panel.set_aspect("equal", adjustable="datalim")
    figure.colorbar(drawn, ax=axes["B"], label=time.titled("time"))
    legend_below(figure)
    return figure


def eclipses(flights: Flights) -> Figure | None:
    flown, time = flights.nominal, flights.scales.time
    if not (dark := in_shadow(flights.model, flown.states)).any():
        return None
    begins, ends = (
        flown.times[np.minimum(np.flatnonzero(np.diff(dark, prepend=False, append=False)), len(dark) - 1)]
        .reshape(-1, 2)
        .T
    )
    figure, (each, total) = grid(2, 2.8)
    scale = scale_for("s", float((ends - begins).max()))
    each.plot(begins / time.size, (ends - begins) / scale.size, ".", color=BLUE, markersize=4)
    each.set(title=scale.titled(f"Length of each of the {len(begins):,} eclipses"), ylim=(0, None))
    total.step(
        np.r_[0.0, ends, flown.times[-1]] / time.size,
        np.cumsum(np.r_[0.0, ends - begins, 0.0]) / time.size,
        where="post",
        color=BLUE,
    )
    total.set_title(time.titled("Time in shadow so far"))
    for axes in (each, total):
        axes.set(xlabel=time.titled("time"), xlim=(0.0, flown.times[-1] / time.size))
    return figure


def steering(flights: Flights) -> Figure:
    """Of the nominal flight: its first revolutions, two in the middle, and its last."""
    flown, turns, time = flights.nominal, _turns(flights.nominal), flights.scales.time
    (figure, each), r, thrust = grid(3, 2.8), flown.states[:, :3], flown.commands[:, :3]
    up, normal = (axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in (r, np.cross(r, flown.states[:, 3:6])))
    pitch = np.arctan2(np.vecdot(thrust, up), np.vecdot(thrust, np.cross(normal, up)))
    pitch[1:][np.abs(np.diff(pitch)) > np.pi] = np.nan
    yaw = np.arcsin(np.clip(np.vecdot(thrust, normal), -1.0, 1.0))
    for axes, title, middle in zip(
        each, ("First", "Middle", "Last"), (1.0, 0.5 * turns[-1], turns[-1] - 1.0), strict=True
    ):
        shown = np.abs(turns - middle) <= 1.0
        for values, colour, label in (
            (pitch / DEGREES.size, BLUE, "outward from the horizontal [deg]"),
            (yaw / DEGREES.size, ORANGE, "out of the plane [deg]"),
            (100.0 * flown.commands[:, 3], GREEN, "throttle [%]"),
        ):
            axes.plot(flown.times[shown] / time.size, values[shown], color=colour, label=label)
        axes.set(
            title=f"{title} revolutions", xlabel=time.titled("time"), ylim=(-185, 185), yticks=range(-180, 181, 90)
        )
    legend_below(figure)
    return figure
