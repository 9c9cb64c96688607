"""RK4 across a flight's intervals, and how wrong it is."""

from functools import lru_cache

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.ground.teachers.direct.formulation import Flight, Formulation, by_rows

SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16)  # that an interval may have: each takes derivatives of its own


@lru_cache(maxsize=32)
def rk4_step(form: Formulation, substeps: int) -> ca.Function:
    """(x, v, span, blunting) → the state and then the cost after `span`."""
    slope = ca.Function("slope", [form.x, form.v, form.blunting], [form.blunt_motion])
    span, moved = ca.SX.sym("span"), ca.vertcat(form.x, 0.0)
    for _ in range(substeps):
        slopes = [slope(moved[:-1], form.v, form.blunting)]
        for reach in (0.5, 0.5, 1.0):
            slopes.append(slope((moved + reach * span / substeps * slopes[-1])[:-1], form.v, form.blunting))
        moved = moved + span / (6.0 * substeps) * (slopes[0] + 2.0 * (slopes[1] + slopes[2]) + slopes[3])
    return ca.Function("step", [form.x, form.v, span, form.blunting], [ca.densify(moved)], {"cse": True})


def crossed(form: Formulation, substeps: int, states: Array, controls: Array, spans: Array) -> Array:
    """Rows of the state and the cost, by the model's own rates."""
    return by_rows(rk4_step(form, substeps), states, controls, spans[:, None], np.zeros((len(spans), 1)))


def sample(form: Formulation, flight: Flight, times: Array) -> tuple[Array, Array]:
    """The states and the controls at any times of the flight, one a row."""
    node = (np.searchsorted(flight.times, times, "right") - 1).clip(0, len(flight.controls) - 1)
    controls = flight.controls[node]
    return crossed(form, flight.substeps, flight.states[node], controls, times - flight.times[node])[:, :-1], controls


def relative(form: Formulation, flight: Flight, found: Array, true: Array) -> Array:
    """The errors of rows of states, and of any cost after them, over their scales."""
    # A small vibration has its own scale, though it shares its unit with a long way.
    scale = np.clip(10.0 * np.ptp(flight.states, axis=0), 1e-3 * form.unit, np.minimum(form.unit, form.sway))
    scale = np.append(scale, 10.0 * np.nansum(np.abs(true[:, len(scale) :])) or np.inf)[: true.shape[1]]
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(np.abs(found - true) / scale, nan=1.0).clip(max=1.0))


def step_errors(form: Formulation, guess: Flight) -> Array:
    """By quartering each interval, which also serves for a guess that is far from any flight."""
    count, spans = form.x.numel(), np.diff(guess.times)
    states = guess.states[:-1]
    whole = crossed(form, guess.substeps, states, guess.controls, spans)[:, :count]
    for _ in range(4):
        states = crossed(form, guess.substeps, states, guess.controls, 0.25 * spans)[:, :count]
    return relative(form, guess, whole, states)


def substeps_for(form: Formulation, flight: Flight, reach: float = 0.5) -> int:
    """RK4 steps an interval, so that few are longer than `reach` time constants of the fastest motion."""
    matrices = np.nan_to_num(by_rows(_slopes(form), flight.states[:-1], flight.controls), posinf=0, neginf=0)
    fastest = np.abs(np.linalg.eigvals(matrices.reshape(-1, *[form.x.numel()] * 2))).max(1)
    return at_least(np.quantile(fastest * np.diff(flight.times), 0.95) / reach)


def at_least(substeps: float) -> int:
    return next((each for each in SUBSTEPS if each >= substeps), SUBSTEPS[-1])


@lru_cache(maxsize=4)
def _slopes(form: Formulation) -> ca.Function:
    return ca.Function("slopes", [form.x, form.v], [ca.densify(ca.vec(ca.jacobian(form.rates, form.x)))])
