"""Formulas as the straight-line program that onboard/flight/gcnet_program.h runs.

Arithmetic on `Term`s records operations. Constant factors are carried along instead of being applied, which saves
operations and lets every register stay within float32's range, whatever the units.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.core.network.blocks import TINY
from gcnet.core.network.program import APPLY, DIVIDE, MOST_OPERATIONS, RANGE, Program, result_of
from gcnet.core.symbolic.decomposition import ARITHMETIC, REBUILT, Decomposition, Functions
from gcnet.core.symbolic.symbols import Expression

FIRST_REGISTERS = 56  # left free of constants, for the inputs
COMFORT = 2.0**36  # a product is expected within this, so that states far from those sampled still fit

Operand = int | float  # a node's number, or a constant
Node = tuple[str, Operand, Operand, Operand]  # "fused" for a·b + c, "divide", "sqrt" or an activation


class Recorder:
    """Collects operations on inputs, of which it is given typical values with one input a row."""

    def __init__(self, typical: Array) -> None:
        self.values, self.nodes = list(typical), dict[int, Node]()
        self.inputs = [Term(self, number) for number in range(len(typical))]
        self._known: dict[str, int] = {}

    def node(self, kind: str, a: Operand, b: Operand = 0.0, c: Operand = 0.0) -> int:
        if (number := self._known.setdefault(repr((kind, a, b, c)), len(self.values))) == len(self.values):
            self.values.append(result_of(kind, *(self.values[x] if isinstance(x, int) else x for x in (a, b, c))))
            self.nodes[number] = kind, a, b, c
        return number

    def finished(self, outputs: Sequence["Term | float"], gains: Sequence[float], registers: int) -> Program | None:
        """The program for these outputs, or None if it does not fit the flight code with so many registers."""
        outputs = [output / gain for output, gain in zip(outputs, gains, strict=True)]
        wanted = [output.applied() if isinstance(output, Term) else float(output) for output in outputs]
        last_use: dict[int, float] = {x: math.inf for x in wanted if isinstance(x, int)}
        for number, (_, *operands) in reversed(self.nodes.items()):
            for x in operands if number in last_use else ():
                if isinstance(x, int):
                    last_use.setdefault(x, number)
        nodes = {number: node for number, node in self.nodes.items() if number in last_use}
        used = [0.0, *wanted, *(x for node in nodes.values() for x in node[1:])]
        constants = list(dict.fromkeys(x for x in used if isinstance(x, float)))
        first = len(self.inputs) + len(constants)
        if len(constants) > registers - FIRST_REGISTERS or len(nodes) > MOST_OPERATIONS:
            return None
        if max(map(abs, constants)) >= RANGE:
            return None
        places, free = (
            {number: number for number in range(len(self.inputs))},
            list(range(first, min(registers, APPLY)))[::-1],
        )

        def place(x: Operand) -> int:
            return places[x] if isinstance(x, int) else len(self.inputs) + constants.index(x)

        operations = []
        for number, (kind, a, b, c) in nodes.items():
            free += sorted({places[x] for x in (a, b, c) if isinstance(x, int) and last_use[x] == number})
            if not free:
                return None
            places[number] = free.pop()
            rest = {"fused": (place(b), place(c)), "divide": (place(b), DIVIDE), "sqrt": (0, APPLY)}.get(kind)
            operations.append((places[number], place(a), *(rest or (list(ACTIVATIONS).index(kind), APPLY))))
        rounded = np.array([x * (abs(x) >= 1 / RANGE) for x in constants], np.float32).astype(float)
        return Program(rounded, operations, list(map(place, wanted)), np.array(gains, np.float32).astype(float))


@dataclass(frozen=True)
class Term:
    """`gain` times the value of a node. Arithmetic with NaN, which stands for what cannot be computed, gives NaN."""

    recorder: Recorder
    node: int
    gain: float = 1.0

    @property
    def _size(self) -> float:
        values = np.abs(self.recorder.values[self.node])
        return float(values[np.isfinite(values)].max(initial=0.0)) or 1.0

    def _new(self, gain: float, kind: str, *operands: Operand) -> "Term":
        return Term(self.recorder, self.recorder.node(kind, *operands), gain)

    def _near_one(self) -> "Term":
        unit = 2.0 ** round(math.log2(self._size))
        return self if 1 / 256 < unit < 256 else self._new(self.gain * unit, "fused", self.node, 1 / unit)

    def applied(self) -> int:
        return (
            self.node
            if math.isclose(self.gain, 1.0, rel_tol=1e-12)
            else self.recorder.node("fused", self.node, self.gain)
        )

    def __mul__(self, other: "Term | float") -> "Term | float":
        if not isinstance(other, Term):
            return Term(self.recorder, self.node, self.gain * other) if abs(other) > 0 else float(other)
        fits = 1 / COMFORT < self._size * other._size < COMFORT
        a, b = (self, other) if fits else (self._near_one(), other._near_one())
        return self._new(a.gain * b.gain, "fused", *sorted((a.node, b.node)))

    def __truediv__(self, other: "Term | float") -> "Term | float":
        if not isinstance(other, Term):
            return self * (1 / other if other else math.nan)
        fits = 1 / COMFORT < self._size / other._size < COMFORT
        a, b = (self, other) if fits else (self._near_one(), other._near_one())
        return self._new(a.gain / b.gain, "divide", a.node, b.node)

    def __rtruediv__(self, other: float) -> "Term | float":
        return self._new(1 / self.gain, "divide", 1.0, self.node) * other

    def __add__(self, other: "Term | float") -> "Term | float":
        if not isinstance(other, Term):
            if not abs(other) > abs(self.gain) * self._size / RANGE:
                return math.nan if math.isnan(other) else self
            return self._new(1.0, "fused", self.node, self.gain, float(other))
        for a, b in ((self, other), (other, self)):
            kind, p, q, r = self.recorder.nodes.get(b.node, ("input", 0, 0, 0))
            if kind == "fused" and isinstance(r, float) and r == 0 and math.isclose(a.gain, b.gain, rel_tol=1e-12):
                return self._new(a.gain, "fused", p, q, a.node)
        a, b = sorted((self, other), key=lambda term: (term.gain != 1, -abs(term.gain) * term._size))
        return self._new(a.gain, "fused", b.node, b.gain / a.gain, a.node)

    def __neg__(self) -> "Term":
        return Term(self.recorder, self.node, -self.gain)

    def __sub__(self, other: "Term | float") -> "Term | float":
        return self + -other

    def __rsub__(self, other: float) -> "Term | float":
        return -self + other

    def __pow__(self, exponent: "Term | float") -> "Term | float":
        if isinstance(exponent, Term) or not (2.0 * exponent).is_integer() or abs(exponent) > 16:
            return math.nan
        whole, half = divmod(abs(exponent), 1.0)
        root = [self._new(abs(self.gain) ** 0.5, "sqrt", self.node)] if half else []
        power = reduce(operator.mul, [self] * int(whole) + root, 1.0)
        return power if exponent >= 0 else 1.0 / power

    __radd__, __rmul__ = __add__, __mul__


def _activation(kind: str) -> Callable[[Any], Any]:
    return lambda x: x._new(1.0, kind, x.applied()) if isinstance(x, Term) else float(ACTIVATIONS[kind](np.array(x)))


def _above(a: Any, b: Any) -> Any:
    excess = _activation("relu")(a - b)
    return excess / (excess + 1e-12)


def _select(condition: Any, a: Any, b: Any) -> Any:
    """The greater or the lesser of two is reached from the smaller in size, which rounds least."""
    if isinstance(condition, Term):
        near, far = sorted((a, b), key=lambda x: abs(x.gain) * x._size if isinstance(x, Term) else abs(x))
        for sign, test in ((1.0, _above(a, b)), (-1.0, _above(b, a))):
            if condition == test:
                return near + sign * _activation("relu")(sign * (far - near))
    return condition * a + (1.0 - condition) * b


def _exp(x: Any) -> Any:
    return _activation("sigmoid")(x) / _activation("sigmoid")(-x)


def _odd_series(t: Any, sign: float) -> Any:
    """The arc tangent for a `sign` of -1, and the hyperbolic one for 1, to single precision where |t| < 0.42."""
    square, total = t * t, 0.0
    for power in range(15, 0, -2):
        total = total * square * sign + 1.0 / power
    return t * total


def _log(x: Any) -> Any:
    """Of a 16th root, about the usual size. That is accurate within a factor of a million, and levels off beyond."""
    if not isinstance(x, Term):
        return math.log(x)
    sizes = np.abs(x.recorder.values[x.node])
    sizes = sizes[np.isfinite(sizes) & (sizes > 0.0)]
    usual = float(np.sqrt(np.quantile(sizes, [0.02, 0.98])).prod()) if sizes.size else 1.0
    root: Any = Term(x.recorder, Term(x.recorder, x.node, math.copysign(1.0 / usual, x.gain)).applied())
    for _ in range(4):
        root = root**0.5
    return 32.0 * _odd_series((root - 1.0) / (root + 1.0), 1.0) + math.log(usual * abs(x.gain))


def _atan2(y: Any, x: Any) -> Any:
    """The angle from the nearer end of the x axis is halved twice."""
    if not (isinstance(x, Term) or isinstance(y, Term)):
        return math.atan2(y, x)
    behind, squares = _above(0.0, x), x * x + y * y
    t = y / (squares**0.5 + (1.0 - 2.0 * behind) * x + 1e-15)
    near = 4.0 * _odd_series(t / (1.0 + (1.0 + t * t) ** 0.5), -1.0)
    return near + behind * (math.pi - 2.0 * math.pi * _above(0.0, y) - 2.0 * near)


def _power(base: Any, exponent: Any) -> Any:
    simple = isinstance(exponent, float) and (isinstance(base, float) or (2.0 * exponent).is_integer())
    if simple:
        return base**exponent
    if isinstance(base, Term) and isinstance(exponent, float):  # its usual size stays out of the exponential's range
        usual, whole = abs(base.gain) * base._size, round(exponent)
        return usual**exponent * (base / usual) ** float(whole) * _exp((exponent - whole) * _log(base / usual))
    return _exp(exponent * _log(base))


def _of_a_constant(function: Callable[..., float]) -> Callable[..., float]:
    return lambda *operands: math.nan if any(isinstance(x, Term) for x in operands) else function(*operands)


_FUNCTIONS: Functions = {
    **{name: _of_a_constant(getattr(math, name, lambda *_: math.nan)) for name in (*REBUILT, "relup", "leaky_relup")},
    **ARITHMETIC,
    **{kind: _activation(kind) for kind in ("tanh", "sigmoid", "relu")},
    "sqrt": lambda x: x**0.5,
    "length": lambda squares: (squares + TINY) ** 0.5,
    "pow": _power,
    "abs": lambda x: (x * x + TINY) ** 0.5,
    "gt": _above,
    "lt": lambda a, b: _above(b, a),
    "gte": lambda a, b: 1.0 - _above(b, a),
    "lte": lambda a, b: 1.0 - _above(a, b),
    "select": _select,
    "leaky_relu": lambda x, slope: slope * x + (1.0 - slope) * _activation("relu")(x),
    "sin": _activation("sine"),
    "cos": lambda x: _activation("sine")(x + math.pi / 2),
    "tan": lambda x: _activation("sine")(x) / _activation("sine")(x + math.pi / 2),
    "exp": _exp,
    "log": _log,
    "atan2": _atan2,
    "atan": lambda x: _atan2(x, 1.0),
    "asin": lambda x: _atan2(x, ((1.0 - x) * (1.0 + x)) ** 0.5),
    "acos": lambda x: _atan2(((1.0 - x) * (1.0 + x)) ** 0.5, x),
}


def _is_lost(value: Any) -> bool:
    return not (isinstance(value, Term) or (isinstance(value, float) and math.isfinite(value)))


class Formulas:
    """Expressions of some symbols, to evaluate on arrays or to record."""

    def __init__(self, outputs: Sequence[Expression], symbols: Sequence[Expression]) -> None:
        self._formulas = Decomposition(outputs, symbols)
        self.left_out: set[int] = set()  # the outputs that were recorded as zero,
        self.lacking: set[str] = set()  # and the operations that the flight code could not do for them

    def __call__(self, *arguments: Array) -> Array:
        """With one case a column."""
        results: Array = self._formulas.compiled(np.ascontiguousarray(np.vstack(arguments)))
        return results

    def _applied(self, name: str, *operands: Any) -> Any:
        try:
            result = _FUNCTIONS[name](*operands)
        except (ArithmeticError, ValueError):
            result = math.nan
        if _is_lost(result) and not any(map(_is_lost, operands)):
            self.lacking.add(name)
        return math.nan if _is_lost(result) else result

    def recorded(self, arguments: Sequence[Term | float]) -> list[Any]:
        """Each output as a term or a constant."""
        found = self._formulas.evaluated({name: partial(self._applied, name) for name in _FUNCTIONS}, arguments, float)
        self.left_out |= {place for place, output in enumerate(found) if _is_lost(output)}
        return [0.0 if _is_lost(output) else output for output in found]
