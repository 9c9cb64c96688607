"""Whether the plant's fixed step gives the true flights, and which step would."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Flags, Integers
from gcnet.core.mission.building import model_of
from gcnet.core.progress import Progress
from gcnet.core.symbolic.period import Ending
from gcnet.core.symbolic.step_size import MOST_SUBSTEPS
from gcnet.sim.campaigns.tally import telling_flights
from gcnet.sim.campaigns.true_flights import TrueFlights, fly_truly
from gcnet.sim.campaigns.true_motion import LANES
from gcnet.sim.controllers.interface import Command, Controller
from gcnet.sim.flight.batches import Batch
from gcnet.sim.flight.endings import failed
from gcnet.sim.flight.results import Arrivals, listed

PART = 0.01  # of a limit's margin, or of the distance from the limit if that is more, and of the cost
SAME_INPUTS = 1e-5  # of the range that an input covers in a flight
MOST_FLIGHTS = 512
USUAL_STEPS, STEPS_A_PERIOD = 4_000, 1e-3  # that the integrator may take: at least, and for each period of the flights
APPROACH, LONGEST_APPROACH = 16, 256  # periods before a cut-off on an orbit
SPIRAL_SUBSTEPS, SPIRAL_STEPS = 16, 100_000  # a spiral may have so many in a period, or so many in all
OPPOSED = 1.0  # stands for the gap between two flights of which only one succeeds


@dataclass(frozen=True)
class Audit:
    """What the adaptive integrator found when it flew some of the `flights` again.

    `fraction` is the largest gap between the two, as a part of the `limit` that it concerns, with the plant at
    `substeps` a period. It began with `first_substeps`. The distances are the means between the two arrivals, or None
    where the model has no target.
    """

    substeps: int
    flights: int
    position_error_m: float | None
    velocity_error_m_s: float | None
    sufficient: bool
    fraction: float
    limit: str
    first_substeps: int

    def summary(self) -> dict[str, Any]:
        return asdict(self)


class _Recorded:
    """Passes on what a controller is asked, and keeps it."""

    def __init__(self, controller: Controller) -> None:
        self.controller, self.inputs, self.answers = controller, list[Array](), list[Command]()
        self.start, self.divert = controller.start, getattr(controller, "divert", None)

    def command(self, inputs: Array) -> Command:
        self.inputs.append(inputs.copy())
        self.answers.append(deepcopy(self.controller.command(inputs)))
        return self.answers[-1]


class _Replayed:
    """Gives the recorded answers again. `alike` says which flights showed it the recorded inputs."""

    def __init__(self, record: _Recorded, flown: Arrivals) -> None:
        self.record, self.refused, self.period = record, flown.refused, 0
        self.periods, self.alike = flown.times / model_of(flown.mission).period, np.ones(len(flown), bool)
        self.margin = SAME_INPUTS * (np.fmax.reduce(record.inputs) - np.fmin.reduce(record.inputs)) + 1e-12
        if model_of(flown.mission).shade:  # whose edge falls within a step, as the mass shows at any step
            self.margin[6:] *= PART / SAME_INPUTS

    def start(self, flights: int) -> None:
        pass

    def divert(self, flights: Integers, sites: Array) -> Flags:
        return np.asarray(self.refused[flights])

    def command(self, inputs: Array) -> Command:
        period, self.period = min(self.period, len(self.record.answers) - 1), self.period + 1
        self.alike &= (period >= self.periods) | ~(np.abs(inputs - self.record.inputs[period]) > self.margin).any(
            axis=0
        )
        return self.record.answers[period]


class _Gaps(NamedTuple):
    """For each flight: its gap in the ending, the cost and each judged measure, and between its two end states."""

    parts: Array
    states: Array


def _margins(flown: Arrivals) -> Array:
    """Of each measure, where each flight ended."""
    model = model_of(flown.mission)
    margins = [hy.expression(each.margin) for each in model.measures] or [hy.expression(1.0)]
    function = hy.cfunc(margins, [*model.x, *model.site, *model.p], opt_level=0, batch_size=1)
    parameters = np.tile(model.nominal_parameters, (len(flown), 1))
    return np.asarray(function(np.hstack([flown.states, flown.sites, parameters]).T.copy()).T[:, : len(model.measures)])


def _gaps(flown: Arrivals, true: TrueFlights) -> _Gaps:
    """A flight that misses in both motions is a miss whichever is right, and has none."""
    measures = model_of(flown.mission).measures
    judged, limits = np.array([each.judged for each in measures], bool), np.array([each.limit for each in measures])
    signs = np.array([-1.0 if each.at_least else 1.0 for each in measures])
    broken = [~(signs * (values - limits) <= 0.0) & judged for values in (flown.values, true.values)]
    misses = broken[0].any(axis=1) | flown.failed, broken[1].any(axis=1) | failed(true.endings)
    with np.errstate(all="ignore"):
        gaps = np.abs(flown.values - true.values) / np.maximum(_margins(flown), np.abs(true.values - limits))
        cost = np.abs(flown.costs - true.costs) / (np.maximum(np.abs(true.costs), np.abs(flown.costs).mean()) + 1e-300)
    gaps[np.isinf(flown.values) | np.isinf(true.values)] = 0.0  # the limit's condition never came
    gaps = np.where(broken[0] != broken[1], np.fmax(gaps, OPPOSED), gaps)[:, judged]
    # With a latency, the plant knows a period sooner of a cut-off that comes just as the time is up.
    endings = [np.where(each == Ending.CUT_OFF, Ending.TIME_UP, each) for each in (flown.endings, true.endings)]
    late = (flown.endings != true.endings) & (np.abs(flown.times - true.times) > 1e-9 * flown.times)
    parts = np.column_stack([OPPOSED * ((endings[0] != endings[1]) | late), cost, gaps])
    parts[misses[0] & misses[1]] = 0.0
    return _Gaps(np.nan_to_num(parts, nan=OPPOSED, posinf=OPPOSED), flown.states - true.states)


def _directly(block: Batch, flown: Arrivals, true: TrueFlights) -> _Gaps:
    """A loop that amplifies rounding parts the two flights at any step. The plant's flight is then sound if its own
    commands fly the true motion along the same path."""
    gaps = _gaps(flown, true)
    if (apart := gaps.parts.max(axis=1) > PART).any():
        record = _Recorded(block.controller)
        replay = _Replayed(record, replace(block, controller=record).fly())
        again = _gaps(flown, fly_truly(replace(block, controller=replay)))
        for own, other in zip(gaps, again, strict=True):
            own[apart & replay.alike] = other[apart & replay.alike]
    return gaps


def _in_a_spiral(block: Batch, flown: Arrivals, true: TrueFlights) -> _Gaps:
    """After hundreds of revolutions two sound integrations meet the orbit at different places, and one may need a turn
    more. So the injection errors are compared over the last periods, which both fly from the plant's state."""
    model, gaps = model_of(block.mission), _gaps(flown, true)
    assert model.orbit
    turn = 2.0 * np.pi * model.orbit.time
    gaps.parts[:, 0] *= (np.abs(flown.times - true.times) > turn) | failed(true.endings) | flown.failed
    gaps.parts[:, 1] = np.maximum(gaps.parts[:, 1] - turn / np.maximum(flown.times, turn), 0.0)

    paths = block.paths(flown.times, [1] * len(block))
    times, starts = (np.array([getattr(path, name)[-APPROACH:][0] for path in paths]) for name in ("times", "states"))
    spare = np.minimum(block.durations + block.overrun - flown.times, LONGEST_APPROACH * model.period)
    errors = replace(block.errors, outage_duration=0.0)
    last = replace(block, starts=starts, durations=flown.times - times, overrun=np.maximum(spare, 0.0), errors=errors)
    near = _directly(last, last.fly(), fly_truly(last))
    for column, measure in enumerate((each for each in model.measures if each.judged), 2):
        if not measure.along:  # any other limit at the end follows the cost
            gaps.parts[:, column] = near.parts[:, column] * (measure.name in model.orbit.elements)
    return gaps


