"""Sets of flights, cut into blocks of a fixed size and flown on all cores or on a cluster."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from gcnet.core.arrays import Array, Integers
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.progress import Progress
from gcnet.core.symbolic.step_size import MOST_SUBSTEPS, substeps_of
from gcnet.core.system.parallel import map_tasks
from gcnet.sim.controllers.interface import Controller
from gcnet.sim.flight.dispersions import Errors
from gcnet.sim.flight.loop import Block, fly_block, period_count
from gcnet.sim.flight.results import Arrivals
from gcnet.sim.flight.telemetry import Telemetry

BLOCK_SIZE = 64
LARGE_BLOCK, MANY_FLIGHTS = 256, 4096  # a larger block spreads the loop's own cost, once there are enough for all cores
STORED_SAMPLES = 500  # of the flight that is kept with a result
LAST_PERIODS = 50  # are all kept
EACH_FLIGHT = ("starts", "durations", "overrun", "optima")


def substeps_for(mission: AnyMission, least: int) -> int:
    """The plant's steps in a guidance period: as many as the model needs, and at least so many."""
    if not 1 <= least <= MOST_SUBSTEPS:
        raise InputError(f"The plant takes 1 to {MOST_SUBSTEPS} steps a guidance period, not {least}.")
    return max(least, substeps_of(model_of(mission)))


@dataclass(frozen=True, eq=False)
class Batch:
    """Flights of one controller, planned for `durations`, which they may exceed by `overrun`.

    A row of `optima` has the optimal time of flight and what that flight spends, or NaN.
    """

    mission: AnyMission
    controller: Controller
    starts: Array
    durations: Array
    overrun: Array
    optima: Array
    errors: Errors
    substeps: int

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice | Integers) -> "Batch":
        return replace(self, **{name: getattr(self, name)[rows] for name in (*EACH_FLIGHT, "errors")})

    @property
    def periods(self) -> int:
        return period_count(float(np.max(self.durations + self.overrun)), model_of(self.mission).period)

    @classmethod
    def joined(cls, parts: Sequence["Batch"]) -> "Batch":
        arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in EACH_FLIGHT}
        return replace(parts[0], errors=Errors.joined([part.errors for part in parts]), **arrays)

    def blocks(self) -> list["Batch"]:
        size = LARGE_BLOCK if len(self) >= MANY_FLIGHTS else BLOCK_SIZE
        return [self[first : first + size] for first in range(0, len(self), size)]

    def _fly(self, record: Integers | None) -> tuple[Arrivals, Block]:
        settings: dict[str, Any] = {"substeps": self.substeps, "errors": self.errors, "overrun": self.overrun}
        settings["optima"] = self.optima[:, 1]
        block = fly_block(self.mission, self.controller, self.starts, self.durations, record=record, **settings)
        return Arrivals.of(self.mission, self.starts, self.durations, self.optima, block), block

    def fly(self) -> Arrivals:
        """As one block, in this process."""
        return self._fly(None)[0]

    def record(self, row: int) -> tuple[Arrivals, Telemetry]:
        """Fly one flight alone, and keep every period."""
        alone = self[row : row + 1]
        periods = np.arange(alone.periods)
        arrivals, block = alone._fly(periods)
        return arrivals, Telemetry.of(self.mission, block, periods, alone.errors)

    def paths(self, times: Array, samples: Sequence[int]) -> list[Telemetry]:
        """Fly again flights that took `times`. Keep about so many `samples` of each, and all of its last periods."""
        wanted = []
        for time, most in zip(times.tolist(), samples, strict=True):
            count = period_count(time, model_of(self.mission).period)
            wanted.append(np.union1d(np.arange(0, count, math.ceil(count / most)), np.arange(count)[-LAST_PERIODS:]))
        periods = np.unique(np.concatenate(wanted))
        block = self._fly(periods)[1]
        return [Telemetry.of(self.mission, block, periods, self.errors, *each) for each in enumerate(wanted)]


def named(progress: Progress, task: str) -> Progress:
    """`progress`, with every task under this name."""
    return lambda _, done, total: progress(task, done, total)


def fly_batches(
    batches: Sequence[Batch], *, progress: Progress, in_process: bool = False, scheduler: str | None = None
) -> list[Arrivals]:
    """The arrivals of each batch. All their blocks share one queue, so that no core waits between batches."""
    cut = [batch.blocks() for batch in batches]
    blocks = [block for own in cut for block in own]
    work = np.cumsum([len(block) * block.periods for block in blocks])  # also refuses endless flights early
    progress("Flying", 0, 100)
    flown: list[Arrivals] = []
    for arrivals in map(Batch.fly, blocks) if in_process else map_tasks(Batch.fly, blocks, scheduler=scheduler):
        progress("Flying", int(100 * work[len(flown)] // work[-1]), 100)
        flown.append(arrivals)
    in_order = iter(flown)
    return [Arrivals.joined(list(islice(in_order, len(own)))) for own in cut]
