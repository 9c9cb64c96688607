"""The one walker over heyoka's expressions, which give away their structure only in print."""

import ast
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import heyoka as hy

from gcnet.core.errors import InputError
from gcnet.core.network.blocks import TINY
from gcnet.core.symbolic.symbols import Expression, length

Functions = Mapping[str, Callable[..., Any]]

COMPARISONS = ("gt", "gte", "lt", "lte", "eq", "neq")
ARITHMETIC: Functions = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
}
_SIGNS: dict[type, str] = {
    **dict(zip((ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow), ARITHMETIC, strict=False)),
    **dict(zip((ast.Gt, ast.GtE, ast.Lt, ast.LtE, ast.Eq, ast.NotEq), COMPARISONS, strict=True)),
}
_NUMBERS = {"π": math.pi, "inf": math.inf, "nan": math.nan}


class Operation(NamedTuple):
    """An operand is a constant, the number of an earlier value, or another operation."""

    name: str
    operands: tuple[Any, ...]


class UnknownOperationError(InputError):
    def __init__(self, name: str) -> None:
        super().__init__(f"gcnet cannot use `{name}`. Write the model with arithmetic and elementary functions.")
        self.operation = name


def _parsed(node: ast.expr) -> Operation | int | float:
    match node:
        case ast.Constant(int(number) | float(number)):
            return float(number)
        case ast.Name(name) if name in _NUMBERS or name.startswith("u_"):
            return _NUMBERS[name] if name in _NUMBERS else int(name[2:])
        case ast.UnaryOp(ast.USub(), inner):
            operand = _parsed(inner)
            return -operand if isinstance(operand, float) else Operation("neg", (operand,))
        case ast.BinOp(a, sign, b) | ast.Compare(a, [sign], [b]):
            return Operation(_SIGNS[type(sign)], (_parsed(a), _parsed(b)))
        case ast.Call(ast.Name(name), operands):
            return Operation(name.removeprefix("combined_"), tuple(map(_parsed, operands)))
    raise UnknownOperationError(ast.unparse(node))


class Decomposition:
    """Expressions as elementary operations, by heyoka's names or those of `ARITHMETIC` and `COMPARISONS`.

    Where a root was given a derivative at zero, it is `abs` of a value or the `length` that a sum of squares has.
    """

    def __init__(self, outputs: Sequence[Expression], variables: Sequence[Expression]) -> None:
        self.compiled = hy.cfunc(list(map(hy.expression, outputs)), list(variables), opt_level=0, batch_size=1)
        self._steps: list[Any] = list(range(len(variables)))
        for step in self.compiled.dc[len(variables) :]:
            self._steps.append(self._named_root(_parsed(ast.parse(str(step), mode="eval").body)))
        self._outputs = self._steps[len(self._steps) - len(outputs) :]

    def _behind(self, operand: Any) -> Any:
        return self._steps[operand] if isinstance(operand, int) else operand

    def _named_root(self, step: Any) -> Any:
        if not (isinstance(step, Operation) and step.name == "pow" and repr(step.operands[1]) == "0.5"):
            return step
        match self._behind(step.operands[0]):
            case Operation("add", (float(tiny), squares) | (squares, float(tiny))) if tiny == TINY:
                match self._behind(squares):
                    case Operation("mul", (int(base), int(other))) if base == other:
                        return Operation("abs", (base,))
                    case Operation("pow", (base, float(2.0))):
                        return Operation("abs", (base,))
                return Operation("length", (squares,))
        return Operation("sqrt", step.operands[:1])

    def evaluated(self, functions: Functions, values: Sequence[Any], constant: Callable[[float], Any]) -> list[Any]:
        """The outputs for these `values` of the variables. Each operation that they need is called once, in order."""
        needed, known = {each for each in self._outputs if isinstance(each, int)}, dict(enumerate(values))

        def mark(operand: Any) -> None:
            if isinstance(operand, Operation):
                for each in operand.operands:
                    mark(each)
            elif isinstance(operand, int):
                needed.add(operand)

        def value_of(operand: Any) -> Any:
            if not isinstance(operand, Operation):
                return known[operand] if isinstance(operand, int) else constant(operand)
            if operand.name not in functions:
                raise UnknownOperationError(operand.name)
            return functions[operand.name](*map(value_of, operand.operands))

        for number in reversed(range(len(values), len(self._steps))):
            if number in needed:
                mark(self._steps[number])
        for number in sorted(needed - known.keys()):
            known[number] = value_of(self._steps[number])
        return list(map(value_of, self._outputs))


_ELEMENTARY = (
    "sqrt exp expm1 log log1p erf erfc sigmoid sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"
)
REBUILT: Functions = {
    **ARITHMETIC,
    **{name: getattr(hy, name) for name in (*COMPARISONS, *_ELEMENTARY.split(), "select", "kepE", "kepF")},
    "logical_and": lambda *terms: hy.logical_and(list(terms)),
    "logical_or": lambda *terms: hy.logical_or(list(terms)),
    "abs": lambda x: length([x]),
    "length": lambda squares: hy.sqrt(squares + TINY),
}
"""Back to heyoka. `rebuilt` adds the operations that choose."""


def rebuilt(
    formulas: Decomposition, variables: Sequence[Expression], **changes: Callable[..., Any]
) -> list[Expression]:
    """The same expressions with other operations. Every choice among values goes through `select` and a comparison."""
    functions, zero, one = {**REBUILT, **changes}, hy.expression(0.0), hy.expression(1.0)

    def by_sign(x: Expression, above: Expression, below: Expression) -> Expression:
        return functions["select"](functions["gt"](x, zero), above, below)

    functions["relu"] = functions["leaky_relu"] = lambda x, slope=zero: by_sign(x, x, slope * x)
    functions["relup"] = functions["leaky_relup"] = lambda x, slope=zero: by_sign(x, one, slope)
    return formulas.evaluated(functions, variables, hy.expression)


def arguments_of(formulas: Sequence[Expression], variables: Sequence[Expression], *functions: str) -> list[Expression]:
    """What these functions are applied to, anywhere in the formulas."""
    found = list[Expression]()

    def noted(name: str, x: Expression) -> Expression:
        found.append(x)
        return REBUILT[name](x)

    rebuilt(Decomposition(formulas, variables), variables, **{name: partial(noted, name) for name in functions})
    return found
