"""What a flight must achieve: its target, its limits and its cost."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Literal

import heyoka as hy
import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.modelling.arguments import Function
from gcnet.core.modelling.formula import Condition, expression_of
from gcnet.core.modelling.landing import Gate, contact_limits, gate_limits, level
from gcnet.core.modelling.quantities import Quantity, amount, positive, three, unit_of, value_in
from gcnet.core.modelling.values import Between
from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.measures import Measure, counted, rises
from gcnet.core.symbolic.period import LAST_STEP_SLACK
from gcnet.core.symbolic.symbols import Expression, choose, length, smaller, uses
from gcnet.core.symbolic.target import Site

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel

TOTAL_MARGIN = 0.2  # of its limit
SIDE_MARGIN = 0.2  # of the way from the middle to either side
HAIR = 1e-100  # keeps a strict comparison false at exactly zero
COUNT_WIDTH = 0.1  # of the widest control's range: how gradually the smooth count sees its condition come


@dataclass(frozen=True)
class Cost:
    """What to minimise: the integral over the flight of the function `rate`, plus the function `at_end` of its end.

    `unit` is that of the sum. With `worst`, such as "5 %", it is the mean of that share of the flights, the dearest.
    """

    name: str
    unit: str
    rate: Function | None = None
    _: KW_ONLY
    at_end: Function | None = None
    worst: Quantity | None = None

    def declare(self, model: "DeclaredModel") -> None:
        model.cost_rate, model.final_cost = (
            expression_of(0.0 if function is None else model.of_efforts(function))
            for function in (self.rate, self.at_end)
        )
        if uses([model.final_cost], [*model.u, *model.w]):
            raise InputError("has an `at_end` that depends on a control. Put the controls into its `rate`.")
        if model.cost_rate == hy.expression(0.0) and not uses([model.final_cost], model.x):
            raise InputError("is zero, so no flight is better than another. The sum of the squared controls will do.")
        model.tail = None if self.worst is None else value_in(self.worst, "")
        if model.tail is not None and not 0.01 <= model.tail < 1.0:
            raise InputError('needs `worst` from 1 % to under 100 % of the flights, as in "5 %".')


@dataclass(frozen=True)
class Total:
    """For a limit at the end: the integral over the flight of the function `rate`."""

    rate: Function


@dataclass(frozen=True)
class Count:
    """For `AtMost` at the end: how often the comparison of commands that the function `when` gives comes true."""

    when: Function


@dataclass(frozen=True)
class AtMost:
    """A flight fails if `value` is above `limit`. Training is at ease a `margin` inside it, which gcnet can derive.

    A limit that is not `judged` shapes the optimal flights and training, and fails no flight. With `when`, a function
    that gives a comparison, the limit holds only while that is true.
    """

    value: Function | Total | Count
    limit: Quantity
    _: KW_ONLY
    margin: Quantity | None = None
    judged: bool = True
    when: Function | None = None

    def measures(self, model: "DeclaredModel", name: str, along: bool) -> list[Measure]:
        """A margin is None, and a width 0, where that is still to be derived."""
        measure = self._measure(model, name, along)
        if self.when is None:
            return [measure]
        when = model.of_commands(self.when)
        if not (isinstance(when, Condition) and uses([when.margin], [*model.x, *model.u])):
            raise InputError("needs `when` as a comparison of states or controls, as in `lambda s: s.z < 8`.")
        if isinstance(self.value, Count):
            raise InputError("limits a Count, which cannot have a `when`. Put the condition into its comparison.")
        # A command that ends just as a time comes is not under it, whichever way the clock was rounded.
        timed = model.clock is not None and uses([when.margin], model.x[-1:]) and uses([measure.value], model.u)
        hair = LAST_STEP_SLACK * model.period if timed else HAIR * when.strict
        return [replace(measure, when=when.margin + hair)]

    def _measure(self, model: "DeclaredModel", name: str, along: bool) -> Measure:
        if callable(self.limit):
            raise InputError("has a function as its limit. Put the function first, with all that varies in it.")
        unit, at_least = unit_of(self.limit), isinstance(self, AtLeast)
        limit, margin = value_in(self.limit, unit), positive(self.margin, unit)
        if isinstance(self.value, Total | Count) and (along or (at_least and isinstance(self.value, Count))):
            raise InputError("limits a Total or a Count, which belongs under `at_end`. A Count takes only AtMost.")
        if isinstance(self.value, Count):
            return replace(counted(name, *_rises(model, self.value.when), limit), judged=self.judged)
        if isinstance(self.value, Total):
            value, margin = hy.expression(f"total_{len(model.totals)}"), margin or TOTAL_MARGIN * abs(limit) or 1.0
            model.totals[value] = expression_of(model.of_efforts(self.value.rate))
        elif not uses([value := expression_of(model.of_commands(self.value))], [*model.x, *model.u]):
            raise InputError("depends on no state or control, so no flight can change it. Check its function.")
        return Measure(name, unit, value, limit, margin, along, at_least, judged=self.judged)


@dataclass(frozen=True)
class AtLeast(AtMost):
    """A flight fails if `value` is below `limit`."""


@dataclass(frozen=True)
class Within:
    """A flight fails if `value` is below `low` or above `high`. These are the two limits NAME_min and NAME_max."""

    value: Function | Total
    low: Quantity
    high: Quantity
    _: KW_ONLY
    margin: Quantity | None = None
    judged: bool = True
    when: Function | None = None

    def measures(self, model: "DeclaredModel", name: str, along: bool) -> list[Measure]:
        low, high = Between(self.low, self.high).bounds(unit := unit_of(self.low, self.high))
        # At the end it is a miss of the middle. Along the way, an optimal flight may ride either side.
        margin = positive(self.margin, unit) or 0.5 * (high - low) * (SIDE_MARGIN if along else 1.0)
        return [
            replace(measure, unit=unit, margin=margin)
            for side, kind, limit in (("min", AtLeast, low), ("max", AtMost, high))
            for measure in kind(self.value, limit, judged=self.judged, when=self.when).measures(
                model, f"{name}_{side}", along
            )
        ]


Limit = AtMost | Within


def _rises(model: "DeclaredModel", function: Function) -> tuple[Expression, Expression]:
    when = model.of_commands(function)
    if not isinstance(when, Condition) or uses([when.margin], model.x) or not uses([when.margin], model.u):
        raise InputError("Count needs a comparison of the controls alone, as in `lambda u: u.valve > 0.5`.")
    values = hy.cfunc([when.margin], model.symbols, opt_level=0)(
        model.cases(np.tile(model.start, (64, 1)), varied=True)
    )
    holds = (hy.lt if when.strict else hy.lte)(when.margin, 0.0)
    return rises(model.tallies, holds, -when.margin / (COUNT_WIDTH * float(np.ptp(values)) or 1.0))


@dataclass(frozen=True)
class Target:
    """The state to arrive at, and the miss that is allowed in each. Functions find its position as `target`.

    `up` is a vector over flat ground, or "outward" from a centre at the origin. The ground lies `ground_depth` under
    the target, and with None there is none. A target that `lands`, as any over flat ground does, is on no orbit.
    `sink_rate` and `horizontal_speed` are the most at the end.
    """

    position: Sequence[Quantity]
    velocity: Sequence[Quantity]
    _: KW_ONLY
    position_miss: Quantity
    velocity_miss: Quantity
    up: Sequence[float] | Literal["outward"] = (0.0, 0.0, 1.0)
    ground_depth: Quantity | None = 0.0
    glide_slope: Quantity | None = None
    glide_slope_range: Quantity | None = None
    lands: bool | None = None
    sink_rate: Quantity | None = None
    horizontal_speed: Quantity | None = None
    gates: Sequence[Gate] = ()

    def site(self) -> Site:
        position, up = three(self.position, "m"), None if str(self.up) == "outward" else three(self.up, "")
        if not (position if up is None else up).any():
            raise InputError('has no vertical. Give `up` a direction or, for "outward", a position off the origin.')
        misses = positive(self.position_miss, "m") or 0.0, positive(self.velocity_miss, "m/s") or 0.0
        ground = None if self.ground_depth is None else -value_in(self.ground_depth, "m")
        slope = None if self.glide_slope is None else amount(self.glide_slope, "rad")
        if (slope or 0.0) >= math.pi / 2 or not all(misses):
            raise InputError("needs both misses, and any `glide_slope` below 90 degrees. Check their units.")
        lands = (up is not None or ground == 0.0) if self.lands is None else self.lands
        up, reach = None if up is None else up / np.linalg.norm(up), positive(self.glide_slope_range, "m")
        return Site(position, up, three(self.velocity, "m/s"), misses, ground, slope, reach, lands)


def limits_of(stated: Target, model: "DeclaredModel") -> Iterator[Measure]:
    site = model.target or stated.site()
    (tolerance, speed), offset = site.tolerance, model.offset
    miss = level(offset, site.vertical(model.goal)) if uses([model.ground_level], model.p) else length(offset)
    yield Measure("position", "m", miss, tolerance, tolerance)
    relative = [
        v - wanted for v, wanted in zip(model.motion.of("velocity", model.x), site.velocity.tolist(), strict=True)
    ]
    yield Measure("velocity", "m/s", length(relative), speed, speed)
    yield from contact_limits(model, site, sink_rate=stated.sink_rate, horizontal_speed=stated.horizontal_speed)
    yield from gate_limits(model, site, stated.gates)
    if site.glide_slope is not None:
        up = site.vertical(model.goal)
        height, aside = dot(offset, up) - model.ground_level, level(offset, up)
        sine, cosine = math.sin(site.glide_slope), math.cos(site.glide_slope)
        margin, depth = tolerance * max(sine, 0.02) + 0.03 * aside, (aside - tolerance) * sine - height * cosine
        if site.glide_slope_range:
            depth = choose(hy.lt(aside, site.glide_slope_range), depth, -margin)
        yield Measure("glide_slope", "m", depth, 0.0, margin, along=True)
    margin = 0.2 * tolerance + 0.005 * length(offset)  # far from the site, the ground is felt from higher up
    if model.clearance == model.altitude:
        if (site.glide_slope_range or not site.glide_slope) and not site.ball:  # a shape has its own terrain
            yield Measure("ground", "m", -model.altitude, 0.2 * tolerance, margin, along=True, judged=False)
    elif site.ground is not None:
        # Within the miss that is allowed, a flight that is under the ground has arrived.
        yield Measure(
            "ground", "m", smaller(site.ground - model.altitude, length(offset) - tolerance), 0.0, margin, along=True
        )
