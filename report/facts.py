"""What a model states, as rows of text: the problem, and the errors that were flown."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.actuator_facts import actuator_facts
from gcnet.core.symbolic.model import Parameter, SymbolicModel
from gcnet.core.symbolic.orbit import UNITS
from gcnet.report.flights import Flights
from gcnet.report.scales import PERCENT, Scale, number, scale_for

Row = tuple[str, str]

# The errors that are alike on every axis, by their source: a label and a unit.
SOURCES = {
    "pointing": ("Pointing", "rad"),
    "acceleration_bias": ("Acceleration bias", "m/s^2"),
    "position_bias": ("Position bias", "m"),
    "position_bias_per_distance": ("Position bias over distance", "%"),
    "velocity_bias": ("Velocity bias", "m/s"),
    "mass_bias": ("Mass bias", "kg"),
}


def _amount(value: float, unit: str, digits: int = 6) -> str:
    return (PERCENT if unit == "%" else scale_for(unit, abs(value)))(value, digits)


def _vector(values: Array, scale: Scale) -> str:
    return f"({'; '.join(number(value / scale.size, 6) for value in values)}) {scale.unit}"


def problem(flights: Flights) -> Iterator[Row]:
    reference, model, scales = flights.reference, flights.model, flights.scales
    yield "Objective", f"least {model.cost.name}" + ", at a fixed time" * model.timed
    yield "Frame", ", ".join(filter(None, (model.frame, model.labels.label)))
    yield "States", ", ".join(map(str, model.states))
    yield from [("Sensors", ", ".join(map(str, model.sensors)))] * (model.sensors != model.stated)
    if engine := model.engine:
        design = f", planned with {_amount(engine.design * engine.thrust, engine.unit)}" * (engine.design < 1.0)
        duty = f", at a duty cycle of {PERCENT(engine.duty_cycle, 6)}" * (engine.duty_cycle < 1.0)
        yield "Engine", _amount(engine.thrust, engine.unit) + design + duty
    for name, unit, low, high in model.controls[len(engine.controls) if engine else 0 :]:
        yield f"Control {name}", f"{_amount(low, unit)} to {_amount(high, unit)}"
    if model.launch_speed:
        yield "Launcher's excess speed", f"up to {scales.speed(model.launch_speed, 6)}"
    for end, state in (("Start", model.start), ("Target", model.aim)) if model.target else ():
        yield f"{end} position", _vector(state[[*model.motion.position]], scales.distance)
        yield f"{end} velocity", _vector(state[[*model.motion.velocity]], scales.speed)
    for name, value in model.orbit.elements.items() if model.orbit else ():
        yield f"Target {name.replace('_', ' ')}", _amount(value, UNITS[name])
    if model.shade:
        yield "Shadow", f"no thrust in a cylinder of radius {_amount(model.shade.radius, 'm', 7)}"
    if model.cost.name != "time":
        yield f"Optimal {model.cost.name}", _amount(reference.cost, model.cost.unit)
    if reference.final_mass:
        yield "Optimal final mass", scales.mass(reference.final_mass, 6)
    yield "Guidance period", _amount(model.period, "s")
    yield "Optimal time of flight t*", _amount(reference.time_of_flight, "s")


def _varying(each: Parameter) -> tuple[str, str, str]:
    label, name = (
        each.source.replace("_", " ").capitalize(),
        each.name.removeprefix(each.source).strip("_").split(" ")[0],
    )
    size, shift = (_amount(value, each.unit or "%") for value in (each.spread, each.shift))
    if not (onset := each.onset):
        return label, name, f"{size}, 1σ, with a correlation time of {_amount(each.time, 's')}"
    size = f"{shift} ± {size}, {'uniform' if each.uniform else '1σ'}" if each.spread else shift
    when = f"in the first {_amount(onset.within, 's')}" if onset.within else "before t*"
    return label, name, f"{size}, in {_amount(onset.probability, '%')} of the flights, from a time {when}"


def _errors(model: SymbolicModel) -> Iterator[tuple[str, str, str]]:
    """The kind of each error, the name that it applies to, and its size."""
    for each in model.parameters:
        name, _, kind = each.name.partition(" ")
        if kind.endswith(" factor"):
            lasting = f", with a correlation time of {_amount(each.time, 's')}" * kind.startswith("drift")
            yield f"{kind.split()[0].capitalize()} of", name, f"1σ by its formula{lasting}"
            continue
        if each.time or each.onset:
            yield from [_varying(each)] * bool(each.spread or each.shift)
            continue
        if kind == "gain" or (model.engine and each.source == model.engine.name):
            label, unit = "Gain of", "%"
        elif each.source in SOURCES and not each.unit:
            name, (label, unit) = "", SOURCES[each.source]
        else:
            label, unit = "Bias of" if kind else "Parameter", each.unit
        if each.spread:
            yield label, name, ("±{}, uniform" if each.uniform else "{}, 1σ").format(_amount(each.spread, unit))
        if each.shift:
            yield "True", name, f"{_amount(each.nominal + each.shift, unit, 12)}, not {_amount(each.nominal, unit, 12)}"
    for (name, unit), noise, wild in zip(model.sensors, model.noise, model.outlier_size, strict=True):
        yield from [("Noise of", name, f"{_amount(noise, unit)}, 1σ")] * bool(noise)
        yield from [("Outliers of", name, f"{model.outliers} × {_amount(wild, unit)}")] * bool(model.outliers and wild)


def conditions(flights: Flights) -> Iterator[Row]:
    """Every error that the campaign was flown under. Names that share a kind of error and its size share a row."""
    model, shared = flights.model, defaultdict[Row, list[str]](list)
    for kind, name, size in sorted(_errors(model), key=lambda error: error[0]):
        shared[kind, size] += [name] * bool(name)
    yield from ((f"{kind} {', '.join(names)}".strip(), size) for (kind, size), names in shared.items())
    for label, stated, text in (
        ("Command latency", model.latency, _amount(model.latency, "s")),
        *((label, True, text) for label, text in actuator_facts(model).items()),
        ("Missed thrust", model.outages, f"{model.outages} × {_amount(model.outage_duration, 's')}"),
        ("Navigation dropouts", model.dropouts, f"{model.dropouts} × {_amount(model.dropout_duration, 's')}"),
        (
            "Divert",
            model.diverts,
            f"up to {_amount(model.divert_distance, 'm')}, above {_amount(model.divert_altitude, 'm')}",
        ),
    ):
        yield from [(label, text)] * bool(stated)
    for state in model.states:
        if (half := 0.5 * np.ptp(starts := flights.column(f"start {state}"))) > 0.0:
            yield (
                f"Start {state.name}, as drawn",
                f"{_amount(starts.min() + half, state.unit, 3)} ± {_amount(half, state.unit, 2)}",
            )
