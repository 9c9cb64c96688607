"""The on-board prediction of the next sample, and how far from it the mission's errors can put a sample.

Both come from the model. The true motion and navigation are run for one period from many states, with one error at a
time at its extreme, and compared with what the flight code would have predicted.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.network.blocks import UNHURRIED
from gcnet.core.network.definition import Network
from gcnet.core.network.program import Program, registers_for
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.program import Formulas, Recorder, Term
from gcnet.core.symbolic.sensing import design_state, per_state
from gcnet.core.symbolic.symbols import substituted
from gcnet.export.image.sensor_changes import SensorChanges
from gcnet.export.image.short_rates import TERMS, ShortRates

CASES = 192
PARAMETER_SIGMAS = 6.0  # drawn once a flight
NOISE_SIGMAS = 7.5  # drawn each period: one sample in 10^13 lies beyond
MARGIN = 1.25  # for errors that act together, and for states between the cases
MODEL_MARGIN = 3.0  # on the error of the prediction itself, which grows fast outside the cases
LEAST_EFFORT_ERROR = 0.05  # tolerated although it is not declared; GCNET_UNKNOWN_EFFORT relies on it
CLOCK_ERROR = 0.02  # of a period, in the time to go
SETTLING_LAGS = 5.0

Rates = Callable[[Sequence[Any]], Sequence[Any]]
Rule = Callable[[Rates, Sequence[Any], float], list[Any]]


@dataclass(frozen=True, eq=False)
class Predictor:
    """`program` gives each input's change, then what an outage would take from each, the next efforts and the activity.

    `widths` has a row for each input, with the columns GCNET_ROW_NOISE to GCNET_ROW_CURVE. `left_out` tells the user
    what the program takes for zero, and why.
    """

    program: Program
    widths: Array
    efforts: int
    delay: int
    settling: int
    left_out: tuple[str, ...]


def _runge_kutta(rates: Rates, state: Sequence[Any], span: float, reaches: Sequence[float]) -> list[Any]:
    """The change by the midpoint rule, for one reach, or by the classical rule, for three."""
    slopes = [rates(state)]
    for reach in reaches:
        slopes.append(rates([x + (reach * span) * k for x, k in zip(state, slopes[-1], strict=True)]))
    if len(reaches) == 1:
        return [span * k for k in slopes[1]]
    return [(span / 6) * (a + d + 2.0 * (b + c)) for a, b, c, d in zip(*slopes, strict=True)]


def _leapfrog(rates: Rates, state: Sequence[Any], span: float, velocities: dict[int, int]) -> list[Any]:
    """The change from one evaluation, halfway along for each state whose rate is another state."""
    halfway = [x + (span / 2) * state[velocities[i]] if i in velocities else x for i, x in enumerate(state)]
    change = [span * k for k in rates(halfway)]
    pairs = ((i, velocities.get(i)) for i in range(len(state)))
    return [change[i] if j is None else span * (state[j] + 0.5 * change[j]) for i, j in pairs]


def _lack(formulas: Formulas) -> str:
    return f"the flight code cannot work out {', '.join(f'`{name}`' for name in sorted(formulas.lacking))}"


class _Study:
    """Cases of one period, one a column: states in the envelope, each under some command or none."""

    def __init__(self, network: Network, model: SymbolicModel) -> None:
        self.model, self.count = model, len(model.sensors)
        self.readings = True  # whether the program has room for the sensors' own formulas
        self.rates = self.onboard = Formulas(model.sunlit(model.rates), [*model.x, *model.w, *model.p])
        own, on = model.actuators, hy.expression("on")
        asked = own.weakened(own.asked, on)
        _, mean, last = own.followed(own.channels, asked, hy.expression(model.period))
        self.settled = Formulas([*own.efforts(asked), *asked], [*model.u, on, *model.p])
        # The mean efforts, the last ones, and the last channels.
        self.effort = Formulas([*own.efforts(mean), *own.efforts(last), *last], [*model.u, on, *own.channels, *model.p])
        self.sensed = Formulas(model.sensed, [*model.x, *model.w, *model.p, *model.site])

        random = np.random.default_rng(0)
        self.states = np.tile(self._region(network, random), 2)
        offsets = np.zeros((2, CASES, len(network.origin)))
        if model.orbit:  # whose head reads them
            offsets[..., :6] = self.states[:6, :CASES].T * model.orbit.scale
        given = replace(network.context(offsets), periods=UNHURRIED)
        outputs = 4.0 * random.standard_normal((2, CASES, len(network.layers[-1].bias)))
        self.commands, self.earlier = (np.pad(u.T, ((0, 0), (CASES, 0))) for u in network.commands_for(given, outputs))
        if own.axis and model.engine and (rate := model.engine.slew_rate):  # the axis is never far behind
            behind = math.sin(min(2.0 * rate * (model.lag + model.period), 1.5))
            axes = self.commands[:3, CASES:] + behind * self.earlier[:3, CASES:]
            self.earlier[:3, CASES:] = axes / np.linalg.norm(axes, axis=0)
        self.on = np.repeat([0.0, 1.0], CASES)
        self.sites = model.divert(random.standard_normal((2 * CASES, 3)) + np.array([4.0, 0.0, 0.0]))[0].T
        self.nominal = model.nominal_parameters
        self.samples, after = self.sampled(self.nominal)
        self.inputs, self.changes = self._inputs(self.samples), SensorChanges(model, self.samples, after)

    def _region(self, network: Network, random: np.random.Generator) -> Array:
        model, size = self.model, len(network.origin)
        points = model.starts(1.5 * random.standard_normal((CASES, model.start_draws)))
        if (envelope := network.envelope) and envelope.states is not None and envelope.states.shape[1] == len(model.x):
            return np.resize(envelope.states, points.shape).T
        if not (envelope and model.sees_states):
            points[::2] = np.where(np.isnan(model.aim), points[::2], model.aim)
            return (points + random.uniform(-0.3, 0.3, points.shape) * per_state(model, 1.0 / network.scale)).T
        ball, which = random.standard_normal((CASES, size)), np.arange(CASES) % len(envelope.centres)
        ball /= np.linalg.norm(ball, axis=1, keepdims=True)
        states = network.origin + (envelope.centres[which] + np.matvec(envelope.axes[which], ball)) / network.scale
        if network.track:
            states[:, : network.track.values.shape[1]] += network.track(states[:, -1])
        return np.vstack([points[: CASES // 8], states[CASES // 8 :, : self.count]]).T

    def _settled(self, commands: Array, parameters: Array) -> list[Array]:
        """The efforts and the channels, once they have followed these commands."""
        return np.split(self.settled(commands, self.on, np.tile(parameters[:, None], 2 * CASES)), 2)

    def _inputs(self, samples: Array) -> Array:
        """The first registers."""
        time = [self.on] * (self.model.finish is Finish.TIME)
        commands = np.vstack([self.commands, *[self.on] * (4 - len(self.commands))])
        lagging = self._settled(self.earlier, self.nominal)[1:] * self.model.actuators.lagging
        return np.vstack([samples, *time, commands, *lagging])

    def program(self, rule: Rule) -> Program | None:
        """From the `onboard` rates, or None if it is too large."""
        model, recorder, nominal = self.model, Recorder(self.inputs), self.nominal.tolist()
        given, commands = recorder.inputs[: len(model.inputs)], recorder.inputs[len(model.inputs) :]
        state = design_state(model, given)
        on, count = commands[3] if model.engine and not model.engine.throttles else 1.0, len(model.w)
        held = recorder.inputs[-count:] if model.actuators.lagging else [0.0] * count
        found = self.effort.recorded([*commands[: len(model.controls)], on, *held, *nominal])
        mean, last, efforts = found[:count], found[count : 2 * count], found[2 * count :] * model.actuators.lagging

        def change(effort: Sequence[Any], last: Sequence[Any]) -> Any:
            def rates(at: Sequence[Any]) -> list[Any]:
                return self.onboard.recorded([*at, *effort, *nominal])

            return self.changes(given, state, rule(rates, state, model.period), last, exact=self.readings)

        whole, clock = change(mean, last), [-model.period] * (model.finish is Finish.TIME)
        drive, none = [0.0] * len(model.inputs), [0.0] * len(mean)
        if model.outages or model.shade:  # it cannot tell the one from the other
            drive[: self.count] = [a - b for a, b in zip(whole, change(none, none), strict=True)]
        gains = [x.gain if isinstance(x, Term) and 1e-6 < abs(x.gain) < 1e12 else 1.0 for x in (*whole, *clock)]
        outputs = [*whole, *clock, *drive, *efforts, self._activity(mean)]
        return recorder.finished(outputs, 2 * gains + [1.0] * (len(efforts) + 1), registers_for(len(model.inputs)))

    def first_program(self, rule: Rule) -> tuple[Program, tuple[str, ...]]:
        """One that fits the flight code, and what it leaves out."""
        program, left_out = self.program(rule), list[str]()
        if (lost := self.rates.left_out & self.model.sensor_of.keys()) or not program:
            self.readings = False
            left_out += self._shorten(rule, lost)
            self.readings = True
            if not (program := self.program(rule)):
                self.readings = False
                program = self.program(rule)
                left_out.append("the change of each sensor that is no state, since the formulas are too large")
        assert program
        left_out += [f"a part of the commands' effect, since {_lack(self.effort)}"] * bool(self.effort.left_out)
        return program, (*self.changes.left_out, *left_out)

    def _shorten(self, rule: Rule, lost: set[int]) -> list[str]:
        """Puts fitted rates `onboard`: those that are `lost`, or else the long ones too, or else all."""
        if (fits := self.program(rule)) and not lost:
            return []
        model, known = self.model, self.model.sensor_of.keys()
        rates = substituted(model.sunlit(model.rates), model.p, self.nominal.tolist())
        cases = np.vstack([self.states, self._settled(self.commands, self.nominal)[0]])
        short, every = ShortRates(rates, [*model.x, *model.w], cases), {i for i in known if rates[i] not in model.x}
        for places in ([lost] if fits else []) + [lost | ({*short.long} & known), every]:
            for most in TERMS if places else ():
                fitted, error = short.fitted(places, most)
                self.onboard = Formulas(fitted, [*model.x, *model.w, *model.p])
                if self.program(rule):
                    names = ", ".join(model.states[place].name for place in sorted(places))
                    why = _lack(self.rates) if fits else "the equations are too large for the flight code"
                    return [
                        f"up to {100 * error:.2g} % of the rate of {names}, for which it has a short fit, since {why}"
                    ]
        raise InputError(
            f"{model.name}: even a short fit of its rates is too large for the flight code. Use fewer states."
        )

    def _activity(self, efforts: Sequence[Any]) -> Any:
        """The size of the effort, which is about 1 at its greatest."""
        values = self._settled(self.commands, self.nominal)[0]
        for effort, own in zip(efforts, values, strict=True):
            if own.any() and (np.abs(values) <= 1.000001 * own).all():
                return effort / float(own.max())
        shares = [w / most for w, most in zip(efforts, np.abs(values).max(axis=1).tolist(), strict=True) if most]
        return sum(share * share for share in shares) ** 0.5

    def sampled(
        self, parameters: Array, gains: tuple[float, float] = (1.0, 1.0), *, diverted: bool = False
    ) -> tuple[Array, Array]:
        """What the sensors truly give before and after the period, with `gains` on the efforts in its two halves."""
        columns, still = np.tile(parameters[:, None], 2 * CASES), np.zeros_like(self.sites)
        state, (earlier, held) = self.states, self._settled(self.earlier, parameters)
        mean, last, _ = np.split(self.effort(self.commands, self.on, held, columns), 3)
        for effort in (gain * mean for gain in gains):
            step = _runge_kutta(partial(self._true_rates, effort, columns), list(state), self.model.period / 2, RK4)
            state = state + np.array(step)
        after = self.sensed(state, np.mean(gains) * last, columns, self.sites if diverted else still)
        return self.sensed(self.states, earlier, columns, still), after

    def _true_rates(self, effort: Array, parameters: Array, state: Sequence[Any]) -> list[Any]:
        return list(self.rates(*state, effort, parameters))

    def misfit(self, program: Program, parameters: Array, *, diverted: bool = False) -> Array:
        """How far the next sample is from the prediction."""
        before, after = self.sampled(parameters, diverted=diverted)
        return np.asarray(after - before - program(self._inputs(before))[: self.count])

    def response(self, program: Program, errors: Array) -> Array:
        """For each sensor's error, as (errors, sensors, cases): how it alters the predicted change."""
        plain = program(self.inputs)[: self.count]
        return np.array(
            [program(self._inputs(self.samples + e[:, None]))[: self.count] - plain for e in np.diag(errors)]
        )

    def declared(self, program: Program) -> Array:
        """What the errors of parameters add to the misfit."""
        parameters, period, plain = self.model.parameters, self.model.period, self.misfit(program, self.nominal)
        true = self.nominal + [0.0 if parameter.onset else parameter.shift for parameter in parameters]
        shifted, squares = self.misfit(program, true), np.zeros_like(plain)
        for parameter, axis in zip(parameters, np.eye(len(parameters)), strict=True):
            reach = parameter.spread * (1.0 if parameter.uniform else PARAMETER_SIGMAS)
            if reach := reach + abs(parameter.shift) * bool(parameter.onset):
                ends = [np.where(axis, np.maximum(true + side, parameter.least), true) for side in (-reach, reach)]
                errors = [self.misfit(program, end, diverted=self.model.diverts) - shifted for end in ends]
                squares += np.square(errors).max(axis=0)
            if parameter.time:
                reach = NOISE_SIGMAS * parameter.spread * math.sqrt(-math.expm1(-2.0 * period / parameter.time))
            if parameter.time or parameter.onset:  # it moves the sample by itself
                squares += (self.sampled(true + reach * axis)[0] - self.sampled(true)[0]) ** 2
        if self.model.actuators.pulsed:  # the prediction takes a pulse's mean, and the shortest comes earliest
            squares += (2.0 * (self.sampled(true, (2.0, 0.0))[1] - self.sampled(true)[1])) ** 2
        return np.abs(shifted - plain) + np.sqrt(squares)


