"""Which pictures of flights a mission gets, and the words that go with them."""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from gcnet.core import Mission
from gcnet.core.mission.two_body import problem_of
from gcnet.report import campaign_figures, flight_figures, landing_figures, model_figures
from gcnet.report.flights import Flights
from gcnet.report.scales import Scales, scale_for
from gcnet.report.site import Site


class Section(NamedTuple):
    """`name` is that of its anchor and of its picture's file. One without a figure is left out."""

    name: str
    title: str
    text: str
    figure: Figure | None


def sections_of(flights: Flights, scales: Scales) -> list[Section]:
    mission = flights.reference.mission
    sections = _point_mass(mission, flights, scales) if isinstance(mission, Mission) else _own_model(flights, scales)
    return [section for section in sections if section.figure is not None]


def _shown(flights: Flights) -> str:
    first = f"The first {len(flights.sample)} flights of the campaign, and its" if flights.sample else "The campaign's"
    row = flights.verdict["each_flight"]["seed"].index(seed := flights.verdict["worst_seed"])
    values = {each: flights.measured(each)[row] for each in flights.model.measures}
    broken = [
        each.name for each, value in values.items() if (value < each.limit if each.at_least else value > each.limit)
    ]
    return f"{first} worst flight (seed {seed}{', which misses ' * bool(broken)}{', '.join(broken)})"


def _nominal(flights: Flights, scales: Scales) -> str:
    arrival, model, reference = flights.arrival, flights.model, flights.reference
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


def _along(flights: Flights) -> Section:
    text = f"{_shown(flights)}, at samples. The verdict holds every period of every flight against these limits."
    return Section("limits", "Limits along the flight", text, model_figures.along(flights))


def _own_model(flights: Flights, scales: Scales) -> Iterator[Section]:
    shown = f"{_shown(flights)}, with the flight from the nominal start over the optimal one."
    yield Section("trajectory", "Paths", shown, model_figures.paths(flights))
    yield Section("states", "States", f"{shown} {_nominal(flights, scales)}", model_figures.states(flights))
    commands = "The commands of the nominal and of the worst flight, over the optimal ones from the nominal start."
    yield Section("controls", "Controls", commands, model_figures.controls(flights))
    yield _along(flights)
    every = "Every flight of the verdict: its value of each limit, at the end or at its worst, and its cost."
    yield Section("scatter", "Margins", every, model_figures.spread(flights))


def _landing(site: Site, flights: Flights) -> Iterator[Section]:
    moved = " Each is drawn from the site that it was diverted to." * flights.model.diverts
    text = f"{_shown(flights)}, in the site's frame.{moved}"
    yield Section("descent", "Descent", text, landing_figures.descent(flights, site))
    text = "The same flights against their limits, at samples. The verdict judges every period of every flight."
    yield Section("limits", "Limits", text, landing_figures.histories(flights, site))
    text = "The last periods, on axes stretched about zero. The limits on position, speed and tilt apply at the end."
    yield Section("last-seconds", "Last seconds", text, landing_figures.last_seconds(flights, site))
    text = "Every flight of the verdict at its end. The ellipse is that of a normal distribution fitted to them all."
    title = "Touchdown" if site.mission.target.touchdown else "Arrival"
    yield Section("touchdown", title, text, landing_figures.touchdown(flights, site))


def _point_mass(mission: Mission, flights: Flights, scales: Scales) -> Iterator[Section]:
    if lands := problem_of(mission).lands:
        yield from _landing(Site(mission), flights)
    figure = flight_figures.trajectory(mission, flights, scales)
    yield Section("trajectory", "Nominal flight", _nominal(flights, scales), figure)
    text = "The commands of that flight up to its end, drawn over the optimal ones."
    yield Section("controls", "Controls", text, flight_figures.controls(mission, flights, scales))
    if not lands and any(each.along and each.name != "minimum_radius" for each in flights.model.measures):
        yield _along(flights)
    if not mission.target.touchdown:
        text = "Every flight of the verdict, at cut-off. The views of position are projections of a spherical limit."
        yield Section("scatter", "Miss scatter", text, campaign_figures.scatter(mission, flights, scales))
    text = "Every flight of the verdict, against the time at which it lost its thrust."
    yield Section("outages", "Missed thrust", text, campaign_figures.outages(mission, flights, scales))
