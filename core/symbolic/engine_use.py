"""What an engine makes of a history of thrust commands: how often it is lit, and how fast it must turn."""

from typing import NamedTuple

import heyoka as hy

from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import Expression, angle, choose, larger, symbols

ENGINE_OFF = 1e-3  # a sigmoid never reaches zero, and no engine throttles as deeply as this


class EngineUse(NamedTuple):
    """`flicker` is a smooth count of the ignitions, with a slope even where the throttle is far from lighting."""

    tallies: dict[Expression, Expression]
    ignitions: Expression
    flicker: Expression
    slew_rate: Expression


def engine_use(model: SymbolicModel) -> EngineUse:
    """An engine that idles is lit. One that is out must still turn from its last direction in the time that it has."""
    direction, axis = model.u[:3], symbols("lit_axis", 3)
    was_lit, lightings, used, glow, flicker, out_for, slew_rate = symbols("engine", 7)
    throttle = model.u[3] if model.u[3:] else dot(direction, direction)
    lit, depth = hy.gt(throttle, ENGINE_OFF), hy.log((throttle + 1e-30) * (1.0 / ENGINE_OFF))
    glowing = 0.5 + 0.5 * depth / hy.sqrt(9.0 + depth * depth)
    turned = choose(lit * hy.gt(lightings, 0.0), angle(direction, axis), 0.0)
    tallies = {
        was_lit: lit,
        lightings: lightings + hy.gt(lit, was_lit),
        used: larger(hy.gt(throttle, 0.0), used),
        glow: glowing,
        flicker: flicker + hy.relu(glowing - glow),
        out_for: choose(lit, 0.0, out_for + model.held),
        slew_rate: turned / (out_for + model.held),
        **{old: choose(lit, new, old) for old, new in zip(axis, direction, strict=True)},
    }
    return EngineUse(tallies, larger(lightings, used), flicker, slew_rate)
