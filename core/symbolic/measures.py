"""Limits on a flight. Each is a constraint of the solver, a penalty in training and a row of the verdict."""

from dataclasses import dataclass

import heyoka as hy

from gcnet.core.symbolic.symbols import Expression, symbols


@dataclass(frozen=True, eq=False)
class Measure:
    """A limit on `value`, at the end of the flight or all `along` it. The value is of any of the symbols but w.

    `margin` is how far inside the limit a flight is at ease, which for a miss is the limit itself. A limit that is
    `kept` holds by the construction of the network's head. One that is not `judged` only guides training.
    A count has no slope, so its share is a `stand_in` that has one, and is above 1 just where the limit is broken.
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

    @property
    def signed(self) -> Expression:
        """The higher, the worse."""
        return -self.value if self.at_least else self.value

    @property
    def excess(self) -> Expression:
        """Above zero where the limit is broken."""
        return self.limit - self.value if self.at_least else self.value - self.limit

    @property
    def share(self) -> Expression:
        """The fraction of the margin that is used: 1 at the limit."""
        return 1.0 + self.excess / self.margin if self.stand_in is None else self.stand_in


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
