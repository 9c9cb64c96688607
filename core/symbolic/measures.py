"""Limits on a flight. Each is a constraint of the solver, a penalty in training and a row of the verdict."""

import math
from dataclasses import dataclass

import heyoka as hy

from gcnet.core.symbolic.symbols import Expression, choose, symbols


@dataclass(frozen=True, eq=False)
class Measure:
    """A limit on `value`, at the end of the flight or all `along` it. The value is of any of the symbols but w.

    `margin` is how far inside the limit a flight is at ease, which for a miss is the limit itself. A limit that is
    `kept` holds by the construction of the network's head. One that is not `judged` only guides training.
    A count has no slope, so its share is a `stand_in` that has one, and is above 1 just where the limit is broken.

    With `when`, the limit holds only where that is not above zero. Outside, the solver and training see it widen
    smoothly, by one margin at the distance `width` and with the square beyond.
    """

    name: str
    unit: str
    value: Expression
    limit: float
    margin: Expression
    along: bool = False
    at_least: bool = False
    kept: bool = False
    judged: bool = True
    stand_in: Expression = None
    when: Expression = None
    width: float = 0.0

    @property
    def signed(self) -> Expression:
        """The higher, the worse."""
        return -self.value if self.at_least else self.value

    @property
    def beyond(self) -> Expression:
        """How far the value is beyond the limit, whatever the condition."""
        return self.limit - self.value if self.at_least else self.value - self.limit

    @property
    def excess(self) -> Expression:
        """Above zero where the limit is broken."""
        return self.beyond if self.when is None else self.beyond - self.margin * (hy.relu(self.when) / self.width) ** 2

    @property
    def share(self) -> Expression:
        """The fraction of the margin that is used: 1 at the limit."""
        if self.stand_in is not None:
            return self.stand_in
        share = 1.0 + self.excess / self.margin
        return share if self.when is None else choose(hy.lt(share, 0.0), 0.0, share)

    @property
    def formulas(self) -> list[Expression]:
        """The value, and any condition."""
        return [self.value] if self.when is None else [self.value, self.when]

    def where_it_holds(self, value: Expression, otherwise: float = -math.inf) -> Expression:
        return value if self.when is None else under(self.when, value, otherwise)


def under(when: Expression, value: Expression, otherwise: float) -> Expression:
    """`value` where `when` is not above zero. It is not a number if `when` is not."""
    return choose(hy.lte(when, 0.0), value, choose(hy.gt(when, 0.0), otherwise, math.nan))


def rises(tallies: dict[Expression, Expression], holds: Expression, depth: Expression) -> tuple[Expression, Expression]:
    """New tallies: how often a condition on the commands has come to hold, and a smooth count of the same.

    `depth` is of the order of 1 where it holds clearly. The smooth count has a slope even far from there.
    """
    held, count, glow, flicker = symbols(f"rises_{len(tallies)}", 4)
    glowing = 0.5 + 0.5 * depth / hy.sqrt(1.0 + depth * depth)
    tallies |= {
        held: holds,
        count: count + hy.gt(holds, held),
        glow: glowing,
        flicker: flicker + hy.relu(glowing - glow),
    }
    return count, flicker


def counted(name: str, count: Expression, flicker: Expression, most: float) -> Measure:
    return Measure(name, "", count, most, 1.0, stand_in=hy.gt(count, float(most)) * (1.0 + flicker / max(most, 1)))
