"""One step of a block of flights, as a single compiled call: the model's guidance period, and what a judge adds.

Its arguments are the rows of one array, with one flight a column. A period of several steps calls it for each.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import heyoka as hy

from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.period import NEVER, Ending, Period, Rows, flat, named, places
from gcnet.core.symbolic.symbols import Expression, between, choose, is_number
from gcnet.onboard.image import Status

LANES = 8  # blocks are padded to a multiple of this: a scalar remainder would round differently from the vector code
HUGE = 1e30
NEAREST, FARTHEST, LIGHTEST = 1e-3, 1e3, 1e-3  # of the mission's own radii and mass
RECORDS = ("worst", "shares")
WARNINGS = (Status.OUTSIDE_ENVELOPE, Status.MISSED, Status.CANNOT_LAND)  # of the flight itself, and not of one sample
AT_ONCE = 1e-30  # is added to the time of a first warning, since 0 is for none


def _either(test: Expression, chosen: Rows, otherwise: Rows) -> Rows:
    """The rows of `otherwise`, with no choice made where the two are the same."""
    return {
        name: [new if new is old else choose(test, new, old) for new, old in zip(chosen[name], rows, strict=False)]
        for name, rows in otherwise.items()
    }


def _watched(given: Rows, heard: Expression) -> Rows:
    (status,), (first,) = given["status"], given["alarm"]
    warned = hy.logical_or([hy.eq(status, float(each)) for each in WARNINGS])
    told = heard * hy.logical_or([warned, hy.eq(status, float(Status.UNVERIFIED))])  # which fails no flight
    return {
        "alarms": [given["alarms"][0] + heard * hy.neq(status, 0.0)],
        "warnings": [given["warnings"][0] + heard * warned],
        "warned": [choose(given["warned"][0], given["warned"][0], told * (given["time"][0] + AT_ONCE))],
        "alarm": [choose(first, first, heard * status)],
    }


def _hazards(
    model: SymbolicModel, state: list[Expression], step: Expression
) -> Iterator[tuple[list[Expression], Ending]]:
    """Conditions that must all hold, each set with its ending. A later set overrules an earlier one."""
    yield [between(-HUGE, value, HUGE) for value in state], Ending.DIVERGED
    if (site := model.target) and site.up is None:
        position, velocity = (model.motion.of(role, state) for role in ("position", "velocity"))
        radius, radii = (
            dot(position, position),
            (site.radius, math.hypot(*model.motion.of("position", list(model.start)))),
        )
        # A step longer than the radius can jump across the centre without ever landing near it.
        clear = [hy.gt(radius, (NEAREST * min(radii)) ** 2), hy.gt(radius, dot(velocity, velocity) * step * step)]
        yield clear, Ending.HIT_THE_CENTRE
        yield [hy.lt(radius, (FARTHEST * max(radii)) ** 2)], Ending.DIVERGED
    if model.body and not model.touches_down:
        yield [model.body.is_clear(model.motion.of("position", state))], Ending.HIT_THE_BODY
    for place in model.motion.mass:
        yield [hy.gt(state[place], LIGHTEST * float(model.start[place]))], Ending.RAN_OUT_OF_MASS


def _flown(model: SymbolicModel, period: Period, given: Rows) -> Rows:
    """A flight that has ended, or that fails now, keeps the rows that it had."""
    (ending,), (burn,), (length,), (step,), (steps,) = (
        given[name] for name in ("ending", "burn", "period", "step", "steps")
    )
    one, flying, (time,) = hy.expression(1.0), hy.eq(ending, 0.0), given["time"]
    issuing, before = flying * hy.eq(step, 0.0), {name: given[name] for name in (*period.carried, *period.flags)}
    varied = period.vary(before, [[shock] for shock in given["shocks"]], length, one)
    issued = _either(issuing, period.issue(varied, model.acting(given["command"]), burn, length, one), before)
    after, regular = period.advance(issued, period.until_a_valve_shuts(issued, length / steps), flying, one)

    # What guidance answers after it has cut off never acts.
    heard, failure = issuing * hy.gte(given["cut_off"][0], NEVER), hy.expression(0.0)
    valid = hy.logical_and([*model.valid(given["command"]), between(0.0, burn, 1.0)])
    numbers = [
        *(is_number(value) for value in after["state"]),
        between(-HUGE, after["cost"][0] + after["time"][0], HUGE),
    ]
    hazards = [*_hazards(model, after["state"], length / steps), (numbers, Ending.NOT_A_NUMBER)]
    for conditions, cause in [*hazards, ([hy.logical_or([valid, 1.0 - heard])], Ending.INVALID_COMMAND)]:
        failure = choose(hy.logical_and(conditions), failure, float(cause))

    moved = hy.logical_and(
        [flying, hy.eq(failure, 0.0), hy.logical_or([hy.gt(after["time"][0], time), hy.eq(time, 0.0)])]
    )
    now, ending = _either(moved, after, before), choose(ending, ending, choose(failure, failure, regular))
    if model.final_cost != hy.expression(0.0):
        whole, closes = now["cost"][0] + period.final_cost(now), flying * hy.eq(failure, 0.0) * hy.neq(regular, 0.0)
        sound = between(-HUGE, whole, HUGE)
        now["cost"] = [choose(closes * sound, whole, now["cost"][0])]
        ending = choose(closes * (1.0 - sound), float(Ending.NOT_A_NUMBER), ending)
    sampled = hy.logical_or(
        [hy.eq(ending, 0.0) * hy.eq(step + 1.0, steps + float(len(model.actuators.pulsed))), hy.eq(now["time"][0], 0.0)]
    )
    now = _either(sampled, period.diverted(now), now)
    now |= _watched(given, heard) | {"measures": period.values(now)} if "alarms" in given else {}
    return now | {"inputs": period.observe(now, [0.0] * len(model.sensors)), "ending": [ending]}


class Plant:
    """`advance(arguments, outputs)` writes the first `carried` rows of the next step's arguments.

    Its records are of the model's measures, then of its gauges. On a flight that has ended, a call only brings
    guidance's `inputs` and the `measures` up to date.
    """

    def __init__(self, model: SymbolicModel, delay: int, monitor: bool) -> None:
        period = Period(
            model, (*model.measures, *model.gauges) * monitor, RECORDS * monitor, delay, delay + 2, pulses=True
        )
        carried = named(inputs=len(model.inputs), ending=1) | period.carried | period.flags
        carried |= named(measures=len(period.measures), alarms=1, warnings=1, warned=1, alarm=1) if monitor else {}
        given = carried | named(command=len(model.u), burn=1, status=1, period=1, step=1, steps=1) | period.constants
        given |= named(shocks=len(model.drifts))
        self.rows = places({name: len(rows) for name, rows in given.items()})
        self.carried, self.height = len(flat(carried)), len(flat(given))
        after = _flown(model, period, given)
        self.advance = hy.cfunc(
            flat({name: after[name] for name in carried}), flat(given), batch_size=LANES, force_avx512=True
        )


@lru_cache(maxsize=16)
def plant_of(model: SymbolicModel, delay: int, monitor: bool) -> Plant:
    """Compiled once a process."""
    return Plant(model, delay, monitor)
