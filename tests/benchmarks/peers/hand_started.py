"""Plain multiple shooting in CasADi, from ends, durations and controls chosen with the answer in mind."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np


class Statement(NamedTuple):
    """`end` has None for a state that is free, and `guess` its value there. The cost is by default the time."""

    rates: object
    start: list
    end: list
    guess: list
    bounds: tuple
    control: list
    duration: float
    rate: object = None
    final: object = None
    intervals: int = 100
    ends_dense: bool = False


def _tumbling(x, u):
    q, w = x[1:4], x[4:]
    return [-0.5 * ca.dot(q, w), 0.5 * (x[0] * w + ca.cross(q, w)), u]


def _cart_pole(x, u):
    sine, cosine = ca.sin(x[1]), ca.cos(x[1])
    push, mass = u + 0.15 * sine * x[3] ** 2, 1 + 0.3 * sine**2
    return [x[2:], (push + 0.3 * 9.81 * cosine * sine) / mass, -(push * cosine + 1.3 * 9.81 * sine) / (0.5 * mass)]


def _falling(x, u):
    return [x[2] * ca.sin(u), x[2] * ca.cos(u), 9.81 * ca.cos(u)]


def _mixing(x, u):
    return [u * (10 * x[1] - x[0]), u * (x[0] - 10 * x[1]) - (1 - u) * x[1]]


def _drifting(x, u):
    return [ca.cos(u) - x[1], ca.sin(u)]


UP, TURNED = [1, math.pi, 0, 0], [0, 0, 0, None, 0, 0, 0]
STATEMENTS = {
    "cycloid": Statement(_falling, [0, 0, 0], [math.pi, 2, None], [6], (0, 3), [0.8], 1),
    "zermelo": Statement(_drifting, [3.66, -1.86], [0, 0], [], (0, 2 * math.pi), [2.8], 5),
    "half_turn": Statement(_tumbling, [1, 0, 0, 0, 0, 0, 0], TURNED, [1], (-1, 1), [0.1, -0.1, 0], 3.5),
    "catalyst": Statement(_mixing, [1, 0], [None] * 2, [0.9, 0.05], (0, 1), [0.3], 1, final=lambda x: x[0] + x[1] - 1),
    "cart_pole": Statement(_cart_pole, [0] * 4, UP, [], (-20, 20), [0], 2, lambda x, u: u**2),
    "cubic_regulator": Statement(
        lambda x, u: [u - x**3], [1], [1.5], [], (-50, 50), [0], 500, lambda x, u: x**2 + u**2, None, 400, True
    ),
}


def solve(problem):
    """The least cost."""
    count, controls, opti = problem.intervals, len(problem.control), ca.Opti()
    x, u, span = ca.SX.sym("x", len(problem.start)), ca.SX.sym("u", controls), ca.SX.sym("span")
    motion = ca.Function(
        "motion", [x, u], [ca.vertcat(*problem.rates(x, u), problem.rate(x, u) if problem.rate else 0)]
    )
    slopes = [motion(x, u)]
    for reach in (0.5, 0.5, 1.0):
        slopes.append(motion(x + reach * span * slopes[-1][:-1], u))
    step = ca.Function("step", [x, u, span], [span / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])])

    shares, free = np.linspace(0, 1, count + 1), not (problem.rate or problem.final)
    widths = np.minimum(np.exp(35 * np.minimum(shares, 1 - shares)[1:]), 100) if problem.ends_dense else np.ones(count)
    states, held = opti.variable(x.numel(), count + 1), opti.variable(controls, count)
    duration = opti.variable() if free else problem.duration
    moves = step.map(count)(states[:, :-1], held, duration * widths[None] / widths.sum())
    ends = [states[i, -1] == value for i, value in enumerate(problem.end) if value is not None]
    opti.subject_to([states[:, 1:] == states[:, :-1] + moves[:-1, :], states[:, 0] == problem.start, *ends])
    opti.subject_to(opti.bounded(problem.bounds[0], ca.vec(held), problem.bounds[1]))
    guessed = iter(problem.guess)
    path = np.linspace(problem.start, [next(guessed) if value is None else value for value in problem.end], count + 1)
    opti.set_initial(states, path.T * (not problem.ends_dense))
    opti.set_initial(held, np.tile(problem.control, (count, 1)).T)
    if free:
        opti.subject_to(duration >= 0.1 * problem.duration)
        opti.set_initial(duration, problem.duration)
    opti.minimize(duration if free else ca.sum2(moves[-1, :]) + (problem.final(states[:, -1]) if problem.final else 0))
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return float(opti.solve().value(opti.f))
