"""A model's formulas in a form that passes on what is not a number.

heyoka's comparisons take NaN for false, so `maximum`, `clip` and `where` would hide it. A branch that is not taken may
still be NaN, which is how a formula guards a root or a logarithm.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import heyoka as hy

from gcnet.core.symbolic.decomposition import COMPARISONS, Decomposition, rebuilt
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import Expression, choose, is_number


class Strict(NamedTuple):
    """`rates` are those of the states, then of the cost and of the totals. `measures` has the gauges too, by name."""

    rates: list[Expression]
    clearance: Expression
    final_cost: Expression
    measures: dict[str, Measure]


def _compared(name: str) -> Callable[[Expression, Expression], Expression]:
    return lambda a, b: choose(hy.logical_or([hy.lte(a, b), hy.gt(a, b)]), getattr(hy, name)(a, b), math.nan)


def _selected(test: Expression, chosen: Expression, otherwise: Expression) -> Expression:
    return choose(is_number(test), choose(test, chosen, otherwise), math.nan)


def _joined(join: Callable[[list[Expression]], Expression]) -> Callable[..., Expression]:
    return lambda *tests: choose(is_number(hy.sum(list(tests))), join(list(tests)), math.nan)


@lru_cache(maxsize=8)
def strict_of(model: SymbolicModel) -> Strict:
    measures = (*model.gauges, *model.measures)
    outputs = [
        *model.rates,
        model.cost_rate,
        *model.totals.values(),
        model.clearance,
        model.final_cost,
        *(formula for measure in measures for formula in measure.formulas),
    ]
    changes = {name: _compared(name) for name in COMPARISONS} | {"select": _selected}
    changes |= {"logical_and": _joined(hy.logical_and), "logical_or": _joined(hy.logical_or)}
    found, count = (
        rebuilt(Decomposition(outputs, model.symbols), model.symbols, **changes),
        len(model.rates) + 1 + len(model.totals),
    )
    rest = iter(found[count + 2 :])
    strict = [replace(each, value=next(rest), when=None if each.when is None else next(rest)) for each in measures]
    return Strict(found[:count], found[count], found[count + 1], {each.name: each for each in strict})