MIDPOINT, RK4 = (0.5,), (0.5, 0.5, 1.0)


def _greatest(values: Array) -> Array:
    """Over the cases, of which some may lie where the model is not defined."""
    return np.asarray(np.where(np.isfinite(values), np.abs(values), 0.0).max(axis=-1))


def _widths(study: _Study, program: Program, least: Array) -> tuple[Array, bool]:
    """The widths of the gate, and whether the prediction's own error is the lesser part of them."""
    model = study.model
    echoes = study.response(program, model.noise) + np.diag(model.noise)[:, :, None]
    noise = np.maximum(NOISE_SIGMAS * np.hypot(model.noise, _greatest(np.linalg.norm(echoes, axis=0))), least)
    own, declared = MODEL_MARGIN * np.abs(study.misfit(program, study.nominal)), MARGIN * study.declared(program)
    effect = _greatest(study.sampled(study.nominal)[1] - study.sampled(study.nominal, (0.0, 0.0))[1])

    activity, total = program(study.inputs)[-1, CASES:], own + declared
    drift = _greatest(total[:, :CASES]) + effect * bool(
        model.lag and (model.outages or model.shade)
    )  # the lag hides an outage's end
    effort = _greatest(np.maximum(total[:, CASES:] - drift[:, None], 0.0) / np.maximum(activity, 1e-3))
    effort = np.maximum(effort, LEAST_EFFORT_ERROR * effect)
    curve = _greatest(np.abs(study.response(program, drift + effort + noise / NOISE_SIGMAS)).sum(axis=0))
    accurate = (_greatest(own) <= noise + np.maximum(_greatest(declared), LEAST_EFFORT_ERROR * effect)).all()
    return np.column_stack([noise, drift, effort, curve]), bool(accurate)


