"""Turning a start and a target as analysts state them into positions, velocities and a time of flight.

A mission keeps both forms. Where both are given, as in a stored mission, they must agree and the numbers given stay.
"""

from __future__ import annotations

import math
from datetime import timedelta
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission import orbits
from gcnet.core.mission.body_keys import site_on_shape
from gcnet.core.mission.fields import require
from gcnet.core.network.orbit_blocks import ELEMENTS

if TYPE_CHECKING:
    from gcnet.core.mission.schema import Elements, Mission, Start, Table, Target

AGREEMENT = 1e-7  # relative; room for another heyoka's rounding
SAME_TIME = 1e-3  # s


def resolve(mission: Mission, *, typed: bool) -> None:
    """Fill in what follows from planets, dates, elements and a site. A `typed` mission may give only one form."""
    _resolve_central_body(mission)
    times = _resolve_times(mission)
    for name in ("start", "target") if mission.target.orbit else ("target", "start"):  # the second may need the first
        end: Start | Target = getattr(mission, name)
        site = "latitude" if name == "target" else "local_position"
        forms = [key for key in ("body", "elements", "orbit", site) if getattr(end, key, None) is not None]
        given = [key for key in ("position", "velocity") if not math.isnan(getattr(end, key)[0])]
        if len(forms) > 1:
            require(False, f"{name}.{forms[1]}", f"does not go with `{forms[0]}`. Keep one of them.")
        for key in ("longitude", "radius", "altitude", "local_velocity"):
            require(site in forms or getattr(end, key, None) is None, f"{name}.{key}", f"needs `{site}`. Add that.")
        if not forms:
            for key in ("position", "velocity"):
                remedy = f"Give `position` and `velocity`, or `body` and `date`, or `elements`, or `{site}`."
                remedy += " For any place on an orbit, give [target.orbit]." * (name == "target")
                require(key in given, f"{name}.{key}", f"is missing. {remedy}")
            continue
        if forms == [site]:
            state = _site(mission) if name == "target" else _from_site(mission)
        elif forms == ["orbit"]:
            state = _on_the_target_orbit(mission)
        else:
            state = _on_its_orbit(mission, name, times[name])
        for key, value in zip(("position", "velocity"), state.reshape(2, 3).tolist(), strict=True):
            if key in given:
                agrees = math.dist(getattr(end, key), value) <= AGREEMENT * math.hypot(*value)
                require(agrees and not typed, f"{name}.{key}", f"does not go with `{forms[0]}`. Keep one of them.")
            else:
                _fill(mission, name, **{key: tuple(value)})


def local_axes(mission: Mission) -> Array:
    """As columns: east, north and up at the site, carried along the ground to below the start.

    The mission's own axes, if its start is not given from the site.
    """
    if mission.start.local_position is None or mission.dynamics.gravity:
        return np.eye(3)
    if mission.dynamics.shape:  # it has no level ground to follow
        return site_on_shape(mission)[1]
    east, north, _ = mission.start.local_position
    radius = math.hypot(*mission.target.position)
    a, b = east / radius, north / radius
    turn, angle = np.array([[0.0, 0.0, a], [0.0, 0.0, b], [-a, -b, 0.0]]), math.hypot(a, b) / np.pi
    carried: Array = np.eye(3) + np.sinc(angle) * turn + 0.5 * np.sinc(0.5 * angle) ** 2 * turn @ turn  # Rodrigues
    return _site_axes(mission.target) @ carried


def _fill(mission: Mission, name: str, /, **values: Any) -> None:
    table: Table = getattr(mission, name)
    object.__setattr__(mission, name, table.model_copy(update=values))


def _resolve_central_body(mission: Mission) -> None:
    dynamics, frame, ends = mission.dynamics, mission.frame, (mission.start, mission.target)
    if planets := any(end.body for end in ends):
        require(not dynamics.gravity, "dynamics.gravity", "does not go with a planet, which orbits the Sun. Remove it.")
        mu, centre = dynamics.mu or orbits.SUN_MU, frame.centre or "SUN"
        not_the_suns = (
            f"is not the Sun's ({orbits.SUN_MU:.9g} m^3/s^2), which planets orbit. Check its unit, or remove it."
        )
        require(abs(mu / orbits.SUN_MU - 1.0) < 0.01, "dynamics.mu", not_the_suns)
        require(centre.upper() == "SUN", "frame.centre", 'must be "SUN" for a planet\'s ephemeris. Remove it.')
        _fill(mission, "dynamics", mu=mu)
        _fill(mission, "frame", centre=centre)
    remedy = 'Give `mu` for a central body, as in "398600.4418 km^3/s^2", or `gravity` for a flat site.'
    require(mission.dynamics.mu or dynamics.gravity, "dynamics.mu", f"is missing. {remedy}")

    oriented = planets or any(end.elements and end.elements.frame for end in ends)
    for name, end in zip(("start", "target"), ends, strict=True):
        if end.elements:
            require(mission.dynamics.mu, f"{name}.elements", "need a central body. Give [dynamics] `mu`.")
            unclear = 'is missing. Give "ECLIPJ2000" for elements from the ecliptic, as an asteroid\'s are, or "ICRF".'
            require(end.elements.frame or not oriented, f"{name}.elements.frame", unclear)
    if oriented:
        axes = frame.name or "ICRF"
        known = 'must be "ICRF" or "ECLIPJ2000", the frames that planets and elements can be turned into.'
        require(axes.upper() in get_args(orbits.Axes), "frame.name", known)
        _fill(mission, "frame", name=axes)
    moving = planets or mission.target.elements
    inertial = "does not go with a planet, or with a target's elements, which need an inertial frame. Remove it."
    require(not (moving and dynamics.rotation_rate), "dynamics.rotation_rate", inertial)


