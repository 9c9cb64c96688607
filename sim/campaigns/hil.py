"""Closed-loop flights with a processor in the loop, each command compared with the host's."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array, Integers
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.starts.definition import Starts
from gcnet.onboard.image import read_header
from gcnet.onboard.ports import BoardError
from gcnet.onboard.processor import Health, Identity, Processor, Step
from gcnet.sim.campaigns.campaign import flight_seeds
from gcnet.sim.campaigns.optimality import over_optimum, with_over_optimum
from gcnet.sim.campaigns.simulation import nominal_batch
from gcnet.sim.controllers.interface import Command, Controller, Diverting
from gcnet.sim.controllers.loading import guidance_of
from gcnet.sim.flight.batches import Batch
from gcnet.sim.flight.dispersions import draw_errors
from gcnet.sim.flight.loop import period_count
from gcnet.sim.flight.results import Arrivals
from gcnet.sim.flight.telemetry import Telemetry

PROGRESS_INTERVAL = 0.1  # s

Answer = TypeVar("Answer")


class InterruptedFlightError(BoardError):
    """The board failed in flight. `telemetry` runs up to the state that it did not answer."""

    def __init__(self, cause: BoardError, flight: int, telemetry: Telemetry) -> None:
        super().__init__(f"Flight {flight} stopped at {telemetry.times[-1]:,.1f} s. {cause}")
        self.telemetry = telemetry


@dataclass
class Tally:
    """What the board's answers added up to."""

    costs: Counter[int] = field(default_factory=Counter)  # how many steps had each
    differing: int = 0
    first_difference: dict[str, Any] | None = None
    late_replies: int = 0
    slowest_reply: float = 0.0

    def summary(self, identity: Identity) -> dict[str, Any]:
        costs = self.costs
        mean = sum(cost * steps for cost, steps in costs.items()) / costs.total()
        return {
            "board": identity.board,
            "weights_checksum": f"{identity.checksum:08X}",
            "commands": costs.total(),
            "commands_differing_from_host": self.differing,
            "first_difference": self.first_difference,
            "step_cost": {"unit": identity.unit, "min": min(costs), "mean": mean, "max": max(costs)},
        }


@checked
@dataclass(frozen=True, eq=False)
class BoardFlights:
    """Flights to their end. `telemetry` is of the first, and `clock` is in Hz."""

    mission: AnyMission
    arrivals: Arrivals
    telemetry: Telemetry
    identity: Identity
    health: Health
    tally: Tally
    clock: float
    real_time: float | None
    wall_time: float

    @property
    def failed(self) -> bool:
        """Whether a flight failed or never ended, or a command differed from the host's."""
        return bool(not self.arrivals.ended.all() or self.tally.differing)

    def summary(self) -> dict[str, Any]:
        """The statistics, as plain values in SI units. Against the clock, an instruction counts as one cycle."""
        costs, allowed = self.tally.costs, self.clock * model_of(self.mission).period
        return with_over_optimum(self.arrivals.summary(), over_optimum(self.arrivals, None)) | {
            **self.tally.summary(self.identity),
            "clock_hz": self.clock,
            "worst_share_of_period": max(costs) / allowed,
            "missed_deadlines": sum(steps for cost, steps in costs.items() if cost > allowed),
            "stack_high_water_bytes": self.health.stack_used,
            "stack_size_bytes": self.health.stack_size,
            "damaged_frames": self.health.damaged_frames,
            "resent_requests": self.health.resent_requests,
            "pacing": "real-time" if self.real_time else "lock-step",
            "late_replies": self.tally.late_replies if self.real_time else None,
            "slowest_reply_s": self.tally.slowest_reply,
            "wall_time_s": self.wall_time,
        }


