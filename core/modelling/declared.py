"""From a `Model` to its expressions. Each part adds its own, and what is left unsaid is derived."""

import keyword
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.mission.fields import MAX_STEPS, check_name
from gcnet.core.mission.schema import Frame
from gcnet.core.modelling.arguments import Draws, Function, Named, called, names_in, unknown
from gcnet.core.modelling.controls import control_set_of
from gcnet.core.modelling.endings import Duration, Ending, Event
from gcnet.core.modelling.errors import Bias, Error, Gain, Noise
from gcnet.core.modelling.formula import expression_of
from gcnet.core.modelling.limits import AtMost, Cost, Target, limits_of
from gcnet.core.modelling.model import FORMS, BodyFrame, Model, Roles
from gcnet.core.modelling.quantities import amount, value_in
from gcnet.core.modelling.tolerances import settle, typical_start
from gcnet.core.modelling.values import parameter_of
from gcnet.core.parsing.text import quoted
from gcnet.core.parsing.units import coherent_unit
from gcnet.core.symbolic.controls import ControlSet, Engine
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import Axes, Finish, SymbolicModel, Variable
from gcnet.core.symbolic.symbols import Expression, length, uses
from gcnet.core.symbolic.target import Motion

MOST = {"states": 32, "controls": 8, "parameters": 256, "at_end": 32, "along": 32}
SAMPLE = 2000  # starts on which a model is tried when it is read
RESERVED = ("time", "time_to_go")  # columns of their own in gcnet's tables
REMEDIES = {
    "is not a number": "Look for a division by zero, or the root or logarithm of a negative number.",
    "already holds": "Write the comparison that is true at the end, as in `s.z <= 0`, or move the starts.",
    "is already broken": "Loosen the limit, or narrow the starts.",
}
VERDICT_ROWS = ("arrival", "ending", "latest_cutoff", "divert", "envelope", "extra_propellant")
Result = TypeVar("Result")
Blaming = Callable[..., AbstractContextManager[None]]  # gives a fault in its block an argument, a key and a line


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


def _flattened(values: Any) -> Iterator[Any]:
    if isinstance(values, list | tuple | Named | Iterator) or np.ndim(values):
        for value in values:
            yield from _flattened(value)
    else:
        yield values


