"""Pictures that any model has: its states, controls and limits, under its own names and units."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gcnet.core.arrays import Array
from gcnet.core.symbolic.measures import Measure
from gcnet.report.drawing import GREEN, ORANGE, grid, legend_below, stretched
from gcnet.report.flights import Flight, Flights
from gcnet.report.marks import LIMIT, OPTIMAL, dispersed, histogram
from gcnet.report.scales import Scale, number, scale_for, time_scale

ROUNDING = 1e-15  # a value that never leaves zero by more is drawn as zero
NOMINAL = "nominal start, no errors"


def _optimal(flights: Flights) -> Flight:
    reference = flights.reference
    return Flight(reference.times, reference.states, reference.commands, {}, np.zeros(3))


def _all(axes: Axes, flights: Flights, curve: Callable[[Flight], tuple[Array, Array]], held: bool = False) -> None:
    drawstyle = "steps-post" if held else "default"
    axes.plot(*curve(_optimal(flights)), **OPTIMAL)
    dispersed(axes, flights, curve, drawstyle=drawstyle)
    axes.plot(*curve(flights.nominal), color=ORANGE, linewidth=1.5, label=NOMINAL, zorder=4, drawstyle=drawstyle)


def _over_time(
    axes: Axes, flights: Flights, name: str, scale: Scale, of: Callable[[Flight], Array], held: bool
) -> None:
    time = time_scale(flights.reference.time_of_flight)
    _all(axes, flights, lambda flight: (flight.times / time.size, of(flight) / scale.size), held)
    axes.set(title=scale.titled(name), xlabel=time.titled("time"))
    if np.abs(axes.get_ylim()).max() < ROUNDING:
        axes.set_ylim(-1.0, 1.0)


def _state_scale(flights: Flights, row: int) -> Scale:
    """States with one unit share a scale."""
    states = flights.model.states
    alike = [each.unit == states[row].unit for each in states]
    return scale_for(states[row].unit, float(np.abs(flights.reference.states[:, alike]).max()))


def paths(flights: Flights) -> Figure | None:
    """The first two or three lengths among the states, each against the others."""
    states = flights.model.states
    if len(rows := [row for row, state in enumerate(states) if state.unit == "m"][:3]) < 2:
        return None
    pairs, scale = list(combinations(rows, 2)), _state_scale(flights, rows[0])
    figure, panels = grid(len(pairs), 3.7)
    for axes, (across, up) in zip(panels, pairs, strict=True):
        _all(axes, flights, lambda f, a=across, b=up: (f.states[:, a] / scale.size, f.states[:, b] / scale.size))  # type: ignore[misc]
        if np.isfinite(aim := flights.model.aim[[across, up]] / scale.size).all():
            axes.plot(*aim, "*", color=GREEN, markeredgecolor="white", markersize=13, label="goal", zorder=5)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set(xlabel=scale.titled(states[across].name), ylabel=scale.titled(states[up].name))
    legend_below(figure)
    return figure


def states(flights: Flights) -> Figure:
    figure, panels = grid(len(flights.model.states))
    for row, (axes, state) in enumerate(zip(panels, flights.model.states, strict=True)):
        _over_time(axes, flights, state.name, _state_scale(flights, row), _column("states", row), held=False)
    legend_below(figure)
    return figure


def _column(table: str, row: int) -> Callable[[Flight], Array]:
    return lambda flight: getattr(flight, table)[:, row]


def controls(flights: Flights) -> Figure:
    """Only the nominal and the worst flight: the noise of more would hide both."""
    figure, panels = grid(len(flights.model.controls), 2.6)
    few = Flights(flights.reference, flights.verdict | {"paths": []}, flights.nominal, flights.arrival)
    for row, (axes, control) in enumerate(zip(panels, flights.model.controls, strict=True)):
        scale = scale_for(control.unit, max(abs(control.low), abs(control.high)))
        _over_time(axes, few, control.name, scale, _column("commands", row), held=True)
        for bound in (control.low, control.high):
            axes.axhline(bound / scale.size, **LIMIT)
    legend_below(figure)
    return figure


def measure_scale(measure: Measure) -> Scale:
    return scale_for(measure.unit, abs(measure.limit))


def limit_over_time(axes: Axes, flights: Flights, measure: Measure) -> None:
    """A value that is mostly far from its limit, such as the depth of a cone, is drawn on a stretched axis."""
    time, scale = time_scale(flights.reference.time_of_flight), measure_scale(measure)
    dispersed(axes, flights, lambda f: (f.times / time.size, f.measures[measure.name] / scale.size))
    axes.axhline(measure.limit / scale.size, **LIMIT)
    if measure.limit and np.nanmax(np.abs(flights.worst.measures[measure.name])) > 30 * abs(measure.limit):
        stretched(axes, abs(measure.limit) / scale.size)
    bound = "at least" if measure.at_least else "at most"
    axes.set(
        title=f"{scale.titled(measure.name)}, {bound} {number(measure.limit / scale.size, 6)}",
        xlabel=time.titled("time"),
    )


def along(flights: Flights) -> Figure | None:
    measures = [each for each in flights.model.measures if each.along and each.name in flights.worst.measures]
    if not (measures := [each for each in measures if each.judged]):
        return None
    figure, panels = grid(len(measures), 2.8)
    for axes, measure in zip(panels, measures, strict=True):
        limit_over_time(axes, flights, measure)
    legend_below(figure)
    return figure


def spread(flights: Flights) -> Figure:
    """Every flight's value of each measure, its cost and its time."""
    model = flights.model
    measures = [measure for measure in model.measures if measure.judged and not measure.kept]
    timed = model.cost.name != "time" and np.ptp(flights.column("time_s")) > 1e-6 * model.period
    figure, panels = grid(len(measures) + 1 + bool(timed))
    for axes, measure in zip(panels, measures, strict=False):
        scale = measure_scale(measure)
        histogram(axes, flights.measured(measure) / scale.size, flights.met, measure.limit / scale.size)
        axes.set_title(scale.titled(f"worst {measure.name}" if measure.along else measure.name))
    scale = scale_for(model.cost.unit, flights.verdict["cost"]["mean"])
    histogram(panels[len(measures)], flights.column("cost") / scale.size, flights.met)
    panels[len(measures)].set_title(scale.titled(model.cost.name))
    if timed:
        scale = time_scale(flights.reference.time_of_flight)
        histogram(panels[-1], flights.column("time_s") / scale.size, flights.met, (model.duration or 0.0) / scale.size)
        panels[-1].set_title(scale.titled("time of flight"))
    legend_below(figure)
    return figure
