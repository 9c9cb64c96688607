"""What a mission states, as rows of text: the problem, and the errors that were flown."""

from typing import Any

import numpy as np

from gcnet.core import Mission, Reference
from gcnet.core.arrays import Array
from gcnet.core.mission.two_body import problem_of
from gcnet.report.flights import Flights
from gcnet.report.scales import DEGREES, PERCENT, Scale, Scales, length_scale, number, scale_for, time_scale

Row = tuple[str, str]


def problem(flights: Flights, scales: Scales) -> list[Row]:
    reference, model = flights.reference, flights.model
    if isinstance(mission := reference.mission, Mission):
        rows = _point_mass(mission, reference, scales)
    else:
        rows = {"Objective": f"least {model.cost.name}", "Frame": model.frame}
        rows["States"] = ", ".join(map(str, model.states))
        for control in model.controls:
            rows[f"Control {control.name}"] = (
                f"{_amount(control.low, control.unit)} to {_amount(control.high, control.unit)}"
            )
        rows[f"Optimal {model.cost.name}"] = _amount(reference.cost, model.cost.unit)
    rows |= {"Guidance period": _time(model.period), "Optimal time of flight t*": _time(reference.time_of_flight)}
    return [(label, text) for label, text in rows.items() if isinstance(text, str)]


def conditions(flights: Flights, scales: Scales) -> list[Row]:
    """Every error that the campaign was flown under."""
    mission = flights.reference.mission
    return _dispersions(mission, scales) if isinstance(mission, Mission) else _declared_errors(flights)


def _amount(value: float, unit: str, digits: int = 6) -> str:
    return scale_for(unit, abs(value))(value, digits)


def _length(value: float | None) -> str:
    return length_scale(value or 0.0)(value, 6)


def _time(value: float) -> str:
    return time_scale(value)(value, 6)


def _vector(values: Any, scale: Scale) -> str:
    return f"({'; '.join(number(value / scale.size, 6) for value in values)}) {scale.unit}"


def _point_mass(mission: Mission, reference: Reference, scales: Scales) -> dict[str, Any]:
    craft, dynamics, extra, frame = (
        mission.spacecraft,
        mission.dynamics,
        mission.dynamics.extra_acceleration,
        mission.frame,
    )
    newtons, turning = Scale("N"), f"rotating at {number(dynamics.rotation_rate, 6)} rad/s"
    motion = "the site's, z up" if dynamics.gravity else turning if dynamics.rotation_rate else "inertial"
    rows: dict[str, Any] = {
        "Objective": f"least {mission.objective.minimize}"
        + ", at a fixed time" * bool(mission.objective.time_of_flight),
        "Frame": motion,
        "Axes and epoch": frame.label or None,
        "μ": dynamics.mu and f"{number(dynamics.mu, 12)} m³/s²",
        "Gravity": dynamics.gravity and _amount(dynamics.gravity, "m/s^2"),
        "J2": dynamics.j2 and f"{number(dynamics.j2, 6)} at {_length(dynamics.body_radius)}",
        "Own acceleration": extra and f"{extra.file}:{extra.function}",
        "Acceleration": craft.acceleration and Scale("mm/s²", 1e-3)(craft.acceleration, 6),
        "Spacecraft": craft.mass
        and f"{scales.mass(craft.mass, 6)}, {newtons(craft.thrust, 6)}, {number(craft.isp, 6)} s",
        "Design thrust": craft.design_thrust and newtons(craft.design_thrust, 6),
        "Thrust lag": craft.thrust_lag and _time(craft.thrust_lag),
        "Full thrust within": craft.full_thrust_within and _length(craft.full_thrust_within),
        "Thrust table": craft.thrust_table and f"{len(craft.thrust_table)} rows against distance",
        "Duty cycle": craft.duty_cycle < 1.0 and PERCENT(craft.duty_cycle, 6),
        "Launcher's excess speed": mission.start.excess_speed
        and f"up to {scales.speed(mission.start.excess_speed, 6)}",
    }
    for name, end in (("Start", mission.start), ("Target", mission.target)):
        rows[name] = ", ".join(filter(None, (end.body and end.body.capitalize(), end.date))) or None
        rows[f"{name} position"] = _vector(end.position, scales.distance)
        rows[f"{name} velocity"] = _vector(end.velocity, scales.speed)
    return rows | {"Optimal final mass": reference.final_mass and scales.mass(reference.final_mass, 6)}


