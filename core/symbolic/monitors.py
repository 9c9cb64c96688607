"""The monitors as expressions. Each figure is one that a campaign puts a limit on."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.model import Variable
from gcnet.core.symbolic.observer import Observer, Passed, Rows, per_second
from gcnet.core.symbolic.stopping import landing_of
from gcnet.core.symbolic.symbols import Expression, length, symbols, uses

TOLERATED = 0.05  # of what the controls can do, whether or not a mission declares errors
QUIET = 0.005  # of the same: the noise that is left in a filtered force
FEWEST_PERIODS = 5.0
SHORT, LONG = 0.1, 0.2  # of a flight: the longest that a force is filtered over, and what an estimate remembers
FAINT = 0.1  # of what the controls can do: under so little effort, an estimate stays near zero


class Figure(NamedTuple):
    """Its limit is at `least` this, and a `grave` one says that the flight cannot land."""

    name: str
    value: Expression
    least: float
    grave: bool = False


class Group(NamedTuple):
    """Sensors of one unit, as the axes of a vector are, and the most that the controls add to their rates."""

    places: list[int]
    authority: float


class Watch:
    """The `figures`, and the `rows` that they need, for flights that take about `flight_time`."""

    def __init__(self, observer: Observer, groups: Sequence[Group], flight_time: float) -> None:
        self.model, self._time, self.rows = observer.model, flight_time, Rows()
        passed = observer.passed([place for group in groups for place in group.places], hy.expression(1.0), pauses=True)
        self.interim: dict[Expression, Expression] = {}
        self._gains: dict[int, Expression] = {}
        figures = [figure for group in groups for figure in self._forces(group, passed)]
        model, full, site = self.model, hy.expression("saturated_for"), symbols("watched_site", 3)
        saturated = full + model.period * hy.gt(hy.sum([hy.relu(each) for each in model.excesses(model.u)]), 0.0)
        figures.append(Figure("time in saturation [s]", saturated, SHORT * flight_time))
        if landing := landing_of(observer):
            gain = self._gains.get(model.sensor_of[model.motion.velocity[0]], hy.expression(0.0))
            flown = hy.expression("time_flown")
            self.rows |= {"time flown [s]": (flown, flown + model.period)} if model.duration else {}
            stop, reach = landing.stopping(gain), landing.reaching(gain, flown, site)
            figures += [
                Figure("share of the thrust needed to stop", stop, 0.5),
                Figure("the same, past hope", stop, 1.0, True),
            ]
            figures += [Figure("distance from the site, over that in reach", each, 1.0, True) for each in reach]

        self.figures, (sampled, *others) = figures, passed.rows.items()
        shown = {
            each.name: (full if each.value is saturated else hy.expression(f"figure_{place}"), each.value)
            for place, each in enumerate(figures)
        }
        shifts = {f"the site's shift in {axis} [m]": (shift, shift) for axis, shift in zip("xyz", site, strict=True)}
        self.rows = dict([sampled]) | shown | self.rows | dict(others) | shifts

    def _noted(self, value: Expression) -> Expression:
        if value == hy.expression(0.0):
            return value
        self.interim[symbol := hy.expression(f"interim_{len(self.interim)}")] = value
        return symbol

    def _faded(self, name: str, value: Expression, weight: Expression, time: float) -> Expression:
        """The next value of a new row, which is a fading mean of `value`."""
        old = hy.expression(f"faded_{len(self.rows)}")
        new = old - math.expm1(-self.model.period / time) * weight * (value - old)
        self.rows[f"{name} over {time:.3g} s"] = old, new
        return new

    def _forces(self, group: Group, passed: Passed) -> Iterator[Figure]:
        """What is unexplained is taken for a gain of the actuators, and a force beside that, as a longer lag gives.

        Only the first group that they drive has a gain, to keep the step short.
        """
        model, (places, authority), weight = self.model, group, passed.weight
        names, period = [model.sensors[place].name for place in places], model.period
        label, unit = " ".join(names), model.sensors[places[0]].unit
        long = max(LONG * self._time, FEWEST_PERIODS * period)
        short = max(min(model.noise[places].max() / (QUIET * authority), SHORT * self._time), FEWEST_PERIODS * period)
        left, driven = ([self._noted(each[place]) for place in places] for each in (passed.unexplained, passed.driven))
        if not self._gains and any(each != hy.expression(0.0) for each in driven):
            along = self._faded(f"{label}: unexplained times driven", dot(left, driven), weight, long)
            power = self._faded(f"{label}: driven squared", dot(driven, driven), weight, long)
            self._gains |= dict.fromkeys(places, gain := along / (power + (FAINT * authority) ** 2))
            yield Figure(f"{label}: how much weaker the actuators are", -gain, TOLERATED)
            yield Figure(f"{label}: how much stronger", gain, TOLERATED)
            left = [value - gain * own for value, own in zip(left, driven, strict=True)]
        after = [
            self._faded(f"other rate of {name}", value, weight, short) for name, value in zip(names, left, strict=True)
        ]
        other = Variable(f"{label}: size of the other rate", per_second(unit))
        yield Figure(str(other), length(after), TOLERATED * authority)


def groups_of(observer: Observer) -> list[Group]:
    """The sensed states on whose rates the controls or the errors act, but for a mass. The velocity comes first."""
    model, units = observer.model, dict[str, list[int]]()
    for state in sorted(model.sensor_of, key=lambda state: state not in model.motion.velocity):
        acted_on = state in model.motion.velocity or uses([model.rates[state]], [*model.w, *model.p])
        if acted_on and model.states[state].unit != "kg":
            units.setdefault(model.states[state].unit, []).append(model.sensor_of[state])
    rates = [observer.greatest_rates(places) for places in units.values()]
    groups = (Group(places, driven or whole) for places, (driven, whole) in zip(units.values(), rates, strict=True))
    return [group for group in groups if np.isfinite(group.authority) and group.authority > 0.0]
