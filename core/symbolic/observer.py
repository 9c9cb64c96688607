"""A network's memory as expressions: the design model's lags, and a filter of what that model fails to predict."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.memory import Memory
from gcnet.core.network.program import Program, registers_for
from gcnet.core.symbolic.model import SymbolicModel, Variable
from gcnet.core.symbolic.program import Formulas, Recorder
from gcnet.core.symbolic.sensing import design_state
from gcnet.core.symbolic.symbols import Expression, substituted, symbols, uses

SETTLING_LAGS = 2.0  # after a start, for which commands may be acting that guidance has no record of
OWN_REGISTERS = 32  # that the rates must leave for the filters and the lags


class Filter(NamedTuple):
    """Of one sensor's unexplained rate: its time constant, and the size that is 1 to the network."""

    time: float
    size: float


class Observer:
    """`expected` is the rate of each sensor by the design model, of the `inputs` and the efforts.

    It is zero for one that is no state, or whose formula the flight code cannot work out, so that what is left
    unexplained is its whole rate. `typical` has inputs and then commands, with one case a column.
    """

    def __init__(self, model: SymbolicModel, typical: Array) -> None:
        self.model, self.inputs = model, symbols("sample", len(model.inputs))
        # A value that is zero by symmetry in these cases is as large as others of its unit in flight.
        units, sizes = np.array([each.unit for each in (*model.inputs, *model.controls)]), np.abs(typical).max(axis=1)
        sizes = np.array([sizes[units == unit].max() or 1.0 for unit in units])
        self.typical = typical + 0.01 * sizes[:, None] * np.random.default_rng(0).standard_normal(typical.shape)
        self.delay, nominal = round(model.latency / model.period), model.nominal_parameters.tolist()
        self.slowest_lag = model.lag
        self._effort = substituted(model.effort, model.p, nominal)
        rates = substituted(model.rates, [*model.x, *model.p], [*design_state(model, self.inputs), *nominal])
        by_sensor = {sensor: rates[state] for state, sensor in model.sensor_of.items()}
        expected = [by_sensor.get(place, hy.expression(0.0)) for place in range(len(model.sensors))]
        trial = Formulas(substituted(expected, model.w, self._effort), [*self.inputs, *model.u])
        recorder = Recorder(self.typical)
        terms = trial.recorded(recorder.inputs)
        fits = recorder.finished(terms, [1.0] * len(terms), registers_for(len(self.inputs)) - OWN_REGISTERS)
        self.expected = [
            rate if fits and i not in trial.left_out else hy.expression(0.0) for i, rate in enumerate(expected)
        ]

    def _lags(self, span: Expression) -> tuple[dict[str, tuple[Expression, Expression]], list[Expression]]:
        """Each lag's row with its next value, and the mean efforts."""
        model, own = self.model, self.model.actuators
        if not own.lagging:
            return {}, self._effort
        rows = symbols("lag", len(model.w))
        _, mean, last = own.followed(rows, own.asked, span)
        mean, last = (
            substituted(each, model.p, model.nominal_parameters.tolist()) for each in (own.efforts(mean), last)
        )
        lagging = (i for i, lag in enumerate(own.lags) if lag is not None)
        return {f"modelled {own.names[i]}": (rows[i], last[i]) for i in lagging}, mean

    def _rows(self, filters: Mapping[int, Filter], periods: Expression) -> dict[str, tuple[Expression, Expression]]:
        """Each row's symbol and its next value, by its name."""
        model, (sampled, age), span = self.model, symbols("observer", 2), periods * self.model.period
        needed = [
            i for i, x in enumerate(self.inputs) if i in filters or uses([self.expected[k] for k in filters], [x])
        ]
        last = {i: hy.expression(f"last_{i}") for i in needed}
        moved = {i: self.inputs[i] - last[i] for i in needed}
        halfway = [self.inputs[i] + (-0.5 * sampled) * moved[i] for i in needed]
        lags, efforts = self._lags(span)
        expected = substituted(self.expected, [*(self.inputs[i] for i in needed), *model.w], [*halfway, *efforts])
        settling = self.delay + round(SETTLING_LAGS * self.slowest_lag / model.period)
        weight = sampled * hy.gt(age, settling + 0.5) if settling else sampled

        rows = {"the last period had a sample": (sampled, hy.expression(1.0))}
        for i, (time, _) in filters.items():
            name, unit = model.sensors[i]
            old, gain = hy.expression(f"unexplained_{i}"), weight * (1.0 - hy.exp(span * (-1.0 / time)))
            label = Variable(f"unexplained rate of {name} over {time:.3g} s", f"({unit})/s" if unit else "1/s")
            rows[str(label)] = old, old + gain * (moved[i] / span - expected[i] - old)
        rows |= lags | {f"last {model.inputs[i]}": (last[i], self.inputs[i]) for i in needed}
        return rows | ({"periods flown": (age, age + periods)} if settling else {})

    def _recorded(self, outputs: Sequence[Expression], rows: Sequence[Expression], *, coarse: bool) -> Program | None:
        typical = np.vstack([self.typical, np.ones((len(rows) + coarse, self.typical.shape[1]))])
        for place, row in enumerate(rows, len(self.typical)):
            if str(row).startswith("last_"):
                typical[place] = self.typical[int(str(row).removeprefix("last_")), ::-1]
        recorder, formulas = Recorder(typical), Formulas(outputs, [*self.inputs, *self.model.u, *rows, PERIODS])
        terms = formulas.recorded([*recorder.inputs, *[1.0] * (not coarse)])
        return recorder.finished(terms, [1.0] * len(terms), 256 if coarse else registers_for(len(self.inputs)))

    def memory(self, filters: Mapping[int, Filter]) -> Memory | None:
        """With these filters, by the places of their sensors. None if that is too large for the flight code."""
        rows = self._rows(filters, PERIODS)
        before, after = zip(*rows.values(), strict=True)
        program, coarse = (self._recorded(after, before, coarse=coarse) for coarse in (False, True))
        efforts = Formulas(self._effort, self.model.u)(self.typical[len(self.inputs) :])
        sizes = [each.size for each in filters.values()] + [np.abs(efforts).max()] * len(self._lags(PERIODS)[0])
        scales = (1.0 / np.array(sizes)).astype(np.float32).astype(float)
        memory = program and coarse and Memory(tuple(rows), scales, self.delay, program, coarse)
        return memory if memory and not memory.fault(len(self.inputs), len(self.model.u)) else None


PERIODS = hy.expression("periods_passed")
