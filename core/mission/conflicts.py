"""Statements in different tables of a mission that no flight can satisfy together."""

from __future__ import annotations

import math
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.body_keys import ground_under, vertical_on_shape
from gcnet.core.mission.fields import MAX_STEPS, WIDEST_SHARE, require
from gcnet.core.mission.orbits import sun_fault
from gcnet.core.network.orbit_blocks import ELEMENTS

if TYPE_CHECKING:
    from gcnet.core.mission.schema import Mission

SLACK = 1e-9  # lets a value lie exactly on its limit
NOT_FOR_AN_ORBIT = {
    "dynamics": ("rotation_rate", "shape"),
    "spacecraft": ("acceleration",),
    "start": ("excess_speed",),
    "target": ("touchdown",),
    "objective": ("revolutions",),
    "constraints": ("glide_slope", "tilt", "arrival_tilt"),
    "requirements": ("position", "velocity", "sink_rate", "horizontal_speed", "ground", "ground_depth"),
    "dispersions": ("position_bias_per_distance", "ground_height"),
    "truth": ("rotation_rate",),
}


def check(mission: Mission, *, stored: bool) -> None:
    """Raise a `ConflictError` for the first conflict. A `stored` mission is spared what its release accepted."""
    for rule in (
        _suits_its_orbit,
        _has_a_way_to_go,
        _fits_the_spacecraft,
        _keeps_time,
        _has_one_ground,
        _can_touch_down,
        _keeps_its_constraints,
        _has_the_engine_for_it,
        _has_such_actuators,
        _can_pass_its_gates,
    ):
        rule(mission)
    if not stored:
        _has_few_enough_steps(mission)


def _suits_its_orbit(mission: Mission) -> None:
    start, orbit, objective = mission.start, mission.target.orbit, mission.objective
    spreads = ("semi_major_axis_sigma", "eccentricity_sigma", "inclination_sigma", "anomaly_range")
    size, shape = (start.elements.semi_major_axis, start.elements.eccentricity) if start.elements else (0.0, 0.0)
    for key, widest in zip(spreads, (0.1 * size, 0.1 * (1.0 - shape), 0.5, math.pi), strict=True):
        require(start.elements or not getattr(start, key), f"start.{key}", "needs a start that is given by `elements`.")
        require(
            getattr(start, key) <= widest * (1.0 + SLACK),
            f"start.{key}",
            f"is over {widest:.4g} in SI units. Check its unit, or narrow it.",
        )
    if not orbit:
        needs = "needs an orbit as the target. Give [target.orbit], or remove it."
        require(mission.spacecraft.thrust_in_shadow, "spacecraft.thrust_in_shadow", needs)
        for name in ELEMENTS:
            require(getattr(mission.requirements, name) is None, f"requirements.{name}", needs)
        return
    for table, key in ((table, key) for table, keys in NOT_FOR_AN_ORBIT.items() for key in keys):
        stated = getattr(mission, table)
        remedy = "Give `mass`, `thrust` and `isp`." if key == "acceleration" else "Remove it."
        require(
            not np.any(getattr(stated, key)) and (key != "revolutions" or stated.revolutions is None),
            f"{table}.{key}",
            f"does not go with a target orbit. {remedy}",
        )
    require(not mission.gates, "gates", "do not go with a target orbit. Remove them.")
    slower = "is missing. The longer a flight to an orbit may take, the less it burns, so give the time that it has."
    require(objective.minimize == "time" or objective.time_of_flight, "objective.time_of_flight", slower)
    floors = {
        "objective.minimum_radius": objective.minimum_radius,
        "requirements.minimum_radius": mission.requirements.minimum_radius,
        "dynamics.body_radius": mission.dynamics.body_radius,
    }
    for (key, floor), (end, periapsis) in product(floors.items(), periapses(mission).items()):
        require(
            (floor or 0.0) < periapsis, key, f"is not below the {end}'s periapsis, at {periapsis:.9g} m. Check both."
        )
    if not mission.spacecraft.thrust_in_shadow:
        require(
            mission.dynamics.body_radius,
            "dynamics.body_radius",
            "is missing. Give that of the body which casts the shadow.",
        )
        require(
            mission.frame.epoch, "start.date", "is missing, and the shadow needs it. Add it, as in `date = 2030-01-01`."
        )
        if fault := sun_fault(mission.frame.centre, mission.frame.name or "ICRF"):
            require(False, f"frame.{fault[0]}", fault[1])


