"""Parameters that vary in flight. Each changes just after a sample, and is then held for the period."""

from typing import NamedTuple

import heyoka as hy

from gcnet.core.symbolic.symbols import Expression, smaller

WHITE = 1e-30  # as a correlation time: the value is new in each period


class Onset(NamedTuple):
    """A fault comes with this `probability`, at a time that is uniform `within` so long, or else in the optimal flight.

    Of the parameters that share its source it strikes one, if it comes `singly`, or else all.
    """

    probability: float
    within: float | None
    singly: bool


class Course(NamedTuple):
    """Of a value over some periods: the `last` that it takes, and its `mean`."""

    last: Expression
    mean: Expression


def _faded(times: Expression) -> Expression:
    """1 − exp(−times), without the rounding that would swamp a slow drift."""
    half = hy.tanh(0.5 * times)
    return 2.0 * half / (1.0 + half)


def drifted(value: Expression, shocks: list[Expression], pace: Expression, periods: Expression) -> Course:
    """A first-order Gauss–Markov process after `periods` that each last `pace` correlation times.

    `shocks` are normal, with the process's own σ. With two, the last value and the mean have their exact joint law.
    """
    lost, lost_twice = _faded(periods * pace), _faded(2.0 * periods * pace)
    last = (1.0 - lost) * value + hy.sqrt(lost_twice) * shocks[0]
    if len(shocks) == 1:
        return Course(last, last)
    once = _faded(pace)
    kept, powers, squares = 1.0 - once, lost / once, lost_twice / _faded(2.0 * pace)
    shared = (1.0 + kept) * (powers - kept * squares) / hy.sqrt(lost_twice)
    variance = (1.0 + kept) / once * (periods - kept * (2.0 * powers - kept * squares))
    total = kept * powers * value + shared * shocks[0] + hy.sqrt(hy.relu(variance - shared * shared)) * shocks[1]
    return Course(last, total / periods)


def begun(onset: Expression, time: Expression, span: Expression) -> Course:
    """Whether a fault has begun after `span` more, and the share of that span in which it acts."""
    share = smaller(hy.relu((time - onset) / span + 1.0), hy.expression(1.0))
    return Course(hy.gt(share, 1e-6), share)