def _compared(block: Batch, flown: Arrivals, true: TrueFlights) -> _Gaps:
    return (_in_a_spiral if model_of(block.mission).orbit else _directly)(block, flown, true)


def audit_order(flown: Arrivals) -> Integers:
    """The telling flights in turn with the first ones, which show what the plant cannot see at all."""
    in_turn = zip_longest(telling_flights(flown).tolist(), range(min(len(flown), MOST_FLIGHTS)))
    return np.array(list(dict.fromkeys(row for pair in in_turn for row in pair if row is not None)))


def audit(batch: Batch, flown: Arrivals, rows: Integers, progress: Progress) -> Audit:
    """Fly again as many of these `rows` as the work allows, and find the fewest substeps under which they agree.

    Where the result has more substeps than the batch, the flights must be flown again with those.
    """
    model, rows, steps = model_of(batch.mission), rows[:MOST_FLIGHTS], 0
    allowed = max(USUAL_STEPS, int(STEPS_A_PERIOD * flown.times.sum() / model.period))
    blocks: list[tuple[Batch, TrueFlights]] = []
    gaps: list[_Gaps] = []
    for first in range(0, len(rows), LANES):
        progress("Auditing", max(100 * first // len(rows), 100 * steps // allowed), 100)
        own = rows[first : first + LANES]
        with np.errstate(all="ignore"):
            blocks.append((batch[own], fly_truly(batch[own])))
            gaps.append(_compared(batch[own], flown[own], blocks[-1][1]))
        if (steps := steps + blocks[-1][1].steps) >= allowed:
            break

    substeps, most = batch.substeps, MOST_SUBSTEPS
    if model.orbit:
        most = int(np.clip(SPIRAL_STEPS * model.period / batch.durations.mean(), SPIRAL_SUBSTEPS, most))
    for index, (block, true) in enumerate(blocks):
        while substeps < most and gaps[index].parts.max() > PART:
            substeps = substeps if block.substeps < substeps else min(2 * substeps, most)
            block = replace(block, substeps=substeps)
            with np.errstate(all="ignore"):
                gaps[index] = _compared(block, block.fly(), true)
    progress("Auditing", 100, 100)

    parts, states = map(np.concatenate, zip(*gaps, strict=True))
    names = ["ending", model.cost.name, *(each.name for each in model.measures if each.judged)]
    distances = np.linalg.norm(states[:, model.motion[:2]], axis=2).mean(axis=0) if model.target else np.full(2, np.nan)
    fraction, limit = float(parts.max()), names[int(parts.max(axis=0).argmax())]
    return Audit(substeps, len(parts), *listed(distances), fraction <= PART, fraction, limit, batch.substeps)  # type: ignore[call-arg]


def audited(fly: Callable[[int], tuple[Batch, Arrivals, Integers]], substeps: int, progress: Progress) -> Audit:
    """Call `fly` with ever more substeps, until the audit accepts its flights or no step is short enough.

    It gives the flights, and the rows to audit with the most telling first.
    """
    first = 0
    while True:
        batch, flown, rows = fly(substeps)
        found, first = audit(batch, flown, rows, progress), first or batch.substeps
        if found.substeps == batch.substeps or not found.sufficient:
            return replace(found, substeps=batch.substeps, first_substeps=first)
        substeps = found.substeps
