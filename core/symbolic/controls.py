"""The sets that commands lie in. Each owns its head, which commands are valid, and what is measured of them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import heyoka as hy

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.network.blocks import Ball, Cone, Direction, Fade, HeadBlock, Interval, Rate, Slew, Trim, dot
from gcnet.core.network.definition import THRUST_COMMANDS
from gcnet.core.parsing.units import coherent_unit
from gcnet.core.symbolic.measures import Measure, counted, rises
from gcnet.core.symbolic.symbols import Expression, angle, between, choose, larger, length, symbols

if TYPE_CHECKING:
    from gcnet.core.symbolic.model import SymbolicModel

ROUNDING = 1e-6  # of a command in single precision
SATURATED = 0.02  # of a control's range, from its bound
INSIDE = 0.995  # of a limit that the head keeps, for rounding and for a vertical that moves under a held command
RESERVE = 0.15  # of a length or a rate, which a flight that is to be cloned leaves for feedback
ENGINE_OUT, ENGINE_LIT = 1e-4, 1e-3  # a sigmoid never reaches zero, and no engine throttles as deeply as this


class Control(NamedTuple):
    name: str
    unit: str
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class ControlSet:
    """Controls that are each within their own bounds. A method's `command` has the values of these alone."""

    name: str
    controls: tuple[Control, ...]

    def efforts(self, command: Sequence[Expression]) -> list[Expression]:
        """What faultless actuators give."""
        return list(command)

    def named(self, command: Sequence[Expression], efforts: Sequence[Expression]) -> dict[str, Expression]:
        """What a user's functions find in `u`."""
        return {control.name: effort for control, effort in zip(self.controls, efforts, strict=True)}

    def valid(self, command: Sequence[Expression]) -> list[Expression]:
        slack = [ROUNDING * max(abs(control.low), abs(control.high)) for control in self.controls]
        parts = zip(self.controls, command, slack, strict=True)
        return [between(control.low - extra, value, control.high + extra) for control, value, extra in parts]

    def acting(self, command: Sequence[Expression]) -> list[Expression]:
        """A controller's command as the model takes it."""
        return list(command)

    def excesses(self, command: Sequence[Any]) -> list[Any]:
        """Of numbers or expressions. One is positive where the command asks for all that an actuator has."""
        found = []
        for (*_, low, high), value in zip(self.controls, command, strict=True):
            near = SATURATED * (high - low)
            found += [value - (high - near), *[(low + near) - value] * (low < 0.0)]
        return found

    def head(self, model: "SymbolicModel", scale: Array) -> Iterator[HeadBlock]:
        """Blocks that keep every command within the set, for a network whose inputs have this `scale`.

        A control that spans zero gets a gate, so that it can rest at zero without the network holding it there.
        """
        for control in self.controls:
            yield Interval(control.low, control.high)
            yield from [Trim(1.0)] * (control.low < 0.0 < control.high)

    def measures(self, model: "SymbolicModel") -> Iterator[Measure]:
        """Its limits. It adds to the model the tallies and gauges that it needs."""
        return iter(())


@dataclass(frozen=True, eq=False)
class RateLimited(ControlSet):
    """One control that changes by at most `rate`, from its value at `rest` before the first command."""

    rate: float

    @property
    def rest(self) -> float:
        return min(max(self.controls[0].low, 0.0), self.controls[0].high)

    def head(self, model: "SymbolicModel", scale: Array) -> Iterator[HeadBlock]:
        yield from super().head(model, scale)
        yield Rate(INSIDE * self.rate * model.period, *self.controls[0][2:])

    def measures(self, model: "SymbolicModel") -> Iterator[Measure]:
        ((name, unit, low, high),) = self.controls
        if (1.0 - INSIDE) * self.rate * model.period < 2.0**-23 * max(-low, high):
            raise InputError(f"`{name}` may change too little in a period for single precision. Make it a state.")
        both = [dict(model.by_set(command))[self][0] for command in (model.u, model.previous)]
        now, before = (choose(hy.gt(u * u, 0.0), u, self.rest) for u in both) if self.rest else both
        rate, unit = length([now - before]) / model.period, coherent_unit(f"{unit or 1}/s")
        yield Measure(f"{name}_rate", unit, rate, self.rate, RESERVE * self.rate, along=True, kept=True)


@dataclass(frozen=True, eq=False)
class Vector(ControlSet):
    """Two or three controls that make a vector, whose length has the bound of each."""

    def excesses(self, command: Sequence[Any]) -> list[Any]:
        return [dot(command, command) - ((1.0 - SATURATED) * self.controls[0].high) ** 2]

    def head(self, model: "SymbolicModel", scale: Array) -> Iterator[HeadBlock]:
        yield Ball((1.0 - 2.0 * ROUNDING) * self.controls[0].high, len(self.controls))

    def measures(self, model: "SymbolicModel") -> Iterator[Measure]:
        (_, unit, _, most), size = self.controls[0], length(dict(model.by_set(model.u))[self])
        yield Measure(f"{self.name}_length", unit, size, most, RESERVE * most, along=True, kept=True)