class BoardInTheLoop:
    """A `Controller` for one flight at a time: the board commands, and the host's build of its code checks it."""

    def __init__(self, processor: Processor, host: Controller, slot: float | None, progress: Progress) -> None:
        self.processor, self.host, self.slot, self.progress = processor, host, slot, progress
        self.tally = Tally()
        self.failure: BoardError | None = None
        self.flight = self.expected_steps = self._answered = 0
        self._reported = -math.inf

    def start(self, flights: int) -> None:
        self.host.start(flights)
        self.flight += 1
        self._period = 0
        self._ask(self.processor.start)

    def _ask(self, request: Callable[..., Answer], *arguments: Any) -> Answer | None:
        """The board's answer, or None once it has failed."""
        try:
            return None if self.failure else request(*arguments)
        except BoardError as error:
            self.failure = error
            return None

    def divert(self, flights: Integers, sites: Array) -> Integers:
        assert isinstance(self.host, Diverting)
        expected, status = int(self.host.divert(flights, sites)[0]), self._ask(self.processor.divert, sites[0])
        if status is not None and status != expected:
            self._differs(sites[0], {"divert": status}, {"divert": expected})
        return np.array([status or 0])

    def fly(self, batch: Batch) -> tuple[Arrivals, Telemetry]:
        """Each flight in turn: all their arrivals, and the first one's telemetry."""
        period, batch = model_of(batch.mission).period, replace(batch, controller=self)
        self.expected_steps += sum(period_count(duration, period) for duration in batch.durations.tolist())
        flown: list[Arrivals] = []
        for row in range(len(batch)):
            arrivals, self.last = batch.record(row)
            if self.failure:
                raise InterruptedFlightError(self.failure, self.flight, self.last) from self.failure
            if not flown:
                first = self.last
            flown.append(arrivals)
        self.progress("Flying on the board", self.expected_steps, self.expected_steps)
        return Arrivals.joined(flown), first

    def command(self, inputs: Array) -> Command:
        expected = self.host.command(inputs)
        if (step := self._ask(self._paced_step, inputs[:, 0])) is None:
            return Command(np.full_like(expected.values, np.nan))  # ends the flight, with its telemetry intact
        answer = Command(step.command[:, None], np.array([step.burn], np.float32), np.array([step.status], np.intc))
        self.tally.costs[step.cost] += 1
        self._compare(answer, expected, inputs)
        self._period += 1
        self._report()
        return answer

    def _paced_step(self, state: Array) -> Step:
        if self._period == 0:
            self._began = time.monotonic()
        due = self._began + self._period * (self.slot or 0.0)  # from the start, so that delays do not add up
        if (early := due - time.monotonic()) > 0:
            time.sleep(early)
        asked = time.monotonic()
        step = self.processor.step(state)
        answered = time.monotonic()
        self.tally.slowest_reply = max(self.tally.slowest_reply, answered - asked)
        self.tally.late_replies += self.slot is not None and answered > due + self.slot
        return step

    def _compare(self, answer: Command, expected: Command, inputs: Array) -> None:
        board, host = ([np.asarray(part).ravel() for part in command] for command in (answer, expected))
        if any(ours.tobytes() != theirs.tobytes() for ours, theirs in zip(board, host, strict=True)):
            sides = ({"command": u.tolist(), "burn": b.item(), "status": s.item()} for u, b, s in (board, host))
            self._differs(inputs[:, 0], *sides)

    def _differs(self, given: Array, board: dict[str, Any], host: dict[str, Any]) -> None:
        self.tally.differing += 1
        place = {"flight": self.flight, "period": self._period, "state": given.tolist()}
        self.tally.first_difference = self.tally.first_difference or place | {"board": board, "host": host}

    def summary(self) -> dict[str, Any]:
        return self.tally.summary(self.processor.identity)

    def _report(self) -> None:
        self._answered += 1
        if (now := time.monotonic()) > self._reported + PROGRESS_INTERVAL:
            self._reported = now
            self.progress("Flying on the board", min(self._answered, self.expected_steps - 1), self.expected_steps)


def approach(reference: Reference, periods: int) -> Starts:
    """The last sample of the reference that is at least `periods` from arrival, or else its start."""
    to_go = reference.time_of_flight - reference.times
    row = max(int(np.count_nonzero(to_go / model_of(reference.mission).period >= periods)) - 1, 0)
    final_mass = None if reference.final_mass is None else np.array([reference.final_mass])
    return Starts(reference.states[[row]], to_go[[row]], final_mass)


def check_timing(clock: float | None, real_time: float | None) -> None:
    for what, value in (("clock rate", clock), ("speed of real time", real_time)):
        if value is not None and not 1e-6 <= value <= 1e12:
            raise InputError(f"The {what} is {value:g}. Give a positive number, from 1e-6 to 1e12.")


@checked
def fly_on_board(
    mission: AnyMission,
    header: str | Path,
    processor: Processor,
    starts: Starts,
    *,
    clock: float | None = None,
    real_time: float | None = None,
    substeps: int = 1,
    seed: int | None = None,
    progress: Progress = silent,
) -> BoardFlights:
    """Fly from each start in turn until the flight ends, and compare every command with `header`'s on this machine.

    Deadlines are judged at `clock` Hz, by default the board's own. Without `real_time`, the flight advances as soon as
    the board answers. With it, periods follow the wall clock at that speed: 1 is real time. With a `seed`, the flights
    have the mission's errors: those of the first flights of `verify`'s campaign with that seed.
    """
    check_timing(clock, real_time)
    host, period = guidance_of(header, mission), model_of(mission).period
    processor.require(read_header(header))
    board = BoardInTheLoop(processor, host, period / real_time if real_time else None, progress)
    batch = nominal_batch(mission, board, starts, substeps, to_end=True)
    if seed is not None:
        batch = replace(batch, errors=draw_errors(mission, flight_seeds(seed, np.arange(len(batch)))))

    began = time.monotonic()
    flown, first = board.fly(batch)
    wall_time = time.monotonic() - began
    try:
        health = processor.health()
    except BoardError as error:
        raise InterruptedFlightError(error, len(starts), board.last) from error
    identity = processor.identity
    return BoardFlights(
        mission, flown, first, identity, health, board.tally, clock or identity.clock, real_time, wall_time
    )
