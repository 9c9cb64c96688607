"""Whether a network needs a memory, and the time constants and sizes of its filters, from the model's own errors."""

from dataclasses import replace

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.building import model_of
from gcnet.core.network.blocks import Previous
from gcnet.core.network.definition import Network
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.conditions import conditions_of, draw_count
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.observer import Filter, Observer
from gcnet.core.symbolic.sensing import readings_of
from gcnet.core.symbolic.symbols import Expression, substituted, uses

CASES, TAIL = 2_048, 0.99
WORTH_NOTICING = 0.12  # of what the controls can do: feedback alone makes up for less at little cost
WORTH_FILTERING = 0.005  # of the same, once there is a memory
CLEARNESS = 10.0  # how many times a filter's usual value exceeds its noise
FEWEST_PERIODS, LONGEST_SHARE = 2.0, 0.2  # bound a time constant; the second is of the flight
FLOAT_ROUNDING = 2.0**-24


def _uncertain_sensors(model: SymbolicModel, moved: list[Expression]) -> list[int]:
    """Those whose change guidance cannot work out, but for a mass, whose flow no real vehicle measures so well."""
    hidden = [x for place, x in enumerate(model.x) if place not in model.sensor_of]
    rates, states = substituted(model.rates, model.w, model.effort), {v: k for k, v in model.sensor_of.items()}
    return [
        place
        for place, (sensor, reading) in enumerate(zip(model.sensors, model.readings, strict=True))
        if sensor.unit != "kg"
        and (uses([rates[states[place]]], hidden + moved) if place in states else uses([reading], hidden))
        and not uses([reading], model.w)
    ]


def _cases(reference: Reference) -> tuple[Array, Array, Array]:
    """Rows of states, commands and inputs along the optimal flight."""
    model, rows = model_of(reference.mission), np.arange(CASES) * len(reference.states) // CASES
    states, commands = reference.states[rows], reference.commands[rows]
    to_go = [reference.time_of_flight - reference.times[rows]] * model.timed
    return states, commands, np.column_stack([readings_of(model, states, commands), *to_go])


def observer_of(reference: Reference) -> Observer:
    _, commands, inputs = _cases(reference)
    return Observer(model_of(reference.mission), np.hstack([inputs, commands]).T)


def filters_of(observer: Observer, reference: Reference) -> tuple[dict[int, Filter], float]:
    """With the largest unexplained rate that is likely, as a share of what the controls can do about it."""
    model, random, (states, commands, inputs) = observer.model, np.random.default_rng(0), _cases(reference)
    # What a sensor reads at once, such as the air's density, need not be inferred.
    moves = [
        bool(each.spread or each.shift) and not uses(model.readings, [p])
        for p, each in zip(model.p, model.parameters, strict=True)
    ]
    drawn = conditions_of(model, random.standard_normal((CASES, draw_count(model))), model.start).parameters
    efforts = substituted(model.effort, model.u, model.acting(model.u))
    designed = model.designed(efforts)
    formulas = [*substituted(model.rates, model.w, efforts), *substituted(observer.expected, model.w, designed)]
    rates = hy.cfunc(formulas, [*model.x, *model.u, *model.p, *observer.inputs], opt_level=0, batch_size=1)
    arguments = np.hstack([states, commands, np.where(moves, drawn, model.nominal_parameters), inputs])
    true, expected = np.split(rates(arguments.T.copy()).T, [len(model.x)], axis=1)
    after, before = (readings_of(model, states + side * model.period * true, commands) for side in (0.5, -0.5))
    changes = np.nan_to_num((after - before) / model.period)
    unexplained = changes - np.nan_to_num(expected)

    places = _uncertain_sensors(model, [p for p, moved in zip(model.p, moves, strict=True) if moved])
    filters, need = {}, 0.0
    for place in places:
        alike = [each for each in places if model.sensors[each].unit == model.sensors[place].unit]  # as a vector's axes
        size = float(np.sqrt(np.mean(unexplained[:, alike] ** 2, axis=0)).max())
        noise = np.hypot(model.noise[place], FLOAT_ROUNDING * np.abs(inputs[:, place]).max())
        authority = observer.greatest_rates(alike)[0] or np.abs(changes[:, alike]).max() or size
        if CLEARNESS * noise < LONGEST_SHARE * reference.time_of_flight * size and size > WORTH_FILTERING * authority:
            time = max(CLEARNESS * noise / size, FEWEST_PERIODS * model.period)
            filters[place] = Filter(float(f"{time:.2g}"), 2.0 * size)
            need = max(need, float(np.quantile(np.abs(unexplained[:, place]), TAIL) / authority))
    return filters, need


def with_memory(blank: Network, reference: Reference) -> Network:
    """A network that has no layers yet, with a memory if its actuators are slow or its errors large."""
    model, observer = model_of(reference.mission), observer_of(reference)
    filters, need = filters_of(observer, reference)
    if not (memory := (need >= WORTH_NOTICING or model.lag > model.period) and observer.memory(filters)):
        return blank
    features = blank.features
    if model.latency and model.engine:  # the last command is still on its way
        features = (
            *(block for block in features if not isinstance(block, Previous)),
            Previous(len(model.engine.controls)),
        )
    return replace(blank, features=features, memory=memory)
