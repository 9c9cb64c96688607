"""What a flight's commands really do between its nodes, found with a much finer step than it was solved with."""

from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.interpolate import CubicSpline

from gcnet.core.arrays import Array
from gcnet.ground.teachers.direct.formulation import Flight, Formulation

LOOKS, FINER = 32, 4  # steps of the replay: at least so many an interval, and so many for each of the flight's own
ZOOMS, ZOOM = 5, 9  # rounds, and points in each, that close in on a dip between two looks
NOISE = 1e-6  # of a slack: how well IPOPT keeps a limit at a node


class Replay(NamedTuple):
    """Each has a row for each interval."""

    errors: Array  # of the flight's own integration, over the scale of each state
    breaches: Array  # how far the slack of each limit of the formulation's `path` falls below zero

    @property
    def drift(self) -> float:
        """The errors of all the intervals together."""
        return float(self.errors.sum(0).max())


@lru_cache(maxsize=16)
def rk4_step(form: Formulation, substeps: int) -> ca.Function:
    """(x, v, span) → the state and the cost after `span`."""
    slope = ca.Function("slope", [form.x, form.v], [ca.vertcat(form.rates, form.cost_rate)])
    span, moved = ca.SX.sym("span"), ca.vertcat(form.x, 0.0)
    for _ in range(substeps):
        slopes = [slope(moved[:-1], form.v)]
        for reach in (0.5, 0.5, 1.0):
            slopes.append(slope((moved + reach * span / substeps * slopes[-1])[:-1], form.v))
        moved = moved + span / (6.0 * substeps) * (slopes[0] + 2.0 * (slopes[1] + slopes[2]) + slopes[3])
    return ca.Function("step", [form.x, form.v, span], [moved[:-1], moved[-1]], {"cse": True})


def sample(form: Formulation, flight: Flight, times: Array) -> tuple[Array, Array]:
    """The states and the controls at any times of the flight, one a row."""
    node = (np.searchsorted(flight.times, times, "right") - 1).clip(0, len(flight.controls) - 1)
    step, controls = rk4_step(form, flight.substeps), flight.controls[node]
    return _rows(step, flight.states[node], controls, (times - flight.times[node])[:, None]), controls


def replay(form: Formulation, flight: Flight, waived: Collection[str] = ()) -> Replay:
    """Each interval is flown from its own node, so that an unstable motion can be checked too."""
    looks, spans = max(LOOKS, FINER * flight.substeps), np.diff(flight.times)[:, None]
    first, controls = flight.states[:-1], flight.controls
    paths = _rows(_path(form, looks), first, controls, spans).reshape(len(first), looks + 1, -1)
    own = _rows(rk4_step(form, flight.substeps), first, controls, spans)
    # A small vibration has its own scale, though it shares its unit with a long way.
    scale = np.clip(10.0 * np.ptp(flight.states, axis=0), 1e-3 * form.unit, form.unit)
    errors = np.nan_to_num(np.abs(own - paths[:, -1]) / scale, nan=1.0).clip(max=1.0)
    if not np.isfinite(paths).all():
        return Replay(errors, np.ones((len(first), len(form.path))))
    paths += np.linspace(0.0, 1.0, looks + 1)[:, None] * (flight.states[1:] - paths[:, -1])[:, None]
    return Replay(errors, _breaches(form, paths, controls) * [limit.name not in waived for limit in form.path])


def _breaches(form: Formulation, paths: Array, controls: Array) -> Array:
    def slacks(states: Array, controls: Array) -> Array:
        """Of states by interval and look. What is not a number is broken."""
        held = np.repeat(controls, states.shape[1], axis=0)
        values = _rows(_slacks(form), states.reshape(len(held), -1), held)
        return np.nan_to_num(values, nan=-1.0).clip(-1e9, 1e9).reshape(*states.shape[:2], -1)

    seen, looks = slacks(paths, controls), paths.shape[1] - 1
    # No command can mend a start that is already beyond a limit on the state.
    seen[0] -= np.minimum(seen[0, 0], 0.0) * [not ca.depends_on(slack, form.v) for slack in form.stated]
    least, padded = seen.min(1), np.pad(seen, ((0, 0), (1, 1), (0, 0)), "reflect")
    rises = np.stack([padded[:, :-2], padded[:, 2:]]) - seen
    dips = (rises.min(0) >= 0.0) & (seen >= -NOISE) & (seen - rises.max(0) < -NOISE)
    interval, look, limit = np.nonzero(dips)
    if len(interval):
        cubics, each = CubicSpline(np.arange(looks + 1), paths, axis=1).c, np.arange(len(interval))
        middle, width = look.astype(float), 1.0
        for _ in range(ZOOMS):
            at = (middle[:, None] + width * np.linspace(-1.0, 1.0, ZOOM)).clip(0.0, looks)
            piece = np.minimum(at.astype(int), looks - 1)
            states = np.polynomial.polynomial.polyval(
                (at - piece)[..., None], cubics[::-1, piece, interval[:, None]], tensor=False
            )
            values = slacks(states, controls[interval])[each, :, limit]
            middle, width = at[each, values.argmin(1)], 2.0 * width / (ZOOM - 1)
        np.minimum.at(least, (interval, limit), values.min(1))
    return np.where(least < -NOISE, -least, 0.0)


@lru_cache(maxsize=8)
def _path(form: Formulation, looks: int) -> ca.Function:
    """(x, v, span) → x and the state after each of `looks` steps, in one column."""
    x, v, span = ca.MX.sym("x", form.x.numel()), ca.MX.sym("v", form.v.numel()), ca.MX.sym("span")
    states = rk4_step(form, 1).mapaccum(looks)(x, v, span / looks)[0]
    return ca.Function("path", [x, v, span], [ca.vertcat(x, ca.vec(states))])


@lru_cache(maxsize=4)
def _slacks(form: Formulation) -> ca.Function:
    return ca.Function("slacks", [form.x, form.v], [ca.densify(ca.vertcat(*form.stated))])


def _rows(function: ca.Function, *rows: Array) -> Array:
    """The first output for each row of the arguments. CasADi's own conversion of arrays would take longer than this."""
    buffer, evaluate = function.map(len(rows[0])).buffer()
    arguments, result = (
        [np.ascontiguousarray(each, float) for each in rows],
        np.empty((len(rows[0]), function.nnz_out(0))),
    )
    for index, argument in enumerate(arguments):
        buffer.set_arg(index, argument.data)
    buffer.set_res(0, result.data)
    evaluate()
    return result