class DeclaredModel(SymbolicModel):
    """Rates and the cost see what the actuators really give, and limits see the commands."""

    def __init__(self, declared: Model, name: str, blaming: Blaming) -> None:
        self._declared, self._blaming = declared, blaming
        states = self._table("states", lambda name, unit: Variable(name, _checked_unit(unit)))
        sets, parameters = self._table("controls", control_set_of), self._table("parameters", parameter_of)
        self._refuse_clashes(states=states, controls=sets, parameters=parameters)
        self.state_units = {name: state.unit for name, state in states.items()}
        super().__init__(list(states.values()), self._read("controls", lambda _: _in_their_order(list(sets.values()))))
        self._name_values({name: self.parameter(parameter) for name, parameter in parameters.items()})

        self.name = self._read("name", lambda stated: check_name(name if stated is None else str(stated)))
        self.probability, self.confidence = (self._read(name, _chance) for name in ("probability", "confidence"))
        self.launch_speed, self.two_body = (
            self._read("launch_speed", lambda speed: amount(speed, "m/s")),
            declared.two_body,
        )
        self._read("frame", self._state_frame)
        self.rates = self._read("rates", self._rates)
        self.motion = self._read("roles", self._motion)
        self._read("target", self._state_target)
        self._state_times()
        self.cost, self.cost_rate = self._read("cost", self._cost)
        self._state_errors()
        self._state_starts()
        self._state_limits()

    def starts(self, normal: Array) -> Array:
        return np.ascontiguousarray(self._starts(np.ascontiguousarray(normal.T, float)).T)

    def sample(self) -> Array:
        """Of the starts, led by the central one."""
        normal = np.random.default_rng(0).normal(size=(SAMPLE, self.start_draws))
        normal[0] = 0.0
        return self.starts(normal)

    def cases(self, states: Array, *, varied: bool = False) -> Array:
        """Values of the `symbols` for these states, one a column, with each control in the middle or `varied`."""
        low, high = np.array([(control.low, control.high) for control in self.controls]).T
        commands = low + (high - low) * (np.random.default_rng(0).random((len(states), len(low))) if varied else 0.5)
        commands = np.broadcast_to(commands, (len(states), len(low))).T
        efforts = [effort for each, own in self.by_set(list(commands)) for effort in each.efforts(own)]
        known = dict(
            zip(
                [*self.x, *self.first, *self.u, *self.previous],
                [*states.T, *states.T, *commands, *commands],
                strict=True,
            )
        )
        known |= dict(zip([*self.w, *self.p, self.optimum], [*efforts, *self.nominal_parameters, 1.0], strict=True))
        return np.array([known.get(symbol, 0.0) + np.zeros(len(states)) for symbol in self.symbols])

    def statement(self) -> list[object]:
        """All that the model says, to compare two loadings of it."""
        arrays = self.noise, self.outlier_size, self.sample()[:8]
        stated: list[object] = [value for value in vars(self).values() if isinstance(value, str | float | int | None)]
        stated += [self.states, self.controls, self.parameters, self.rates, self.cost, self.cost_rate, self.clearance]
        stated += [self.effort, self.sensed, self.tallies, self.totals, [vars(measure) for measure in self.measures]]
        return [self.name, *stated, *(array.tobytes() for array in arrays)]

    def of_efforts(self, function: Function) -> Any:
        return called(function, self._values | {"u": self._acting}, self.goal)

    def of_commands(self, function: Function) -> Any:
        return called(function, self._values, self.goal)

    def needs_target(self, what: str) -> None:
        if not self.target:
            raise InputError(f"{what} needs a target. Add `target=Target(...)`.")

    @property
    def offset(self) -> list[Expression]:
        """Of the position from the target."""
        return [r - at for r, at in zip(self.motion.of("position", self.x), self.goal, strict=True)]

    def places_of(self, key: object, *, needed: bool = True) -> tuple[int, ...]:
        """Of the states that a key names, or that have the role which it names."""
        if isinstance(key, str) and key in Motion._fields and key not in self.state_units:
            if needed and not getattr(self.motion, key):
                raise InputError(f'no states are known as the {key}. Name them, as in roles=Roles({key}="...").')
            return tuple(getattr(self.motion, key))
        if strays := [name for name in names_in(str(key)) if name not in self.state_units]:
            raise unknown(strays[0], "state", self.state_units)
        return tuple(map(list(self.state_units).index, names_in(str(key))))

    def _name_values(self, parameters: Mapping[str, Expression]) -> None:
        commanded, first = dict[str, Expression](), 0
        self._acting, self.efforts_of = dict[str, Expression](), dict[str, slice]()
        for each, command in self.by_set(self.u):
            own = self.efforts_of[each.name] = slice(first, first := first + len(each.efforts(command)))
            commanded |= each.named(command, self.effort[own])
            self._acting |= each.named(command, self.w[own])
        self._values = {"s": dict(zip(self.state_units, self.x, strict=True)), "u": commanded, "p": parameters}

    def _state_frame(self, frame: object) -> None:
        if not isinstance(frame, BodyFrame):
            self.frame = _label(frame)
            return
        stated = frame.rotation_rate
        rate = expression_of(self.of_efforts(stated) if callable(stated) else value_in(stated, "rad/s"))
        self.axes = Axes(rate, Frame(**{key: value for key, value in vars(frame).items() if key != "rotation_rate"}))
        rate = self.rotation_rate(self.nominal_parameters)
        self.frame = f"body-centred, rotating about z at {rate!r} rad/s" if rate else "body-centred, inertial"

    def _motion(self, roles: object) -> Motion:
        if not isinstance(roles, Roles | None):
            raise InputError('must be written as in Roles(position="x y z", velocity="vx vy vz", mass="m").')
        stated = {
            role: tuple(i for name in names_in(key) for i in self.places_of(name))
            for role, key in vars(roles or Roles()).items()
        }
        lengths = stated["position"] or [i for i, state in enumerate(self.states) if state.unit == "m"]
        pairs = [(i, j) for i in lengths for j, x in enumerate(self.x) if self.rates[i] == x][:3]
        position, velocity = (
            stated["position"] or tuple(i for i, _ in pairs),
            stated["velocity"] or tuple(j for _, j in pairs),
        )
        rockets = self.engine and len(self.states) == 7 and self.states[6].unit == "kg"  # elsewhere it may be a tank's
        motion = Motion(position, velocity, stated["mass"] or (6,) * bool(rockets))
        units = [
            {state.unit for state in motion.of(role, self.states)} - {unit}
            for role, unit in zip(Motion._fields, ("m", "m/s", "kg"), strict=True)
        ]
        if roles and (any(units) or len(position) != len(velocity) or len(position) > 3 or len(motion.mass) > 1):
            raise InputError("needs up to three states in m, as many in m/s, and at most one in kg.")
        return motion

    def _state_target(self, target: object) -> None:
        if target is not None:
            if not isinstance(target, Target) or len(self.motion.position) != 3:
                raise InputError(
                    "must be a Target(...), in a model with three states of position. Name them in `roles`."
                )
            self.target = target.site()
        if self.engine and (self.engine.tilt or self.engine.arrival_tilt):
            self.needs_target("a limit on a Thrust's tilt")

    def _state_errors(self) -> None:
        """The parameters of `errors` come first, and those of the short forms last."""
        declared, own = self._declared, len(self.p)
        listed = isinstance(declared.errors, list | tuple) and all(isinstance(each, Error) for each in declared.errors)
        self._require(listed, "errors", 'must be a list, as in [Gain("2 %"), Noise("position", "0.2 m")].')
        for error in declared.errors:
            self._read("errors", lambda _, error=error: error.declare(self))  # type: ignore[misc]
        self.p, self.parameters = self.p[own:] + self.p[:own], self.parameters[own:] + self.parameters[:own]
        if isinstance(declared.gain_error, Mapping):
            self._table("gain_error", lambda name, size: Gain(size, name).declare(self))
        elif declared.gain_error or not any(isinstance(each, Gain) for each in declared.errors):
            self._read("gain_error", lambda size: Gain(size).declare(self))
        self._table("noise", lambda name, size: Noise(name, size).declare(self))
        self._table("bias", lambda name, size: Bias(name, size).declare(self))

    def _read(self, argument: str, reader: Callable[[Any], Result]) -> Result:
        with self._blaming(argument):
            return reader(getattr(self._declared, argument))

    def _require(self, holds: object, argument: str, message: str, key: str = "") -> None:
        if not holds:
            with self._blaming(argument, key):
                raise InputError(message)

    def _table(
        self, argument: str, reader: Callable[[str, Any], Result], among: tuple[str, Mapping[str, Any]] | None = None
    ) -> dict[str, Result]:
        """An argument that is a dictionary, with a key of several names spread over them."""
        table, found = getattr(self._declared, argument), {}
        self._require(isinstance(table, Mapping), argument, 'must be a dictionary, as in {"name": ..., "other": ...}.')
        for key, value in table.items():
            with self._blaming(argument, str(key)):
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
            if len(values := list(_flattened(result))) != len(self.state_units):
                wanted = f"Give one for each of the {len(self.state_units)} states: {', '.join(self.state_units)}."
                raise InputError(f"the function returns {len(values)} values. {wanted}")
            return list(map(expression_of, values))
        found = {}
        for key, value in result.items():
            names, values = names_in(str(key)), list(_flattened(value))
            if len(values) != len(names):
                raise InputError(f"{quoted(key)} gets {len(values)} values. Give one for each of its names.")
            for name, each in zip(names, values, strict=True):
                if name not in self.state_units:
                    raise unknown(name, "state", self.state_units)
                if name in found:
                    raise InputError(f"`{name}` is given twice. Keep one.")
                found[name] = expression_of(each)
        return self._in_order(found)

    def _in_order(self, found: Mapping[str, Result]) -> list[Result]:
        if missing := [name for name in self.state_units if name not in found]:
            raise InputError(f"gives nothing for {', '.join(missing)}. Give a value for every state, even if it is 0.")
        return [found[name] for name in self.state_units]

    def _rates(self, function: Any) -> list[Expression]:
        rates = self._for_each_state(self.of_efforts(function))
        if idle := [name for name, own in self.efforts_of.items() if not uses(rates, self.w[own])]:
            raise InputError(f"no rate depends on the control {', '.join(idle)}. Use it there, or remove it.")
        return rates

    def _state_times(self) -> None:
        declared = self._declared
        either = "Give `duration` alone, `ends_when` and the longest time allowed as `within`, or an `ending`."
        wanted = (
            ("ending",) if declared.ending else ("duration",) if declared.ends_when is None else ("ends_when", "within")
        )
        for name in ("duration", "ends_when", "within"):
            self._require(
                name in wanted or getattr(declared, name) is None, name, f"does not fit this ending. {either}"
            )
        self._require(getattr(declared, wanted[-1]) is not None, wanted[-1], f"is missing. {either}")
        self.period, self.latency, self.lag = (
            self._read(name, lambda time: amount(time, "s")) for name in ("period", "latency", "lag")
        )
        if (ending := declared.ending) is None:
            time = self._read(wanted[-1], lambda time: amount(time, "s"))
            ending = Event(declared.ends_when, within=time) if declared.ends_when is not None else Duration(time)
        self._require(
            isinstance(ending, Ending | Duration), "ending", "must be an Event, Touchdown, CutOff or Duration."
        )
        self._read(wanted[0], lambda _: ending.declare(self))

        duration = MAX_STEPS * self.period if self.duration is None else self.duration
        self._require(
            0.0 < self.period < duration or (self.lateness and self.period),
            "period",
            f"must be above zero and below `{wanted[-1]}`. Check both.",
        )
        too_many = f"gives over {MAX_STEPS:,} periods in a flight, which is the limit. Lengthen it."
        self._require(duration <= MAX_STEPS * self.period, "period", too_many)
        late = self.latency / self.period
        whole = abs(late - round(late)) < 1e-6 and self.latency < duration
        self._require(whole, "latency", f"must be a whole number of periods of {self.period:g} s, within the flight.")

    def _cost(self, cost: object) -> tuple[Variable, Expression]:
        if isinstance(cost, Cost):
            if (rate := expression_of(self.of_efforts(cost.rate))) == hy.expression(0.0):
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
            _, _, middle, spread, _, uniform, *_ = parameter_of(name, value, self.state_units[name])
            if uniform:
                return expression_of(draws.uniform(middle - spread, middle + spread))
            return expression_of(draws.normal(middle, spread) if spread else middle)

        with self._blaming("starts"):
            if not callable(stated):
                start = self._in_order(self._table("starts", one, among=("state", self.state_units)))
            elif (start := self._for_each_state(stated(draws))) != self._for_each_state(stated(Draws())):
                raise InputError("gives another result each time. Take all chance from its argument: draw.uniform().")
        symbols = draws.symbols or [hy.expression("draw")]
        self._starts, self.start_draws = hy.cfunc(start, symbols, opt_level=0, batch_size=1), len(symbols)
        self.start = self.starts(np.zeros((1, len(symbols))))[0]

    def _own_measures(self) -> Iterator[Measure]:
        """Those of the target and of the controls."""
        if self.target:
            yield from limits_of(self.target, self)
            if self.target.up is None:
                radius = length(self.motion.of("position", self.x))
                self.gauges += (Measure("lowest_radius", "m", radius, 0.0, 1.0, along=True, at_least=True),)
        for each in self.control_sets:
            yield from each.measures(self)
        if self._declared.extra_propellant is not None:
            (mass,), most = self._read("extra_propellant", lambda most: (self.places_of("mass"), amount(most, "")))
            spent = (self.first[mass] - self.x[mass]) / self.optimum - 1.0
            yield Measure("extra_propellant", "", spent, most, max(most, 0.01))

    def _state_limits(self) -> None:
        def measure(name: str, stated: object, along: bool) -> Measure:
            if not isinstance(stated, AtMost):
                raise InputError(f"is not a limit. Write one as in {FORMS['AtMost']}, or with AtLeast.")
            if name in taken:
                raise InputError("names another row of the verdict too. Rename it.")
            taken.add(name)
            return stated.measure(self, name, along)

        measures = list(self._own_measures())
        taken = {*VERDICT_ROWS, self.cost.name, *(each.name for each in (*measures, *self.gauges))}
        measures += self._table("at_end", lambda name, stated: measure(name, stated, False)).values()
        measures += self._table("along", lambda name, stated: measure(name, stated, True)).values()
        aimless = "is missing, so a flight of fixed `duration` has nothing to reach. Give at least one limit."
        self._require(measures or self.finish is Finish.EVENT, "at_end", aimless)
        self.measures = tuple(sorted(measures, key=lambda each: (each.along, each.kept)))

        self.aim, starts = np.full(len(self.x), np.nan), self.sample()
        if self.target:
            self.aim[[*self.motion.position, *self.motion.velocity]] = [*self.target.position, *self.target.velocity]
        if not self.target or any(each.margin is None for each in measures):
            starts = self._sound(starts)
            self.aim, self.measures = settle(self, starts)
            self.start = self.start if self.target else typical_start(starts, self.aim)
        for each in self.measures:
            self._require(
                each.margin != 0.0, "at_end", "allows no miss at all. Give a tolerance above zero.", each.name
            )

    def function_of(self, formulas: Sequence[Expression]) -> Callable[[Array], Array]:
        """From states to the formulas, one a row, with nominal parameters and each control in the middle."""
        compiled = hy.cfunc(list(formulas), self.symbols, opt_level=0, batch_size=1)
        rest = self.cases(self.start[None])[len(self.x) :]
        return lambda states: compiled(np.ascontiguousarray(np.vstack([states.T, rest.repeat(len(states), 1)]))).T

    def _sound(self, starts: Array) -> Array:
        """Those where every formula is a number and no flight has ended or failed. Too many others are refused."""
        sound = np.ones(len(starts), bool)

        def refuse(faulty: Any, allowed: float, argument: str, key: str, fault: str) -> None:
            if (share := faulty[1:].mean()) > allowed:
                values = zip(self.state_units, starts[1 + faulty[1:].argmax()], strict=True)
                example = ", ".join(f"{name} = {value:.4g}" for name, value in values)
                where = f"at {share:.1%} of the starts, such as {example}"
                self._require(False, argument, f"{fault} {where}. {REMEDIES[fault]}", key)
            sound[faulty] = False

        refuse(~np.isfinite(starts).all(axis=1), 0.0, "starts", "", "is not a number")
        formulas = [("rates", name, rate) for name, rate in zip(self.state_units, self.rates, strict=True)]
        formulas += [
            ("along" if each.along else "at_end", each.name, each.excess) for each in self.constraints if each.judged
        ]
        formulas += [
            ("cost", "", self.cost_rate),
            ("ending" if self._declared.ending else "ends_when", "", self.clearance),
        ]
        results = self.function_of([formula for *_, formula in formulas])(starts).T
        for (argument, key, formula), values in zip(formulas, results, strict=True):
            refuse(~np.isfinite(values), 0.0, argument, key, "is not a number")
            if argument in ("ending", "ends_when"):
                refuse(values <= 0.0, 1.0 - self.probability, argument, key, "already holds")
            if argument == "along" and not uses([formula], self.u):
                refuse(values > 1e-12, 1.0 - self.probability, argument, key, "is already broken")
        return np.asarray(starts[sound])


def _in_their_order(sets: list[ControlSet]) -> list[ControlSet]:
    engines = [each for each in sets if isinstance(each, Engine)]
    if engines and (engines != sets[:1] or (sets[1:] and not engines[0].throttles)):
        raise InputError("may have one Thrust, which comes first. One that does not throttle must be alone.")
    if sum(len(each.controls) for each in sets) > MOST["controls"]:
        raise InputError(f"has over {MOST['controls']} values, which is the limit. A Thrust counts as four.")
    return sets


def _chance(stated: object) -> float:
    if not 0.0 < (chance := value_in(stated, "")) < 1.0:
        raise InputError('must be above 0 and below 100 %, as in "99 %".')
    return chance


def _label(text: object) -> str:
    if not (isinstance(text, str) and text.isprintable() and len(text) <= 200):
        raise InputError("must be one line of text, of at most 200 characters.")
    return text
