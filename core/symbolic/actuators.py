"""From commands to the efforts that actuators really give: their lags, pulses and forbidden bands.

The plant, training and the flight code's own model of the vehicle are all made from these expressions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import heyoka as hy

from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.symbols import Expression, choose, substituted

INSTANT = 1e-9  # keeps a quotient finite with no lag or no time
SLIVER = 1e-6  # and with no command, also in single precision


class Band(NamedTuple):
    """The control at this `place` of a command has no size between `low` and `high`, and goes to the nearer one."""

    place: int
    low: float
    high: float

    def rounded(self, value: Expression) -> Expression:
        sign = choose(hy.lt(value, 0.0), -1.0, 1.0)
        size = sign * value
        edge = choose(hy.lt(size, 0.5 * (self.low + self.high)), self.low, self.high)
        return choose(hy.logical_and([hy.gt(size, self.low), hy.lt(size, self.high)]), sign * edge, value)


class Following(NamedTuple):
    """The channels over one step."""

    first: list[Expression]
    mean: list[Expression]
    last: list[Expression]


@dataclass(frozen=True, eq=False)
class Actuators:
    """Each effort has one of the `channels`, which follows what is `asked` of it with its time constant in `lags`.

    A channel is the effort itself, unless the engine `turns`: its four are then its axis and its throttle.
    """

    names: list[str]
    channels: list[Expression]
    asked: list[Expression]  # of u and p
    lags: list[Expression | None]  # of p; None for one that follows at once
    given: list[Expression]  # the efforts, of the channels and p
    turns: bool = False
    opening: list[Expression] | None = None  # of x: the command that has been acting before the start, if one has
    bands: list[Band] = field(default_factory=list)
    pulsed: dict[int, float] = field(default_factory=dict)  # by place: what a valve gives while it is open

    @property
    def lagging(self) -> bool:
        return any(lag is not None for lag in self.lags)

    @property
    def axis(self) -> list[Expression]:
        """The engine's true axis, where that lags."""
        return self.channels[:3] if self.turns and self.lags[0] is not None else []

    def efforts(self, channels: Sequence[Expression]) -> list[Expression]:
        return substituted(self.given, self.channels, channels)

    def weakened(self, asked: Sequence[Expression], share: Expression) -> list[Expression]:
        """An outage takes the effort, and leaves the attitude."""
        return [value if self.turns and place < 3 else share * value for place, value in enumerate(asked)]

    def allowed(self, command: Sequence[Expression]) -> list[Expression]:
        """The nearest command outside the forbidden bands."""
        command = list(command)
        for band in self.bands:
            command[band.place] = band.rounded(command[band.place])
        return command

    def followed(self, held: Sequence[Expression], asked: Sequence[Expression], span: Expression) -> Following:
        """From the channels `held` until now. The results are also of p."""
        first, mean, last = list(held or asked), list(asked), list(asked)
        fading = {place: _fading(lag, span) for place, lag in enumerate(self.lags) if lag is not None}
        for place, (usual, left) in fading.items():
            gap = held[place] - asked[place]
            mean[place], last[place] = asked[place] + usual * gap, asked[place] + left * gap
        if self.axis:
            first[:3], mean[:3], last[:3] = _turned(held[:3], asked[:3], [1.0, *fading[0]])
        return Following(first, mean, last)


def _fading(lag: Expression, span: Expression) -> tuple[Expression, Expression]:
    """What is left of a gap: on average over the span, and at its end."""
    lags = span / (lag + INSTANT) + INSTANT
    return (1.0 - hy.exp(-lags)) / lags, hy.exp(-lags)


def _turned(
    axis: Sequence[Expression], wanted: Sequence[Expression], lefts: Sequence[Expression]
) -> list[list[Expression]]:
    """The axis turns at the sine of its angle over the lag, so the tangent of half that angle fades as a gap does.

    An axis of zero is one that was never commanded, and is at once where it is wanted.
    """
    shrink = 1.0 / hy.sqrt(dot(wanted, wanted) + SLIVER**2)
    wanted = [value * shrink for value in wanted]
    cosine = dot(axis, wanted)
    aside = [(old - cosine * new) * (1.0 / (1.0 + cosine + SLIVER)) for old, new in zip(axis, wanted, strict=True)]
    turned = []
    for left in lefts:
        scale = 2.0 / (1.0 + left * left * dot(aside, aside))
        turned.append([(scale - 1.0) * new + (scale * left) * off for new, off in zip(wanted, aside, strict=True)])
    return turned