def _resolve_times(mission: Mission) -> dict[str, float | None]:
    """The times of the start and of the arrival, where they are known."""
    start, target, frame = mission.start, mission.target, mission.frame
    epochs = [end.elements.epoch if end.elements else None for end in (start, target)]
    if not (start.date or target.date or start.body or target.body or any(epochs)):
        return {"start": None, "target": None}
    in_tdb = 'must be "TDB", the time system of dates and of the epochs of elements. Remove it.'
    require(frame.time_system == "TDB", "frame.time_system", in_tdb)

    duration = mission.objective.time_of_flight
    first, last = (orbits.seconds_of(date) if date else None for date in (start.date or frame.epoch, target.date))
    if first is None and last is not None and duration:
        first = last - duration
    elif first is None and epochs[0]:
        first = orbits.seconds_of(epochs[0])
    require(first is not None, "start.date", "is missing. Add the day of departure, as in `date = 2028-10-01`.")
    assert first is not None
    if last is None:
        last = first + duration if duration else None
    else:
        require(last > first, "target.date", "is not after the start's. Check both dates.")
        fixed = 'fixes the time of flight, which is to be minimised. Minimize "propellant".'
        require(mission.objective.minimize != "time", "target.date", fixed)
        other = f"is not the {(last - first) / orbits.DAY:.9g} days between the dates. Remove it."
        require(not duration or abs(duration - (last - first)) < SAME_TIME, "objective.time_of_flight", other)
        _fill(mission, "objective", time_of_flight=duration or last - first)
    moves = "is missing, and the target moves. Add the day of arrival, or [objective] `time_of_flight`."
    require(last is not None or not (target.body or epochs[1]), "target.date", moves)

    if frame.epoch:
        same = abs(orbits.seconds_of(frame.epoch) - first) < SAME_TIME
        require(same, "frame.epoch", "is not the start's date. Remove it.")
    else:
        require(first > orbits.seconds_of("0001-01-02"), "objective.time_of_flight", "is too long. Check its unit.")
        _fill(mission, "frame", epoch=(orbits.J2000 + timedelta(seconds=first)).isoformat())
    return {"start": first, "target": last}


def _on_its_orbit(mission: Mission, name: str, time: float | None) -> Array:
    end: Start | Target = getattr(mission, name)
    axes = (mission.frame.name or "").upper()
    if end.elements:
        state = _from_elements(mission.dynamics.mu or 0.0, end.elements, time)
        state = orbits.in_axes(state, end.elements.frame, axes) if end.elements.frame else state
        state[3:] -= orbits.frame_velocity(mission.dynamics.rotation_rate, state[:3])
        return state
    assert end.body
    assert time is not None
    first, last = (orbits.seconds_of(f"{year}-01-01") for year in (orbits.FIRST_YEAR, orbits.LAST_YEAR + 1))
    outside = f"is outside the ephemeris, which covers the years {orbits.FIRST_YEAR} to {orbits.LAST_YEAR}."
    require(first <= time < last, f"{name}.date", f"{outside} Check it, or give a position and a velocity.")
    return orbits.in_axes(orbits.planet_state(end.body, time), "ICRF", axes)


def _true_anomaly(mu: float, elements: Elements, time: float | None) -> float:
    size, eccentricity, mean = elements.semi_major_axis, elements.eccentricity, elements.mean_anomaly
    if mean is None:
        mean = orbits.mean_anomaly_of(elements.true_anomaly or 0.0, eccentricity)
    if elements.epoch and time is not None:
        mean += (mu / size**3) ** 0.5 * (time - orbits.seconds_of(elements.epoch))
    return orbits.true_anomaly_of(mean, eccentricity)


