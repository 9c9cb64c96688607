"""What a flight's commands really do between its nodes, by heyoka's adaptive integrator and the limits as stated."""

from functools import lru_cache, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array, Flags, Integers
from gcnet.core.symbolic.taylor import LANES, Taylor
from gcnet.ground.teachers.direct.formulation import Flight, Formulation, by_rows
from gcnet.ground.teachers.direct.runge_kutta import crossed, relative
from gcnet.ground.teachers.direct.transcription import Terms

NOISE = 1e-6  # of a slack: how well IPOPT keeps a limit at a node
MISS = 1e-4  # of the room of a limit at the end: the same there
MOST_STEPS = 2_000  # in an interval


class Replay(NamedTuple):
    """Each array has a row for each interval."""

    errors: Array  # of the flight's own integration, over the scale of each state and of the cost
    defects: Array  # where the commands lead, less the next node
    breaches: Array  # how far the slack of each limit of the formulation's `path` falls below zero
    gap: float  # all the defects together, over the scale of their state
    arrives: bool  # whether the last node is within every limit at the end
    cost: float


def replay(form: Formulation, flight: Flight, terms: Terms) -> Replay:
    """Each interval is flown from its own node, so that an unstable motion can be checked too."""
    first, spans, count = flight.states[:-1], np.diff(flight.times), form.x.numel()
    (along, at_end, tight), steering, waived = (
        _formulas(form),
        flight.controls[:, : form.steering.numel()],
        terms.waived,
    )
    if terms.strength == 1.0:
        steering = form.actuators.steering_of(form.actuators.commands(first, steering))
    controls = by_rows(tight, first, steering)
    reached, looks = _flown(form.integrator, first, controls[:, : form.actuators.u.numel()], spans)
    errors = relative(form, flight, crossed(form, flight.substeps, first, controls, spans), reached)
    defects = reached[:, :count] - flight.states[1:]
    gap = float(relative(form, flight, reached[:, :count], flight.states[1:]).sum(0).max())

    interval, share, states = looks[:, 0].astype(int), looks[:, 1:2], looks[:, 2 : 2 + count]
    seen = np.nan_to_num(by_rows(along, states - share * defects[interval], controls[interval]), nan=-1.0)
    # No command can mend a start that is already beyond a limit on the state.
    seen[interval == 0] -= np.minimum(seen[0], 0.0) * [not ca.depends_on(slack, form.v) for slack in form.stated]
    least = np.zeros((len(first), len(form.path)))
    np.minimum.at(least, interval, seen.clip(-1e9, 0.0) * [limit.name not in waived for limit in form.path])
    last = by_rows(at_end, flight.states[-1:], controls[-1:])[0]
    arrives = all(slack >= -MISS or name in waived for name, slack in zip(form.arrival, last[1:], strict=True))
    cost = float(reached[:, count].sum() + last[0])
    return Replay(errors, defects, np.where(least < -NOISE, -least, 0.0), gap, arrives and np.isfinite(cost), cost)


def _flown(taylor: Taylor, states: Array, controls: Array, spans: Array) -> tuple[Array, Array]:
    """The state and the cost after each interval, and rows of an interval, a share of it and the state there.

    Those rows have both sides of every switch, and every turning point of a limit.
    """
    reached, looks = np.empty((len(spans), len(taylor.state))), list[Array]()

    def look(rows: Integers, time: Array, lanes: Flags) -> None:
        looks.append(np.column_stack([rows, time / spans[rows], taylor.state.T])[lanes])

    for first in range(0, len(spans), LANES):
        rows = np.minimum(np.arange(first, first + LANES), len(spans) - 1)
        taylor.start(states[rows].T)
        taylor.held[:], time, going = controls[rows].T, np.zeros(LANES), np.ones(LANES, bool)
        look(rows, time, going)
        for _ in range(MOST_STEPS):
            left, before = np.where(going, spans[rows] - time, 0.0), len(looks)
            taken = taylor.step(left, partial(look, rows, time))
            time = time + taken
            for each in looks[before:]:  # just before an event, whose time is only now known
                each[:, 1] = (time / spans[rows])[(each[:, 0] - first).astype(int)]
            look(rows, time, going)
            if not (going := going & (taken < left) & np.isfinite(taylor.state).all(axis=0)).any():
                break
        reached[rows] = np.where(going, np.nan, taylor.state).T
    return reached, np.vstack(looks)


@lru_cache(maxsize=4)
def _formulas(form: Formulation) -> tuple[ca.Function, ca.Function, ca.Function]:
    """The slacks along the path, the final cost and the slacks at the end, and the controls that a steering gives."""
    at_end = ca.vertcat(form.final_cost, *form.arrival.values())
    return (
        ca.Function("along", [form.x, form.v], [ca.densify(ca.vertcat(*form.stated))]),
        ca.Function("at_end", [form.x, form.v], [ca.densify(at_end)]),
        ca.Function("tight", [form.x, form.steering], [ca.densify(form.tight)]),
    )
