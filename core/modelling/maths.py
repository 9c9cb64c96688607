"""Maths for model files. Each function takes numbers, formulas, or lists and arrays of them."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.modelling.formula import Condition, Formula, applied, expression_of

MOST_CELLS = 1024  # of a table of two variables: each is a term of the compiled formula


def _elementwise(name: str) -> Callable[[Any], Any]:
    return lambda x: applied(name, x)


sqrt, exp, log, sin, cos, tan, tanh = map(_elementwise, ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh"))
asin, acos, atan = map(_elementwise, ("arcsin", "arccos", "arctan"))


def atan2(y: Any, x: Any) -> Any:
    return applied("arctan2", y, x)


def vector(*parts: Any) -> Any:
    """One flat numpy array of all the values in `parts`."""
    return np.concatenate([np.asarray(part, object).ravel() for part in parts])


def _sized(values: Any, size: int, what: str) -> Any:
    if len(flat := vector(values)) != size:
        raise InputError(f"{what} has {len(flat)} values, and needs {size}. Check what is passed.")
    return flat


def minimum(*values: Any) -> Any:
    """The least of the arguments, element by element; or of the elements of a single one."""
    return reduce(lambda a, b: applied("minimum", a, b), values if len(values) > 1 else vector(*values))


def maximum(*values: Any) -> Any:
    """The greatest of the arguments, element by element; or of the elements of a single one."""
    return reduce(lambda a, b: applied("maximum", a, b), values if len(values) > 1 else vector(*values))


def clip(value: Any, low: Any, high: Any) -> Any:
    return minimum(maximum(value, low), high)


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    """`then` where the comparison holds, and `otherwise` elsewhere."""

    def choose(test: Any, a: Any, b: Any) -> Any:
        if isinstance(test, bool | np.bool_):
            return a if test else b
        if not isinstance(test, Condition):
            raise InputError("where() needs a comparison first, as in where(s.z > 0, a, b).")
        holds = (hy.lt if test.strict else hy.lte)(test.margin, 0.0)
        return Formula(hy.select(holds, expression_of(a), expression_of(b)))

    return np.frompyfunc(choose, 3, 1)(*(np.asarray(each, object) for each in (condition, then, otherwise)))


def _ramps(value: Any, points: Any, name: str) -> Any:
    """How far `value` has got into each interval between the points, and how wide each is."""
    points = vector(points).astype(float)
    if len(points) < 2 or not (np.diff(points) > 0.0).all():
        raise InputError(f"the points of {name}() must rise, and be two or more. Sort the table.")
    return -np.diff(maximum(value - points, 0.0)), np.diff(points)


def interp(value: Any, points: Any, values: Any) -> Any:
    """Linear between the rows of a table whose `points` rise, and constant beyond its ends."""
    ramps, widths = _ramps(value, points, "interp")
    values = _sized(values, len(widths) + 1, "the table of interp()")
    return values[0] + dot(np.diff(values) / widths, ramps)


def interp2(x: Any, y: Any, x_points: Any, y_points: Any, table: Any) -> Any:
    """Bilinear, with a row for each of `x_points` and a column for each of `y_points`, and constant beyond them."""
    (down, heights), (across, widths) = _ramps(x, x_points, "interp2"), _ramps(y, y_points, "interp2")
    table, shape = np.asarray(table, object), (len(heights) + 1, len(widths) + 1)
    if table.shape != shape:
        raise InputError(f"interp2() has a table of shape {table.shape}. Give {shape[0]} rows of {shape[1]} values.")
    if table.size > MOST_CELLS:
        raise InputError(f"the table of interp2() has over {MOST_CELLS:,} values, which is the limit. Thin it out.")
    rows = table[:, 0] + (np.diff(table) / widths) @ across
    return rows[0] + dot(np.diff(rows) / heights, down)


def solve(matrix: Any, right: Any) -> Any:
    """The x with ``matrix @ x = right``. Rows are not exchanged, which suits a matrix of masses or inertias."""
    count = len(right := vector(right))
    rows = np.column_stack([_sized(matrix, count * count, "the matrix of solve()").reshape(count, count), right])
    for i in range(count):
        if not isinstance(rows[i, i], Formula) and rows[i, i] == 0:
            raise InputError("the matrix of solve() leads to a zero on its diagonal. Reorder its rows.")
        pivot = rows[i] / rows[i, i]
        rows = np.array([pivot if k == i else row - row[i] * pivot for k, row in enumerate(rows)])
    return rows[:, -1]


def dot(a: Any, b: Any) -> Any:
    return vector(a) @ _sized(b, len(vector(a)), "the second vector of dot()")


def norm(*parts: Any) -> Any:
    """The Euclidean length of a vector, or of the values given one by one."""
    return sqrt(dot(vector(*parts), vector(*parts)))


def cross(a: Any, b: Any) -> Any:
    a, b = (_sized(each, 3, "a vector of cross()") for each in (a, b))
    return vector([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def angle(a: Any, b: Any) -> Any:
    """Between two vectors of three values, of any length."""
    return atan2(norm(cross(a, b)), dot(a, b))


def rotate(quaternion: Any, body_vector: Any) -> Any:
    """A vector in the body's axes, in the frame's. The quaternion has its scalar first, and any length."""
    q, v = _sized(quaternion, 4, "the quaternion of rotate()"), _sized(body_vector, 3, "the vector of rotate()")
    once = cross(q[1:], v)
    return v + (q[0] * once + cross(q[1:], once)) * (2.0 / dot(q, q))


def quaternion_rate(quaternion: Any, body_rates: Any) -> Any:
    """The derivative of a quaternion from body to frame, scalar first, for rates of turn in the body's axes."""
    q, spin = _sized(quaternion, 4, "the quaternion"), _sized(body_rates, 3, "the vector of body rates")
    return 0.5 * vector(-dot(q[1:], spin), q[0] * spin + cross(q[1:], spin))
