"""Closed-loop flights on the true motion. Latency, varying errors, pulses, diverts and cut-off are written afresh."""

from collections import deque
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Integers
from gcnet.core.mission.building import model_of
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.opening import opening_for
from gcnet.core.symbolic.period import LAST_STEP_SLACK, Ending, places
from gcnet.core.symbolic.symbols import substituted
from gcnet.sim.campaigns.true_body import fly_near_body
from gcnet.sim.campaigns.true_motion import LANES, true_motion_of
from gcnet.sim.flight.batches import Batch
from gcnet.sim.flight.dispersions import Errors


class TrueFlights(NamedTuple):
    """As in `Arrivals`, and the `steps` that the integrator took."""

    states: Array
    times: Array
    costs: Array
    endings: Integers
    values: Array
    steps: int


class _Formulas:
    """What is needed once a period, as functions of the true motion's arguments."""

    def __init__(self, model: SymbolicModel) -> None:
        arguments = true_motion_of(model).symbols
        sizes = {"asked": model.w, "u": model.u, "previous": model.previous, "parameters": model.p, "site": model.site}
        sizes |= {"tallies": list(model.tallies), "first": model.first, "optimum": [model.optimum]}
        self.rows = places({name: len(rows) for name, rows in sizes.items()})

        def compiled(outputs: list[Any], variables: list[Any]) -> Any:
            return hy.cfunc(list(map(hy.expression, outputs)), variables, opt_level=0, batch_size=1)

        self.accept = compiled([hy.logical_and(model.valid(model.u)), *model.acting(model.u)], model.u)
        self.tally = compiled(
            [0.0, *substituted(list(model.tallies.values()), [model.held], [model.period])], arguments
        )
        self.sense = compiled(
            [*substituted(model.sensed, model.w, true_motion_of(model).efforts), model.altitude], arguments
        )
        self.ask = compiled(model.actuators.asked, [*model.u, *model.p])


_formulas_of = lru_cache(maxsize=4)(_Formulas)


def _parameters(model: SymbolicModel, errors: Errors, durations: Array) -> Iterator[Array]:
    """At the first sample, and then through each period."""
    nominal, drifts, faults = model.nominal_parameters[:, None], model.drifts, model.faults
    kept = np.exp([-model.period / model.parameters[place].time for place in drifts])[:, None]
    spans = np.reshape([np.full(LANES, p.onset.within or durations) for p in model.parameters if p.onset], (-1, LANES))
    values, inertial = errors.parameters.copy(), list(map(model.p.index, model.inertial))
    spins = np.array([model.rotation_rate(own) for own in errors.parameters.T if inertial])
    for period, shocks in enumerate(errors.shocks()):
        values[faults] = np.where(
            errors.onsets * spans < period * model.period, errors.parameters[faults], nominal[faults]
        )
        if inertial:
            push = [1.0, 1.0j] @ errors.parameters[inertial] * np.exp(-1.0j * spins * (period - 0.5) * model.period)
            values[inertial] = push.real, push.imag
        yield values
        values[drifts] += (kept - 1.0) * (values - nominal)[drifts] + np.sqrt(1.0 - kept**2) * shocks


