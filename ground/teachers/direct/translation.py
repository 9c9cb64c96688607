"""heyoka expressions as CasADi expressions, read from heyoka's decomposition into elementary operations."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import count
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from gcnet.core.network.blocks import TINY
from gcnet.core.symbolic.decomposition import ARITHMETIC, COMPARISONS, Decomposition, Functions
from gcnet.core.symbolic.symbols import Expression

Symbolic = Any  # CasADi's SX, or a number
NEGLIGIBLE = 1e-11  # a constant that a model adds under a root, only to give it a derivative at zero

ALIKE = "sin cos tan atan atan2 sinh cosh tanh asinh acosh atanh exp expm1 log log1p erf"
FUNCTIONS: Functions = {
    **ARITHMETIC,
    **{name: getattr(ca, name) for name in ALIKE.split()},
    **dict(zip(COMPARISONS, (ca.gt, ca.ge, ca.lt, ca.le, ca.eq, ca.ne), strict=True)),
    "erfc": lambda x: 1.0 - ca.erf(x),
    "sigmoid": lambda x: 0.5 + 0.5 * ca.tanh(0.5 * x),
    "relup": lambda x: x > 0.0,
    "leaky_relup": lambda x, slope: ca.if_else(x > 0.0, 1.0, slope),
    "logical_and": lambda *terms: reduce(ca.logic_and, terms, 1.0),
    "logical_or": lambda *terms: reduce(ca.logic_or, terms, 0.0),
}


class Kink(NamedTuple):
    """A value that may have no derivative somewhere: one of two `branches`, or the square root of `radicand`.

    The `side` is 1 for a root or the greater branch, and -1 for the lesser.
    """

    number: int
    value: Symbolic
    branches: tuple[Symbolic, ...] = ()
    radicand: Symbolic = None
    side: int = 1


class Translation:
    """Call it with a CasADi value for each variable. `treat` may put something else in the place of each kink."""

    def __init__(self, outputs: Sequence[Expression], variables: Sequence[Expression]) -> None:
        self._formulas = Decomposition(outputs, variables)

    def __call__(self, values: Symbolic, treat: Callable[[Kink], Symbolic] = lambda kink: kink.value) -> Symbolic:
        numbers = count()

        def either(value: Symbolic, a: Symbolic, b: Symbolic, side: int = 1) -> Symbolic:
            kink = Kink(next(numbers), value, (a, b), side=side)
            return treat(kink) if side and not value.is_constant() else value

        def root(radicand: Symbolic) -> Symbolic:
            if (base := _base_of_square(radicand)) is not None:
                return either(ca.fabs(base), base, -base)
            kink = Kink(next(numbers), ca.sqrt(radicand), radicand=radicand)
            return kink.value if radicand.is_constant() else treat(kink)

        def other_side(side: Symbolic) -> Symbolic:
            """Of a right triangle. An iterate may stray past ±1, where `acos` and `asin` would give NaN."""
            return root(ca.fmax(1.0 - side * side, 1e-30))

        functions: Functions = {
            **FUNCTIONS,
            "select": lambda test, a, b: either(ca.if_else(test, a, b), a, b, _side_of(test, a, b)),
            "relu": lambda x: either(ca.fmax(x, 0.0), x, ca.SX(0.0)),
            "leaky_relu": lambda x, slope: either(ca.if_else(x > 0.0, x, slope * x), x, slope * x),
            "acos": lambda x: ca.atan2(other_side(x), x),
            "asin": lambda x: ca.atan2(x, other_side(x)),
            "sqrt": root,
            "length": lambda squares: root(squares + TINY),
            "abs": lambda x: either(ca.fabs(x), x, -x),
        }

        return ca.vertcat(*self._formulas.evaluated(functions, [values[i] for i in range(values.numel())], ca.SX))


def _side_of(test: Symbolic, a: Symbolic, b: Symbolic) -> int:
    """1 if the test chooses the greater of a and b, -1 if the lesser, and 0 if the choice may make a jump."""
    if not (test.is_op(ca.OP_LT) or test.is_op(ca.OP_LE)):
        return 0
    lesser, greater = test.dep(0), test.dep(1)
    for side, one, other in ((1, a, b), (-1, b, a)):
        if ca.is_equal(greater, one, 2) and ca.is_equal(lesser, other, 2):
            return side
    variables = ca.vertcat(*ca.symvar(ratio := (a - b) / (greater - lesser)))
    points = np.random.default_rng(0).normal(size=(variables.numel(), 5))
    ratios = ca.Function("ratio", [variables], [ratio])(points).full()
    return int(np.sign(ratios[0, 0])) if np.ptp(ratios) < 1e-9 * np.abs(ratios).min() else 0


def _base_of_square(radicand: Symbolic) -> Symbolic:
    """b, if `radicand` is b² but for a negligible constant; otherwise None."""
    if radicand.is_op(ca.OP_ADD):
        for constant, rest in ((radicand.dep(0), radicand.dep(1)), (radicand.dep(1), radicand.dep(0))):
            if constant.is_constant() and abs(float(constant)) < NEGLIGIBLE:
                return _base_of_square(rest)
    return radicand.dep(0) if radicand.is_op(ca.OP_SQ) else None