def _from_elements(mu: float, elements: Elements, time: float | None) -> Array:
    orientation = elements.ascending_node, elements.inclination, elements.periapsis_argument
    return orbits.state_on_orbit(
        mu, elements.semi_major_axis, elements.eccentricity, orientation, _true_anomaly(mu, elements, time)
    )


def start_elements(mission: Mission) -> tuple[float, ...]:
    """a, e, i, the node, the argument and the true anomaly, of a start that is given by elements."""
    elements, epoch = mission.start.elements, mission.frame.epoch
    assert elements
    anomaly = _true_anomaly(mission.dynamics.mu or 0.0, elements, orbits.seconds_of(epoch) if epoch else None)
    return (*(getattr(elements, name) for name in ELEMENTS), anomaly)


def _on_the_target_orbit(mission: Mission) -> Array:
    """The point at the distance of its semi-major axis. It is never aimed at, and only gives the mission its scales."""
    mu, start, required = mission.dynamics.mu, mission.start, mission.requirements
    require(mu, "target.orbit", "needs a central body. Give [dynamics] `mu`.")
    assert mu and mission.target.orbit
    require(start.local_position is None, "start.local_position", "needs a site. Give the start's `elements`.")
    stated = mission.target.orbit.stated
    if fault := orbits.orbit_fault(stated, {name: most for name in ELEMENTS if (most := getattr(required, name))}):
        require(False, f"{'requirements' if fault[0] else 'target.orbit'}.{fault[1]}", fault[2])
    binding = 2.0 / (math.hypot(*start.position) or math.inf) - math.hypot(*start.velocity) ** 2 / mu
    require(
        binding > 0.0, "start.velocity", "puts the start on no ellipse, which a target orbit needs. Check it, and `mu`."
    )
    size, shape, tilt, node, argument = (stated.get(name, 0.0) for name in ELEMENTS)
    return orbits.state_on_orbit(mu, size or 1.0 / binding, shape, (node, tilt, argument), math.acos(-shape))


def _site_axes(target: Target) -> Array:
    latitude, longitude = target.latitude or 0.0, target.longitude or 0.0
    east = np.array([-math.sin(longitude), math.cos(longitude), 0.0])
    up = np.append(math.cos(latitude) * np.array([east[1], -east[0]]), math.sin(latitude))
    return np.column_stack([east, np.cross(up, east), up])


def _site(mission: Mission) -> Array:
    target, body_radius = mission.target, mission.dynamics.body_radius
    require(
        mission.dynamics.mu, "target.latitude", "needs a central body. Give `mu`, or a `position` on the flat site."
    )
    require(
        abs(target.latitude or 0.0) <= math.pi / 2 + 1e-12, "target.latitude", "is over 90 degrees. Check its unit."
    )
    require(target.longitude is not None, "target.longitude", 'is missing. Add it, positive to the east: "23.5 deg".')
    velocity = 'is missing. Give it as east, north and up, as in ["0 m/s", "0 m/s", "-1 m/s"].'
    require(target.local_velocity, "target.local_velocity", velocity)
    if mission.dynamics.shape:
        position, axes = site_on_shape(mission)
        return np.append(position, axes @ np.array(target.local_velocity))
    one = "Give the site's `radius`, or its `altitude` over [dynamics] `body_radius`."
    require(target.radius is None or target.altitude is None, "target.altitude", f"does not go with `radius`. {one}")
    require(target.radius or (target.altitude is not None and body_radius), "target.radius", f"is missing. {one}")
    radius = target.radius or (body_radius or 0.0) + (target.altitude or 0.0)
    require(radius > 0.0, "target.altitude", "is below the centre of the body. Check its unit.")
    return (np.array([(0.0, 0.0, radius), target.local_velocity]) @ _site_axes(target).T).ravel()


def _from_site(mission: Mission) -> Array:
    start, site = mission.start, np.array(mission.target.position)
    require(start.local_velocity, "start.local_velocity", "is missing. Give it as east, north and up.")
    offset, velocity = np.array(start.local_position), np.array(start.local_velocity)
    if mission.dynamics.gravity:
        return np.append(site + offset, velocity)
    located = "needs a site with an east and a north. Give the target by `latitude` and `longitude`."
    require(mission.target.latitude is not None, "start.local_position", located)
    radius, axes = float(np.linalg.norm(site)), local_axes(mission)
    if mission.dynamics.shape:
        return np.append(site + axes @ offset, axes @ velocity)
    on_the_body = math.hypot(*offset[:2]) <= math.pi * radius and offset[2] > -radius
    require(
        on_the_body, "start.local_position", "is over half-way round the body, or below its centre. Check its unit."
    )
    return np.append((radius + offset[2]) * axes[:, 2], axes @ velocity)
