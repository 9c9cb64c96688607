"""The blocks that a network's features and head are made of.

Each is stated once, on scalars that may be numpy columns, heyoka expressions or nodes of a graph. The image stores the
same list, and onboard/flight/gcnet_blocks.h interprets it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gcnet.core.network.activations import ACTIVATIONS, sigmoid
from gcnet.core.network.orbit_blocks import Elements, Primer
from gcnet.core.network.program import Program

Scalars = list[Any]
TINY = 1e-60  # keeps the root of a zero length differentiable
LARGEST_DERIVED = 2.0**16
UNHURRIED = 1e9  # as `periods`: time enough for the command that the outputs ask for, whatever came before


class Maths(NamedTuple):
    """What a back end must offer beside arithmetic."""

    sqrt: Callable[[Any], Any]
    sigmoid: Callable[[Any], Any]
    tanh: Callable[[Any], Any]
    relu: Callable[[Any], Any]
    sine: Callable[[Any], Any]


NUMPY = Maths(np.sqrt, sigmoid, np.tanh, ACTIVATIONS["relu"], np.sin)


@dataclass(frozen=True)
class Context:
    """What blocks may read.

    `offsets` are the scaled inputs, measured from the site that guidance now flies to, and `site` is that site's own
    scaled offset after a divert. `previous` is the last command, and zero before the first. The command will be held
    for `periods`, which is 1 except in training. `recalled` is what the first layer is given of any memory.
    """

    maths: Maths
    offsets: Sequence[Any]
    previous: Sequence[Any]
    site: Sequence[Any] = (0.0, 0.0, 0.0)
    periods: Any = 1.0
    recalled: Sequence[Any] = ()


def dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    return sum((p * q for p, q in zip(a, b, strict=True)), 0.0)


def _unit(maths: Maths, vector: Sequence[Any]) -> Scalars:
    shrink = 1.0 / maths.sqrt(dot(vector, vector) + TINY)
    return [value * shrink for value in vector]


def _across(vector: Sequence[Any], axis: Sequence[Any]) -> Scalars:
    along = dot(vector, axis)
    return [value - along * unit for value, unit in zip(vector, axis, strict=True)]


@dataclass(frozen=True)
class Zoom:
    """``r/s², v/s, s`` with ``s⁴ = floor⁴ + |r|² + |v|⁴``, and with `nearness` also ``√(floor/s)``.

    They keep the feedback sharp as a flight brakes to rest, where r shrinks as the square of v.
    """

    floor: float
    positions: tuple[int, ...] = (0, 1, 2)
    velocities: tuple[int, ...] = (3, 4, 5)
    nearness: bool = False

    @property
    def width(self) -> int:
        return len(self.positions) + len(self.velocities) + 1 + self.nearness

    def features(self, given: Context) -> Scalars:
        r, v = ([given.offsets[i] for i in group] for group in (self.positions, self.velocities))
        sqrt, speed2 = given.maths.sqrt, dot(v, v)
        size2 = sqrt(self.floor**4 + dot(r, r) + speed2 * speed2)
        size = sqrt(size2)
        nearness = [sqrt(self.floor / size)] if self.nearness else []
        return [*(x / size2 for x in r), *(x / size for x in v), size, *nearness]


@dataclass(frozen=True)
class Lead:
    """The accelerations that would null each position and its velocity in the time to go t, the last input.

    With ``T = |t| + soon`` they are ``gain·(r + v·t/2)/T²`` and ``gain·v/T``, each z compressed to ``z/(1 + z²)^¼``.
    ``√(soon/T)`` follows them.
    """

    soon: float
    gain: float
    positions: tuple[int, ...] = (0, 1, 2)
    velocities: tuple[int, ...] = (3, 4, 5)

    @property
    def width(self) -> int:
        return 2 * len(self.positions) + 1

    def features(self, given: Context) -> Scalars:
        r, v = ([given.offsets[i] for i in group] for group in (self.positions, self.velocities))
        sqrt, t = given.maths.sqrt, given.offsets[-1]
        haste = 1.0 / (sqrt(t * t + TINY) + self.soon)
        needs = [(x + 0.5 * t * y) * haste for x, y in zip(r, v, strict=True)] + v
        needs = [self.gain * haste * need for need in needs]
        return [*(z / sqrt(sqrt(1.0 + z * z)) for z in needs), sqrt(self.soon * haste)]


@dataclass(frozen=True)
class Previous:
    """The first `width` values of the last command."""

    width: int

    def features(self, given: Context) -> Scalars:
        return list(given.previous[: self.width])


@dataclass(frozen=True)
class Derived:
    """Formulas of the offsets, as the `words` of a program. The flight code refuses values over `LARGEST_DERIVED`."""

    words: tuple[int, ...]

    @property
    def program(self) -> Program:
        return Program.of_words(self.words)

    @property
    def width(self) -> int:
        return self.words[2]

    def features(self, given: Context) -> Scalars:
        return self.program.evaluated(given.maths, given.offsets)


@dataclass(frozen=True)
class Direction:
    """Three outputs, as a unit vector."""

    takes, gives = 3, 3

    def command(self, given: Context, own: Scalars, outputs: Scalars, so_far: Scalars) -> Scalars:
        return so_far + _unit(given.maths, own)


@dataclass(frozen=True)
class Cone:
    """Three outputs, as a unit vector within the angle ``2·atan(reach)`` of the local vertical.

    The vertical is along ``axis + curvature·r``, where r are the first three offsets from the original site. The
    outputs' horizontal part is squeezed into a disc, which a stereographic projection lays on the sphere.
    """

    reach: float
    axis: tuple[float, float, float] = (0.0, 0.0, 1.0)
    curvature: float = 0.0
    takes, gives = 3, 3

    def vertical(self, given: Context) -> Scalars:
        parts = zip(self.axis, given.offsets[:3], given.site, strict=True)
        return _unit(given.maths, [axis + self.curvature * (r + site) for axis, r, site in parts])

    def command(self, given: Context, own: Scalars, outputs: Scalars, so_far: Scalars) -> Scalars:
        up = self.vertical(given)
        aside = _across(own, up)
        squeeze = self.reach / given.maths.sqrt(1.0 + dot(aside, aside))
        disc = [value * squeeze for value in aside]
        radius2 = dot(disc, disc)
        return so_far + [(2.0 * p + (1.0 - radius2) * u) / (1.0 + radius2) for p, u in zip(disc, up, strict=True)]


@dataclass(frozen=True)
class Slew:
    """Turns the direction so far into one less than ``atan(step)`` from the last command's. The first is free."""

    step: float
    takes, gives = 0, 0

    def command(self, given: Context, own: Scalars, outputs: Scalars, so_far: Scalars) -> Scalars:
        last, step = given.previous[:3], self.step * given.periods
        turn = _across(so_far[:3], last)
        squeeze = step / given.maths.sqrt(step * step + dot(turn, turn))
        return _unit(given.maths, [p + squeeze * t for p, t in zip(last, turn, strict=True)]) + so_far[3:]


