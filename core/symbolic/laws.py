"""Turning what a simple law wants into commands that the actuators accept."""

import math
from collections.abc import Sequence
from itertools import islice

import heyoka as hy

from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.controls import INSIDE, ROUNDING, Engine, RateLimited, Vector
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import Expression, choose, larger, length, smaller, uses

ASKEW = (1e-9, 2e-9, 3e-9)  # gives a direction to a vector of zero, and a side to one that is to be reversed


def _clipped(value: Expression, low: Expression, high: Expression) -> Expression:
    """What is not a number stays so."""
    return choose(hy.lt(value, low), low, choose(hy.gt(value, high), high, value))


def _unit(vector: Sequence[Expression]) -> list[Expression]:
    vector = [value + askew for value, askew in zip(vector, ASKEW, strict=True)]
    return [value / length(vector) for value in vector]


def _near(direction: list[Expression], axis: Sequence[Expression], angle: float) -> list[Expression]:
    """The unit vector that is nearest to `direction` within `angle` of the unit vector `axis`."""
    along = hy.expression(dot(direction, axis))
    aside = _unit([own - along * other for own, other in zip(direction, axis, strict=True)])
    edge = [math.cos(angle) * a + math.sin(angle) * b for a, b in zip(axis, aside, strict=True)]
    return [choose(hy.lt(along, math.cos(angle)), *both) for both in zip(edge, direction, strict=True)]


def _thrust(model: SymbolicModel, engine: Engine, wanted: list[Expression]) -> list[Expression]:
    wanted = [value / (engine.thrust * engine.duty_cycle) for value in wanted]
    direction = _unit(wanted)
    if engine.tilt and model.target:
        up = model.target.vertical(model.motion.of("position", model.x))
        direction = _near(direction, up, INSIDE * min(engine.tilt, math.pi / 2 if engine.slew_rate else math.pi))
    least = min(engine.floor * (1.0 + ROUNDING), 1.0)
    return [*direction, *[_clipped(length(wanted), least, 1.0)] * engine.throttles]


def commands_for(model: SymbolicModel, wanted: Sequence[Expression]) -> list[Expression]:
    """The nearest within each control's bounds. An engine is asked for the three values of a force."""
    values, commands = iter(wanted), list[Expression]()
    for each in model.control_sets:
        if isinstance(each, Engine):
            commands += _thrust(model, each, list(islice(values, 3)))
        elif isinstance(each, Vector):
            own, most = list(islice(values, len(each.controls))), (1.0 - 2.0 * ROUNDING) * each.controls[0].high
            commands += [value * (most / larger(length(own), hy.expression(most))) for value in own]
        else:
            commands += [_clipped(next(values), control.low, control.high) for control in each.controls]
    return commands


def rate_limited(model: SymbolicModel, commands: Sequence[Expression]) -> list[Expression]:
    """As near to them as the limits on change allow, from the model's `previous` command."""
    limited = list[Expression]()
    for (each, own), (_, before) in zip(model.by_set(list(commands)), model.by_set(model.previous), strict=True):
        if isinstance(each, Engine) and each.slew_rate:
            turned = _near(own[:3], before[:3], min(INSIDE * each.slew_rate * model.period, 1.5))
            begun = hy.gt(dot(before[:3], before[:3]), 0.5)
            own[:3] = [choose(begun, *both) for both in zip(turned, own, strict=False)]
        elif isinstance(each, RateLimited):
            (_, _, low, high), step = each.controls[0], INSIDE * each.rate * model.period
            last = smaller(larger(before[0], hy.expression(low)), hy.expression(high))
            own[0] = _clipped(own[0], last - step, last + step)
        limited += own
    return limited


def unseen_by(model: SymbolicModel, law: Sequence[Expression]) -> list[str]:
    """The states that a law reads and that no sensor gives."""
    return [state.name for i, state in enumerate(model.stated) if i not in model.sensor_of and uses(law, [model.x[i]])]
