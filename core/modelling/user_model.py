"""The model that a user's Python file describes."""

import keyword
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.mission.fields import MAX_STEPS, WIDEST_SHARE, check_name
from gcnet.core.modelling.arguments import Draws, Named, called, names_in, unknown
from gcnet.core.modelling.declarations import AtLeast, AtMost, Between, Cost, Normal
from gcnet.core.modelling.formula import Condition, expression_of
from gcnet.core.modelling.quantities import unit_of, value_in
from gcnet.core.modelling.source import FORMS, Source
from gcnet.core.modelling.tolerances import nominal_function, settle, typical_start
from gcnet.core.parsing.text import quoted
from gcnet.core.parsing.units import coherent_unit
from gcnet.core.symbolic.model import Control, Finish, Measure, Parameter, SymbolicModel, Variable
from gcnet.core.symbolic.symbols import Expression

MOST = {"states": 32, "controls": 8, "parameters": 256, "at_end": 32, "along": 32}
SAMPLE = 2000  # starts on which a model is tried when it is read
RESERVED = ("time", "time_to_go")  # columns of their own in gcnet's tables
REMEDIES = {
    "is not a number": "Look for a division by zero, or the root or logarithm of a negative number.",
    "already holds": "Write the comparison that is true at the end, as in `s.z <= 0`, or move the starts.",
    "is already broken": "Loosen the limit, or narrow the starts.",
}
Result = TypeVar("Result")


def _checked_name(name: object) -> str:
    if not (isinstance(name, str) and re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,39}", name)) or keyword.iskeyword(name):
        raise InputError(
            f"{quoted(name)} cannot be a name in Python and C. Use a letter, then up to 39 letters, digits or _."
        )
    return name


def _checked_unit(unit: object) -> str:
    if not isinstance(unit, str):
        raise InputError(f'{quoted(unit)} is not a unit. Give one in quotes, as in "m/s", or "" for a plain number.')
    unit = "" if unit.strip() in ("1", "-") else unit.strip()
    if value_in(f"1 {unit}", coherent := coherent_unit(unit)) != 1.0:
        raise InputError(
            f'{quoted(unit)} is not an SI unit, and formulas are in SI units. Declare "{coherent}". '
            f"Starts, errors and limits may still be given in {unit}."
        )
    return coherent


def _spread(value: object, unit: str) -> float:
    if (spread := value_in(value, unit)) < 0.0:
        raise InputError(f"{quoted(value)} is negative. Give zero or more.")
    return spread


def _drawn(name: str, value: object, unit: str) -> Parameter:
    if isinstance(value, Normal):
        mean, (relative, is_share) = (
            value_in(value.mean, unit),
            ("%" in str(each) for each in (value.sigma, value.mean)),
        )
        sigma = abs(mean) * _spread(value.sigma, "") if relative and not is_share else _spread(value.sigma, unit)
        return Parameter(name, name, mean, sigma, unit=unit)
    if isinstance(value, Between):
        low, high = _bounds(value, unit)
        return Parameter(name, name, 0.5 * (low + high), 0.5 * (high - low), uniform=True, unit=unit)
    if isinstance(value, tuple | list | np.ndarray):
        raise InputError("has several values. Use Between or Normal for a spread, and one name for each component.")
    return Parameter(name, name, value_in(value, unit), unit=unit)


def _bounds(bounds: Between, unit: str) -> tuple[float, float]:
    low, high = value_in(bounds.low, unit), value_in(bounds.high, unit)
    if low >= high:
        raise InputError(f"{quoted(bounds.low)} is not below {quoted(bounds.high)}. Give the lower bound first.")
    return low, high


def _control(name: str, bounds: object) -> Control:
    if not isinstance(bounds, Between):
        raise InputError(f"{quoted(bounds)} gives no bounds. Write them as in {FORMS['Between']}.")
    unit = unit_of(bounds.low, bounds.high)
    return Control(name, unit, *_bounds(bounds, unit))


def _parameter(name: str, value: object) -> Parameter:
    return _drawn(name, value, unit_of(*(vars(value).values() if isinstance(value, Normal | Between) else [value])))


def _gain(name: str, error: object) -> Parameter:
    if (spread := _spread(error, "")) > WIDEST_SHARE:
        raise InputError(f'is {spread:.0%}, and at most {WIDEST_SHARE:.0%} is allowed. Write a percentage as "5 %".')
    return Parameter(f"{name} gain", "gain_error", 1.0, spread, least=0.0)


