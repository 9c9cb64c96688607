"""Which pictures of flights a mission gets, and the words that go with them."""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from gcnet.report import body_figures, campaign_figures, flight_figures, histories, landing_figures, orbit_figures
from gcnet.report.flights import Flights, Limited
from gcnet.report.scales import scale_for
from gcnet.report.site import Site
from gcnet.report.statement import statement_of
from gcnet.report.tables import TARGET_LABELS


class Section(NamedTuple):
    """`name` is that of its anchor and of its picture's file. One without a figure is left out."""

    name: str
    title: str
    text: str
    figure: Figure | None


def sections_of(flights: Flights) -> list[Section]:
    return [section for section in _sections(flights) if section.figure is not None]


def _shown(flights: Flights) -> str:
    first = f"The first {len(flights.sample)} flights of the campaign, and its" if flights.sample else "The campaign's"
    row = flights.verdict["each_flight"]["seed"].index(seed := flights.verdict["worst_seed"])
    values = {each: flights.column(Limited.of(each).key)[row] for each in flights.model.measures}
    broken = [
        each.name for each, value in values.items() if (value < each.limit if each.at_least else value > each.limit)
    ]
    return f"{first} worst flight (seed {seed}{', which misses ' * bool(broken)}{', '.join(broken)})"


def _nominal(flights: Flights) -> str:
    arrival, model, reference, scales = flights.arrival, flights.model, flights.reference, flights.scales
    text = "From the nominal start and with no errors, the exported guidance "
    for failure in arrival["failed_flights"]:
        return text + f"fails: {failure['cause']} at {scales.time(failure['time_s'])}."
    time = scales.time(arrival["time_s"]["max"], 4)
    text += f"has not ended its flight after {time}" if arrival["unended_flights"] else f"ends its flight after {time}"
    if "position_error_m" in arrival:
        position, velocity = arrival["position_error_m"]["max"], arrival["velocity_error_m_s"]["max"]
        text += f", and misses by {scales.miss(position)} and {scales.speed(velocity)}"
    scale = scale_for(model.cost.unit, reference.cost)
    flown, optimal = scale(arrival["cost"]["max"], 4), scale(reference.cost, 4)
    return f"{text}. Its {model.cost.name} is {flown}, and the optimum's {optimal}."


def _sections(flights: Flights) -> Iterator[Section]:
    model, shown, every = flights.model, _shown(flights), "Every flight of the verdict"
    site = Site(model, true=True) if model.target and model.target.lands else None
    text = f"{shown}, at samples. The verdict holds every moment of every flight against these limits."
    limits = Section("limits", "Limits along the flight", text, histories.limits(flights, site))
    text = f"{shown}, in the body's axes, from the side. Flights are also drawn where they pass behind it."
    yield Section("body", "Over the body", text, body_figures.over_the_body(flights))
    if site:
        text = (
            f"{shown}, in the site's frame." + " Each is drawn from the site that it was diverted to." * model.diverts
        )
        yield from (Section("descent", "Descent", text, landing_figures.descent(flights, site)), limits)
        text = (
            "The last periods, on axes stretched about zero. The limits on position, speed and tilt apply at the end."
        )
        yield Section("last-seconds", "Last seconds", text, histories.last_seconds(flights, site))
        text = f"{every} at its end. The ellipse is that of a normal distribution fitted to them all."
        title = "Touchdown" if model.touches_down else "Arrival"
        yield Section("touchdown", title, text, landing_figures.touchdown(flights, site))
    if model.orbit:
        text = f"{shown}, with the flight from the nominal start over the optimal one. The elements are osculating."
        yield Section("elements", "Elements", text, orbit_figures.elements(flights))
        yield Section("trajectory", "Nominal flight", _nominal(flights), orbit_figures.spiral(flights))
        text = "Of that flight. The engine gives nothing in them."
        yield Section("eclipses", "Eclipses", text, orbit_figures.eclipses(flights))
        text = "The commands of that flight, against the direction of motion along the horizon."
        yield Section("controls", "Controls", text, orbit_figures.steering(flights))
    elif model.is_point_mass:
        figure = flight_figures.trajectory(flights, statement_of(flights.reference.mission).ends)
        yield Section("trajectory", "Nominal flight", _nominal(flights), figure)
        text = "The commands of that flight up to its end, drawn over the optimal ones."
        yield Section("controls", "Controls", text, flight_figures.thrust(flights))
    else:
        text = f"{shown}, with the flight from the nominal start over the optimal one."
        yield Section("trajectory", "Paths", text, flight_figures.paths(flights))
        yield Section("states", "States", f"{text} {_nominal(flights)}", histories.states(flights))
        text = "The commands of the nominal and of the worst flight, over the optimal ones from the nominal start."
        yield Section("controls", "Controls", text, histories.controls(flights))
    if not site:
        yield limits
    if model.target and not model.touches_down:
        text = f"{every}, at its end. The views of position are projections of a spherical limit."
        yield Section("scatter", "Miss scatter", text, campaign_figures.scatter(flights))
    if not model.target or any(each.name not in TARGET_LABELS for each in model.measures):
        text = f"{every}: its value of each limit, at the end or at its worst, and its cost."
        yield Section("margins" if model.target else "scatter", "Margins", text, campaign_figures.margins(flights))
    text = f"{every}, against the time at which it lost its thrust."
    yield Section("outages", "Missed thrust", text, campaign_figures.outages(flights))
