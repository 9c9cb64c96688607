"""A network's memory as expressions: the design model's lags, and a filter of what that model fails to predict."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.memory import Memory
from gcnet.core.network.program import Program, registers_for
from gcnet.core.parsing.units import coherent_unit
from gcnet.core.symbolic.model import SymbolicModel, Variable
from gcnet.core.symbolic.program import Formulas, Recorder, Term
from gcnet.core.symbolic.sensing import design_state
from gcnet.core.symbolic.symbols import Expression, substituted, symbols, uses

SETTLING_LAGS = 2.0  # after a start, for which commands may be acting that guidance has no record of
OWN_REGISTERS = 32  # that the rates must leave for the filters and the lags
CORNERS = 30  # of the set of commands, that are tried
PERIODS, AGE = hy.make_vars("periods_passed", "periods_flown")

Rows = dict[str, tuple[Expression, Expression]]  # by name: each one's symbol, and its next value


def per_second(unit: str) -> str:
    return coherent_unit(f"({unit or 1})/s")


class Passed(NamedTuple):
    """The time since the last sample, by the design model.

    Of each sensor's mean rate, that leaves a part `unexplained`, and the actuators have `driven` a part. Those count
    with a `weight` of 1 or 0. The `rows` are what it takes to know them.
    """

    rows: Rows
    weight: Expression
    unexplained: dict[int, Expression]
    driven: dict[int, Expression]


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
        units = np.array([each.unit for each in model.inputs] + [each.unit for each in model.controls])
        sizes = np.abs(typical).max(axis=1)
        sizes = np.array([sizes[units == unit].max() or 1.0 for unit in units])
        self.typical = typical + 0.01 * sizes[:, None] * np.random.default_rng(0).standard_normal(typical.shape)
        self.delay, nominal = round(model.latency / model.period), model.nominal_parameters.tolist()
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

    def hardest_efforts(self) -> Array:
        """Those of commands at the ends of their ranges, one a row."""
        model, random = self.model, np.random.default_rng(0)
        ends = np.array([(control.low, control.high) for control in model.controls]).T
        commands = np.vstack([ends, np.where(random.random((CORNERS, len(model.u))) < 0.5, *ends)])
        return Formulas(substituted(self._effort, model.u, model.acting(model.u)), model.u)(commands.T).T

    def greatest_rates(self, places: list[int]) -> tuple[float, float]:
        """Of these sensors as a vector, by the design model: the most that the controls add, and the most in all."""
        rates, inputs = Formulas(self.expected, [*self.inputs, *self.model.w]), self.typical[: len(self.inputs)]
        efforts = np.resize(self.hardest_efforts(), (inputs.shape[1], len(self.model.w))).T
        whole, coasting = (np.nan_to_num(rates(inputs, share * efforts)) for share in (1.0, 0.0))
        driven, whole = (np.linalg.norm(each[places], axis=0).max() for each in (whole - coasting, whole))
        return float(driven), float(whole)

    def _lags(self, span: Expression) -> tuple[Rows, list[Expression]]:
        """With the mean efforts."""
        model, own = self.model, self.model.actuators
        if not own.lagging:
            return {}, self._effort
        rows = symbols("lag", len(model.w))
        _, mean, last = own.followed(rows, own.asked, span)
        mean, last = (model.designed(each) for each in (own.efforts(mean), last))
        lagging = (i for i, lag in enumerate(own.lags) if lag is not None)
        return {f"modelled {own.names[i]}": (rows[i], last[i]) for i in lagging}, mean

    def _felt(self, rates: list[Expression]) -> list[int]:
        """The inputs that these depend on. A term may be written that is always zero."""
        formulas = Formulas(
            substituted([*rates, PERIODS], self.model.w, self._effort), [*self.inputs, *self.model.u, PERIODS]
        )
        cases = np.vstack([self.typical, self.typical[:1]])
        nudged = (formulas(cases * (1.0 + 0.1 * axis[:, None])) for axis in np.eye(len(cases))[: len(self.inputs)])
        plain = formulas(cases)
        return [i for i, values in enumerate(nudged) if not np.array_equal(values, plain, equal_nan=True)]

    def passed(self, places: Collection[int], periods: Expression, *, pauses: bool = False) -> Passed:
        """For the sensors at these `places`. The rates are taken halfway between the two samples.

        A program that `pauses` while there are no samples must let its lags settle again.
        """
        model, sampled, age, span = self.model, hy.expression("sampled"), AGE, periods * self.model.period
        wanted = [self.expected[place] for place in places]
        last = {i: hy.expression(f"last_{i}") for i in sorted({*places, *self._felt(wanted)})}
        moved = {i: self.inputs[i] - old for i, old in last.items()}
        halfway = [self.inputs[i] + (-0.5 * sampled) * change for i, change in moved.items()]
        (lags, efforts), names = self._lags(span), [*(self.inputs[i] for i in last), *model.w]
        expected, coasting = (substituted(wanted, names, [*halfway, *w]) for w in (efforts, [0.0] * len(efforts)))
        settling = self.delay + round(SETTLING_LAGS * model.lag / model.period)

        rows = {"the last period had a sample": (sampled, hy.expression(1.0))} | lags
        rows |= {f"last {model.inputs[i]}": (old, self.inputs[i]) for i, old in last.items()}
        counted = "periods since a gap" if pauses else "periods flown"
        rows |= {counted: (age, (sampled * age if pauses else age) + periods)} if settling else {}
        driven = zip(places, wanted, expected, coasting, strict=True)
        return Passed(
            rows,
            sampled * hy.gt(age, settling + 0.5) if settling else sampled,
            {i: moved[i] / span - rate for i, rate in zip(places, expected, strict=True)},
            {i: whole - rest if uses([rate], model.w) else hy.expression(0.0) for i, rate, whole, rest in driven},
        )

    def recorded(self, rows: Rows, interim: Mapping[Expression, Expression], *, coarse: bool = False) -> Program | None:
        """The program that moves these rows on, if it fits the flight code.

        `interim` symbols are worked out first, in SI units, so that their constant factors do not pile up.
        """
        before, after = zip(*rows.values(), strict=True)
        typical = np.vstack([self.typical, np.ones((len(rows) + coarse, self.typical.shape[1]))])
        for place, row in enumerate(before, len(self.typical)):
            if str(row).startswith("last_"):
                typical[place] = self.typical[int(str(row).removeprefix("last_")), ::-1]
            elif row == AGE:
                typical[place] = 1e3
        recorder, known = Recorder(typical), [*self.inputs, *self.model.u, *before, PERIODS]
        given: list[Term | float] = [*recorder.inputs] if coarse else [*recorder.inputs, 1.0]
        first = Formulas([*interim.values(), PERIODS], known)
        found = [Term(recorder, x.applied()) if isinstance(x, Term) else x for x in first.recorded(given)[:-1]]
        terms = (formulas := Formulas(after, [*known, *interim])).recorded([*given, *found])
        program = recorder.finished(terms, [1.0] * len(terms), 256 if coarse else registers_for(len(self.inputs)))
        return None if first.left_out or formulas.left_out else program

    def memory(self, filters: Mapping[int, Filter]) -> Memory | None:
        """With these filters, by the places of their sensors. None if that is too large for the flight code."""
        model, passed = self.model, self.passed(filters.keys(), PERIODS)
        rows = dict(list(passed.rows.items())[:1])
        for i, (time, _) in filters.items():
            (name, unit), old = model.sensors[i], hy.expression(f"unexplained_{i}")
            gain = passed.weight * (1.0 - hy.exp(PERIODS * (-model.period / time)))
            label = Variable(f"unexplained rate of {name} over {time:.3g} s", per_second(unit))
            rows[str(label)] = old, old + gain * (passed.unexplained[i] - old)
        rows |= passed.rows
        program, coarse = (self.recorded(rows, {}, coarse=coarse) for coarse in (False, True))
        lagging = [lag is not None for lag in model.actuators.lags]
        sizes = [*(each.size for each in filters.values()), *np.abs(self.hardest_efforts()).max(axis=0)[lagging]]
        scales = (1.0 / np.array(sizes)).astype(np.float32).astype(float)
        memory = program and coarse and Memory(tuple(rows), scales, self.delay, program, coarse)
        return memory if memory and not memory.fault(len(self.inputs), len(model.u)) else None
