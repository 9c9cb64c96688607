"""The symbols that a user's functions are called with. They record arithmetic as heyoka expressions."""

import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

import heyoka as hy
import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.modelling.values import Between, Normal
from gcnet.core.network.blocks import TINY
from gcnet.core.parsing.text import quoted
from gcnet.core.symbolic.symbols import Expression, larger, length, smaller

BRANCHING = (
    "Python cannot branch on a formula, as `if`, `and`, `or`, min() and max() do. Use where(condition, a, b), "
    "minimum(a, b), maximum(a, b) or clip(x, low, high) from gcnet.core.modelling, and join conditions with & and |."
)
NEARLY_ONE = 1.0 - 1e-14  # keeps the slope of an inverse sine finite


def _sine(x: Expression) -> Expression:
    """Within ±1, unless it is beyond by more than rounding and the drift of a quaternion's length explain."""
    inside = larger(smaller(x, hy.expression(NEARLY_ONE)), hy.expression(-NEARLY_ONE))
    return inside + (x - inside) * hy.gt(x * x, 1.002)


def _power(base: Expression, exponent: Expression) -> Expression:
    return hy.sqrt(base + TINY) if exponent == hy.expression(0.5) else base**exponent


# By numpy's names. Roots and lengths keep a derivative at zero, where flights come to rest.
FUNCTIONS: dict[str, Callable[..., Expression]] = {
    **{name: getattr(hy, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    "arcsin": lambda x: hy.asin(_sine(x)),
    "arccos": lambda x: hy.acos(_sine(x)),
    "arctan": hy.atan,
    "arctan2": hy.atan2,
    "sqrt": lambda x: hy.sqrt(x + TINY),
    "absolute": lambda x: length([x]),
    "fabs": lambda x: length([x]),
    "hypot": lambda x, y: length([x, y]),
    "sign": lambda x: hy.gt(x, 0.0) - hy.lt(x, 0.0),
    "log10": lambda x: hy.log(x) / math.log(10.0),
    "maximum": larger,
    "minimum": smaller,
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180.0)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180.0 / math.pi)),
}


def expression_of(value: Any) -> Expression:
    """What a user's formula or number stands for."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if isinstance(value, Formula):
        return value.expression
    if isinstance(value, Real) and not isinstance(value, bool):
        if not math.isfinite(value):
            raise InputError(f"{value} is not a finite number. Check what it is computed from.")
        return hy.expression(float(value))
    if isinstance(value, Condition):
        raise InputError("a comparison stands where a number is needed. Use where(condition, a, b) to choose a value.")
    if isinstance(value, str):
        raise InputError(f"the text {quoted(value)} stands in a formula. Use a number in SI units, or si({value!r}).")
    if isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"{len(value)} values stand where one is needed. Take their norm(), or one of them.")
    if isinstance(value, Between | Normal):
        raise InputError("Between and Normal cannot stand in a function. In `starts`, use draw.uniform or draw.normal.")
    if value is None:
        raise InputError("None stands where a number is needed. Check that each function ends in `return`.")
    raise InputError(
        f"a {type(value).__name__} stands where a number is needed. Use numbers, the function's arguments, and the "
        "maths of gcnet.core.modelling."
    )


def _arithmetic(operation: Callable[..., Any], *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Formula", other: Any) -> Any:
        if isinstance(other, list | tuple | np.ndarray):
            return np.frompyfunc(lambda each: method(self, each), 1, 1)(np.asarray(other, object))
        pair = self.expression, expression_of(other)
        result = operation(*(pair[::-1] if reflected else pair))
        return result if isinstance(result, Condition) else Formula(result)

    return method


def _refusal(message: str) -> Callable[..., NoReturn]:
    def method(*_: Any) -> NoReturn:
        raise InputError(message)

    return method


class Condition:
    """A comparison. It holds where `margin` is below zero, and at zero unless it is `strict`."""

    def __init__(self, margin: Expression, strict: bool) -> None:
        self.margin, self.strict = margin, strict

    def __and__(self, other: "Condition") -> "Condition":
        return Condition(larger(self.margin, other.margin), self.strict or other.strict)

    def __or__(self, other: "Condition") -> "Condition":
        return Condition(smaller(self.margin, other.margin), self.strict and other.strict)

    def __invert__(self) -> "Condition":
        return Condition(-self.margin, not self.strict)

    __bool__ = _refusal(BRANCHING)


class Formula:
    """A number that is not known until the flight."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression

    __add__, __radd__ = _arithmetic(operator.add), _arithmetic(operator.add, reflected=True)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, reflected=True)
    __mul__, __rmul__ = _arithmetic(operator.mul), _arithmetic(operator.mul, reflected=True)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv), _arithmetic(operator.truediv, reflected=True)
    __pow__, __rpow__ = _arithmetic(_power), _arithmetic(_power, reflected=True)
    __lt__ = _arithmetic(lambda a, b: Condition(a - b, True))
    __le__ = _arithmetic(lambda a, b: Condition(a - b, False))
    __gt__ = _arithmetic(lambda a, b: Condition(b - a, True))
    __ge__ = _arithmetic(lambda a, b: Condition(b - a, False))

    __bool__ = _refusal(BRANCHING)
    __eq__ = __ne__ = _refusal("formulas are never exactly equal in flight. Compare them with <= or >=.")
    __float__ = __int__ = __index__ = __round__ = _refusal(
        "a formula is not a plain number, so the `math` module and arrays of floats cannot take it. Import sqrt, sin, "
        "interp and the like from gcnet.core.modelling, and build arrays with vector(a, b, c)."
    )
    __xor__ = __rxor__ = _refusal("^ is not a power in Python. Write **, as in x**2.")
    __and__ = __rand__ = __or__ = __ror__ = _refusal("& and | need brackets, as in (s.x < 1) & (s.y < 2).")
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = _refusal(
        "% and // jump, so they have no derivative. To wrap an angle, write atan2(sin(a), cos(a))."
    )

    def __neg__(self) -> "Formula":
        return Formula(-self.expression)

    def __pos__(self) -> "Formula":
        return self

    def __abs__(self) -> "Formula":
        return Formula(length([self.expression]))

    def conjugate(self) -> "Formula":
        return self

    def __getattr__(self, name: str) -> Any:
        """On an array of objects, numpy calls the method of each that has the function's name."""
        if name not in FUNCTIONS:
            raise AttributeError(f"a formula has no `{name}`")
        return lambda *others: applied(name, self, *others)

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if function.__name__ in FUNCTIONS and method == "__call__" and not options:
            return applied(function.__name__, *inputs)
        objects = (np.asarray(each).astype(object) for each in inputs)
        return getattr(function, method)(*objects, **{"dtype": object} | options)


def applied(name: str, *arguments: Any) -> Any:
    """One of `FUNCTIONS` on numbers, formulas or arrays of them. Numbers alone give a number."""

    def once(*values: Any) -> Any:
        expressions = list(map(expression_of, values))
        if any(isinstance(value, Formula) for value in values):
            return Formula(FUNCTIONS[name](*expressions))
        with np.errstate(all="ignore"):
            return float(getattr(np, name)(*values))

    return np.frompyfunc(once, len(arguments), 1)(*(np.asarray(each, object) for each in arguments))
