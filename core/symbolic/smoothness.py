"""What every flight is asked of its commands: that they do not chatter, and are not rough."""

from typing import NamedTuple

import heyoka as hy

from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import Expression, choose, length, smaller, symbols

LEAST_REVERSAL = 0.01  # of a control's range: a smaller one moves no real actuator
UNDONE = 0.25  # the square of how little a reversal leaves of the last change. Noise then seldom makes a long run
BY_CHANCE, DELIBERATE = 3.0, 8.0  # lengths of a run

DITHER = hy.expression("dither")
"""A tally: the size of the latest reversal, as far as its run is longer than noise makes them. Training pays for it."""


class Smoothness(NamedTuple):
    reversals: Measure
    roughness: Measure


def _in_ranges(model: SymbolicModel) -> list[Expression]:
    """The command in units of each range, or of a radian. A valve's is left out, since it is meant to pulse."""
    values = [u * (1.0 / (each.high - each.low or 1.0)) for u, each in zip(model.u, model.controls, strict=True)]
    if engine := model.engine:  # one that can stop and turn freely has no direction while it coasts
        free = engine.throttles and not (engine.floor or engine.slew_rate or model.actuators.axis)
        values[:3] = [axis * model.u[3] if free else axis for axis in model.u[:3]]
    return [value for place, value in enumerate(values) if place not in model.actuators.pulsed]


def smoothness_of(model: SymbolicModel, most_reversals: int, most_roughness: float) -> Smoothness:
    """Adds its tallies to the model.

    `reversals` is the most periods in a row in which the command's change undoes most of the one before. `roughness`
    is the root mean square, over the flight, of the geometric mean of two changes that oppose each other.
    """
    now = _in_ranges(model)
    last, before = symbols("last_command", len(now)), symbols("last_change", len(now))
    periods, run, squares = symbols("smoothness", 3)
    begun = hy.gt(periods, model.latency / model.period + 0.5)
    change = [begun * (new - old) for new, old in zip(now, last, strict=True)]
    left, swing = ([0.5 * (new + sign * old) for new, old in zip(change, before, strict=True)] for sign in (1.0, -1.0))
    size = hy.expression(dot(swing, swing))
    longer = choose(hy.gt(size, LEAST_REVERSAL**2) * hy.lt(dot(left, left), UNDONE * size), run + 1.0, 0.0)
    model.tallies |= dict(zip([*last, *before], [*now, *change], strict=True)) | {
        periods: periods + model.held * (1.0 / model.period),
        run: longer,
        squares: squares + hy.relu(hy.expression(-dot(change, before))),
        DITHER: smaller(hy.relu(longer - BY_CHANCE) / (DELIBERATE - BY_CHANCE), hy.expression(1.0)) * length(swing),
    }
    stand_in = hy.gt(run, float(most_reversals)) * (1.0 + DITHER / LEAST_REVERSAL)
    return Smoothness(
        Measure("reversals", "", run, most_reversals, 1.0, along=True, stand_in=stand_in),
        Measure("roughness", "", hy.sqrt(squares / (periods + 1e-9) + 1e-12), most_roughness, 0.5 * most_roughness),
    )
