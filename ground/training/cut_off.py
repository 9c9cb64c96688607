"""The on-board cut-off as expressions, so that the moment at which a flight ends has a derivative."""

from collections.abc import Sequence

import heyoka as hy

from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.cutoff import Cutoff
from gcnet.core.symbolic.symbols import Expression, choose, length, smaller

RISING_PERIODS, SLOW = 3, 0.25  # as GCNET_RISING_PERIODS and GCNET_SLOW


def burn_by_state(
    rule: Cutoff,
    seen: Sequence[Expression],
    commands: Sequence[Sequence[Expression]],
    stride: Expression,
    least: Expression,
    rising: Expression,
) -> tuple[Expression, Expression, Expression]:
    """`gcnet_burn_by_state` of onboard/flight/gcnet_cutoff.h, for a sample that is `seen` from the site.

    `commands` are the new one and the last. Gives the fraction of the stride to burn, the `least` miss so far, and for
    how many periods the miss has been `rising`.
    """
    error = [x - wanted for x, wanted in zip(seen, rule.target.tolist(), strict=False)]

    def acceleration(command: Sequence[Expression]) -> list[Expression]:
        push = rule.thrust * command[3] / seen[6] if seen[6:] else rule.thrust
        return [coast + push * axis for coast, axis in zip(rule.coast.tolist(), command, strict=False)]

    passing = float(rule.along @ rule.target[3:])
    miss = [v + rule.latency * a for v, a in zip(error[3:], acceleration(commands[1]), strict=True)]
    miss.append(hy.expression(dot(error[:3], rule.along.tolist()) + rule.latency * passing))
    rate, size = [*acceleration(commands[0]), passing], length(miss)
    to_least = -dot(miss, rate) / ((dot(rate, rate) + 1e-60) * stride * rule.period)

    inside = hy.logical_and([hy.lt(length(error[:3]), rule.gate_radius), hy.lt(length(error[3:]), rule.gate_speed)])
    behind = hy.gte(miss[3] if passing else dot(error[:3], miss[:3]), 0.0)
    grown = hy.logical_and([inside, hy.gt(size, 1.02 * least + rule.noise)])
    rising = grown * hy.logical_or([behind, hy.lt(least, SLOW * rule.gate_speed)]) * (rising + stride)
    sure = hy.logical_or([hy.lt(size, rule.close * stride), hy.gte(rising, float(RISING_PERIODS))])
    burn = choose(hy.logical_and([inside, sure, hy.lt(to_least, 1.0)]), hy.relu(to_least), 1.0)
    return burn, choose(inside, smaller(size, least), least), rising
