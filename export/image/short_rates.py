"""Short stand-ins for rates that are too long for the flight code, or that need a function which it lacks.

Each is a sum of a few terms, fitted to the true rate: short pieces of the model's own formulas, or products of states.
"""

from collections.abc import Collection
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.sparse_fit import best_terms, weights_for
from gcnet.core.symbolic.decomposition import REBUILT, Decomposition
from gcnet.core.symbolic.symbols import Expression

TERMS = (16, 11, 8, 5, 3, 1)  # in each rate, to be tried in turn
MOST_OPERATIONS, MOST_CONSTANTS, MOST_PIECES = 40, 5, 600  # of a piece, and the shortest that are tried
USABLE = ("add", "sub", "mul", "div", "neg", "pow", "sqrt", "length", "abs", "exp", "sin", "cos", "tanh")
RIDGE, ENOUGH = 1e-7, 1e-4


class _Piece(NamedTuple):
    formula: Expression
    operations: frozenset[int] = frozenset()
    constants: frozenset[float] = frozenset()


def _pieces(rates: list[Expression], variables: list[Expression]) -> tuple[list[Expression], list[bool]]:
    """The short parts of the rates, and which rates are short themselves."""
    found: list[_Piece] = []

    def applied(name: str, *operands: Any) -> _Piece | None:
        if name not in USABLE or any(each is None for each in operands):
            return None
        operations = frozenset([len(found)]).union(*(each.operations for each in operands))
        constants = frozenset[float]().union(*(each.constants for each in operands[: 1 if name == "pow" else None]))
        if len(operations) > MOST_OPERATIONS or len(constants) > MOST_CONSTANTS:
            return None
        found.append(_Piece(REBUILT[name](*(each.formula for each in operands)), operations, constants))
        return found[-1]

    functions = {name: partial(applied, name) for name in (*REBUILT, "relu", "relup", "leaky_relu", "leaky_relup")}
    whole = Decomposition(rates, variables).evaluated(
        functions, list(map(_Piece, variables)), lambda x: _Piece(hy.expression(x), constants=frozenset([x]))
    )
    found.sort(key=lambda piece: (len(piece.constants), len(piece.operations)))
    return [piece.formula for piece in found[:MOST_PIECES]], [each is not None for each in whole]


class ShortRates:
    """`cases` has a row for each of the `variables`, of which the `rates` are formulas."""

    def __init__(self, rates: list[Expression], variables: list[Expression], cases: Array) -> None:
        pieces, short = _pieces(rates, variables)
        self.rates, self.long = rates, [place for place, fits in enumerate(short) if not fits]
        moves = zip(variables, cases.mean(axis=1).tolist(), cases.std(axis=1).tolist(), strict=True)
        offsets = [x - mean if abs(mean) > spread else x for x, mean, spread in moves if spread]
        products = [a * b for a, b in combinations_with_replacement(offsets, 2)]
        terms = [hy.expression(1.0), *offsets, *products, *pieces]
        values = hy.cfunc([*rates, *terms], variables, opt_level=0, batch_size=1)(np.ascontiguousarray(cases)).T
        self._wanted, values = np.split(values[np.isfinite(values[:, : len(rates)]).all(axis=1)], [len(rates)], axis=1)
        usable = np.flatnonzero((np.abs(values) < 1e100).all(axis=0))
        self._terms, self._values = [terms[place] for place in usable], values[:, usable]

    def fitted(self, places: Collection[int], most: int) -> tuple[list[Expression], float]:
        """The rates, with those at these `places` as `most` terms, and the largest error as a part of its rate."""
        rates, errors = list(self.rates), [0.0]
        for place in places:
            size = float(np.abs(wanted := self._wanted[:, place]).max(initial=0.0)) or 1.0
            chosen = best_terms(self._values, wanted, most, RIDGE, enough=ENOUGH * size)
            weights = weights_for(self._values[:, chosen], wanted, RIDGE)
            rates[place] = hy.sum([k * self._terms[i] for k, i in zip(weights.tolist(), chosen, strict=True)])
            errors.append(float(np.abs(self._values[:, chosen] @ weights - wanted).max(initial=0.0)) / size)
        return rates, max(errors)
