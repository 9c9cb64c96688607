"""Small tools for heyoka expressions."""

from collections.abc import Sequence
from typing import Any

import heyoka as hy

from gcnet.core.network.blocks import TINY, Maths, dot
from gcnet.core.system.heyoka_settings import set_up_heyoka

Expression = Any  # heyoka ships no types

set_up_heyoka()

HEYOKA = Maths(*(lambda x, f=f: f(hy.expression(x)) for f in (hy.sqrt, hy.sigmoid, hy.tanh, hy.relu, hy.sin)))


def symbols(name: str, count: int) -> list[Expression]:
    return [hy.expression(f"{name}_{i}") for i in range(count)]


def substituted(outputs: Sequence[Expression], names: Sequence[Expression], values: Sequence[Any]) -> list[Expression]:
    """`outputs` with each of `names` replaced by its value."""
    swaps = {name: hy.expression(value) for name, value in zip(names, values, strict=True)}
    return list(hy.subs([hy.expression(output) for output in outputs], swaps)) if len(outputs) else []


def uses(formulas: Sequence[Expression], names: Sequence[Expression]) -> bool:
    return not set(map(str, names)).isdisjoint(hy.get_variables(list(map(hy.expression, formulas))))


def choose(condition: Expression, chosen: Expression, otherwise: Expression) -> Expression:
    return hy.select(*map(hy.expression, (condition, chosen, otherwise)))


def between(low: float, value: Expression, high: float) -> Expression:
    """False for NaN too."""
    return hy.logical_and([hy.gte(value, low), hy.lte(value, high)])


def is_number(value: Expression) -> Expression:
    return hy.eq(value, value)


def larger(a: Expression, b: Expression) -> Expression:
    return hy.select(hy.gt(a, b), a, b)


def smaller(a: Expression, b: Expression) -> Expression:
    return hy.select(hy.lt(a, b), a, b)


def length(vector: Sequence[Expression]) -> Expression:
    """The Euclidean norm, with a derivative at zero."""
    return hy.sqrt(hy.expression(dot(vector, vector) + TINY))


def cross(a: Sequence[Expression], b: Sequence[Expression]) -> list[Expression]:
    return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]


def angle(a: Sequence[Expression], b: Sequence[Expression]) -> Expression:
    """Between two vectors of any length."""
    return hy.atan2(length(cross(a, b)), hy.expression(dot(a, b)))
