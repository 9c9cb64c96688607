"""How a vehicle holds itself up, and which commands give it an acceleration."""

import math
from collections.abc import Callable
from typing import NamedTuple

import heyoka as hy
import numpy as np
from scipy.linalg import solve_continuous_are
from scipy.optimize import least_squares

from gcnet.core.arrays import Array
from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.laws import commands_for
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import Expression, larger, length, smaller, substituted

STEEPEST = math.radians(89.0)
STEEPEST_BODY = math.radians(35.0)  # as far as a law that is linear about the hover holds
OF_SPIN = 0.6  # of a limit on a rate of turn
TURNING = 0.6  # of a control's range, for the steepest tilt's error


class Hover(NamedTuple):
    """Accelerations in SI units: `most` and `least` are of x, and `spare` is what is left over gravity at the start.

    The thrust's size and its axis follow with their delays, and the axis turns by up to `slew` and leans up to `tilt`.
    """

    gravity: float
    spare: float
    most: Expression
    least: Expression
    thrust_delay: float
    turn_delay: float
    slew: float
    tilt: float
    commands: Callable[[list[Expression]], list[Expression]]


def at_rest(model: SymbolicModel) -> Array:
    """The state at the site, with the start's where that is free."""
    state = np.where(np.isnan(model.aim), model.start, model.aim)
    state[[*model.motion.velocity]] = 0.0
    return state


def _value(model: SymbolicModel, formulas: list[Expression]) -> Array:
    return np.asarray(hy.cfunc(formulas, model.x, opt_level=0)(at_rest(model)))


def _delay(model: SymbolicModel, lag: Expression | None) -> float:
    return model.latency + model.period + (0.0 if lag is None else float(_value(model, model.designed([lag]))[0]))


def _by_engine(model: SymbolicModel, gravity: float) -> Hover | None:
    engine, rate = model.engine, model.rates[model.motion.velocity[0]]
    assert engine
    (most,) = model.designed(substituted([hy.diff(rate, model.w[0])], model.w, [0.0] * len(model.w)))
    if not (engine.throttles and len(model.control_sets) == 1):
        return None
    spare, lags = float(_value(model, [most])[0]) - gravity, model.actuators.lags
    delays, full = (_delay(model, lags[-1]), _delay(model, lags[0]) + 0.5), engine.thrust * engine.duty_cycle
    slew, tilt = min(engine.slew_rate or math.inf, 0.5 / delays[1]), min(0.95 * (engine.tilt or math.inf), STEEPEST)
    return Hover(
        gravity, spare, most, engine.floor * most, *delays, slew, tilt,
        lambda push: commands_for(model, [value * (full / most) for value in push]),
    )  # fmt: skip


