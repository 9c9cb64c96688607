"""Ways to give Newton's method the derivatives that norms, absolute values and maxima lack."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.ground.teachers.direct.formulation import evaluate
from gcnet.ground.teachers.direct.translation import NEGLIGIBLE, Kink, Symbolic, Translation

ROUNDING = 0.05  # of a limit's room: the most by which a rounded share is above the true one, at the kink itself


class Slack(NamedTuple):
    """An unknown that takes the place of `value`, and is at least that where `margin` is not negative."""

    symbol: Symbolic
    value: Symbolic
    margin: Symbolic
    excess: Symbolic
    size: float
    least: float


class _Seen(NamedTuple):
    size: float  # of its value
    gap: float  # the most by which its branches differ
    slope: float  # of the last output by its value, at the steepest; zero if that has either sign
    uses: list[bool]  # whether it depends on each argument


def _surveyed(translation: Translation, samples: Array) -> dict[int, _Seen]:
    """Each kink at the `samples`, by its number."""
    arguments, kinks, nudges = ca.SX.sym("arguments", samples.shape[1]), list[Kink](), list[Symbolic]()

    def nudged(kink: Kink) -> Symbolic:
        kinks.append(kink)
        nudges.append(ca.SX.sym("nudge"))
        return kink.value + nudges[-1]

    output, every = translation(arguments, nudged)[-1], ca.vertcat(*nudges)
    if not kinks:
        return {}
    gaps = [kink.branches[0] - kink.branches[1] if kink.branches else 0.0 for kink in kinks]
    column = ca.vertcat(*(kink.value for kink in kinks), *gaps, ca.gradient(output, every))
    found = evaluate(column, [arguments, every], samples, np.zeros((1, len(kinks))))
    values, differences, slopes = np.hsplit(np.nan_to_num(found, posinf=0.0, neginf=0.0), 3)
    steepest = slopes.max(0) * (slopes.min(0) >= 0.0) + slopes.min(0) * (slopes.max(0) <= 0.0)
    figures = np.column_stack([np.abs(values).max(0), np.abs(differences).max(0), steepest]).tolist()
    return {
        kink.number: _Seen(size or 1.0, gap, slope, ca.which_depends(kink.value, arguments, 1, False))
        for kink, (size, gap, slope) in zip(kinks, figures, strict=True)
    }


def lifted(
    formulas: Translation, arguments: Symbolic, samples: Array, blunting: Symbolic, first: int = 0
) -> tuple[Symbolic, list[Slack]]:
    """The formulas, with a slack for each kink that the last of them presses down on, a cost.

    Only a kink in the arguments from the `first` on gets one. Any other corner is cut, within `blunting` times the
    range of its branches, and is exact beyond.
    """
    seen, slacks = _surveyed(formulas, samples), list[Slack]()

    def lift(kink: Kink) -> Symbolic:
        size, gap, slope, uses = seen[kink.number]
        if kink.side < 0 or slope <= 0.0 or not any(uses[first:]):
            return _blunted(kink, blunting * gap) if gap else kink.value
        symbol, value = ca.SX.sym("slack"), ca.substitute(kink.value, blunting, 0.0)
        for inner in slacks:
            value = ca.substitute(value, inner.symbol, inner.value)
        if kink.branches:
            room, least = (symbol - ca.vertcat(*kink.branches)) / size, -10.0 * size
            excess = ca.substitute(ca.mmin(room), blunting, 0.0)
        else:
            room, least = (symbol - kink.radicand / symbol) / size, 1e-5 * size
            excess = ca.substitute(0.5 * room, blunting, 0.0)
        slacks.append(Slack(symbol, value, room, excess, size, least))
        return symbol

    return formulas(arguments, lift), slacks


def _blunted(kink: Kink, width: Symbolic) -> Symbolic:
    """With the quartic that joins both branches with two derivatives."""
    a, b = kink.branches
    square = ((a - b) / (width + 1e-100)) ** 2
    corner = 0.5 * (a + b) + kink.side * width / 16.0 * (3.0 + square * (6.0 - square))
    return ca.if_else(square < 1.0, corner, kink.value)


def rounded(share: Translation, arguments: Symbolic, samples: Array, rounding: Symbolic) -> Symbolic:
    """A measure's share with its kinks rounded off, always to the safe side. At the limit, it is about 0.1 % high.

    That is so near the `samples`, and with a `rounding` of 1.
    """
    seen = _surveyed(share, samples)

    def round_off(kink: Kink) -> Symbolic:
        if not (slope := seen[kink.number].slope):
            return kink.value
        width, outward = rounding * ROUNDING / abs(slope), slope * kink.side > 0.0
        if not kink.branches:
            return ca.sqrt(kink.radicand + width**2) if outward else kink.value
        a, b = kink.branches
        square = 0.25 * (a - b) ** 2
        half = ca.sqrt(square + width**2)
        return 0.5 * (a + b) + kink.side * (half if outward else square / half)

    return share(arguments, round_off)


def as_ball(excess: Translation, arguments: Symbolic) -> tuple[Symbolic, float] | None:
    """A vector whose length is at most 1 just where `excess` is not above 0, and the excess of a length of 2."""
    kinks, length = list[Kink](), ca.SX.sym("length")
    excess(arguments, lambda kink: (kinks.append(kink), kink.value)[1])  # type: ignore[func-returns-value]
    if not kinks or (parts := _components(kinks[-1])) is None:
        return None
    rest = excess(arguments, lambda kink: length if kink.number == kinks[-1].number else kink.value)
    if len(ca.symvar(rest)) != 1 or not ca.depends_on(rest, length) or not ca.is_linear(rest, length):
        return None
    inside, beyond = (float(ca.evalf(ca.substitute(rest, length, ca.SX(at)))) for at in (0.0, 1.0))
    return (ca.vertcat(*parts) * ((inside - beyond) / inside), -inside) if inside < min(beyond, 0.0) else None


def _components(kink: Kink) -> list[Symbolic] | None:
    """Of the vector whose length the kink is, if it is one."""
    if kink.branches:
        return [kink.branches[0]] if ca.is_equal(kink.branches[1], -kink.branches[0], 2) and kink.side > 0 else None
    parts, terms = [], [kink.radicand]
    while terms:
        term = terms.pop()
        if term.is_op(ca.OP_ADD):
            terms += [term.dep(0), term.dep(1)]
        elif term.is_op(ca.OP_SQ):
            parts.append(term.dep(0))
        elif not (term.is_constant() and abs(float(term)) < NEGLIGIBLE):
            return None
    return parts
