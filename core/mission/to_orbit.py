"""What a mission file's target orbit, shadow and spread of elements add to its `Model`."""

from typing import Any

from gcnet.core import modelling as parts
from gcnet.core.mission import orbits
from gcnet.core.mission.ends import start_elements
from gcnet.core.mission.schema import Mission
from gcnet.core.modelling.quantities import shown

SHOWN_IN = {"semi_major_axis": "km", "eccentricity": ""}


def orbit_of(mission: Mission) -> parts.Orbit | None:
    if not (orbit := mission.target.orbit):
        return None
    elements: dict[str, Any] = {
        name: tuple(shown(each, SHOWN_IN.get(name, "deg")) for each in (value, getattr(mission.requirements, name)))
        for name, value in orbit.stated.items()
    }
    return parts.Orbit(shown(mission.dynamics.mu, "m^3/s^2"), **elements)


def clocks_of(mission: Mission) -> dict[str, tuple[float, float]]:
    """The states that follow the mass, each with its first value and its rate."""
    given = mission.target.orbit and mission.objective.time_of_flight
    clocks = {"time_left": (given, -1.0)} if given else {}
    return clocks | ({} if mission.spacecraft.thrust_in_shadow else {"elapsed": (0.0, 1.0)})


def shadow_of(mission: Mission) -> list[parts.Shadow]:
    radius = shown(mission.dynamics.body_radius, "km")
    return [] if mission.spacecraft.thrust_in_shadow else [parts.Shadow(radius, "elapsed")]


def start_on_its_orbit(mission: Mission, draw: Any) -> Any:
    """The position and the velocity, for a start whose elements are spread."""
    start, (size, eccentricity, inclination, node, argument, anomaly) = mission.start, start_elements(mission)
    size, eccentricity, inclination = draw.normal([size, eccentricity, inclination], list(start.element_spread[:3]))
    anomaly = draw.uniform(anomaly - start.anomaly_range, anomaly + start.anomaly_range)
    state = parts.on_orbit(mission.dynamics.mu, size, eccentricity, inclination, node, argument, anomaly)
    return into_the_frame(mission, state)


def into_the_frame(mission: Mission, state: Any) -> Any:
    """From the inertial axes of the start's elements."""
    if (elements := mission.start.elements) and elements.frame:
        state = orbits.in_axes(state, elements.frame, (mission.frame.name or "").upper())
    state[3:] -= orbits.frame_velocity(mission.dynamics.rotation_rate, state[:3])
    return state
