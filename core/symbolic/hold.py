"""One fixed step of the motion under a held command, with its ending and its peaks in continuous time."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import heyoka as hy

from gcnet.core.symbolic.between_samples import Curve, Point, peak, stretch, zero
from gcnet.core.symbolic.measures import Measure, under
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.strict import strict_of
from gcnet.core.symbolic.symbols import Expression, choose, is_number, substituted, uses

Found = Callable[[Expression], Expression]
"""Is given the result of each search within a step. An adjoint takes those as constants, and need not search again."""


@lru_cache(maxsize=256)
def _with_gradient(formula: Expression, model: SymbolicModel) -> list[Expression]:
    return [formula, *hy.diff_tensors([formula], [*model.x, *model.actuators.axis], diff_order=1).gradient]


class Hold:
    """An RK4 step of `span` with this `asked` of the actuators, whose channels were `effort` until now.

    It takes the `part` of the span that is left when the model's event cuts it short, and has then `touched`. `summed`
    is the change of the cost and of each total. `known` are the values of the model's other symbols.
    """

    def __init__(
        self,
        model: SymbolicModel,
        state: Sequence[Expression],
        effort: Sequence[Expression],
        asked: Sequence[Expression],
        span: Expression,
        known: dict[Expression, Expression],
        found: Found,
    ) -> None:
        self._model, self._known, self._found, axis = model, known, found, model.actuators.axis
        following = model.actuators.followed(effort, asked, span)
        self.effort = following.last if effort else []
        mean = substituted(
            substituted(model.actuators.given, list(known), list(known.values())),
            model.actuators.channels,
            following.mean,
        )
        self._moving, self._first = [*model.x, *axis], [*state, *following.first[: len(axis)]]

        rates, names = strict_of(model).rates, [*model.x, *model.w, *known]
        slopes = [substituted(rates, names, [*state, *mean, *known.values()])]
        for reach in (0.5 * span, 0.5 * span, span):
            at = [x + reach * k for x, k in zip(state, slopes[-1], strict=False)]
            slopes.append(substituted(rates, names, [*at, *mean, *known.values()]))
        stages = [(a, b + c, d) for a, b, c, d in zip(*slopes, strict=True)]
        # RK4's own cubic through the step, by rising powers.
        self._cubic = [(span * a, span * (m - 1.5 * a - 0.5 * d), span * (2 / 3) * (a - m + d)) for a, m, d in stages]
        # The axis takes the parabola that has its ends and its mean.
        turns = [(usual - a, b - a) for a, usual, b in zip(*following, strict=True)][: len(axis)]
        self._cubic[len(state) : len(state)] = [(6.0 * m - 2.0 * d, 3.0 * d - 6.0 * m, 0.0) for m, d in turns]

        self.part, self.touched = hy.expression(1.0), hy.expression(0.0)
        self._moved = [(span / 6.0) * (a + d + 2.0 * middle) for a, middle, d in stages]
        self._moved[len(state) : len(state)] = [whole for _, whole in turns]
        if model.finish is Finish.EVENT:
            self._end_at(self._curve(-strict_of(model).clearance, self.part))
        self._last = [x + change for x, change in zip(self._first, self._moved, strict=False)]
        self.state, self.summed = self._last[: len(state)], self._moved[len(self._last) :]
        self.effort[: len(axis)] = [
            choose(self.touched, *pair) for pair in zip(self._last[len(state) :], self.effort, strict=False)
        ]

    def _change(self, at: Expression) -> list[Expression]:
        return [at * (a + at * (b + at * c)) for a, b, c in self._cubic]

    def _at(self, formulas: Sequence[Expression], at: Expression) -> list[Expression]:
        state = [x + change for x, change in zip(self._first, self._change(at), strict=False)]
        return substituted(formulas, [*self._moving, *self._known], [*state, *self._known.values()])

    def _curve(self, formula: Expression, part: Expression, first: Expression = 0.0) -> Curve:
        """A formula over a `part` of the span, from the fraction `first` of it."""

        def point(fraction: Expression) -> Point:
            value, *gradient = self._at(_with_gradient(formula, self._model), at := first + fraction * part)
            terms = zip(gradient, self._cubic, strict=False)
            return Point(
                fraction, value, part * hy.sum([g * (a + at * (2.0 * b + 3.0 * at * c)) for g, (a, b, c) in terms])
            )

        return point

    def _end_at(self, depth: Curve) -> None:
        deepest = peak(depth)
        touched = hy.logical_and([hy.gte(deepest.value, 0.0), hy.gt(deepest.value, depth(hy.expression(0.0)).value)])
        near, newton = zero(depth, deepest)
        otherwise = choose(is_number(deepest.value), 1.0, deepest.value)
        self.touched, near = self._found(touched), self._found(choose(touched, near, otherwise))
        self.part = near - self._found(choose(touched, newton, 0.0)) * depth(near).value
        self._moved = self._change(self.part)

    def at_end(self, formulas: Sequence[Expression]) -> list[Expression]:
        return substituted(formulas, [*self._moving, *self._known], [*self._last, *self._known.values()])

    def at_peak(self, formula: Expression, formulas: Sequence[Expression]) -> list[Expression]:
        """`formulas` at the moment when `formula` is highest."""
        if not uses([formula], self._moving):
            return self.at_end(formulas)
        return self._at(formulas, self._found(peak(self._curve(formula, self.part)).at) * self.part)

    def worst(self, measure: Measure) -> tuple[Expression, Expression]:
        """The highest signed value at which the limit applies, or minus infinity, and the share of its margin then."""
        formulas = [measure.where_it_holds(measure.signed), measure.share]
        if not measure.along:
            value, share = self.at_end(formulas)
        elif measure.when is None or not uses([measure.when], self._moving):
            value, share = self.at_peak(measure.signed, formulas)
        else:
            depth, first, last = stretch(self._curve(-measure.when, self.part), self._found)
            first, part = first * self.part, (last - first) * self.part
            moment = first + self._found(peak(self._curve(measure.signed, part, first)).at) * part
            value, share = self._at([measure.signed, measure.share], moment)
            value = under(-depth, value, -math.inf)
        return value, share
