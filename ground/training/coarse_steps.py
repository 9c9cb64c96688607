"""How many guidance periods one step of a training flight covers.

A long flight has far more periods than its gradient needs. Far from the end, a step therefore strides over several.
The stride shrinks with the time to go, so the last periods are always flown one by one.
"""

from dataclasses import dataclass

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.blocks import TINY, dot
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.symbols import Expression, larger, length, smaller, substituted, symbols
from gcnet.ground.training.accuracy import accurate_spans

TAPER = 0.2  # the last part of a flight, over which the strides shrink
FEWEST_NEAR, MOST_NEAR = 8.0, 30.0  # strides in the time to go
NEAR_MISS = 0.005  # of the widest gap
MOST_QUEUED = 8  # commands on their way to the actuators; a longer latency is flown in strides


@dataclass(frozen=True, eq=False)
class CoarseSteps:
    """`gap` is what separates the state from the end, in a unit in which the reference begins at about 1.

    `spans` are the longest accurate steps from evenly spaced times of the reference.
    """

    model: SymbolicModel
    usual_time: float
    gap: Expression
    spans: Array

    @classmethod
    def of(cls, model: SymbolicModel, reference: Reference) -> "CoarseSteps":
        spans, times = accurate_spans(model, reference), reference.times
        until = np.where(times >= np.r_[times[0], times[:-1]][:, None], times - times[:, None], np.inf)
        spans = np.maximum(spans, until).min(axis=1)  # no step may run into a place that needs shorter ones
        if model.finish is Finish.TIME:
            return cls(model, reference.time_of_flight, hy.expression(0.0), spans)
        gap = model.clearance
        if model.finish is Finish.CUT_OFF:
            gap = length([x - aim for x, aim in zip(model.x[:3], model.aim.tolist(), strict=False)])
        nominal = hy.cfunc(model.designed([gap]), model.x, opt_level=0)
        widest = float(nominal(np.ascontiguousarray(reference.states.T)).max())
        return cls(model, reference.time_of_flight, gap * (1.0 / widest), spans)

    @property
    def longest_time(self) -> float:
        return self.model.duration or float(self.model.longest(self.usual_time))

    @property
    def delay(self) -> int:
        """The latency, in periods."""
        return round(self.model.latency / self.model.period)

    @property
    def least_stride(self) -> float:
        return max(self.delay / MOST_QUEUED, 1.0)

    def _coasting_derivative(self, order: int) -> Expression:
        """Of the gap, if the state went on at its present rates with no effort."""
        model, value = self.model, self.gap
        rates = symbols("coarse_rate", len(model.x))
        for _ in range(order):
            value = hy.expression(dot([hy.diff(value, x) for x in model.x], rates))
        return substituted([value], rates, substituted(model.rates, model.w, [0.0] * len(model.w)))[0]

    @property
    def grazing(self) -> Expression:
        """From 0 for a flight that meets a curved ending head on, to 1 for one that only just touches it.

        A flight that passes close by is late, and its gradient knows nothing of the hit that it missed.
        """
        bend = NEAR_MISS * hy.relu(self._coasting_derivative(2))
        return hy.sqrt(bend / (self._coasting_derivative(1) ** 2 + bend + 1e-30) + TINY)

    def stride(self, time: Expression, longest: Expression) -> Expression:
        """Of a flight whose time is free, as an expression of the state."""
        model, closing = self.model, -self._coasting_derivative(1)
        gap = hy.relu(self.gap) + 1e-12
        to_go = smaller(self.usual_time * gap ** (2.0 / 3.0), gap / (hy.relu(closing) + 1e-30))
        near = TAPER * self.usual_time / model.period / longest
        near = smaller(larger(near, hy.expression(FEWEST_NEAR)), hy.expression(MOST_NEAR))
        stride = smaller(smaller(to_go / (near * model.period), time * (0.5 / model.period)), longest)
        return larger(stride, hy.expression(self.least_stride))

    def schedule(self, longest: float, substeps: int) -> Array:
        """The times at which the steps of a flight of fixed duration begin, and one at or after its end."""
        periods, flown = self.longest_time / self.model.period, [0.0]
        near = min(max(TAPER * periods / longest, FEWEST_NEAR), MOST_NEAR)
        accurate = np.floor(np.minimum(substeps * self.spans / self.model.period, periods)).tolist()
        while (left := periods - flown[-1]) > 1e-9:
            most = min(longest, accurate[round(flown[-1] / periods * (len(accurate) - 1))])
            flown.append(flown[-1] + max(round(min(left / near, 0.5 * flown[-1], most)), self.least_stride))
        return np.array(flown) * self.model.period