def predictor_of(network: Network, model: SymbolicModel, least: Array) -> Predictor:
    """`least` is the error in each sensor that is tolerated although it is not declared.

    A point mass gets the cheapest rule, to keep its step short. Any other model gets the first that is accurate enough.
    """
    study = _Study(network, model)
    velocities = {i: j for i, rate in enumerate(model.rates) for j, x in enumerate(model.x) if rate == x}

    def leapfrog(rates: Rates, state: Sequence[Any], span: float) -> list[Any]:
        return _leapfrog(rates, state, span, velocities)

    program, left_out = study.first_program(leapfrog)
    with np.errstate(all="ignore"):
        widths, accurate = _widths(study, program, least)
        for reaches in () if model.is_point_mass or model.orbit else (MIDPOINT, RK4):
            if not accurate and (finer := study.program(partial(_runge_kutta, reaches=reaches))):
                program, (widths, accurate) = finer, _widths(study, finer, least)
    clock = [[CLOCK_ERROR * model.period, 0.0, 0.0, 0.0]] * (model.finish is Finish.TIME)
    delay = round(model.latency / model.period)
    settling = delay + math.ceil(SETTLING_LAGS * model.lag / model.period)
    return Predictor(
        program, np.vstack([widths, *clock]), len(model.w) * model.actuators.lagging, delay, settling, left_out
    )
