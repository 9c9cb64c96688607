"""A mission file as the `Model` that it is short for: a point mass with one engine that points anywhere."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core import modelling as parts
from gcnet.core.mission.body_keys import has_body, stated, vertical_on_shape
from gcnet.core.mission.conflicts import periapses
from gcnet.core.mission.schema import Dispersions, Mission
from gcnet.core.mission.terrain import ground_level
from gcnet.core.mission.to_orbit import clocks_of, orbit_of, shadow_of, start_on_its_orbit
from gcnet.core.mission.two_body import PARAMETERS, WORLD, Problem, problem_of
from gcnet.core.modelling.formula import Formula, expression_of
from gcnet.core.modelling.quantities import shown
from gcnet.core.symbolic.symbols import substituted

ORBIT_MARGIN = 0.5  # of the height of the lower periapsis over the least radius

GATE_UNITS = {"below": "m", "sink_rate": "m/s", "horizontal_speed": "m/s", "tilt": "deg", "distance": "m"}


def to_model(mission: Mission) -> parts.Model:
    problem, craft, required = problem_of(mission), mission.spacecraft, mission.requirements
    engine, orbit, clocks = thrust_of(mission), orbit_of(mission), clocks_of(mission)

    def rates(s: Any, u: Any, p: Any) -> list[Any]:
        units, full = problem.state_unit.tolist(), float(engine.most) * craft.duty_cycle
        scaled = [expression_of(x) * (1.0 / unit) for x, unit in zip(s, units, strict=False)]
        *push, size = (expression_of(value) * (1.0 / full) for value in (*u.thrust, u.thrust_size))
        found = problem.rates(scaled, push, 1.0, falls=not has_body(mission))[:6]
        found += problem.rates(scaled, [0.0] * 3, size)[6:]
        values = [
            *map(expression_of, p[: len(WORLD)] * problem.world_scale),
            *problem.parameters()[len(WORLD) :].tolist(),
        ]
        found[6:] = (
            [flow * expression_of(craft.isp / p.isp) for flow in found[6:]] if mission.dispersions.isp else found[6:]
        )
        found = substituted(found, [hy.par[i] for i in range(len(PARAMETERS))], values)
        return [
            *s[3:6],
            *(Formula(rate * (unit / problem.time)) for rate, unit in zip(found[3:], units[3:], strict=True)),
            *(rate for _, rate in clocks.values()),
        ]

    def starts(draw: Any) -> Any:
        moved = draw.normal(0.0, problem.spread)
        moved[:6] += draw.uniform(-problem.half_width[:6], problem.half_width[:6])
        moved[:6] = (moved[:6].reshape(2, 3) @ problem.start_axes.T).ravel()
        centre = (problem.start * problem.state_unit).astype(object)
        if any(mission.start.element_spread):
            centre[:6] = start_on_its_orbit(mission, draw)
        return [*(centre + moved), *(first for first, _ in clocks.values())]

    labels, flat = mission.frame.model_dump(), mission.dynamics.gravity
    at_end, along = limits_of(problem)
    return parts.Model(
        name=mission.name,
        frame=parts.BodyFrame(None if flat else lambda p: p.rotation_rate, **labels),
        states={"x y z": "m", "vx vy vz": "m/s"}
        | ({"m": "kg"} if problem.has_mass else {})
        | dict.fromkeys(clocks, "s"),
        roles=parts.Roles(position="x y z", velocity="vx vy vz", mass="m" * problem.has_mass),
        controls={"thrust": engine},
        parameters=world_of(problem),
        body=body_of(mission),
        rates=rates,
        starts=starts,
        launch_speed=shown(mission.start.excess_speed, "m/s"),
        target=orbit or target_of(problem),
        ending=ending_of(mission),
        cost=cost_of(problem, lambda s, u, p: -rates(s, u, p)[6]),
        at_end=at_end,
        along=along,
        extra_propellant=shown(required.extra_propellant, "%"),
        reversals=required.reversals,
        roughness=shown(required.roughness, "%"),
        errors=[
            each
            for each in (*errors_of(mission), *shadow_of(mission))
            if not (orbit and isinstance(each, parts.RangeBias | parts.Divert))
        ],
        period=shown(mission.guidance.period, "s"),
        latency=shown(mission.dispersions.latency, "s"),
        lag=shown(craft.thrust_lag, "s"),
        probability=shown(required.probability, "%"),
        confidence=shown(required.confidence, "%"),
        two_body=None if orbit or has_body(mission, "dynamics") else problem,
    )


def world_of(problem: Problem) -> dict[str, Any]:
    """The parameters, in the order of `WORLD`."""
    names = ("gravity" if problem.mission.dynamics.gravity else "mu", *WORLD[1:])
    units = ("m/s^2" if problem.mission.dynamics.gravity else "m^3/s^2", "rad/s", "")
    values = zip(names, units, problem.world().tolist(), problem.world(truth=True).tolist(), strict=True)
    errors, world = problem.mission.dispersions, dict[str, Any]()
    for name, unit, design, truth in values:
        world[name] = parts.Mistaken(shown(design, unit), _spread(truth, unit, errors.gravity * (name == names[0])))
    return world | ({"isp": _spread(problem.mission.spacecraft.isp, "s", errors.isp)} if errors.isp else {})


def _spread(value: float | None, unit: str, share: float) -> Any:
    return parts.Normal(shown(value, unit), f"{100.0 * share:.12g} %") if share else shown(value, unit)


def body_of(mission: Mission) -> parts.Body | None:
    def either(key: str) -> Any:
        design, truth = (stated(mission, table, key) for table in ("dynamics", "truth"))
        return design if design == truth else parts.Mistaken(design, truth)

    if not has_body(mission):
        return None
    shape, unit, harmonics, radius = map(either, ("shape", "shape_unit", "harmonics", "harmonics_radius"))
    return parts.Body(lambda p: p.mu, shape=shape, unit=unit, harmonics=harmonics, radius=harmonics and radius)


def thrust_of(mission: Mission) -> parts.Thrust:
    craft, limits, required = mission.spacecraft, mission.constraints, mission.requirements
    return parts.Thrust(
        shown(craft.thrust, "N") or shown(craft.acceleration, "m/s^2"),
        least=shown(craft.minimum_thrust, "N"),
        design=shown(craft.design_thrust, "N"),
        duty_cycle=shown(craft.duty_cycle, "%"),
        throttles=craft.mass is not None,
        tilt=shown(limits.tilt, "deg"),
        arrival_tilt=shown(limits.arrival_tilt, "deg"),
        slew_rate=shown(limits.slew_rate, "deg/s"),
        lit_slew_rate=shown(required.slew_rate, "deg/s"),
        ignitions=required.ignitions,
        attitude_lag=_spread(craft.attitude_lag, "s", mission.dispersions.attitude_lag),
        throttle_lag=shown(craft.throttle_lag, "s"),
        attitude=mission.start.attitude,
        shortest_pulse=shown(craft.shortest_pulse, "s"),
        forbidden=craft.forbidden_thrust and _sizes(craft.forbidden_thrust, "N"),
        facts={
            "specific_impulse_s": craft.isp,
            "g0_m_s2": craft.isp and craft.g0,
            "full_thrust_within_m": craft.full_thrust_within,
            "thrust_table_m_n_s": craft.thrust_table,
        },
    )


def cost_of(problem: Any, mass_flow: Any) -> parts.Cost | str:
    worst = shown(problem.mission.objective.worst, "%")
    if problem.throttled:
        return parts.Cost("propellant", "kg", mass_flow, worst=worst)
    return parts.Cost("time", "s", lambda: 1.0, worst=worst) if worst else "time"


def target_of(problem: Problem) -> parts.Target:
    mission, level = problem.mission, ground_level(problem)
    up: Any = vertical_on_shape(mission).tolist() if mission.dynamics.shape and problem.lands else "outward"
    return parts.Target(
        [shown(value, "m") for value in mission.target.position],
        [shown(value, "m/s") for value in mission.target.velocity],
        position_miss=shown(problem.tolerance[0], "m"),
        velocity_miss=shown(problem.tolerance[1], "m/s"),
        up=(0.0, 0.0, 1.0) if mission.dynamics.gravity else up,
        ground_depth=None if level is None else shown(-level, "m"),
        glide_slope=shown(mission.constraints.glide_slope, "deg"),
        glide_slope_range=shown(mission.constraints.glide_slope_range, "m"),
        lands=problem.lands,
        sink_rate=shown(mission.requirements.sink_rate, "m/s"),
        horizontal_speed=shown(mission.requirements.horizontal_speed, "m/s"),
        gates=tuple(
            parts.Gate(**{key: shown(value, GATE_UNITS[key]) for key, value in gate}) for gate in mission.gates
        ),
    )


def ending_of(mission: Mission) -> parts.Duration | parts.Touchdown | parts.CutOff:
    latest = mission.requirements.latest_cutoff
    if time := mission.objective.time_of_flight:
        return (
            parts.CutOff(within=shown(time, "s"))
            if mission.target.orbit
            else parts.Duration(shown(time, "s"), latest=latest)
        )
    return (parts.Touchdown if mission.target.touchdown else parts.CutOff)(latest=latest)


def limits_of(problem: Problem) -> tuple[Mapping[str, parts.AtMost], Mapping[str, parts.AtMost]]:
    """At the end and along the path, beside those of the engine and of the target."""
    mission, tolerance, at_end, along = problem.mission, problem.tolerance[0], {}, dict[str, parts.AtMost]()
    if dry := mission.spacecraft.dry_mass:
        at_end["dry_mass"] = parts.AtLeast(
            lambda s: s.m, f"{dry!r} kg", margin=shown(0.05 * (problem.mass - dry), "kg")
        )
    planned, stated = mission.objective.minimum_radius, mission.requirements.minimum_radius
    ends = min(math.hypot(*mission.start.position), math.hypot(*mission.target.position))
    if mission.target.orbit:  # which has no ground
        planned = planned or mission.dynamics.body_radius or 0.0

    def above(lowest: float, judged: bool) -> parts.AtMost:
        margin = shown(np.clip(ends - lowest, tolerance, 20.0 * tolerance), "m")
        if mission.target.orbit:
            margin = shown(round(ORBIT_MARGIN * (min(periapses(mission).values()) - lowest)) or 1.0, "m")
        return parts.AtLeast(lambda s: parts.norm(s["x y z"]), f"{lowest!r} m", margin=margin, judged=judged)

    if required := planned if stated is None else stated:
        along["minimum_radius"] = above(required, judged=True)
    if planned > required:
        along["objective_minimum_radius"] = above(planned, judged=False)
    if speed := mission.constraints.speed:
        along["speed"] = parts.AtMost(
            lambda s: parts.norm(s["vx vy vz"]), f"{speed!r} m/s", margin=shown(0.05 * speed, "m/s")
        )
    return at_end, along


def errors_of(mission: Mission) -> list[Any]:
    """Those that are constant of whatever size, so that a seed gives each the same draws when another is changed."""
    errors, divert = mission.dispersions, mission.divert
    wild = {"position": _sizes(errors.outlier_position, "m"), "velocity": _sizes(errors.outlier_velocity, "m/s")}
    return [
        parts.Gain(shown(errors.thrust, "%")),
        parts.Pointing(_sizes(errors.pointing, "deg")),
        parts.Bias("position", _sizes(errors.position_bias, "m")),
        parts.Bias("velocity", _sizes(errors.velocity_bias, "m/s")),
        parts.Bias("mass", shown(errors.mass_bias, "kg")),
        parts.Disturbance(_sizes(errors.acceleration_bias, "m/s^2")),
        parts.RangeBias(_sizes(errors.position_bias_per_distance, "%")),
        parts.Noise("position", _sizes(errors.position_noise, "m")),
        parts.Noise("velocity", _sizes(errors.velocity_noise, "m/s")),
        parts.Outliers(errors.navigation_outliers, wild),
        parts.Dropouts(errors.navigation_dropouts, shown(errors.dropout_duration, "s")),
        parts.Outages(errors.missed_thrust_windows, shown(errors.missed_thrust_duration, "s")),
        parts.Divert(shown(divert.distance, "m"), shown(divert.altitude, "m")),
        *_varying_errors(errors),
        *([parts.Sunlight(_sizes(mission.truth.sunlight, "m/s^2"))] if mission.truth.sunlight else []),
        *[parts.GroundHeight(shown(errors.ground_height, "m"))] * bool(errors.ground_height),
    ]


def _sizes(sizes: float | tuple[float, ...], unit: str) -> Any:
    return [shown(size, unit) for size in sizes] if isinstance(sizes, tuple) else shown(sizes, unit)


def _varying_errors(errors: Dispersions) -> Iterator[Any]:
    for role, unit in (("position", "m"), ("velocity", "m/s")):
        if np.any(size := getattr(errors, f"{role}_drift")):
            yield parts.Bias(role, parts.Drift(_sizes(size, unit), shown(errors.drift_time, "s")))
        if np.any(size := getattr(errors, f"{role}_jump")):
            sizes = [parts.Normal(0.0, shown(own, unit)) for own in np.broadcast_to(size, 3)]
            yield parts.Bias(role, parts.Fault(sizes))
    if np.any(errors.gust):
        yield parts.Disturbance(parts.Drift(_sizes(errors.gust, "m/s^2"), shown(errors.gust_time, "s")))
    if loss := errors.thrust_loss:
        chance = shown(errors.thrust_loss_probability, "%")
        yield parts.Gain(parts.Fault(parts.Between(shown(-loss, "%"), 0.0), probability=chance))