def periapses(mission: Mission) -> dict[str, float]:
    """The least radii of the start's orbit and of the target's."""
    found, mu = {}, mission.dynamics.mu or 1.0
    for name in ("start", "target"):
        r, v = np.array(getattr(mission, name).position), np.array(getattr(mission, name).velocity)
        shape = np.cross(v, momentum := np.cross(r, v)) / mu - r / np.linalg.norm(r)
        found[name] = float(momentum @ momentum / mu / (1.0 + np.linalg.norm(shape)))
    return found


def _has_a_way_to_go(mission: Mission) -> None:
    start, target, objective = mission.start, mission.target, mission.objective
    if mission.dynamics.mu:
        for table, position in (("start", start.position), ("target", target.position)):
            radius = math.hypot(*position)
            require(radius > 1e-3, f"{table}.position", "is the centre of the body. Measure positions from there.")
            below = f"is above the {table}, whose radius is {radius:.9g} m, so no flight can keep it. Lower it."
            require(objective.minimum_radius <= radius, "objective.minimum_radius", below)
    else:
        central = {
            "spacecraft": ("full_thrust_within", "thrust_table"),
            "objective": ("revolutions", "minimum_radius"),
            "requirements": ("minimum_radius",),
            "truth": ("mu", "rotation_rate", "j2"),
        }
        for table, key in ((table, key) for table, keys in central.items() for key in keys):
            flat = "needs a central body, and `gravity` describes a flat site. Remove it."
            require(not getattr(getattr(mission, table), key), f"{table}.{key}", flat)
    apart = math.dist(start.position, target.position) > 1e-12 * math.hypot(*target.position)
    there = "is already the target's. Move one of them, or set `revolutions` to go round and come back."
    require(apart or objective.revolutions or target.orbit, "start.position", there)
    has_radius = mission.dynamics.body_radius or not (mission.dynamics.j2 or mission.truth.j2)
    require(has_radius, "dynamics.body_radius", "is missing. Give the radius that `j2` refers to.")


def _fits_the_spacecraft(mission: Mission) -> None:
    mass = mission.spacecraft.mass
    needs_mass = "needs a spacecraft with `mass`, `thrust` and `isp`, and this one has a constant acceleration."
    throttled = mission.objective.minimize == "propellant"
    require(mass or not throttled, "objective.minimize", f'"propellant" {needs_mass} Give those, or use "time".')
    spreads = {"start.mass_sigma": mission.start.mass_sigma, "dispersions.mass_bias": mission.dispersions.mass_bias}
    for key, sigma in spreads.items():
        require(mass or not sigma, key, f"{needs_mass} Remove it.")
        too_wide = sigma and mass and sigma > WIDEST_SHARE * mass
        require(not too_wide, key, f"is over {WIDEST_SHARE:.0%} of the mass. Check its unit, or narrow it.")
    unmetered = mass is None and mission.requirements.extra_propellant is not None
    require(not unmetered, "requirements.extra_propellant", f"{needs_mass} Remove it.")


