"""Two ways to give Newton's method the derivatives that norms, absolute values and maxima lack."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.ground.teachers.direct.formulation import evaluate
from gcnet.ground.teachers.direct.translation import Kink, Symbolic, Translation

ROUNDING = 0.05  # of a limit's room: the most by which a rounded share is above the true one, at the kink itself


class Slack(NamedTuple):
    """A control that takes the place of `value`, and is at least that where `room` is not negative."""

    symbol: Symbolic
    value: Symbolic
    margin: Symbolic
    excess: Symbolic
    size: float
    least: float


class _Convex(NamedTuple):
    size: float
    slope: float
    uses: list[bool]  # whether it depends on each argument


def _convex_kinks(translation: Translation, samples: Array) -> dict[int, _Convex]:
    """The roots and maxima that raise the last output at the `samples`, and never lower it."""
    arguments, kinks, nudges = ca.SX.sym("arguments", samples.shape[1]), list[Kink](), list[Symbolic]()

    def nudged(kink: Kink) -> Symbolic:
        kinks.append(kink)
        nudges.append(ca.SX.sym("nudge"))
        return kink.value + nudges[-1]

    output, found = translation(arguments, nudged)[-1], {}
    for kink, nudge in zip(kinks, nudges, strict=True):
        column = ca.vertcat(kink.value, ca.gradient(output, nudge), *(kink.branches or [kink.value]))
        values = evaluate(column, [arguments, ca.vertcat(*nudges)], samples, np.zeros((1, len(nudges))))
        values = values[np.isfinite(values).all(1)]
        value, slope, branches = values[:, 0], values[:, 1], values[:, 2:]
        if slope.any() and (slope >= 0.0).all() and np.allclose(value, branches.max(1), rtol=1e-9, atol=0.0):
            uses = ca.which_depends(kink.value, arguments, 1, False)
            found[kink.number] = _Convex(float(np.abs(value).max()) or 1.0, float(slope.max()), uses)
    return found


def lifted(
    motion: Translation, x: Symbolic, u: Symbolic, states: Array, controls: Array
) -> tuple[Symbolic, list[Slack]]:
    """The rates and the cost's rate, with a slack for each kink in the controls that the cost presses down on."""
    convex, slacks = _convex_kinks(motion, np.hstack([states, controls])), list[Slack]()

    def lift(kink: Kink) -> Symbolic:
        if kink.number not in convex or not any(convex[kink.number].uses[x.numel() :]):
            return kink.value
        symbol, size, value = ca.SX.sym("slack"), convex[kink.number].size, kink.value
        for inner in slacks:
            value = ca.substitute(value, inner.symbol, inner.value)
        if kink.branches:
            room, least = (symbol - ca.vertcat(*kink.branches)) / size, -10.0 * size
            excess = ca.mmin(room)
        else:
            room, least = (symbol - kink.radicand / symbol) / size, 1e-6 * size
            excess = 0.5 * room
        slacks.append(Slack(symbol, value, room, excess, size, least))
        return symbol

    return motion(ca.vertcat(x, u), lift), slacks


def rounded(share: Translation, arguments: Symbolic, samples: Array) -> Symbolic:
    """A measure's share with its kinks rounded off, always to the safe side. At the limit, it is about 0.1 % high."""
    convex = _convex_kinks(share, samples)

    def round_off(kink: Kink) -> Symbolic:
        if kink.number not in convex:
            return kink.value
        width = ROUNDING / convex[kink.number].slope
        if not kink.branches:
            return ca.sqrt(kink.radicand + width**2)
        a, b = kink.branches
        return 0.5 * (a + b) + ca.sqrt(0.25 * (a - b) ** 2 + width**2)

    return share(arguments, round_off)
