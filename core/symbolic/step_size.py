"""The longest fixed step that a model's motion allows."""

import math
from functools import lru_cache
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.conditions import conditions_of, draw_count
from gcnet.core.symbolic.decomposition import arguments_of
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import substituted

MOST_SUBSTEPS = 256
MODE_ERROR = 0.01  # of any mode's amplitude, over the flight
USUAL_PHASE = 30.0  # radians of the fastest mode in a flight whose time is not bounded: five revolutions
CASES, USUAL_CASES = 64, 0.9  # a few states may lie where the rates have no derivative
LONGEST_TURN = 2.0  # radians
STEPS_FOR_A_LAG = 8  # at most: a quicker lag has all but passed within the first


@lru_cache(maxsize=8)
def _jacobian(model: SymbolicModel) -> Any:
    slopes = hy.diff_tensors(substituted(model.rates, model.w, model.effort), model.x, diff_order=1).jacobian
    return hy.cfunc(list(slopes.ravel()), [*model.x, *model.u, *model.p], opt_level=0, batch_size=1)


def longest_step(model: SymbolicModel, states: Array | None = None) -> float:
    """From the modes of the motion at these `states`, or at the starts, under commands and errors of every kind.

    RK4 is off by |λh|⁵/120 in each step h of a mode λ, and that adds up for as long as the mode lives.
    """
    random, count = np.random.default_rng(0), len(model.x)
    drawn = conditions_of(model, random.standard_normal((CASES, draw_count(model))), model.start)
    states = drawn.starts if states is None else states[np.linspace(0, len(states) - 1, CASES).astype(int)]
    commands = np.column_stack([random.uniform(control.low, control.high, CASES) for control in model.controls])
    slopes = _jacobian(model)(np.ascontiguousarray(np.hstack([states, commands, drawn.parameters]).T))
    modes = np.linalg.eigvals(np.where(np.isfinite(slopes), slopes, 0.0).T.reshape(CASES, count, count))
    speed = np.abs(modes) + 1e-300
    phase = np.minimum(speed * model.duration if model.duration else USUAL_PHASE, speed / (np.abs(modes.real) + 1e-300))
    haste = speed * (np.maximum(phase, 1.0) / (120.0 * MODE_ERROR)) ** 0.25
    return 1.0 / float(np.quantile(haste.max(axis=1), USUAL_CASES))


def turning_time(model: SymbolicModel, states: Array) -> float:
    """In which the commands can turn an angle in the rates by `LONGEST_TURN`, at these states. No mode shows that."""
    if not (angles := arguments_of(model.rates, model.symbols, "sin", "cos")):
        return math.inf
    rates, random = substituted(model.rates, model.w, model.effort), np.random.default_rng(0)
    turns = [hy.sum(list(row * rates)) for row in hy.diff_tensors(angles, model.x, diff_order=1).jacobian]
    turns = substituted(turns, [*model.w, *model.p], [*[0.0] * len(model.w), *model.nominal_parameters.tolist()])
    commands = np.column_stack([random.choice([control.low, control.high], CASES) for control in model.controls])
    cases = np.hstack([states[np.linspace(0, len(states) - 1, CASES).astype(int)], commands])
    speeds = np.abs(hy.cfunc(turns, [*model.x, *model.u], opt_level=0, batch_size=1)(np.ascontiguousarray(cases.T)))
    return LONGEST_TURN / (float(np.quantile(np.nan_to_num(speeds).max(axis=0), USUAL_CASES)) + 1e-300)


@lru_cache(maxsize=8)
def substeps_of(model: SymbolicModel) -> int:
    """The steps in a guidance period with which flights begin. The audit may ask for more."""
    lags = [lag for lag in model.actuators.lags if lag is not None] + [hy.expression(math.inf)]
    true = [each.nominal + each.shift for each in model.parameters]
    quickest = hy.cfunc(lags, [*model.p, model.held], opt_level=0)([*true, 0.0]).min() if lags[1:] else math.inf
    lagging = min(model.period / (quickest or math.inf), STEPS_FOR_A_LAG)
    return min(math.ceil(max(model.period / longest_step(model), lagging)), MOST_SUBSTEPS)