def _keeps_time(mission: Mission) -> None:
    period, fixed = mission.guidance.period, mission.objective.time_of_flight
    if fixed is not None:
        free = 'cannot be fixed when time is minimised. Remove it, or minimize "propellant".'
        require(mission.objective.minimize != "time", "objective.time_of_flight", free)
        require(period < fixed, "guidance.period", "is as long as the whole flight. Shorten it.")
        steps = f"makes {fixed / period:,.0f} steps in a flight, and the limit is {MAX_STEPS:,}. Lengthen it."
        require(fixed / period <= MAX_STEPS, "guidance.period", steps)
    delay = mission.dispersions.latency / period
    whole = f"is {delay:.6g} guidance periods. Give a whole number of them, such as {period:g} s."
    require(abs(delay - round(delay)) < 1e-6 and delay <= MAX_STEPS, "dispersions.latency", whole)
    for key in ("drift_time", "gust_time"):
        brief = f"is shorter than the period, through which a drift is held. Give at least {period:g} s."
        require((getattr(mission.dispersions, key) or period) >= period, f"dispersions.{key}", brief)


def _has_few_enough_steps(mission: Mission) -> None:
    """Judged by a time that a flight will take at the least, since the true one is not known before solving."""
    craft, dynamics, start, target = mission.spacecraft, mission.dynamics, mission.start, mission.target
    radius, distance = (
        min(math.hypot(*end.position) for end in (start, target)),
        math.dist(start.position, target.position),
    )
    pull = dynamics.gravity or (dynamics.mu or 0.0) / radius**2
    push = craft.acceleration or (craft.thrust or 0.0) / (craft.mass or 1.0)
    speed = max(math.hypot(*end.velocity) for end in (start, target)) + math.sqrt((pull + push) * distance)
    steps = 0.3 * distance / (speed + start.excess_speed) / mission.guidance.period if distance else 0.0
    many = f"makes over {steps:,.0f} steps in a flight, and the limit is {MAX_STEPS:,}. Lengthen it."
    require(steps <= MAX_STEPS or mission.objective.time_of_flight, "guidance.period", many)


def _vertical(mission: Mission) -> Array:
    if mission.dynamics.shape:
        return vertical_on_shape(mission)
    site = np.array(mission.target.position if mission.dynamics.mu else (0.0, 0.0, 1.0))
    return site / float(np.linalg.norm(site))


def _start_height(mission: Mission) -> float:
    """Over the shape, or else the plane or the sphere through the target."""
    if mission.dynamics.shape:
        return ground_under(mission, mission.start.position)[1]
    start, target = mission.start.position, mission.target.position
    return math.hypot(*start) - math.hypot(*target) if mission.dynamics.mu else start[2] - target[2]


def _has_one_ground(mission: Mission) -> None:
    ground, depth = mission.requirements.ground, mission.requirements.ground_depth
    if depth is not None:
        key, height = "requirements.ground_depth", _start_height(mission)
        through = "does not go with `touchdown`, whose ground passes through the target. Remove one of them."
        require(not (depth and mission.target.touchdown), key, through)
        require(ground is not False, key, "does not go with `ground = false`. Keep one of them.")
        require(height >= -depth, key, f"puts the ground above the start, {-height:.6g} m below the target. Raise it.")
        deeper = mission.dynamics.mu and depth >= math.hypot(*mission.target.position)
        require(not deeper, key, "reaches the centre of the body. Check its unit.")


def _can_touch_down(mission: Mission) -> None:
    start, target, divert = mission.start, mission.target, mission.divert
    require(divert.distance or not divert.altitude, "divert.distance", "is missing. Say how far the site may move.")
    if not target.touchdown:
        require(not divert.distance, "divert.distance", "needs a ground. Add `touchdown = true` to [target].")
        return
    height = _start_height(mission)
    place = "start.local_position" if start.local_position else "start.position"
    require(height > 0.0, place, f"is at a height of {height:.6g} m over the ground through the target. Raise it.")
    if start.local_position or mission.dynamics.gravity:
        up = np.array([0.0, 0.0, 1.0])
    else:
        up = np.array(start.position) / math.hypot(*start.position)
    lowest = height - float(np.abs(up) @ np.broadcast_to(start.position_range or 0.0, 3))
    require(lowest > 0.0, "start.position_range", f"reaches {-lowest:.6g} m below the ground. Narrow it.")
    descends = "must point down for a touchdown, or the vehicle never meets the ground. Give a sink rate such as 1 m/s."
    sink = -float(_vertical(mission) @ target.velocity)
    require(sink > SLACK, "target.local_velocity" if target.local_velocity else "target.velocity", descends)


