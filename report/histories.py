"""Pictures of flights over time: any model's states, controls and limits, and what a landing review adds to them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gcnet.core.arrays import Array
from gcnet.core.symbolic.measures import Measure
from gcnet.report.drawing import grid, legend_below, stretched
from gcnet.report.flights import Flight, Flights
from gcnet.report.marks import LIMIT, dispersed, with_optimal
from gcnet.report.scales import DEGREES, PERCENT, Scale, length_scale, number, scale_for
from gcnet.report.site import Site
from gcnet.sim.flight.batches import LAST_PERIODS

ROUNDING = 1e-15  # a value that never leaves zero by more is drawn as zero
SPEED = Scale("m/s")


class Panel(NamedTuple):
    """Its axis is linear within `near` of zero and stretched beyond, if that is given. `remark` ends its title."""

    name: str
    scale: Scale
    of: Callable[[Flight], Array]
    limits: Sequence[float | None] = ()
    near: float = 0.0
    remark: str = ""


def _over_time(
    flights: Flights, panels: Sequence[Panel], draw: Callable[..., None] = dispersed, last: float = 0.0, **look: str
) -> Figure | None:
    """Whole flights, or so many of their `last` seconds."""
    if not panels:
        return None
    figure, each = grid(len(panels), 2.5)
    time = Scale("s") if last else flights.scales.time
    for axes, panel in zip(each, panels, strict=True):

        def curve(flight: Flight, panel: Panel = panel) -> tuple[Array, Array]:
            times = flight.times - flight.times[-1] * bool(last)
            return times[times >= -last] / time.size, panel.of(flight)[times >= -last] / panel.scale.size

        draw(axes, flights, curve, **look)
        for limit in (limit for limit in panel.limits if limit is not None):
            axes.axhline(limit / panel.scale.size, **LIMIT)
        if panel.near:
            stretched(axes, panel.near / panel.scale.size)
        elif np.abs(axes.get_ylim()).max() < ROUNDING:
            axes.set_ylim(-1.0, 1.0)
        axes.set_title(panel.scale.titled(panel.name) + panel.remark)
        axes.set_xlabel(time.titled("time from the end" if last else "time"))
    legend_below(figure)
    return figure


def _column(table: str, place: int) -> Callable[[Flight], Array]:
    return lambda flight: getattr(flight, table)[:, place]


def states(flights: Flights) -> Figure | None:
    named = enumerate(flights.model.stated)
    panels = [Panel(name, flights.state_scale(unit), _column("states", place)) for place, (name, unit) in named]
    return _over_time(flights, panels, with_optimal)


def controls(flights: Flights) -> Figure | None:
    """Only the nominal and the worst flight: the noise of more would hide both."""
    panels = [
        Panel(name, scale_for(unit, max(-low, high)), _column("commands", place), (low, high))
        for place, (name, unit, low, high) in enumerate(flights.model.controls)
    ]
    few = replace(flights, verdict=flights.verdict | {"paths": []})
    return _over_time(few, panels, with_optimal, drawstyle="steps-post")


def _limited(flights: Flights, measure: Measure) -> Panel:
    """A value that is mostly far from its limit, such as the depth of a cone, is drawn on a stretched axis."""
    name, size, scale = measure.name, abs(measure.limit), scale_for(measure.unit, abs(measure.limit))
    far = (np.abs(flights.worst.measures[name]) > 30 * size).any()
    remark = f", at {'least' if measure.at_least else 'most'} {number(measure.limit / scale.size, 6)}"
    remark += " while it applies" * (measure.when is not None)
    return Panel(name, scale, lambda flight: flight.measures[name], [measure.limit], size * far, remark)


def _throttle(flights: Flights) -> list[Panel]:
    if not (engine := flights.model.engine):
        return []
    limits = [engine.floor, 1.0] * engine.throttles
    return [Panel("Throttle", PERCENT, _column("commands", 3) if limits else lambda f: np.ones(len(f.times)), limits)]


def limits(flights: Flights, site: Site | None) -> Figure | None:
    """Every limit along the flight. At a `site`, what a landing review asks for comes first, with or without one."""
    model, panels, shown = flights.model, [], set[str]()
    if site:
        top = length_scale(np.nanmax(site.altitude(flights.worst)))
        panels.append(Panel("Altitude", top, site.altitude, [site.target.ground]))
        shown = {"ground", *["glide_slope"] * (site.target.glide_slope is not None)}  # the descent shows these
    if site and (engine := model.engine):
        speed = model.limit("speed") if model.is_point_mass else None
        panels.append(Panel("Speed", SPEED, lambda flight: np.linalg.norm(site.velocity(flight), axis=1), [speed]))
        panels += [*_throttle(flights), Panel("Tilt", DEGREES, site.tilt, [engine.tilt])]
        panels.append(Panel("Slew rate", scale_for("rad/s"), site.slew, [engine.slew_rate or engine.lit_slew_rate]))
        shown |= {"slew_rate", *(each.name for each in model.measures if each.kept), *["speed"] * (speed is not None)}
    for mass in model.motion.mass if site else ():
        panels.append(Panel("Mass", Scale("kg"), _column("states", mass), [model.limit("dry_mass")]))
    stored = flights.worst.measures.keys() - shown - {"minimum_radius" if model.is_point_mass or model.orbit else ""}
    panels += [_limited(flights, each) for each in model.measures if each.along and each.judged and each.name in stored]
    return _over_time(flights, panels)


def last_seconds(flights: Flights, site: Site) -> Figure | None:
    """The periods at the end, which a verdict stores without gaps."""
    (near, slow), wanted = site.target.tolerance, site.missing_by(*np.zeros((2, 1, 3)))
    sink, drift, engine = site.sink(wanted)[0], site.drift(wanted)[0], flights.model.engine
    panels = [
        Panel("Altitude", Scale("m"), site.altitude, [site.target.ground], 1.0),
        Panel("Sink rate", SPEED, site.sink, [sink - slow, sink + slow], slow),
        *_throttle(flights),
        Panel("Distance from the site", Scale("m"), site.distance, [near], 0.2 * near),
        Panel("Horizontal speed", SPEED, site.drift, [drift + slow], slow),
        *([Panel("Tilt", DEGREES, site.tilt, [engine.arrival_tilt])] if engine else []),
    ]
    return _over_time(flights, panels, last=LAST_PERIODS * flights.model.period)
