"""From a `Model` to its expressions. Each part adds its own, and what is left unsaid is derived."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.mission.fields import MAX_STEPS, check_name
from gcnet.core.mission.schema import Frame
from gcnet.core.modelling.actuators import declare_actuators
from gcnet.core.modelling.arguments import Function, called, names_in, takes_time, unknown
from gcnet.core.modelling.baseline import baseline_of
from gcnet.core.modelling.body import check_ending, declare_body
from gcnet.core.modelling.controls import control_set_of, with_vectors
from gcnet.core.modelling.endings import ending_of
from gcnet.core.modelling.errors import Bias, Error, Gain, Noise
from gcnet.core.modelling.formula import expression_of
from gcnet.core.modelling.limits import Cost, Limit, Target, limits_of
from gcnet.core.modelling.model import FLAT_FRAME, FORMS, BodyFrame, Model, Roles
from gcnet.core.modelling.orbit import Orbit, fitted_to_its_start
from gcnet.core.modelling.quantities import amount, positive, value_in, whole
from gcnet.core.modelling.reader import MOST, Blaming, Reader, by_argument, checked_name, checked_unit, for_each_state
from gcnet.core.modelling.sensors import declare_sensor_errors, declare_sensors
from gcnet.core.modelling.starts import sound_starts, start_of
from gcnet.core.modelling.tolerances import settle, typical_start
from gcnet.core.modelling.values import parameter_of
from gcnet.core.symbolic.controls import ControlSet, Engine
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import Finish, SymbolicModel, Variable
from gcnet.core.symbolic.smoothness import smoothness_of
from gcnet.core.symbolic.symbols import Expression, length, uses
from gcnet.core.symbolic.target import Motion
from gcnet.core.symbolic.varying import WHITE

SAMPLE = 2000  # starts on which a model is tried when it is read
VERDICT_ROWS = ("arrival", "ending", "latest_cutoff", "divert", "envelope", "extra_propellant")


class DeclaredModel(SymbolicModel):
    """Rates and the cost see what the actuators really give, and limits see the commands."""

    def __init__(self, declared: Model, name: str, blaming: Blaming = by_argument, *, tried: bool = True) -> None:
        """One that is `tried` is refused where a sample of its starts shows a fault."""
        self.reader = Reader(declared, blaming)
        read, table = self.reader.read, self.reader.table
        states = table("states", lambda name, unit: Variable(name, checked_unit(unit)))
        sets, parameters = table("controls", control_set_of), table("parameters", parameter_of)
        self.reader.refuse_clashes(states=states, controls=sets, parameters=parameters)
        for key in declared.parameters:  # one fault strikes one of the names in its key
            own = names_in(key)
            parameters |= {
                name: parameters[name]._replace(source=" ".join(own)) for name in own if parameters[name].onset
            }
        self.state_units = {name: state.unit for name, state in states.items()}
        taken = {*states, *sets, *parameters}
        clock = [Variable("elapsed_time" if "t" in taken else "t", "s")] * takes_time(
            vars(declared) | {"starts": None, "two_body": None}
        )
        super().__init__(
            [*states.values(), *clock], read("controls", lambda stated: _in_their_order(with_vectors(stated, sets)))
        )
        self.clock = len(states) if clock else None
        self.sense(list(states.values()), self.x[: len(states)])
        self._name_values({name: self.parameter(parameter) for name, parameter in parameters.items()})

        self.name = read("name", lambda stated: check_name(name if stated is None else str(stated)))
        self.probability, self.confidence = (read(name, _chance) for name in ("probability", "confidence"))
        self.launch_speed, self.two_body = read("launch_speed", lambda speed: amount(speed, "m/s")), declared.two_body
        read("frame", self._state_frame)
        self.rates = read("rates", self._rates) + [hy.expression(1.0)] * len(clock)
        self.motion = read("roles", self._motion)
        read("target", self._state_target)
        read("body", lambda body: declare_body(self, body))
        declare_sensors(self)
        self._state_times()
        self.cost = read("cost", self._cost)
        self._state_errors()
        declare_sensor_errors(self)
        declare_actuators(self)
        start, draws = start_of(self.reader, self.state_units)
        self._starts, self.start_draws = (
            hy.cfunc(start + [hy.expression(0.0)] * len(clock), draws, opt_level=0, batch_size=1),
            len(draws),
        )
        self.start = self.starts(np.zeros((1, len(draws))))[0]
        self.orbit = self.orbit and read("target", lambda _: fitted_to_its_start(self))
        read("body", lambda _: check_ending(self))
        self._state_limits()
        self.baseline = read("baseline", lambda law: None if law is None else baseline_of(self, law))
        self._state_aim(sound_starts(self, self.sample()) if tried else self.sample())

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
        known |= dict(zip(self.actuators.axis, commands, strict=False))
        known |= dict(zip([*self.w, *self.p, self.optimum], [*efforts, *self.nominal_parameters, 1.0], strict=True))
        return np.array([known.get(symbol, 0.0) + np.zeros(len(states)) for symbol in self.symbols])

    def statement(self) -> list[object]:
        """All that the model says, to compare two loadings of it."""
        arrays = self.noise, self.outlier_size, self.sample()[:8]
        stated: list[object] = [value for value in vars(self).values() if isinstance(value, str | float | int | None)]
        stated += [
            self.states,
            self.sensors,
            self.controls,
            self.parameters,
            self.rates,
            self.cost,
            self.cost_rate,
            self.clearance,
        ]
        stated += [self.effort, self.sensed, self.tallies, self.totals, [vars(measure) for measure in self.measures]]
        stated += [vars(self.actuators)]
        stated += [self.final_cost, self.baseline] * bool(self.baseline or self.final_cost != hy.expression(0.0))
        return [self.name, *stated, *(array.tobytes() for array in arrays)]

    def of_efforts(self, function: Function) -> Any:
        return called(function, self.arguments | {"u": self._acting}, self.goal)

    def of_commands(self, function: Function) -> Any:
        return called(function, self.arguments, self.goal)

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

    def sensor_places(self, key: object, *, needed: bool = True) -> tuple[int, ...]:
        """Of the sensors that a key names, or that read the states or the role which it names."""
        names, places = [sensor.name for sensor in self.sensors], list[int]()
        for name in names_in(str(key)):
            if not (self.sees_states or name in (*names, *self.state_units, *Motion._fields)):
                raise unknown(name, "sensor", dict.fromkeys(names))
            states = () if name in names else self.places_of(name, needed=needed)
            if hidden := [self.states[place].name for place in states if place not in self.sensor_of]:
                raise InputError(f"no sensor gives the state {hidden[0]}. Name one of {', '.join(names)}.")
            places += [names.index(name)] if name in names else [self.sensor_of[place] for place in states]
        return tuple(places)

    def _name_values(self, parameters: Mapping[str, Expression]) -> None:
        commanded, first = dict[str, Expression](), 0
        self._acting, self.efforts_of = dict[str, Expression](), dict[str, slice]()
        for each, command in self.by_set(self.u):
            own = slice(first, first := first + len(each.efforts(command)))
            singly = {control.name: slice(at, at + 1) for at, control in enumerate(each.controls, own.start)}
            self.efforts_of |= {each.name: own} if each is self.engine else singly
            commanded |= each.named(command, self.effort[own])
            self._acting |= each.named(command, self.w[own])
        self.arguments = {"s": dict(zip(self.state_units, self.x, strict=False)), "u": commanded, "p": parameters}
        self.arguments["clock"] = {} if self.clock is None else {"t": self.x[self.clock]}

    def _state_frame(self, frame: object) -> None:
        if not isinstance(frame, BodyFrame):
            self.frame = _label(frame)
            return
        self.labels = Frame(**{key: value for key, value in vars(frame).items() if key != "rotation_rate"})
        self.centred, self.frame = (stated := frame.rotation_rate) is not None, FLAT_FRAME
        if self.centred:
            self.spin = expression_of(self.of_efforts(stated) if callable(stated) else value_in(stated, "rad/s"))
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
        rockets = self.engine and len(self.state_units) == 7 and self.states[6].unit == "kg"  # else maybe a tank's
        motion = Motion(position, velocity, stated["mass"] or (6,) * bool(rockets))
        units = [
            {state.unit for state in motion.of(role, self.states)} - {unit}
            for role, unit in zip(Motion._fields, ("m", "m/s", "kg"), strict=True)
        ]
        if roles and (any(units) or len(position) != len(velocity) or len(position) > 3 or len(motion.mass) > 1):
            raise InputError("needs up to three states in m, as many in m/s, and at most one in kg.")
        return motion

    def _state_target(self, target: object) -> None:
        if isinstance(target, Orbit):
            target.declare(self)
        elif target is not None:
            if not isinstance(target, Target) or len(self.motion.position) != 3:
                raise InputError(
                    "must be a Target(...) or an Orbit(...), with three states of position. Name them in `roles`."
                )
            self.target = target.site()
        if self.engine and (self.engine.tilt or self.engine.arrival_tilt):
            self.needs_target("a limit on a Thrust's tilt")

    def _state_errors(self) -> None:
        """The parameters of `errors` come first, and those of the short forms last."""
        declared, own = self.reader.declared, len(self.p)
        listed = isinstance(declared.errors, list | tuple) and all(isinstance(each, Error) for each in declared.errors)
        self.reader.require(listed, "errors", 'must be a list, as in [Gain("2 %"), Noise("position", "0.2 m")].')
        kinds = [(type(each).__name__, getattr(each, "of", None), each.course) for each in declared.errors]
        for error, kind in zip(declared.errors, kinds, strict=True):
            self.reader.require(kinds.count(kind) == 1, "errors", f"has {kind[0]} twice. Keep one.")
            self.reader.read("errors", lambda _, error=error: error.declare(self))  # type: ignore[misc]
        self.p, self.parameters = self.p[own:] + self.p[:own], self.parameters[own:] + self.parameters[:own]
        if isinstance(declared.gain_error, Mapping):
            self.reader.table("gain_error", lambda name, size: Gain(size, name).declare(self))
        elif declared.gain_error or not any(isinstance(each, Gain) for each in declared.errors):
            self.reader.read("gain_error", lambda size: Gain(size).declare(self))
        self.reader.table("noise", lambda name, size: Noise(name, size).declare(self))
        self.reader.table("bias", lambda name, size: Bias(name, size).declare(self))
        for each in (self.parameters[place] for place in self.drifts):
            brief = f"has a drift whose time is shorter than the period. Give {each.name} {self.period:g} s or more."
            self.reader.require(
                not WHITE < each.time < self.period,
                "parameters" if each.name in self.arguments["p"] else "errors",
                brief,
            )

    def _rates(self, function: Any) -> list[Expression]:
        rates = for_each_state(self.of_efforts(function), self.state_units)
        if idle := [name for name, own in self.efforts_of.items() if not uses(rates, self.w[own])]:
            raise InputError(f"no rate depends on the control {', '.join(idle)}. Use it there, or remove it.")
        return rates

    def _state_times(self) -> None:
        read, require = self.reader.read, self.reader.require
        self.period, self.latency = (read(name, lambda time: amount(time, "s")) for name in ("period", "latency"))
        ending, arguments = ending_of(self.reader)
        read(arguments[0], lambda _: ending.declare(self))
        duration = self.duration if self.duration is not None else MAX_STEPS * self.period
        require(0.0 < self.period < duration, "period", f"must be above zero and below `{arguments[-1]}`. Check both.")
        too_many = f"gives over {MAX_STEPS:,} periods in a flight, which is the limit. Lengthen it."
        require(duration <= MAX_STEPS * self.period, "period", too_many)
        late = self.latency / self.period
        exact = abs(late - round(late)) < 1e-6 and self.latency < duration
        require(exact, "latency", f"must be a whole number of periods of {self.period:g} s, within the flight.")

    def _cost(self, cost: object) -> Variable:
        if isinstance(cost, Cost):
            cost.declare(self)
            return Variable(checked_name(cost.name), checked_unit(cost.unit))
        if not (isinstance(cost, str) and cost == "time"):
            raise InputError(f'must be "time", or a name, a unit and a rate, as in {FORMS["Cost"]}.')
        if self.finish is Finish.TIME:
            raise InputError("is the time, which `duration` fixes. Give `ends_when` and `within`, or another cost.")
        self.cost_rate = hy.expression(1.0)
        return Variable("time", "s")

    def _own_measures(self) -> Iterator[Measure]:
        """Those of the target and of the controls."""
        if self.target:
            yield from self.reader.read("target", lambda stated: list(limits_of(stated, self)))
        yield from self.orbit.measures(self.x) if self.orbit else ()
        if self.orbit or (self.target and self.target.up is None):
            radius = length(self.motion.of("position", self.x))
            self.gauges += (Measure("lowest_radius", "m", radius, 0.0, 1.0, along=True, at_least=True),)
        yield from self.body.limits if self.body else ()
        for each in self.control_sets:
            yield from each.measures(self)
        if self.reader.declared.extra_propellant is not None:
            (mass,), most = self.reader.read(
                "extra_propellant", lambda most: (self.places_of("mass"), amount(most, ""))
            )
            spent = (self.first[mass] - self.x[mass]) / self.optimum - 1.0
            yield Measure("extra_propellant", "", spent, most, max(most, 0.01))

    def _state_limits(self) -> None:
        def add(name: str, stated: object, along: bool) -> None:
            if not isinstance(stated, Limit):
                raise InputError(f"is not a limit. Write one as in {FORMS['AtMost']}, or with AtLeast or Within.")
            for measure in stated.measures(self, name, along):
                if measure.name in taken:
                    raise InputError("names another row of the verdict too. Rename it.")
                taken.add(measure.name)
                measures.append(measure)

        measures = list(self._own_measures())
        reversals = self.reader.read("reversals", lambda most: whole(most, MAX_STEPS))
        roughness = self.reader.read("roughness", lambda most: positive(value_in(most, ""), ""))
        self.smoothness = smoothness_of(self, reversals, roughness or 0.0)
        self.gauges += self.smoothness
        taken = {*VERDICT_ROWS, self.cost.name, *(each.name for each in (*measures, *self.gauges))}
        self.reader.table("at_end", lambda name, stated: add(name, stated, False))
        self.reader.table("along", lambda name, stated: add(name, stated, True))
        aimless = "is missing, so a flight of fixed `duration` has nothing to reach. Give at least one limit."
        self.reader.require(
            measures or self.finish is Finish.EVENT or uses([self.final_cost], self.x), "at_end", aimless
        )
        self.measures = tuple(sorted(measures, key=lambda each: (each.along, each.kept)))

    def _state_aim(self, starts: Array) -> None:
        self.aim = np.full(len(self.x), np.nan)
        if self.target:
            self.aim[[*self.motion.position, *self.motion.velocity]] = [*self.target.position, *self.target.velocity]
        aimed = self.target or self.orbit
        if not aimed or any(each.margin is None or each.when is not None for each in self.measures):
            self.aim, self.measures = settle(self, starts)
            self.start = self.start if aimed else typical_start(starts, self.aim)
        for each in self.measures:
            self.reader.require(
                each.margin != 0.0, "at_end", "allows no miss at all. Give a tolerance above zero.", each.name
            )

    def function_of(self, formulas: Sequence[Expression]) -> Callable[[Array], Array]:
        """From states to the formulas, one a row, with nominal parameters and each control in the middle."""
        compiled = hy.cfunc(list(formulas), self.symbols, opt_level=0, batch_size=1)
        rest = self.cases(self.start[None])[len(self.x) :]
        return lambda states: compiled(np.ascontiguousarray(np.vstack([states.T, rest.repeat(len(states), 1)]))).T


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