@dataclass(frozen=True)
class Interval:
    """One output, through a sigmoid from `low` to `high`."""

    low: float = 0.0
    high: float = 1.0
    takes, gives = 1, 1

    def command(self, given: Context, own: Scalars, outputs: Scalars, so_far: Scalars) -> Scalars:
        return [*so_far, self.low + (self.high - self.low) * given.maths.sigmoid(own[0])]


@dataclass(frozen=True)
class Ball:
    """`gives` outputs y and a gate g, as the vector along y whose length is ``radius·tanh|y|·sigmoid(g)``."""

    radius: float
    gives: int

    @property
    def takes(self) -> int:
        return self.gives + 1

    def command(self, given: Context, own: Scalars, outputs: Scalars, so_far: Scalars) -> Scalars:
        *vector, gate = own
        length = given.maths.sqrt(dot(vector, vector) + TINY)
        shrink = self.radius * given.maths.sigmoid(gate) * given.maths.tanh(length) / length
        return so_far + [value * shrink for value in vector]


@dataclass(frozen=True)
class Rate:
    """Moves the last command's value by less than `step` towards the last value so far.

    It sets out from within `low` and `high`, so a flight's first command is a step from the value nearest to zero.
    """

    step: float
    low: float
    high: float
    takes, gives = 0, 0

    def command(self, given: Context, own: Scalars, outputs: Scalars, so_far: Scalars) -> Scalars:
        sqrt, step, last = given.maths.sqrt, self.step * given.periods, given.previous[len(so_far) - 1]
        above, below = (sqrt((last - end) * (last - end) + TINY) for end in (self.low, self.high))
        last = 0.5 * (self.low + self.high + above - below)
        change = so_far[-1] - last
        return [*so_far[:-1], last + change * step / sqrt(step * step + change * change)]


@dataclass(frozen=True)
class Trim:
    """One output y, which multiplies the last value so far by ``1 − depth·sigmoid(y)``."""

    depth: float
    takes, gives = 1, 0

    def command(self, given: Context, own: Scalars, outputs: Scalars, so_far: Scalars) -> Scalars:
        return [*so_far[:-1], so_far[-1] * (1.0 - self.depth * given.maths.sigmoid(own[0]))]


@dataclass(frozen=True)
class Fade:
    """Multiplies the last value so far by ``tanh|y[0:3]|``, so that the thrust vector passes smoothly through zero."""

    takes, gives = 0, 0

    def command(self, given: Context, own: Scalars, outputs: Scalars, so_far: Scalars) -> Scalars:
        length = given.maths.sqrt(dot(outputs[:3], outputs[:3]) + TINY)
        return [*so_far[:-1], so_far[-1] * given.maths.tanh(length)]


FeatureBlock = Zoom | Lead | Previous | Derived | Elements
HeadBlock = Direction | Cone | Slew | Interval | Ball | Rate | Trim | Fade | Primer


def thrust_blocks(outputs: int, zoom: float = 0.0, trim: float = 0.0) -> dict[str, Any]:
    """`features` and `head` for outputs that are a direction, then any throttle's logit, then any logit of its trim."""
    head = (Direction(), Interval(), Trim(trim))[: max(outputs - 2, 1)]
    return {"features": (Zoom(zoom),) if zoom else (), "head": head}


def features_of(blocks: Sequence[FeatureBlock], given: Context) -> Scalars:
    """The first layer's inputs: the offsets, each block's features, and those of the memory."""
    return [*given.offsets, *(value for block in blocks for value in block.features(given)), *given.recalled]


def command_of(blocks: Sequence[HeadBlock], given: Context, outputs: Scalars) -> Scalars:
    """The command for the last layer's `outputs`, of which each block takes the next few."""
    command: Scalars = []
    first = 0
    for block in blocks:
        command = block.command(given, outputs[first : first + block.takes], outputs, command)
        first += block.takes
    return command
