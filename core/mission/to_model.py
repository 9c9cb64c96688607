"""A mission file as the `Model` that it is short for: a point mass with one engine that points anywhere."""

import math
from collections.abc import Mapping
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core import modelling as parts
from gcnet.core.mission.schema import Mission
from gcnet.core.mission.terrain import ground_level
from gcnet.core.mission.two_body import PARAMETERS, STATE_NAMES, WORLD, Problem, problem_of
from gcnet.core.modelling.formula import Formula, expression_of
from gcnet.core.symbolic.symbols import substituted


def to_model(mission: Mission) -> parts.Model:
    problem, craft, required = problem_of(mission), mission.spacecraft, mission.requirements
    names, engine = STATE_NAMES[: problem.states], thrust_of(mission)

    def rates(s: Any, u: Any, p: Any) -> list[Formula]:
        units, full = problem.state_unit.tolist(), float(engine.most) * craft.duty_cycle
        scaled = [expression_of(x) * (1.0 / unit) for x, unit in zip(s, units, strict=True)]
        *push, size = (expression_of(value) * (1.0 / full) for value in (*u.thrust, u.thrust_size))
        found = problem.rates(scaled, push, 1.0)[:6] + problem.rates(scaled, [0.0] * 3, size)[6:]
        values = [*map(expression_of, p[:] * problem.world_scale), *problem.parameters()[len(WORLD) :].tolist()]
        found = substituted(found, [hy.par[i] for i in range(len(PARAMETERS))], values)
        return [
            *s[3:6],
            *(Formula(rate * (unit / problem.time)) for rate, unit in zip(found[3:], units[3:], strict=True)),
        ]

    def starts(draw: Any) -> Any:
        moved = draw.normal(0.0, problem.spread)
        moved[:6] += draw.uniform(-problem.half_width[:6], problem.half_width[:6])
        moved[:6] = (moved[:6].reshape(2, 3) @ problem.start_axes.T).ravel()
        return problem.start * problem.state_unit + moved

    world = zip(WORLD, problem.world().tolist(), problem.world(truth=True).tolist(), strict=True)
    labels, flat = mission.frame.model_dump(), mission.dynamics.gravity
    at_end, along = limits_of(problem)
    return parts.Model(
        name=mission.name,
        frame="site frame, z up" if flat else parts.BodyFrame(lambda p: p.rotation_rate, **labels),
        states=dict(zip(names, ["m"] * 3 + ["m/s"] * 3 + ["kg"], strict=False)),
        roles=parts.Roles(position="x y z", velocity="vx vy vz", mass="m" * problem.has_mass),
        controls={"thrust": engine},
        parameters={name: parts.Mistaken(design, truth) for name, design, truth in world},
        rates=rates,
        starts=starts,
        launch_speed=mission.start.excess_speed,
        target=target_of(problem),
        ending=ending_of(mission),
        cost=parts.Cost("propellant", "kg", lambda s, u, p: -rates(s, u, p)[6]) if problem.throttled else "time",
        at_end=at_end,
        along=along,
        extra_propellant=required.extra_propellant,
        errors=errors_of(mission),
        period=mission.guidance.period,
        latency=mission.dispersions.latency,
        lag=craft.thrust_lag,
        probability=required.probability,
        confidence=required.confidence,
        two_body=problem,
    )


def thrust_of(mission: Mission) -> parts.Thrust:
    craft, limits, required = mission.spacecraft, mission.constraints, mission.requirements
    return parts.Thrust(
        craft.thrust or craft.acceleration or 0.0,
        least=craft.minimum_thrust,
        design=craft.design_thrust,
        duty_cycle=craft.duty_cycle,
        throttles=craft.mass is not None,
        tilt=limits.tilt,
        arrival_tilt=limits.arrival_tilt,
        slew_rate=limits.slew_rate,
        lit_slew_rate=required.slew_rate,
        ignitions=required.ignitions,
        facts=(craft.isp, craft.minimum_thrust, craft.full_thrust_within, craft.thrust_table),
    )


def target_of(problem: Problem) -> parts.Target:
    mission, level = problem.mission, ground_level(problem)
    return parts.Target(
        mission.target.position,
        mission.target.velocity,
        position_miss=problem.tolerance[0],
        velocity_miss=problem.tolerance[1],
        up=(0.0, 0.0, 1.0) if mission.dynamics.gravity else "outward",
        ground_depth=None if level is None else -level,
        glide_slope=mission.constraints.glide_slope,
        glide_slope_range=mission.constraints.glide_slope_range,
        lands=problem.lands,
    )


def ending_of(mission: Mission) -> parts.Duration | parts.Touchdown | parts.CutOff:
    latest = mission.requirements.latest_cutoff
    if time := mission.objective.time_of_flight:
        return parts.Duration(time, latest=latest)
    return (parts.Touchdown if mission.target.touchdown else parts.CutOff)(latest=latest)


def limits_of(problem: Problem) -> tuple[Mapping[str, parts.AtMost], Mapping[str, parts.AtMost]]:
    """At the end and along the path, beside those of the engine and of the target."""
    mission, tolerance, at_end, along = problem.mission, problem.tolerance[0], {}, dict[str, parts.AtMost]()
    if dry := mission.spacecraft.dry_mass:
        at_end["dry_mass"] = parts.AtLeast(lambda s: s.m, f"{dry!r} kg", margin=0.05 * (problem.mass - dry))
    lowest = mission.requirements.minimum_radius
    if lowest := mission.objective.minimum_radius if lowest is None else lowest:
        ends = min(math.hypot(*mission.start.position), math.hypot(*mission.target.position))
        margin = float(np.clip(ends - lowest, tolerance, 20.0 * tolerance))
        along["minimum_radius"] = parts.AtLeast(lambda s: parts.norm(s["x y z"]), f"{lowest!r} m", margin=margin)
    if speed := mission.constraints.speed:
        along["speed"] = parts.AtMost(lambda s: parts.norm(s["vx vy vz"]), f"{speed!r} m/s", margin=0.05 * speed)
    return at_end, along


def errors_of(mission: Mission) -> list[Any]:
    """Every kind, of whatever size, so that a seed gives each the same draws when another is changed."""
    errors, divert = mission.dispersions, mission.divert
    return [
        parts.Gain(errors.thrust),
        parts.Pointing(errors.pointing),
        parts.Bias("position", errors.position_bias),
        parts.Bias("velocity", errors.velocity_bias),
        parts.Bias("mass", errors.mass_bias),
        parts.Disturbance(errors.acceleration_bias),
        parts.RangeBias(errors.position_bias_per_distance),
        parts.Noise("position", errors.position_noise),
        parts.Noise("velocity", errors.velocity_noise),
        parts.Outliers(
            errors.navigation_outliers, {"position": errors.outlier_position, "velocity": errors.outlier_velocity}
        ),
        parts.Dropouts(errors.navigation_dropouts, errors.dropout_duration),
        parts.Outages(errors.missed_thrust_windows, errors.missed_thrust_duration),
        parts.Divert(divert.distance, divert.altitude),
    ]
