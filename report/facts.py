"""What a model states, as rows of text: the problem, and the errors that were flown."""

from collections.abc import Iterator

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.error_facts import error_facts
from gcnet.core.symbolic.orbit import UNITS
from gcnet.report.flights import Flights
from gcnet.report.scales import PERCENT, Scale, number, scale_for

Row = tuple[str, str]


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


def conditions(flights: Flights) -> Iterator[Row]:
    """Every error that the campaign was flown under."""
    yield from error_facts(model := flights.model, _amount)
    for state in model.states:
        if (half := 0.5 * np.ptp(starts := flights.column(f"start {state}"))) > 0.0:
            yield (
                f"Start {state.name}, as drawn",
                f"{_amount(starts.min() + half, state.unit, 3)} ± {_amount(half, state.unit, 2)}",
            )
