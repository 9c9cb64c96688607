"""A law that gives up the site and lands softly wherever it comes down. Its constants follow from the model.

It brakes the sink along a profile that asks for half of the spare thrust, and slows down that profile for as long as
there is horizontal speed to lose. A trim on the thrust learns how much weaker the engine is than designed.
"""

import math
from typing import NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.hovering import Hover, at_rest, hover_of
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.symbols import Expression, larger, length, smaller, uses

TRIM = hy.expression("trim")
BRAKING = 0.5  # of the acceleration that is left after gravity
GAIN = 0.45  # on the sink rate, over the delay of the thrust: a phase margin of about 50°
FLARE = 2.5  # the time constant of the last metres, in those of that loop
TRIMS = (-0.15, 0.4)
UPRIGHT = math.radians(3.0)  # the most tilt at contact
MOST_UPWARDS = 0.98  # of the thrust, which leaves a fifth for braking sideways


class Law(NamedTuple):
    """The `commands` and the next `trim`, of x, site and TRIM."""

    commands: list[Expression]
    trim: Expression


def _clipped(value: Expression, low: Expression, high: Expression) -> Expression:
    return smaller(larger(value, hy.expression(low)), hy.expression(high))


def _law(model: SymbolicModel, height: Expression, up: list[Expression], hover: Hover) -> Law:
    velocity, rest = model.motion.of("velocity", model.x), at_rest(model)
    sink = -hy.expression(dot(velocity, up))
    sideways = [v + sink * axis for v, axis in zip(velocity, up, strict=True)]
    speed, gravity = length(sideways), hy.expression(hover.gravity)
    if model.target and model.target.up is None:
        radius = height + model.target.radius
        gravity = gravity * (model.target.radius / radius) ** 2 - speed * speed / radius

    tolerance, spare = model.tolerance("m/s") or 0.1 * hover.gravity, hover.spare
    wanted = np.nan_to_num(model.aim[[*model.motion.velocity]])
    contact = max(-float(wanted @ hy.cfunc(up, model.x, opt_level=0)(rest)), 0.5 * tolerance)
    braking = BRAKING * spare
    gain = min(GAIN / hover.thrust_delay, 2.0 * braking / contact)
    flare = FLARE / gain
    low = 0.4 * model.tolerance("m") + 0.5 * contact * flare
    over = hy.relu(height - low)
    sideways_braking = min(math.sqrt(spare * (spare + 2.0 * hover.gravity)), hover.gravity * math.tan(hover.tilt))
    ease = braking * (flare + (0.5 / sideways_braking) * speed)
    root = hy.sqrt(2.0 * braking * over + ease * ease)
    last = contact * _clipped(2.0 - speed * (1.5 / tolerance), 0.25, 1.0)  # it waits up there while it drifts
    too_fast = sink - (last + root - ease)
    asked = gravity + braking * hy.relu(sink) * over / (over + contact * flare) / root + gain * too_fast

    # It leans no further than it can right itself from, before the speed is gone and before contact.
    most, least = hover.most / (1.0 + TRIM), hover.least / (1.0 + TRIM)
    righting = smaller(
        UPRIGHT + 0.5 * hover.slew * hy.relu(height - 0.5 * low) / (hy.relu(sink) + contact), hy.expression(hover.tilt)
    )
    lean = righting * (1.0 - righting**2 / 15.0) / (1.0 - 0.4 * righting**2)  # its tangent
    upwards = _clipped(asked, 0.02 * hover.gravity, MOST_UPWARDS * most)
    aside = smaller(speed * (0.3 / hover.turn_delay), hy.sqrt(hover.gravity * hover.slew * speed))
    aside = smaller(aside, hy.sqrt(most * most - upwards * upwards))
    aside = smaller(
        aside, lean * smaller(larger(upwards, hy.expression(hover.gravity)), most / hy.sqrt(1.0 + lean * lean))
    )
    upwards = larger(upwards, larger(aside / lean, hy.sqrt(hy.relu(least * least - aside * aside))))

    free = hy.gt(asked, least) * hy.lt(asked, MOST_UPWARDS * most) * hy.gt(asked, 0.99 * upwards)
    learnt = (0.25 * gain * gain * model.period / hover.gravity) * _clipped(too_fast, -tolerance, tolerance)
    push = [
        (1.0 + TRIM) * (upwards * axis - v * (aside / (speed + 1e-6))) for axis, v in zip(up, sideways, strict=True)
    ]
    return Law(hover.commands(push), _clipped(TRIM + free * learnt, *TRIMS))


def soft_landing(model: SymbolicModel) -> Law | None:
    """None unless the flight ends on level ground that gravity points to, with a vehicle that can hover over it."""
    if model.body and any(world.shape for world in model.body.worlds):  # it knows no ground but the site's
        return None
    position = model.motion.of("position", model.x)
    (height,) = model.designed([model.clearance])
    if model.finish is not Finish.EVENT or len(position) != 3 or uses([height], list({*model.x} - {*position})):
        return None
    site = model.target if model.touches_down else None
    up = [hy.expression(axis) for axis in (site.vertical(position) if site else [hy.diff(height, r) for r in position])]
    vertical = hy.cfunc(up, model.x, opt_level=0)(at_rest(model))
    if not (site or (not uses(up, model.x) and math.isclose(vertical @ vertical, 1.0))):
        return None
    hover = hover_of(model, vertical)
    return hover and _law(model, height, up, hover)