def _keeps_its_constraints(mission: Mission) -> None:
    limits, start, target = mission.constraints, mission.start, mission.target
    up = _vertical(mission)
    if limits.speed:
        for table, speed in (("start", math.hypot(*start.velocity)), ("target", math.hypot(*target.velocity))):
            slower = f"is below the {table}'s own speed of {speed:.6g} m/s, so no flight can keep it. Raise it."
            require(speed <= limits.speed * (1.0 + SLACK), "constraints.speed", slower)
    if limits.glide_slope is not None:
        offset = np.subtract(start.position, target.position)
        elevation, ground = _elevation(offset, up)
        outside = (
            f"is steeper than the start's elevation of {math.degrees(elevation):.4g} degrees, seen from the target. "
            "Lower it, raise the start, or limit the cone with `glide_slope_range`."
        )
        beyond = ground > (limits.glide_slope_range or math.inf)
        require(beyond or elevation >= limits.glide_slope - SLACK, "constraints.glide_slope", outside)
        approach = _elevation(-np.array(target.velocity), up)[0] if any(target.velocity) else math.pi / 2
        shallow = f"is steeper than the target's velocity, which descends at {math.degrees(approach):.4g} degrees."
        require(approach >= limits.glide_slope - SLACK, "constraints.glide_slope", f"{shallow} Change one of them.")


def _has_the_engine_for_it(mission: Mission) -> None:
    craft, gravity, fixed = mission.spacecraft, mission.dynamics.gravity, mission.objective.time_of_flight
    exhaust, tank = (craft.isp or 0.0) * craft.g0, (craft.mass or 0.0) - (craft.dry_mass or 0.0)
    if fixed and craft.minimum_thrust:
        burnt = craft.minimum_thrust * fixed / exhaust
        more = f"burns {burnt:.4g} kg in the `time_of_flight`, and the tank holds {tank:.4g} kg. Lower one of them."
        require(burnt < tank, "spacecraft.minimum_thrust", more)
    if not gravity or mission.dynamics.extra_acceleration or mission.start.excess_speed:
        return
    change = np.subtract(mission.target.velocity, mission.start.velocity)
    climb = float(change[2])
    if craft.mass and craft.dry_mass:
        needed = math.hypot(*change[:2], max(climb + gravity * (fixed or 0.0), 0.0))
        given = exhaust * math.log(craft.mass / craft.dry_mass)
        short = f"leaves propellant for {given:.4g} m/s, and the flight needs over {needed:.4g} m/s. Lower it."
        require(given >= needed, "spacecraft.dry_mass", short)
    if craft.mass and (tilt := mission.constraints.tilt):
        lift = craft.minimum_thrust * math.cos(tilt) / craft.mass
        rises = f"lifts by at least {lift:.4g} m/s^2 within `tilt`, which is more than gravity, so the vehicle cannot"
        sinking = -mission.start.velocity[2]
        reached = sinking * abs(sinking) >= 2.0 * (lift - gravity) * (
            mission.start.position[2] - mission.target.position[2]
        )
        descends = lift <= gravity or mission.target.velocity[2] >= 0.0 or (climb > 0.0 and reached)
        require(descends, "spacecraft.minimum_thrust", f"{rises} sink to the target. Lower it, or widen `tilt`.")
    if craft.dry_mass or craft.acceleration:
        thrust = craft.design_thrust or craft.thrust or 0.0
        most = craft.duty_cycle * (craft.acceleration or thrust / (craft.dry_mass or 1.0))
        key = "acceleration" if craft.acceleration else "design_thrust" if craft.design_thrust else "thrust"
        weak = f"gives at most {most:.4g} m/s^2, which is less than gravity, so the descent cannot be slowed. Raise it."
        require(most > gravity or climb <= 0.0, f"spacecraft.{key}", weak)


