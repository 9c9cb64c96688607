"""The algebra of a value that depends on a network's input.

A `Signal` is some finished layers followed by an affine map that is still open. Scalings and matrix products change
that map, and an activation closes it into one more layer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from gcnet.core.arrays import Array
from gcnet.core.network.activations import LEAK
from gcnet.core.network.definition import Layer
from gcnet.export.perceptron import MAX_LAYERS, MAX_WEIGHTS, MAX_WIDTH, Perceptron

NO_BOUND = 1e30  # exporters write the largest float for a side that is not clipped
LONGEST_RAMP = 2.0**20  # a longer one would scale its weights down to where the flight code takes them as zero
STEEP = 2.0**24  # elu(STEEP · x) / STEEP is relu(x), to float32's precision


class UnsupportedError(Exception):
    """Why a node cannot be part of a multilayer perceptron. The reader adds the file and the node."""


class _Term(NamedTuple):
    """``outer · activation(inner · (x − knot))``, for each value x. Where `outer` is zero it takes no neuron."""

    outer: ArrayLike
    inner: ArrayLike = 1.0
    knot: ArrayLike = 0.0


@dataclass(frozen=True, eq=False)
class Signal:
    """``weight @ layers((input − origin) · scale) + bias``. A weight with one axis is a diagonal.

    A matrix that only `gathers` values folds into the next product. Any other becomes a layer of its own, as in the
    user's model.
    """

    origin: Array
    scale: Array
    layers: tuple[Layer, ...]
    weight: Array
    bias: Array
    gathers: bool = False

    @classmethod
    def of_input(cls, width: int) -> "Signal":
        return cls(np.zeros(width), np.ones(width), (), np.ones(width), np.zeros(width))

    @property
    def width(self) -> int:
        return len(self.bias)

    @property
    def matrix(self) -> Array:
        return np.diag(self.weight) if self.weight.ndim == 1 else self.weight

    @property
    def is_closed(self) -> bool:
        """Whether the open map is the identity."""
        return self.weight.ndim == 1 and bool((self.weight == 1).all()) and not self.bias.any()

    def _per_column(self, constant: ArrayLike) -> Array:
        return np.broadcast_to(np.asarray(constant, float), self.width)

    def plus(self, constant: ArrayLike) -> "Signal":
        if not self.layers and self.is_closed:  # folded into a layer, a large mean would cancel in float32
            return replace(self, origin=self.origin - self._per_column(constant) / self.scale)
        return replace(self, bias=self.bias + self._per_column(constant))

    def times(self, constant: ArrayLike) -> "Signal":
        factor = self._per_column(constant)
        if not self.layers and self.is_closed and factor.all():
            return replace(self, scale=self.scale * factor)
        return replace(self, weight=(self.weight.T * factor).T, bias=self.bias * factor)

    def dense(self, weight: Array) -> "Signal":
        """Followed by ``weight @``."""
        if weight.ndim != 2 or weight.shape[1] != self.width or not 0 < len(weight) <= MAX_WIDTH:
            raise UnsupportedError(f"weights {weight.shape} do not map {self.width} values to at most {MAX_WIDTH:,}")
        before = self if self.weight.ndim == 1 or self.gathers else self.activated("linear")
        product = weight * before.weight if before.weight.ndim == 1 else weight @ before.weight
        return replace(before, weight=product, bias=weight @ before.bias, gathers=False)

    def columns(self, chosen: np.ndarray) -> "Signal":
        if not 0 < len(chosen) <= MAX_WIDTH:
            raise UnsupportedError(f"it gives {len(chosen):,} values, where a layer has 1 to {MAX_WIDTH:,}")
        if np.array_equal(chosen, np.arange(self.width)):
            return self
        return replace(self, weight=self.matrix[chosen], bias=self.bias[chosen])

    def activated(self, activation: str) -> "Signal":
        if len(self.layers) == MAX_LAYERS:
            raise UnsupportedError(f"the limit is {MAX_LAYERS} layers")
        layers = (*self.layers, Layer(self.matrix.astype(np.float32), self.bias.astype(np.float32), activation))
        return Signal(self.origin, self.scale, layers, np.ones(self.width), np.zeros(self.width))

    def opened(self) -> "Signal":
        """What a closed signal was before its last activation."""
        *earlier, last = self.layers
        return replace(self, layers=tuple(earlier), weight=last.weight.astype(float), bias=last.bias.astype(float))

    def _sum_of(self, activation: str, terms: Sequence[_Term], offset: ArrayLike = 0.0) -> "Signal":
        """Each value turned into `offset` plus its `terms`, in one layer."""
        outer, inner, knot = (
            np.array([self._per_column(part) for part in parts]) for parts in zip(*terms, strict=True)
        )
        used = outer != 0
        column = used.nonzero()[1]
        neurons = self.columns(column).plus(-knot[used]).times(inner[used]).activated(activation)
        weight = np.zeros((self.width, len(column)))
        weight[column, np.arange(len(column))] = outer[used]
        return replace(neurons, weight=weight, bias=self._per_column(offset), gathers=True)

    def leaky(self, slope: ArrayLike) -> "Signal":
        """A ReLU with this slope below zero."""
        slope = self._per_column(slope)
        if (slope.astype(np.float32) == np.float32(LEAK)).all():
            return self.activated("leaky_relu")
        return self._sum_of("relu", [_Term(1.0), _Term(-slope, inner=-1.0)])

    def elu(self, alpha: float) -> "Signal":
        """x above zero, and ``alpha · (exp(x) − 1)`` below."""
        if alpha == 1:
            return self.activated("elu")
        return self._sum_of("elu", [_Term(alpha), _Term((1 - alpha) / STEEP, inner=STEEP)])

    def clipped(self, least: ArrayLike, most: ArrayLike) -> "Signal":
        """Each side is measured from the allowed value nearest to zero, so that far bounds cost no precision."""
        least, most = self._per_column(least), self._per_column(most)
        if np.isnan([least, most]).any():
            raise UnsupportedError("a bound is not a number")
        if (least <= -NO_BOUND).all() and (most >= NO_BOUND).all():
            return self
        if (least == -1).all() and (most == 1).all():
            return self._sum_of("ramp", [_Term(2.0, inner=0.5, knot=-1.0)], offset=-1.0)
        middle = np.clip(0.0, least, most)
        if np.abs([least, most]).max() <= LONGEST_RAMP:
            spans = [_span(middle, bound) for bound in (least, most)]
            return self._sum_of("ramp", [_Term(span, 1 / span, middle) for span in spans], middle)
        terms = []
        for sign, bound in ((-1.0, least), (1.0, most)):
            slope = sign * (bound != middle)
            terms += [_Term(slope, sign, middle), _Term(-slope * (np.abs(bound) < NO_BOUND), sign, bound)]
        return self._sum_of("relu", terms, middle)

    def beside(self, other: "Signal") -> "Signal | None":
        """This signal as a map of the values that `other` maps, if it is one."""
        if not self.layers and not other.layers:
            bias = self.bias + self.matrix @ ((other.origin - self.origin) * self.scale)
            return replace(other, weight=self.matrix * (self.scale / other.scale), bias=bias)
        same_input = np.array_equal(self.origin, other.origin) and np.array_equal(self.scale, other.scale)
        return self if same_input and self.layers == other.layers else None

    def equals(self, other: "Signal") -> bool:
        same = self.beside(other)
        return same is not None and np.array_equal(same.matrix, other.matrix) and np.array_equal(same.bias, other.bias)

    def perceptron(self) -> Perceptron:
        closed = self if self.layers and self.is_closed else self.activated("linear")
        return Perceptron(self.origin, self.scale, closed.layers)


def _span(start: Array, end: Array) -> Array:
    """``end − start`` in float32, such that adding it to `start` there does not pass `end`."""
    span = (end - start).astype(np.float32)
    passes = np.abs(start.astype(np.float32) + span) > np.abs(end.astype(np.float32))
    return np.where(passes, np.nextafter(span, np.float32(0)), span).astype(float)


def stacked(signals: Sequence[Signal]) -> Signal | None:
    """The signals side by side as one, if all are maps of the same layer."""
    parts = [part for signal in signals if (part := signal.beside(signals[0]))]
    if len(parts) < len(signals):
        return None
    weight, bias = np.vstack([part.matrix for part in parts]), np.concatenate([part.bias for part in parts])
    gathers = all(signal.gathers for signal in signals) or np.count_nonzero(weight, axis=1).max() <= 1
    return replace(signals[0], weight=weight, bias=bias, gathers=bool(gathers))


def merged(signals: Sequence[Signal]) -> Signal | None:
    """Parallel branches as one wider network, if they have the same input and the same activations in turn."""
    first = signals[0]
    outlines = {(*s.origin, *s.scale, *(layer.activation for layer in s.layers)) for s in signals}
    if len(outlines) > 1:
        return None
    levels = list(zip(*(signal.layers for signal in signals), strict=True))
    trunk = [level[0] for level in takewhile(lambda level: len(set(level)) == 1, levels)]
    sizes = [sum(len(layer.bias) for layer in level) for level in levels[len(trunk) :]]
    sizes.append(sum(signal.width for signal in signals))
    if max(sizes) > MAX_WIDTH or sum(a * b for a, b in pairwise(sizes)) > MAX_WEIGHTS:
        raise UnsupportedError(f"its branches together pass {MAX_WIDTH:,} values in a layer or {MAX_WEIGHTS:,} weights")
    layers = list(trunk)
    for level in levels[len(trunk) :]:
        weights = [layer.weight for layer in level]
        weight = np.vstack(weights) if len(layers) == len(trunk) else block_diag(*weights)
        layers.append(Layer(weight, np.concatenate([layer.bias for layer in level]), level[0].activation))
    if all(signal.weight.ndim == 1 for signal in signals):
        weight = np.concatenate([signal.weight for signal in signals])
    else:
        weight = block_diag(*(signal.matrix for signal in signals))
    return Signal(first.origin, first.scale, tuple(layers), weight, np.concatenate([s.bias for s in signals]))


@dataclass(frozen=True)
class Length:
    """The Euclidean length of a signal."""

    signal: Signal


@dataclass(frozen=True)
class Unit:
    """A signal divided by its length."""

    signal: Signal


@dataclass(frozen=True)
class Joined:
    """Values side by side, as in a direction and a throttle."""

    parts: tuple[Signal | Unit, ...]
