"""heyoka expressions as CasADi expressions, read from heyoka's decomposition into elementary operations."""

import ast
import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import casadi as ca
import heyoka as hy

from gcnet.core.errors import InputError
from gcnet.core.symbolic.symbols import Expression

Symbolic = Any  # CasADi's SX, or a number
NEGLIGIBLE = 1e-11  # a constant that a model adds under a root, only to give it a derivative at zero

OPERATORS: dict[type, Callable[..., Symbolic]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Eq: ca.eq,
    ast.NotEq: ca.ne,
}
ALIKE = "sin cos tan atan atan2 sinh cosh tanh asinh acosh atanh exp expm1 log log1p erf"
FUNCTIONS: dict[str, Callable[..., Symbolic]] = {name: getattr(ca, name) for name in ALIKE.split()} | {
    "combined_sin": ca.sin,  # where the sine and the cosine of one angle are both used
    "combined_cos": ca.cos,
    "sub": operator.sub,
    "div": operator.truediv,
    "erfc": lambda x: 1.0 - ca.erf(x),
    "sigmoid": lambda x: 0.5 + 0.5 * ca.tanh(0.5 * x),
    "relup": lambda x: x > 0.0,
    "leaky_relup": lambda x, slope: ca.if_else(x > 0.0, 1.0, slope),
    "logical_and": lambda *terms: reduce(ca.logic_and, terms, 1.0),
    "logical_or": lambda *terms: reduce(ca.logic_or, terms, 0.0),
}


class Kink(NamedTuple):
    """A value that may have no derivative somewhere: one of two `branches`, or the square root of `radicand`."""

    number: int
    value: Symbolic
    branches: tuple[Symbolic, ...] = ()
    radicand: Symbolic = None


class Translation:
    """Call it with a CasADi value for each variable. `treat` may put something else in the place of each kink."""

    def __init__(self, outputs: Sequence[Expression], variables: Sequence[Expression]) -> None:
        compiled = hy.cfunc(list(map(hy.expression, outputs)), list(variables), opt_level=0)
        self._steps = [ast.parse(str(step), mode="eval").body for step in compiled.dc[len(variables) :]]
        self._outputs = len(outputs)

    def __call__(self, values: Symbolic, treat: Callable[[Kink], Symbolic] = lambda kink: kink.value) -> Symbolic:
        known = [values[i] for i in range(values.numel())]

        def either(value: Symbolic, *branches: Symbolic) -> Symbolic:
            return treat(Kink(len(known), value, branches))

        def root(radicand: Symbolic) -> Symbolic:
            if (base := _base_of_square(radicand)) is not None:
                return either(ca.fabs(base), base, -base)
            return treat(Kink(len(known), ca.sqrt(radicand), radicand=radicand))

        def other_side(side: Symbolic) -> Symbolic:
            """Of a right triangle. An iterate may stray past ±1, where `acos` and `asin` would give NaN."""
            return root(ca.fmax(1.0 - side * side, 1e-30))

        functions: dict[str, Callable[..., Symbolic]] = FUNCTIONS | {
            "select": lambda test, a, b: either(ca.if_else(test, a, b), a, b),
            "relu": lambda x: either(ca.fmax(x, 0.0), x, ca.SX(0.0)),
            "leaky_relu": lambda x, slope: either(ca.if_else(x > 0.0, x, slope * x), x, slope * x),
            "acos": lambda x: ca.atan2(other_side(x), x),
            "asin": lambda x: ca.atan2(x, other_side(x)),
            "sqrt": root,
        }

        def value_of(node: ast.expr) -> Symbolic:
            match node:
                case ast.Constant(value=float() | int() as number):
                    return ca.SX(number)
                case ast.Name(id="π" | "inf" as name):
                    return ca.SX(math.pi if name == "π" else math.inf)
                case ast.Name(id=name) if name.startswith("u_"):
                    return known[int(name[2:])]
                case ast.UnaryOp(op=ast.USub(), operand=operand):
                    return -value_of(operand)
                case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=0.5)):
                    return root(value_of(left))
                case ast.BinOp(left=left, op=op, right=right) | ast.Compare(left=left, ops=[op], comparators=[right]):
                    return OPERATORS[type(op)](value_of(left), value_of(right))
                case ast.Call(func=ast.Name(id=name), args=arguments) if name in functions:
                    return functions[name](*map(value_of, arguments))
            raise InputError(
                f"The direct solver cannot use `{ast.unparse(node).partition('(')[0]}`. "
                "Write the model with arithmetic and elementary functions of its states and controls."
            )

        for step in self._steps:
            known.append(value_of(step))
        return ca.vertcat(*known[len(known) - self._outputs :])


def _base_of_square(radicand: Symbolic) -> Symbolic:
    """b, if `radicand` is b² but for a negligible constant; otherwise None."""
    if radicand.is_op(ca.OP_ADD):
        for constant, rest in ((radicand.dep(0), radicand.dep(1)), (radicand.dep(1), radicand.dep(0))):
            if constant.is_constant() and abs(float(constant)) < NEGLIGIBLE:
                return _base_of_square(rest)
    return radicand.dep(0) if radicand.is_op(ca.OP_SQ) else None
