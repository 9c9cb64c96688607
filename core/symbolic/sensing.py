"""Between a model's states and what its sensors give guidance."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.conditions import conditions_of, draw_count
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import substituted, uses

WORLDS = 4096


@lru_cache(maxsize=8)
def _compiled(model: SymbolicModel) -> Any:
    sensed = substituted(model.sensed, [*model.w, *model.site], [*model.effort, 0.0, 0.0, 0.0])
    return hy.cfunc(sensed, [*model.x, *model.u, *model.p], opt_level=0, batch_size=1)


def readings_of(
    model: SymbolicModel, states: Array, commands: Array | None = None, parameters: Array | None = None
) -> Array:
    """What the sensors give at rows of states, with no noise. By default no command acts, and there is no error.

    Any further column of the states, such as a time to go, is passed on.
    """
    if model.sees_states and parameters is None:
        return states
    rows, count = len(states), len(model.x)
    commands = np.zeros((rows, len(model.u))) if commands is None else commands
    parameters = np.tile(model.nominal_parameters, (rows, 1)) if parameters is None else parameters
    arguments = np.ascontiguousarray(np.hstack([states[:, :count], commands, parameters]).T)
    return np.hstack([_compiled(model)(arguments).T, states[:, count:]])


def varied_readings(model: SymbolicModel, states: Array, commands: Array) -> Array:
    """The inputs of examples, each in a world of its own and under another example's command.

    Otherwise a clone would copy its last command from an accelerometer, and could not know what to make of an error.
    """
    if model.sees_states:
        return states
    random = np.random.default_rng(0)
    drawn = conditions_of(model, random.standard_normal((min(len(states), WORLDS), draw_count(model))), model.start)
    parameters = np.resize(drawn.parameters, (len(states), len(model.p)))
    return readings_of(model, states, random.permutation(commands), parameters)


def first_inputs(model: SymbolicModel) -> Array:
    """What guidance is given at the nominal start."""
    return np.append(readings_of(model, model.start[None]), model.duration or 0.0)[: len(model.inputs)]


def aimed_inputs(model: SymbolicModel) -> Array:
    """What it is to be given at the end, or NaN where that is free."""
    free = [*(x for x, aim in zip(model.x, model.aim, strict=True) if np.isnan(aim)), *model.w]
    values = readings_of(model, np.where(np.isnan(model.aim), model.start, model.aim)[None])[0]
    return np.append(np.where([uses([each], free) for each in model.readings], np.nan, values), [0.0] * model.timed)


def design_state(model: SymbolicModel, inputs: Sequence[Any]) -> list[Any]:
    """The state as far as these inputs show it. A hidden one stays at its nominal start."""
    state = [inputs[model.sensor_of[i]] if i in model.sensor_of else x for i, x in enumerate(model.start.tolist())]
    if model.clock is not None and len(inputs) > len(model.sensors) and model.timed:
        state[model.clock] = model.duration - inputs[len(model.sensors)]
    return state


def per_state(model: SymbolicModel, values: Array) -> Array:
    """From a value for each sensor to one for each state, which is zero for a hidden one."""
    return np.array([values[model.sensor_of[i]] if i in model.sensor_of else 0.0 for i in range(len(model.x))])