def _flattened(values: Any) -> Iterator[Any]:
    if isinstance(values, list | tuple | Named | Iterator) or np.ndim(values):
        for value in values:
            yield from _flattened(value)
    else:
        yield values


class UserModel(SymbolicModel):
    """Each actuator's effort is its command times its gain. Rates and the cost see efforts, and limits commands."""

    def __init__(self, source: Source, name: str) -> None:
        """`source` must be running."""
        self._source = source
        self._declared = declared = source.declared()
        states = self._table("states", lambda name, unit: Variable(name, _checked_unit(unit)))
        controls, parameters = self._table("controls", _control), self._table("parameters", _parameter)
        self._refuse_clashes(states=states, controls=controls, parameters=parameters)
        self._units = {name: state.unit for name, state in states.items()}

        if isinstance(declared.gain_error, Mapping):
            gains = self._table("gain_error", _gain, among=("control", controls))
        else:
            gains = self._read("gain_error", lambda error: {name: _gain(name, error) for name in controls})
        noise, bias = (
            self._table(argument, lambda name, sigma: _spread(sigma, self._units[name]), among=("state", states))
            for argument in ("noise", "bias")
        )
        biases = {
            name: Parameter(f"{name} bias", "bias", spread=sigma, unit=self._units[name])
            for name, sigma in bias.items()
        }
        drawn = [*parameters.values(), *gains.values(), *biases.values()]
        super().__init__(list(states.values()), list(controls.values()), drawn, len(controls))

        x, u = dict(zip(states, self.x, strict=True)), dict(zip(controls, self.u, strict=True))
        self._commanded = {"s": x, "u": u, "p": {name: self.parameter(name) for name in parameters}}
        self._acting = self._commanded | {"u": dict(zip(controls, self.w, strict=True))}
        self.effort = [u[name] * self.parameter(gains[name].name) if name in gains else u[name] for name in u]
        self.sensed = [x[name] + self.parameter(biases[name].name) if name in biases else x[name] for name in x]
        self.noise = np.array([noise.get(name, 0.0) for name in states])

        self.name = self._read("name", lambda stated: check_name(name if stated is None else str(stated)))
        self.frame = self._read("frame", _label)
        self.probability, self.confidence = (self._read(name, _chance) for name in ("probability", "confidence"))
        self.rates = self._read("rates", self._rates)
        self._state_times()
        self.cost, self.cost_rate = self._read("cost", self._cost)
        self._state_starts()
        self._state_limits()

    def starts(self, normal: Array) -> Array:
        return np.ascontiguousarray(self._starts(np.ascontiguousarray(normal.T, float)).T)

    def statement(self) -> list[object]:
        """All that the file says, to compare two loadings of it."""
        starts = self.starts(np.random.default_rng(0).normal(size=(8, self.start_draws)))
        return [
            *(self.name, self.frame, self.probability, self.confidence, self.states, self.controls, self.parameters),
            *(self.rates, self.cost, self.cost_rate, self.clearance, [vars(measure) for measure in self.measures]),
            *(self.period, self.duration, self.latency, self.lag, self.noise.tobytes(), starts.tobytes()),
        ]

    def _read(self, argument: str, reader: Callable[[Any], Result]) -> Result:
        with self._source.blaming(argument):
            return reader(getattr(self._declared, argument))

    def _require(self, holds: object, argument: str, message: str, key: str = "") -> None:
        if not holds:
            with self._source.blaming(argument, key):
                raise InputError(message)

    def _table(
        self, argument: str, reader: Callable[[str, Any], Result], among: tuple[str, Mapping[str, Any]] | None = None
    ) -> dict[str, Result]:
        """An argument that is a dictionary, with a key of several names spread over them."""
        table, found = getattr(self._declared, argument), {}
        self._require(isinstance(table, Mapping), argument, 'must be a dictionary, as in {"name": ..., "other": ...}.')
        for key, value in table.items():
            with self._source.blaming(argument, str(key)):
                several = isinstance(key, str) and argument not in ("at_end", "along")
                for name in (names_in(key) if several else None) or [key]:
                    if among and name not in among[1]:
                        raise unknown(name, *among)
                    if _checked_name(name) in found:
                        raise InputError(f"`{name}` is given twice. Keep one.")
                    found[name] = reader(name, value)
            most = MOST.get(argument, len(found))
            self._require(len(found) <= most, argument, f"has over {most} entries, which is the limit. Use fewer.")
        return found

    def _refuse_clashes(self, **tables: Mapping[str, Any]) -> None:
        taken = dict.fromkeys(RESERVED, "gcnet's own columns")
        for argument, table in tables.items():
            self._require(table or argument == "parameters", argument, "is empty. Declare at least one.")
            for name in table:
                self._require(name not in taken, argument, f"is also among {taken.get(name)}. Rename it.", name)
                taken[name] = f"the {argument}"

    def _for_each_state(self, result: Any) -> list[Expression]:
        """From a list in the states' order, which may hold vectors, or from a dictionary by name."""
        if result is None:
            raise InputError("the function returns nothing. End it with `return [...]`, one value for each state.")
        if not isinstance(result, Mapping):
            if len(values := list(_flattened(result))) != len(self._units):
                wanted = f"Give one for each of the {len(self._units)} states: {', '.join(self._units)}."
                raise InputError(f"the function returns {len(values)} values. {wanted}")
            return list(map(expression_of, values))
        found = {}
        for key, value in result.items():
            names, values = names_in(str(key)), list(_flattened(value))
            if len(values) != len(names):
                raise InputError(f"{quoted(key)} gets {len(values)} values. Give one for each of its names.")
            for name, each in zip(names, values, strict=True):
                if name not in self._units:
                    raise unknown(name, "state", self._units)
                if name in found:
                    raise InputError(f"`{name}` is given twice. Keep one.")
                found[name] = expression_of(each)
        return self._in_order(found)

    def _in_order(self, found: Mapping[str, Result]) -> list[Result]:
        if missing := [name for name in self._units if name not in found]:
            raise InputError(f"gives nothing for {', '.join(missing)}. Give a value for every state, even if it is 0.")
        return [found[name] for name in self._units]

    def _rates(self, function: Any) -> list[Expression]:
        rates = self._for_each_state(called(function, self._acting))
        if idle := [name for name, w in self._acting["u"].items() if not _uses(rates, [w])]:
            raise InputError(f"no rate depends on the control {', '.join(idle)}. Use it there, or remove it.")
        return rates

    def _state_times(self) -> None:
        declared = self._declared
        by_event = declared.ends_when is not None
        either = "Give either `duration` alone, or `ends_when` and the longest time allowed as `within`."
        length, other = ("within", "duration") if by_event else ("duration", "within")
        self._require(getattr(declared, other) is None, other, f"does not fit this ending. {either}")
        self._require(getattr(declared, length) is not None, length, f"is missing. {either}")
        self.period, duration, self.latency, self.lag = (
            self._read(name, lambda time: _spread(time, "s")) for name in ("period", length, "latency", "lag")
        )
        self._require(0.0 < self.period < duration, "period", f"must be above zero and below `{length}`. Check both.")
        too_many = f"gives over {MAX_STEPS:,} periods in a flight, which is the limit. Lengthen it."
        self._require(duration <= MAX_STEPS * self.period, "period", too_many)
        late = self.latency / self.period
        whole = abs(late - round(late)) < 1e-6 and self.latency < duration
        self._require(whole, "latency", f"must be a whole number of periods of {self.period:g} s, within the flight.")
        self.finish, self.duration = Finish.EVENT if by_event else Finish.TIME, duration
        if by_event:
            self.clearance = self._read("ends_when", self._clearance)

    def _clearance(self, function: Any) -> Expression:
        result = called(function, self._commanded)
        clearance = result.margin if isinstance(result, Condition) else expression_of(result)
        if _uses([clearance], self.u) or not _uses([clearance], self.x):
            raise InputError("must depend on the states, and on no control, as in `lambda s: s.z <= 0`.")
        return clearance

    def _cost(self, cost: object) -> tuple[Variable, Expression]:
        if isinstance(cost, Cost):
            if (rate := expression_of(called(cost.rate, self._acting))) == hy.expression(0.0):
                raise InputError(
                    "is zero, so no flight is better than another. The sum of the squared controls will do."
                )
            return Variable(_checked_name(cost.name), _checked_unit(cost.unit)), rate
        if not (isinstance(cost, str) and cost == "time"):
            raise InputError(f'must be "time", or a name, a unit and a rate, as in {FORMS["Cost"]}.')
        if self.finish is Finish.TIME:
            raise InputError("is the time, which `duration` fixes. Give `ends_when` and `within`, or another cost.")
        return Variable("time", "s"), hy.expression(1.0)

    def _state_starts(self) -> None:
        draws, stated = Draws(), self._declared.starts

        def one(name: str, value: object) -> Expression:
            _, _, middle, spread, _, uniform, *_ = _drawn(name, value, self._units[name])
            if uniform:
                return expression_of(draws.uniform(middle - spread, middle + spread))
            return expression_of(draws.normal(middle, spread) if spread else middle)

        with self._source.blaming("starts"):
            if not callable(stated):
                start = self._in_order(self._table("starts", one, among=("state", self._units)))
            elif (start := self._for_each_state(stated(draws))) != self._for_each_state(stated(Draws())):
                raise InputError("gives another result each time. Take all chance from its argument: draw.uniform().")
        symbols = draws.symbols or [hy.expression("draw")]
        self._starts, self.start_draws = hy.cfunc(start, symbols, opt_level=0, batch_size=1), len(symbols)

    def _state_limits(self) -> None:
        def measure(name: str, stated: object, along: bool) -> Measure:
            if not isinstance(stated, AtMost | AtLeast):
                raise InputError(f"is not a limit. Write one as in {FORMS['AtMost']}, or with AtLeast.")
            if callable(stated.limit):
                raise InputError("has a function as its limit. Put the function first, with all that varies in it.")
            value, unit = expression_of(called(stated.value, self._commanded)), unit_of(stated.limit)
            if not _uses([value], [*self.x, *self.u]):
                raise InputError("depends on no state or control, so no flight can change it. Check its function.")
            return Measure(name, unit, value, value_in(stated.limit, unit), 1.0, along, isinstance(stated, AtLeast))

        at_end = self._table("at_end", lambda name, stated: measure(name, stated, False))
        along = self._table("along", lambda name, stated: measure(name, stated, True))
        taken = {"arrival", "ending", "extra_propellant", "minimum_radius", self.cost.name}  # other rows of a verdict
        for argument, limits in (("at_end", at_end), ("along", along)):
            for name in limits:
                self._require(name not in taken, argument, "names another row of the verdict too. Rename it.", name)
                taken.add(name)
        aimless = "is missing, so a flight of fixed `duration` has nothing to reach. Give at least one limit."
        self._require(at_end or along or self.finish is Finish.EVENT, "at_end", aimless)
        self.measures = (*at_end.values(), *along.values())
        starts = self._sound_starts()
        self.aim, self.measures = settle(self, starts)
        for each in self.measures:
            self._require(each.room != 0.0, "at_end", "allows no miss at all. Give a tolerance above zero.", each.name)
        self.start = typical_start(starts, self.aim)

    def _sound_starts(self) -> Array:
        """A sample, led by the central start, where every formula is a number and no flight has ended or failed."""
        normal = np.random.default_rng(0).normal(size=(SAMPLE, self.start_draws))
        normal[0] = 0.0
        starts, sound = self.starts(normal), np.ones(SAMPLE, bool)

        def refuse(faulty: Any, allowed: float, argument: str, key: str, fault: str) -> None:
            if (share := faulty[1:].mean()) > allowed:
                values = zip(self._units, starts[1 + faulty[1:].argmax()], strict=True)
                example = ", ".join(f"{name} = {value:.4g}" for name, value in values)
                where = f"at {share:.1%} of the starts, such as {example}"
                self._require(False, argument, f"{fault} {where}. {REMEDIES[fault]}", key)
            sound[faulty] = False

        refuse(~np.isfinite(starts).all(axis=1), 0.0, "starts", "", "is not a number")
        formulas = [("rates", name, rate) for name, rate in zip(self._units, self.rates, strict=True)]
        formulas += [("along" if each.along else "at_end", each.name, each.excess) for each in self.measures]
        formulas += [("cost", "", self.cost_rate), *[("ends_when", "", self.clearance)] * (self.finish is Finish.EVENT)]
        results = nominal_function(self, [formula for *_, formula in formulas])(starts).T
        for (argument, key, formula), values in zip(formulas, results, strict=True):
            refuse(~np.isfinite(values), 0.0, argument, key, "is not a number")
            if argument == "ends_when":
                refuse(values <= 0.0, 1.0 - self.probability, argument, key, "already holds")
            if argument == "along" and not _uses([formula], self.u):
                refuse(values > 1e-12, 1.0 - self.probability, argument, key, "is already broken")
        return np.asarray(starts[sound])


def _uses(formulas: Sequence[Expression], symbols: Sequence[Expression]) -> bool:
    return not set(map(str, symbols)).isdisjoint(hy.get_variables(list(formulas)))


def _chance(stated: object) -> float:
    if not 0.0 < (chance := value_in(stated, "")) < 1.0:
        raise InputError('must be above 0 and below 100 %, as in "99 %".')
    return chance


def _label(text: object) -> str:
    if not (isinstance(text, str) and text.isprintable() and len(text) <= 200):
        raise InputError("must be one line of text, of at most 200 characters.")
    return text