def _by_body(model: SymbolicModel, gravity: float, up: Array) -> Hover | None:
    """The thrust is fixed in a body, which a linear-quadratic regulator leans towards the push."""
    position, velocity, mass = map(list, model.motion[:3])
    body = [i for i in range(len(model.stated)) if i not in position + velocity + mass and model.states[i].unit != "kg"]
    rates = model.designed(substituted([model.rates[i] for i in velocity + body], model.w, model.effort))
    free, rest = [*(model.x[i] for i in body), *model.u], at_rest(model)
    slopes = hy.diff_tensors(rates, free, diff_order=1).jacobian
    compiled = hy.cfunc([*rates, *slopes.ravel()], [*model.x, *model.u], opt_level=0, batch_size=1)
    low, high = np.array([(control.low, control.high) for control in model.controls]).T
    count, size = len(body), np.r_[np.ones(len(body)), high - low]

    def linear(values: Array) -> tuple[Array, Array]:
        rest[body] = values[:count]
        found = compiled(np.r_[rest, values[count:]])
        return found[: len(rates)], found[len(rates) :].reshape(len(rates), -1)

    first = np.r_[rest[body], 0.5 * (low + high)]
    trim = first + size * least_squares(lambda step: np.r_[linear(first + size * step)[0], 1e-4 * step], 0.0 * first).x
    (left, slope), held = linear(trim), trim[count:]
    doubled = linear(np.r_[trim[:count], 2.0 * held])[0][:3]
    if not (count and np.abs(np.r_[left, doubled - gravity * up]).max() < 0.02 * gravity and (low < held).all()):
        return None

    # The change of the body's states that holds each push along the ground, and a regulator for them.
    level = np.eye(3) - np.outer(up, up)
    held_at = (size[:, None] * np.linalg.pinv(slope * size, 1e-6))[:, :3] @ level
    tilts, drift, reach = level @ slope[:3, :count] / gravity, slope[3:, :count], slope[3:, count:] * (high - low)
    if not np.allclose(slope[:3] @ held_at, level, atol=1e-3):
        return None
    delay = _delay(model, None) + model.lag
    for weight in (TURNING / STEEPEST_BODY) ** 2 * len(held) / 2 * 0.5 ** np.arange(24):
        # A slight decay lets it leave alone what it cannot steer, such as the heading.
        cost = solve_continuous_are(drift - 1e-3 * np.eye(count), reach, weight * tilts.T @ tilts, np.eye(len(held)))
        if (quickest := np.abs(np.linalg.eigvals(drift - reach @ reach.T @ cost)).max()) < 0.4 / delay:
            break
    gains = (high - low)[:, None] * (reach.T @ cost)
    gains[np.abs(gains) < 1e-6 * np.abs(gains).max()] = 0.0

    lift = substituted([dot(rates[:3], up.tolist())], free, trim.tolist())[0] + gravity
    (lift,) = substituted([lift], [model.x[i] for i in position + velocity], rest[position + velocity].tolist())
    lifting = held > 1e-3 * (high - low)
    most, least = float((high / held)[lifting].min()), max(float((low / held)[lifting].max()), 0.0)
    spins = [each.limit for each in model.measures if each.along and each.unit == "rad/s" and each.limit > 0.0]
    slew = min([0.25 * quickest, *(OF_SPIN * spin for spin in spins)])

    def commands(push: list[Expression]) -> list[Expression]:
        """It aims no further ahead than gives the `slew`. The turn comes first, and the thrust takes what is left."""
        away = [model.x[i] - at for i, at in zip(body, trim.tolist(), strict=False)]
        leans = [hy.expression(dot(row, away)) for row in tilts.tolist()]
        to_go = [dot(row, push) / length(push) - now for row, now in zip(level.tolist(), leans, strict=True)]
        near = smaller(1.4 * slew / quickest / length(to_go), hy.expression(1.0))
        aim = [gravity * (now + near * more) for now, more in zip(leans, to_go, strict=True)]
        errors = [value - dot(row, aim) for value, row in zip(away, held_at.tolist(), strict=False)]
        turns, thrust = [hy.expression(-dot(row, errors)) for row in gains.tolist()], length(push) / lift
        for i in np.flatnonzero(lifting):
            thrust = smaller(larger(thrust, (low[i] - turns[i]) / held[i]), (high[i] - turns[i]) / held[i])
        return commands_for(model, [share * thrust + turn for share, turn in zip(held.tolist(), turns, strict=True)])

    delays = delay + 0.2, delay + 1.4 / quickest
    return Hover(gravity, (most - 1.0) * gravity, most * lift, least * lift, *delays, slew, STEEPEST_BODY, commands)


def hover_of(model: SymbolicModel, up: Array) -> Hover | None:
    """None unless gravity at the site points against `up`, and the vehicle can give clearly more."""
    coast = substituted([model.rates[i] for i in model.motion.velocity], model.w, [0.0] * len(model.w))
    pull = _value(model, model.designed(coast))
    if not (gravity := -float(pull @ up)) > 0.95 * np.linalg.norm(pull):
        return None
    try:
        hover = _by_engine(model, gravity) if model.engine else _by_body(model, gravity, up)
    except (np.linalg.LinAlgError, ValueError):  # it has no trim, or no regulator holds that
        return None
    return hover if hover and hover.spare > 0.1 * gravity else None
