"""Finding a peak or a zero inside one step, in a fixed number of evaluations, so that it compiles to straight code."""

import math
from collections.abc import Callable
from typing import NamedTuple

import heyoka as hy

from gcnet.core.network.blocks import TINY
from gcnet.core.symbolic.symbols import Expression, choose, is_number, smaller


class Point(NamedTuple):
    at: Expression  # a fraction of the step
    value: Expression
    slope: Expression


Curve = Callable[[Expression], Point]


def _either(test: Expression, chosen: Point, otherwise: Point) -> Point:
    return Point(*(choose(test, a, b) for a, b in zip(chosen, otherwise, strict=True)))


def _inside(at: Expression, low: Point, high: Point, *tests: Expression) -> Expression:
    """`at`, or the middle where that is no use."""
    return choose(hy.logical_and([*tests, hy.gte(at, low.at), hy.lte(at, high.at)]), at, 0.5 * (low.at + high.at))


def peak(curve: Curve) -> Point:
    """The highest point from 0 to 1. It is not a number if the curve is not, anywhere that was looked at.

    Tangents cross exactly at a corner, such as the nearest approach to a small obstacle, however long the step is. The
    secant of the slopes, which comes last, is exact at a smooth top.
    """
    low, high = curve(hy.expression(0.0)), curve(hy.expression(1.0))
    best, total = _either(hy.gt(low.value, high.value), low, high), low.value + high.value
    for last in (False, False, True):
        width = high.at - low.at
        rise = low.slope * width if last else high.value - low.value - high.slope * width
        at = low.at + rise / (low.slope - high.slope)
        point = curve(_inside(at, low, high, hy.gt(low.slope, 0.0), hy.lt(high.slope, 0.0)))
        best, total = _either(hy.gt(point.value, best.value), point, best), total + point.value
        rising = hy.gt(point.slope, 0.0)
        low, high = _either(rising, point, low), _either(rising, high, point)
    return Point(*(choose(is_number(total), part, math.nan) for part in best))


def zero(curve: Curve, top: Point) -> tuple[Expression, Expression]:
    """Where a curve that is below zero at 0 reaches it, on its way to `top`, and the factor of one more Newton step."""
    low, middle = curve(hy.expression(0.0)), curve(0.5 * top.at)
    # A parabola through three points: a chord would be early or late where a flight brakes to contact.
    bend, depth = 4.0 * middle.value - 2.0 * (low.value + top.value), hy.relu(-low.value)
    rise = top.value - low.value + bend
    at = top.at * smaller(
        2.0 * depth / (rise + hy.sqrt(hy.relu(rise * rise - 4.0 * bend * depth) + TINY)), hy.expression(1.0)
    )
    point = curve(choose(hy.gt(depth, 0.0), at, 0.0))
    below = hy.lt(point.value, 0.0)
    point = curve(_inside(point.at - point.value / point.slope, _either(below, point, low), _either(below, top, point)))
    landing = point.at - point.value / point.slope
    useful = [hy.gt(point.slope, 0.0), hy.gte(landing, 0.0), hy.lte(landing, top.at)]
    return point.at, choose(hy.logical_and(useful), 1.0 / point.slope, 0.0)


def stretch(curve: Curve, found: Callable[[Expression], Expression]) -> tuple[Expression, Expression, Expression]:
    """The highest value of a curve, and the ends of the stretch in which it is not below zero, or else twice its top.

    Each search goes through `found`, and a last Newton step gives the ends their derivatives.
    """

    def backwards(at: Expression) -> Point:
        point = curve(1.0 - at)
        return Point(at, point.value, -point.slope)

    def edge(way: Curve, top: Point) -> Expression:
        (near, newton), reached = zero(way, top), hy.gte(top.value, 0.0)
        crosses = reached * hy.lt(way(hy.expression(0.0)).value, 0.0)
        near = found(choose(crosses, near, choose(reached, 0.0, top.at)))
        return near - found(choose(crosses, newton, 0.0)) * way(near).value

    top = peak(curve)
    return top.value, edge(curve, top), 1.0 - edge(backwards, Point(1.0 - top.at, top.value, -top.slope))