def fly_truly(batch: Batch) -> TrueFlights:
    """At most `LANES` flights."""
    model, flights = model_of(batch.mission), len(batch)
    controller, lanes = batch.controller, np.minimum(np.arange(LANES), flights - 1)
    motion, formulas, errors, count = true_motion_of(model), _formulas_of(model), batch.errors[lanes], len(model.x)
    held = {name: motion.held[rows] for name, rows in formulas.rows.items()}
    durations, deadlines = batch.durations[lanes], (batch.durations + batch.overrun)[lanes]
    outages, slack = errors.outages * durations, LAST_STEP_SLACK * model.period
    edges = np.vstack([outages, outages + errors.outage_duration, np.full(LANES, np.inf)])

    motion.start(batch.starts[lanes].T)
    motion.held[:], motion.endings[flights:] = 0.0, Ending.TIME_UP
    held["parameters"][:], held["first"][:], held["optimum"][:] = (
        next(parameters := _parameters(model, errors, durations)),
        motion.state[:count],
        batch.optima[lanes, 1],
    )
    under_way = deque(
        [(np.zeros_like(held["u"]), np.ones(LANES), np.ones(LANES))] * round(errors.latency / model.period)
    )
    below, noises = errors.divert_below.copy(), batch.errors.navigation(batch.durations, model.period)
    fly_until = partial(fly_near_body, motion, held["parameters"]) if model.body else motion.fly_until
    controller.start(flights)

    def edge(time: Array, shuts: Array) -> Array:
        times = np.vstack([edges, shuts])
        return np.asarray(np.where(times > time, times, np.inf).min(axis=0))

    def ask(command: Array, time: Array) -> None:
        working = 1.0 - ((outages <= time) & (time < outages + errors.outage_duration)).any(axis=0)
        held["asked"][:] = formulas.ask(np.vstack([command, held["parameters"]]))
        held["asked"][3 * model.actuators.turns :] *= working

    valves, full = list(model.actuators.pulsed), np.c_[list(model.actuators.pulsed.values())]
    channels = motion.state[count : count + len(motion.lagging)]
    for period, noise in enumerate(noises):
        if not (flying := motion.endings == Ending.FLYING).any():
            break
        now, seen = period * model.period, formulas.sense(motion.arguments)
        if model.diverts and len(due := np.flatnonzero(flying & (seen[-1] < below))):
            agreed = due[np.asarray(controller.divert(due, model.aim[:3] + errors.sites[:, due].T)) == 0]  # type: ignore[attr-defined]
            held["site"][:, agreed], below[due] = errors.sites[:, agreed], -np.inf
            seen = formulas.sense(motion.arguments)
        seen[-1] = durations - motion.time
        inputs = np.ascontiguousarray(seen[: len(model.inputs), :flights])
        inputs[: len(model.sensors)] += 0.0 if noise is None else noise
        if not period and model.actuators.opening:
            held["u"][:] = opening_for(model, inputs)[:, lanes]
            under_way = deque((held["u"].copy(), burn, valid) for _, burn, valid in under_way)
            channels[:] = formulas.ask(np.vstack([held["u"], held["parameters"]]))[motion.lagging]
        values, burn, _ = controller.command(inputs)
        accepted = formulas.accept(np.ascontiguousarray(values[:, lanes], float))
        under_way.append((accepted[1:], (np.ones(flights) * (1.0 if burn is None else burn))[lanes], accepted[0]))

        command, burn, valid = under_way.popleft()
        motion.endings[flying & ~((valid > 0.0) & (burn >= 0.0) & (burn <= 1.0))] = Ending.INVALID_COMMAND
        held["previous"][:], held["u"][:] = held["u"], command
        held["parameters"][:] = next(parameters)
        held["tallies"][:] = formulas.tally(motion.arguments)[1:]
        if model.actuators.axis:
            np.copyto(channels[:3], command[:3], where=~channels[:3].any(axis=0))
        stop = now + burn * model.period
        time_up = deadlines <= stop + slack
        end = np.where(time_up, deadlines, stop)
        shuts, pulse = now + model.period * np.abs(command[valves]) / full, command.copy()
        while True:
            pulse[valves] = np.sign(command[valves]) * full * (motion.time < shuts)
            ask(pulse, motion.time)
            if not ((early := edge(motion.time, shuts) < end) & (motion.endings == Ending.FLYING)).any():
                break
            fly_until(np.where(early, edge(motion.time, shuts), motion.time))
        fly_until(end)
        if valves:  # a sensor reads the mean of a pulse
            ask(command, motion.time)
        flying = motion.endings == Ending.FLYING
        motion.endings[flying & time_up] = Ending.TIME_UP
        motion.endings[flying & (burn < 1.0) & (stop <= deadlines + slack)] = Ending.CUT_OFF

    motion.close()
    own, values = slice(flights), motion.worst.T * [-1.0 if each.at_least else 1.0 for each in model.measures]
    state = motion.state[:, own].copy()
    return TrueFlights(state[:count].T, motion.time[own], state[-1], motion.endings[own], values[own], motion.steps)
