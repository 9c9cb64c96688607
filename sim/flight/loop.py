"""The flight loop: sense, command, actuate and step, for a block of flights in lock step."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gcnet.core.arrays import Array, Flags, Integers, aligned_zeros
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.fields import MAX_STEPS
from gcnet.core.symbolic.conditions import onset_times, outage_edges
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.opening import opening_for
from gcnet.core.symbolic.period import FIRST, LAST_STEP_SLACK, Ending
from gcnet.core.symbolic.step_size import MOST_SUBSTEPS
from gcnet.sim.controllers.interface import Controller, Diverting, first_command
from gcnet.sim.flight.body import Surroundings
from gcnet.sim.flight.dispersions import Errors, no_errors
from gcnet.sim.flight.endings import failed
from gcnet.sim.flight.plant import AT_ONCE, LANES, Plant, plant_of

END_CHECK_INTERVAL = 8  # periods between looks at whether a block of several flights has ended


@dataclass(frozen=True, eq=False)
class Monitors:
    """What was watched along each flight, one a row.

    `values` has each of the model's measures: at the end, or its worst along the flight. `shares` are the fractions of
    their margin that were used, and `figures` the model's gauges. `sensed`, `status` and `measures` are kept for the
    recorded periods, with one flight a column, and `measures` once more for the end.
    """

    values: Array
    shares: Array
    figures: dict[str, Array]
    alarms: Integers  # periods with a status other than 0
    warnings: Integers  # those of them in which guidance found itself outside its envelope, or amiss
    warning_time: Array  # of the first of those or of a vehicle that is not as verified, or NaN
    first_alarm: Integers
    sensed: Array
    status: Integers
    measures: Array


@dataclass(frozen=True, eq=False)
class Block:
    """How each flight ended, in SI units. A failed flight has the last state and time before it failed.

    `sites` are how far the target was moved, and `refused` says whose guidance would not follow. `path` (periods,
    states, flights) and `commands` (periods, commands, flights) hold the true state at the start of each recorded
    period and the command computed in it. After a flight's end, its state stays as it was.
    """

    states: Array
    times: Array
    costs: Array
    endings: Integers
    sites: Array
    refused: Flags
    path: Array
    commands: Array
    monitors: Monitors | None

    @property
    def failed(self) -> Flags:
        return failed(self.endings)


def period_count(duration: float, period: float) -> int:
    """How many periods a flight of this duration begins."""
    periods = duration / period
    if not periods <= MAX_STEPS:
        raise InputError(
            f"A flight of {duration:g} s at a guidance period of {period:g} s takes {periods:.3g} periods, "
            f"and the limit is {MAX_STEPS:,}. Check the time of flight, or lengthen guidance.period."
        )
    return max(math.ceil(periods - LAST_STEP_SLACK / 2), 1)


def _delay(latency: float, period: float) -> int:
    periods = round(latency / period)
    if not math.isclose(periods * period, latency, rel_tol=1e-6):
        raise InputError(f"dispersions.latency is {latency:g} s. Make it a whole number of periods of {period:g} s.")
    return periods


def check_starts(model: SymbolicModel, states: Array, durations: Array) -> None:
    """Refuse starts that cannot be flown."""
    if not len(states) or states.shape[1:] != (len(model.states),) or durations.shape != (len(states),):
        raise InputError(
            f"Mission {model.name!r} needs at least one start of {len(model.states)} values, and a duration for "
            f"each. The starts have the shape {states.shape}, and the durations {durations.shape}."
        )
    usable = np.isfinite(states).all(axis=1) & np.isfinite(durations) & (durations >= 0)
    if not usable.all():
        raise InputError(f"Start {np.argmin(usable) + 1} needs finite values and a duration that is not negative.")


class _Side:
    """The plant's arguments, with the views that the loop needs. Two sides take turns as input and output."""

    def __init__(self, plant: Plant, initial: dict[str, ArrayLike], flights: int) -> None:
        self.arguments = aligned_zeros(plant.height, -(-flights // LANES) * LANES)
        own = self.arguments[:, :flights]
        self.rows = {name: own[place] for name, place in plant.rows.items()}
        for name in initial.keys() & self.rows.keys():
            self.rows[name][:] = initial[name]
        self.arguments[:, flights:] = own[:, :1]
        self.arguments[plant.rows["ending"]] = Ending.TIME_UP  # the padding never flies, and the flights do not yet
        self.carried, self.inputs = self.arguments[: plant.carried], self.rows["inputs"]
        self.command, self.burn, self.status = self.rows["command"], self["burn"], self["status"]

    def __getitem__(self, name: str) -> Array:
        row: Array = self.rows[name][0]
        return row


class _Diverts:
    """Tells guidance of each site that has moved. Where it refuses, the site stays."""

    def __init__(self, model: SymbolicModel, controller: Controller, errors: Errors) -> None:
        self.target, self.waiting = model.aim[:3], errors.divert_below > -np.inf
        self.pending = model.diverts and bool(self.waiting.any())
        self.refused = np.zeros(len(errors), bool)
        if isinstance(controller, Diverting):
            self.divert = controller.divert
        elif self.pending:
            raise InputError(f"Mission {model.name!r} has a [divert], so its controller needs a method `divert`.")

    def tell(self, now: _Side, then: _Side) -> None:
        if len(due := np.flatnonzero(self.waiting * now["diverted"])):
            self.waiting[due] = False
            self.pending = bool(self.waiting.any())
            self.refused[due] = np.asarray(self.divert(due, self.target + now.rows["sites"][:, due].T)) != 0
            now.rows["sites"][:, self.refused] = then.rows["sites"][:, self.refused] = 0.0


class _Recorder:
    """Keeps the wanted periods."""

    def __init__(self, model: SymbolicModel, record: ArrayLike | None, flights: int, monitor: bool) -> None:
        self.wanted = [*([] if record is None else np.asarray(record, dtype=np.int64).tolist()), -1]
        self.kept, self.monitor, count = 0, monitor, len(self.wanted) - 1
        self.path, self.commands = (np.empty((count, len(part), flights)) for part in (model.states, model.controls))
        self.sensed = np.empty((count * monitor, len(model.inputs), flights))
        self.measures = np.empty(((count + 1) * monitor, len(model.measures), flights))
        self.status = np.zeros((count * monitor, flights), dtype=np.int64)

    def keep(self, rows: int | slice, now: _Side, inputs: Array, values: Array, status: ArrayLike) -> None:
        self.path[rows], self.commands[rows] = now.rows["state"], values
        if self.monitor:
            self.sensed[rows], self.status[rows], self.measures[rows] = (
                inputs,
                status,
                now.rows["measures"][: self.measures.shape[1]],
            )
        self.kept += 1


def _monitors(model: SymbolicModel, now: _Side, recorder: _Recorder) -> Monitors:
    measures, gauges = model.measures, model.gauges
    signs = [-1.0 if measure.at_least else 1.0 for measure in (*measures, *gauges)]
    unseen = (now.rows["worst"] == FIRST["worst"]) & np.c_[[each.when is None for each in (*measures, *gauges)]].astype(
        bool
    )
    values = np.where(unseen, now.rows["measures"], now.rows["worst"] * np.c_[signs])
    figures = dict(zip((gauge.name for gauge in gauges), values[len(measures) :], strict=True))
    alarms, warnings, first = (now[name].astype(np.int64) for name in ("alarms", "warnings", "alarm"))
    values, shares = (rows[: len(measures)].T.copy() for rows in (values, now.rows["shares"]))
    warned = np.where(now["warned"], now["warned"] - AT_ONCE, np.nan)
    return Monitors(
        values, shares, figures, alarms, warnings, warned, first, recorder.sensed, recorder.status, recorder.measures
    )


def fly_block(
    mission: AnyMission,
    controller: Controller,
    states: ArrayLike,
    durations: ArrayLike,
    *,
    period: float | None = None,
    substeps: int = 1,
    errors: Errors | None = None,
    record: ArrayLike | None = None,
    monitor: bool = True,
    overrun: ArrayLike = 0.0,
    optima: ArrayLike = np.nan,
) -> Block:
    """Fly from `states` (one a row) until each flight ends, fails or has used its duration plus `overrun`.

    Each command is held for `period`, the mission's by default, over which the plant takes `substeps` RK4 steps.
    Until the first arrives, the command is zero or the model's opening. `record` lists, in rising order, the periods to
    keep. Nothing else grows with the length of the flights. `optima` are what the optimal flights spend.
    """
    model = model_of(mission)
    period = period or model.period
    states, durations = np.array(states, dtype=float, ndmin=2), np.array(durations, dtype=float, ndmin=1)
    flights, width = len(states), len(model.controls)
    check_starts(model, states, durations)
    errors = no_errors(mission, flights) if errors is None else errors
    if len(errors) != flights or not 1 <= substeps <= MOST_SUBSTEPS:
        raise InputError(f"A block needs errors for each of its {flights} flights, and 1 to {MOST_SUBSTEPS} substeps.")
    periods, delay = period_count(float(np.max(durations + overrun)), period), _delay(errors.latency, period)

    plant = plant_of(model, delay, monitor)
    initial: dict[str, ArrayLike] = {**FIRST, "state": states.T, "start": states.T, "optimum": optima, "burn": 1.0}
    initial |= {"duration": durations, "deadline": durations + overrun, "period": period, "steps": substeps}
    initial |= {"parameters": errors.parameters, "sites": errors.sites, "divert_below": errors.divert_below}
    initial["outages"] = outage_edges(errors.outages, durations, errors.outage_duration)
    initial["onsets"] = onset_times(model, errors.onsets, durations, period)
    then, now = (_Side(plant, initial, flights) for _ in range(2))
    plant.advance(then.arguments, now.carried)  # senses the start
    now["ending"][:] = Ending.FLYING
    inputs = np.empty(now.inputs.shape)
    estimate, recorder = inputs[: len(model.sensors)], _Recorder(model, record, flights, monitor)
    diverts, shocks = _Diverts(model, controller, errors), errors.shocks() if model.drifts else None

    surroundings = Surroundings(model, period / substeps) if model.body else None

    ask, advance, interval = controller.command, plant.advance, END_CHECK_INTERVAL if flights > 1 else 1
    parts = substeps + len(model.actuators.pulsed)
    controller.start(flights)
    # One period more than counted, in case rounding in the time has outgrown the slack.
    for step, offset in zip(range(periods + 1), errors.navigation(durations, period), strict=False):
        if diverts.pending:
            diverts.tell(now, then)
        inputs[...] = now.inputs
        if offset is not None:
            estimate += offset
        if not step:
            now.rows["queue"][:] = np.tile(opening_for(model, inputs), (delay + 2, 1))
        values, burn, status = ask(inputs) if step else first_command(controller, inputs)
        if values.shape != (width, flights):
            raise InputError(
                f"Mission {model.name!r} takes commands of shape {(width, flights)}, and the controller gave "
                f"{values.shape}. Fly code that was exported for this mission."
            )

        now.command[...] = values
        now.burn[...], now.status[...] = 1.0 if burn is None else burn, 0.0 if status is None else status
        while step == recorder.wanted[recorder.kept]:
            recorder.keep(recorder.kept, now, inputs, values, now.status)

        if shocks:
            now.rows["shocks"][:] = next(shocks)
        for part in range(parts):
            if parts > 1:
                now["step"][:] = part
            if surroundings:
                surroundings.survey(now.rows, then.rows)
            advance(now.arguments, then.carried)
            now, then = then, now
        if (step % interval == 0 or step + 1 >= periods) and now["ending"].all():
            break

    recorder.keep(slice(recorder.kept, None), now, now.inputs, values, 0)
    sites = now.rows["sites"].T * now.rows["diverted"].sum(axis=0)[:, None]
    sites += surroundings.lifts(errors.parameters) if surroundings else 0.0
    return Block(
        states=now.rows["state"].T.copy(),
        times=now["time"].copy(),
        costs=now["cost"].copy(),
        endings=now["ending"].astype(np.int64),
        sites=sites,
        refused=diverts.refused,
        path=recorder.path,
        commands=recorder.commands,
        monitors=_monitors(model, now, recorder) if monitor else None,
    )