def _has_such_actuators(mission: Mission) -> None:
    craft, errors, period = mission.spacecraft, mission.dispersions, mission.guidance.period
    twice = "does not go with `attitude_lag` or `throttle_lag`, which say the same in more detail. Remove it."
    require(not (craft.thrust_lag and (craft.attitude_lag or craft.throttle_lag)), "spacecraft.thrust_lag", twice)
    require(
        craft.attitude_lag or not errors.attitude_lag,
        "dispersions.attitude_lag",
        "needs `attitude_lag` under [spacecraft]. Add it there.",
    )
    require(craft.isp or not errors.isp, "dispersions.isp", "needs an `isp` under [spacecraft]. Remove it.")
    full, key, band = craft.duty_cycle * (craft.thrust or 0.0), "spacecraft.forbidden_thrust", craft.forbidden_thrust
    if (pulse := craft.shortest_pulse) is not None:
        require(not band, key, "does not go with `shortest_pulse`. Keep one of them.")
        key, band = "spacecraft.shortest_pulse", (0.0, full * pulse / period)
        require(full and pulse <= period, key, "needs a `thrust`, and a period at least as long. Check both.")
    elif band:
        require(band[0] < band[1] <= full, key, "must rise, and end at no more than the full thrust. Check both ends.")
    require(not (band and band[0] < craft.minimum_thrust < band[1]), key, "forbids `minimum_thrust`. Raise that.")
    if mission.start.attitude:
        back = -np.array(mission.start.velocity)
        require(back.any(), "start.attitude", "needs a velocity at the start to point against. Remove it.")
        up = np.array(mission.start.position if mission.dynamics.mu else (0.0, 0.0, 1.0))
        tilt = math.pi / 2 - _elevation(back, up / np.linalg.norm(up))[0]
        wide = f"is {math.degrees(tilt):.3g} degrees from the vertical, which breaks `tilt`. Remove one of them."
        require(tilt <= (mission.constraints.tilt or math.pi), "start.attitude", wide)


def _can_pass_its_gates(mission: Mission) -> None:
    needs_ground = "needs a ground. Add `touchdown = true` to [target]."
    require(
        mission.target.touchdown or not mission.dispersions.ground_height, "dispersions.ground_height", needs_ground
    )
    up, velocity = _vertical(mission), np.array(mission.target.velocity)
    speeds = {"sink_rate": -float(up @ velocity), "horizontal_speed": _elevation(velocity, up)[1]}
    for name, table in (
        ("requirements", mission.requirements),
        *((f"gates.{i}", g) for i, g in enumerate(mission.gates)),
    ):
        for key, speed in speeds.items():
            slower = f"is not above the target's own {speed:.6g} m/s, so it leaves no room. Raise it."
            require((getattr(table, key) or math.inf) > speed, f"{name}.{key}", slower)
    for number, gate in enumerate(mission.gates):
        idle = "limits nothing. Add any of `sink_rate`, `horizontal_speed`, `tilt` and `distance`."
        require(gate.sink_rate or gate.horizontal_speed or gate.tilt or gate.distance, f"gates.{number}", idle)
        require((gate.tilt or 0.0) <= math.pi, f"gates.{number}.tilt", "is over 180 degrees. Check its unit.")


def _elevation(offset: Array, up: Array) -> tuple[float, float]:
    """The angle of `offset` above the horizontal, and its horizontal length."""
    ground = float(np.linalg.norm(np.cross(offset, up)))
    return math.atan2(float(offset @ up), ground), ground