@dataclass(frozen=True, eq=False)
class Engine(ControlSet):
    """The model's first controls: a direction of any length, and any throttle. Its efforts are the throttle as a
    vector, then its size.

    Throttle 1 gives `duty_cycle` of `thrust`. `floor` and `design` are throttles. `facts` are what else an upload of
    new weights must have been made for.
    """

    thrust: float
    unit: str
    duty_cycle: float
    floor: float
    design: float
    tilt: float | None
    arrival_tilt: float | None
    slew_rate: float | None
    ignitions: int | None
    lit_slew_rate: float | None
    facts: Mapping[str, object]

    @staticmethod
    def controls_of(floor: float | None) -> tuple[Control, ...]:
        lows = [-1.0] * 3 + ([] if floor is None else [floor])
        return tuple(Control(name, "", low, 1.0) for name, low in zip(THRUST_COMMANDS, lows, strict=False))

    @property
    def throttles(self) -> bool:
        return len(self.controls) > 3

    @property
    def least(self) -> float:
        return self.floor * (self.thrust * self.duty_cycle)

    def efforts(self, command: Sequence[Expression]) -> list[Expression]:
        throttle = command[3] if self.throttles else 1.0
        return [*(throttle * axis for axis in command[:3]), throttle]

    def named(self, command: Sequence[Expression], efforts: Sequence[Expression]) -> dict[str, Expression]:
        *push, size = (self.thrust * self.duty_cycle * effort for effort in efforts)
        return {self.name: push, f"{self.name}_size": size}

    def valid(self, command: Sequence[Expression]) -> list[Expression]:
        throttles = [between(0.0, throttle, 1.0 + ROUNDING) for throttle in command[3:]]
        return [between(1e-60, dot(command[:3], command[:3]), 1e60), *throttles]

    def acting(self, command: Sequence[Expression]) -> list[Expression]:
        size = dot(command[:3], command[:3])
        shrink = choose(hy.gt(size, 0.0), 1.0 / hy.sqrt(size), 0.0)
        return [*(value * shrink for value in command[:3]), *command[3:]]

    def excesses(self, command: Sequence[Any]) -> list[Any]:
        return [throttle - (1.0 - SATURATED) for throttle in command[3:]]

    def head(self, model: "SymbolicModel", scale: Array) -> Iterator[HeadBlock]:
        if self.tilt and (site := model.target):
            # Only a cone of up to 90° is convex, so that a limited turn between two of its directions stays inside.
            widest, (x, y, z) = min(self.tilt, math.pi / 2 if self.slew_rate else math.pi), site.vertical(site.position)
            yield Cone(
                math.tan(INSIDE * widest / 2), (float(x), float(y), float(z)), 1.0 / (float(scale[0]) * site.radius)
            )
        else:
            yield Direction()
        if self.slew_rate:
            yield Slew(math.tan(min(INSIDE * self.slew_rate * model.period, 1.5)))
        if self.throttles:
            yield Interval(min(self.floor * (1.0 + 1e-6), 1.0), 1.0)
            yield from [Fade()] * (model.timed and not (self.floor or self.tilt))

    def measures(self, model: "SymbolicModel") -> Iterator[Measure]:
        direction, site = model.u[:3], model.target

        def once(command: Sequence[Expression], value: Expression, before: float = 0.0) -> Expression:
            return choose(hy.gt(dot(command[:3], command[:3]), 0.0), value, before)

        if site and (most := self.arrival_tilt):
            yield Measure("arrival_tilt", "rad", angle(model.axis, site.vertical(model.goal)), most, most)
        if self.floor:
            full = self.thrust * self.duty_cycle
            asked, least = once(model.u, model.u[3] * full, full), self.least
            yield Measure("minimum_thrust", self.unit, asked, least, least, along=True, at_least=True, kept=True)
        if site and (most := self.tilt):
            tilt = once(model.u, angle(direction, site.vertical(model.motion.of("position", model.x))))
            yield Measure("tilt", "rad", tilt, most, most, along=True, kept=True)
        if most := self.slew_rate:
            rate = once(model.previous, angle(direction, model.previous[:3]) / model.period)
            yield Measure("slew", "rad/s", rate, most, most, along=True, kept=True)
        model.gauges += (use := self._use(model))
        yield from (
            gauge for gauge, limit in zip(use, (self.ignitions, self.lit_slew_rate), strict=True) if limit is not None
        )

    def _use(self, model: "SymbolicModel") -> tuple[Measure, Measure]:
        """An engine that idles is lit. One that is out has only its coast in which to turn."""
        direction, axis, (used, out_for, slew_rate) = model.u[:3], symbols("lit_axis", 3), symbols("engine", 3)
        throttle = model.u[3] if self.throttles else dot(direction, direction)
        lit = hy.gt(throttle, choose(was_lit := hy.expression("was_lit"), ENGINE_OUT, ENGINE_LIT))
        lightings, flicker = rises(
            model.tallies, lit, hy.log((throttle + 1e-30) * (ENGINE_OUT * ENGINE_LIT) ** -0.5) / 3.0
        )
        model.tallies |= {
            was_lit: lit,
            used: larger(hy.gt(throttle, 0.0), used),
            out_for: choose(lit, 0.0, out_for + model.held),
            slew_rate: choose(lit * hy.gt(lightings, 0.0), angle(direction, axis), 0.0) / (out_for + model.held),
            **{old: choose(lit, new, old) for old, new in zip(axis, direction, strict=True)},
        }
        turning = Measure(
            "slew_rate", "rad/s", slew_rate, self.lit_slew_rate or 0.0, self.lit_slew_rate or 1.0, along=True
        )
        return counted("ignitions", larger(lightings, used), flicker, self.ignitions or 0), turning