def _each_axis(values: Array, scale: Scale) -> str:
    return _vector(values, scale) if np.ptp(values) else scale(values[0], 6)


def _dispersions(mission: Mission, scales: Scales) -> list[Row]:
    errors, truth, problem, rows = mission.dispersions, mission.truth, problem_of(mission), []
    for kind, sizes in (("1σ", problem.spread), ("uniform ±", problem.half_width)):
        parts = {"position": (sizes[:3], length_scale(sizes[:3].max())), "velocity": (sizes[3:6], scales.speed)}
        parts["mass"] = sizes[6:], scales.mass
        rows += [(f"Start {name}, {kind}", _each_axis(*part)) for name, part in parts.items() if part[0].any()]
    outlier = f"{_length(errors.outlier_position)} and {scales.speed(errors.outlier_velocity)}"
    stated: list[tuple[str, float, Any]] = [
        ("Thrust, 1σ", errors.thrust, PERCENT),
        ("Pointing, 1σ", errors.pointing, DEGREES),
        ("Acceleration bias, 1σ", errors.acceleration_bias, scale_for("m/s^2")),
        ("Position bias, 1σ", errors.position_bias, _length),
        ("Position bias over distance, 1σ", errors.position_bias_per_distance, PERCENT),
        ("Velocity bias, 1σ", errors.velocity_bias, scales.speed),
        ("Mass bias, 1σ", errors.mass_bias, scales.mass),
        ("Position noise, 1σ", errors.position_noise, _length),
        ("Velocity noise, 1σ", errors.velocity_noise, scales.speed),
        ("Command latency", errors.latency, _time),
        ("Missed thrust", errors.missed_thrust_windows, lambda n: f"{n} × {_time(errors.missed_thrust_duration)}"),
        ("Navigation dropouts", errors.navigation_dropouts, lambda n: f"{n} × {_time(errors.dropout_duration)}"),
        ("Navigation outliers", errors.navigation_outliers, lambda n: f"{n} × {outlier}"),
        ("Divert", mission.divert.distance, lambda d: f"up to {_length(d)}, above {_length(mission.divert.altitude)}"),
    ]
    real = (("True μ", truth.mu, " m³/s²"), ("True rotation", truth.rotation_rate, " rad/s"), ("True J2", truth.j2, ""))
    rows += [(label, text(value)) for label, value, text in stated if value]
    return rows + [(label, number(value, 12) + unit) for label, value, unit in real if value is not None]


def _declared_errors(flights: Flights) -> list[Row]:
    """Names that share a kind of error and its size share a row."""
    model, shared = flights.model, dict[Row, list[str]]()
    for each in model.parameters:
        kind = {"gain": "Gain of", "bias": "Bias of", "": "Parameter"}[each.name.partition(" ")[2]]
        size = PERCENT(each.spread, 6) if kind == "Gain of" else _amount(each.spread, each.unit)
        if each.spread:
            shared.setdefault((kind, f"±{size}, uniform" if each.uniform else f"{size}, 1σ"), []).append(
                each.name.split()[0]
            )
    for state, sigma in zip(model.states, model.noise.tolist(), strict=True):
        if sigma:
            shared.setdefault(("Noise of", f"{_amount(sigma, state.unit)}, 1σ"), []).append(state.name)
    rows = [(f"{kind} {', '.join(names)}", size) for (kind, size), names in shared.items()]
    rows += [(label, _time(time)) for label, time in (("Command latency", model.latency), ("Lag", model.lag)) if time]
    for state in model.states:
        if np.ptp(starts := flights.column(f"start {state}")):
            scale = scale_for(state.unit, np.abs(starts).max())
            rows.append((f"Start {state.name}, as drawn", f"{scale(starts.min())} to {scale(starts.max())}"))
    return rows
