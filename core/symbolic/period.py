"""One guidance period as expressions. Training and verification are both compiled from it.

A period lets the errors `vary`, `issue`s a command, takes one or more steps to `advance` under the command that acts,
and ends when navigation `observe`s the new state. Each maps the `carried` rows and the `flags` to their next values.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import pairwise

import heyoka as hy
import numpy as np

from gcnet.core.symbolic.hold import Found, Hold
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.sensing import design_state
from gcnet.core.symbolic.strict import strict_of
from gcnet.core.symbolic.symbols import Expression, choose, is_number, larger, smaller, substituted, symbols
from gcnet.core.symbolic.varying import WHITE, begun, drifted

Rows = dict[str, list[Expression]]

LAST_STEP_SLACK = 1e-6  # of a period, so that rounding in the time never adds a step
NEVER = 1e100
FIRST = {"cut_off": NEVER, "worst": -np.inf, "shares": -NEVER}  # the rows that do not begin at zero


class Ending(IntEnum):
    FLYING = 0
    TIME_UP = 1
    CUT_OFF = 2
    DIVERGED = 3
    HIT_THE_CENTRE = 4
    RAN_OUT_OF_MASS = 5
    INVALID_COMMAND = 6
    EVENT = 7  # the model's own, such as a touchdown
    NOT_A_NUMBER = 8  # in a rate, the cost or the ending
    HIT_THE_BODY = 9  # in a flight that was not to touch down


def named(**sizes: int) -> Rows:
    return {name: symbols(f"row_{name}", size) for name, size in sizes.items()}


def flat(rows: Rows) -> list[Expression]:
    return [hy.expression(value) for group in rows.values() for value in group]


def places(sizes: dict[str, int]) -> dict[str, slice]:
    """Where each group of rows lies in one array."""
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


def _worse(new: Expression, old: Expression) -> Expression:
    """A value that is not a number stays, since it meets no limit."""
    return choose(hy.logical_or([hy.gt(new, old), 1.0 - is_number(new)]), new, old)


class Period:
    """Commands act `delay` periods after they are issued, and the `queue` keeps the last `queued`, newest first.

    Of each of the `measures`, the `records` keep the largest value so far or minus the least ("worst"), the largest
    share of its margin that was used ("shares"), or both. For a limit at the end, "so far" means now. Training may
    cover `stride` periods with one, and takes the mean of what the plant flies as `pulses`.
    """

    def __init__(
        self,
        model: SymbolicModel,
        measures: Sequence[Measure],
        records: Sequence[str],
        delay: int,
        queued: int,
        *,
        pulses: bool = False,
    ) -> None:
        self.model, self.delay, self.records = model, delay, records
        self.measures = [strict_of(model).measures.get(measure.name, measure) for measure in measures]
        self.tallies = model.tallies_for([part for each in measures for part in (each.value, each.share)])
        self.carried = named(
            state=len(model.x),
            effort=len(model.w) * model.actuators.lagging,
            queue=queued * len(model.u),
            tallies=len(self.tallies),
            **dict.fromkeys(records, len(measures)),
            totals=len(model.totals),
            cut_off=1,
            cost=1,
            time=1,
        )
        varying = len(model.drifts) + len(model.faults)  # how far each has drifted, or whether it has begun
        self.flags = named(diverted=int(model.diverts), varied=varying, mean_varied=varying)
        self.flags |= (
            named(phase=2) if pulses and model.actuators.pulsed else {}
        )  # the time into the period, and its length
        self.constants = {"parameters": model.p, "start": model.first, "optimum": [model.optimum]} | named(
            duration=1, deadline=1, outages=2 * model.outages, sites=3, divert_below=1, onsets=len(model.faults)
        )

    def site(self, now: Rows) -> list[Expression]:
        """How far a divert has moved the target."""
        return [hy.sum(now["diverted"]) * site for site in self.constants["sites"]]

    def commands(self, now: Rows) -> list[list[Expression]]:
        width = len(self.model.u)
        return [now["queue"][first : first + width] for first in range(0, len(now["queue"]), width)]

    def _known(self, now: Rows) -> dict[Expression, Expression]:
        model, commands = self.model, self.commands(now)
        acting, previous = (commands[min(age, len(commands) - 1)] for age in (self.delay, self.delay + 1))
        names, varied = [*model.u, *model.previous, *model.site, *self.tallies], self._varying(now["mean_varied"])
        return dict(zip(names, [*acting, *previous, *self.site(now), *now["tallies"]], strict=True)) | varied

    def _varying(self, rows: list[Expression]) -> dict[Expression, Expression]:
        """The values of the parameters that vary."""
        model, nominal = self.model, self.model.nominal_parameters.tolist()
        values = {model.p[i]: model.p[i] + moved for i, moved in zip(model.drifts, rows, strict=False)}
        faults = zip(model.faults, rows[len(values) :], strict=True)
        return values | {model.p[i]: nominal[i] + share * (model.p[i] - nominal[i]) for i, share in faults}

    def _turned(self, time: Expression) -> dict[Expression, Expression]:
        """The parameters that are fixed in space, in the frame's axes at this time."""
        if not self.model.inertial:
            return {}
        (x, y), angle = self.model.inertial, self.model.spin * time
        return {x: x * hy.cos(angle) + y * hy.sin(angle), y: y * hy.cos(angle) - x * hy.sin(angle)}

    def vary(self, now: Rows, shocks: Sequence[list[Expression]], period: Expression, stride: Expression) -> Rows:
        """Each drift has its `shocks`: one, or two where its mean over a stride matters."""
        model, courses = self.model, []
        for place, moved, own in zip(model.drifts, now["varied"], shocks, strict=False):
            first, pace = model.p[place] - model.parameters[place].nominal, period / model.parameters[place].time
            white = [own[0] / hy.sqrt(stride)] * 2 * (model.parameters[place].time == WHITE)  # it averages out
            courses.append([value - first for value in white or drifted(first + moved, own, pace, stride)])
        courses += [list(begun(onset, now["time"][0], stride * period)) for onset in self.constants["onsets"]]
        return now | {"varied": [last for last, _ in courses], "mean_varied": [mean for _, mean in courses]}

    def issue(
        self, now: Rows, command: list[Expression], burn: Expression, period: Expression, stride: Expression
    ) -> Rows:
        """With the queue one longer than is carried. A `burn` under 1 cuts off after that fraction of the command."""
        (cut_off,), (time,) = now["cut_off"], now["time"]
        stops = hy.logical_and([hy.lt(burn, 1.0), hy.gte(cut_off, NEVER)])
        cut_off = choose(stops, time + (self.delay + burn * stride) * period, cut_off)
        if self.model.actuators.opening:
            settled = zip(self._wanted(now, self.commands(now)[0]), now["effort"], strict=False)
            now = now | {"effort": [choose(hy.gt(time, 0.0), held, first) for first, held in settled]}
        now = now | ({"phase": [hy.expression(0.0), period]} if "phase" in now else {})
        now = now | {"queue": [*command, *now["queue"]], "cut_off": [cut_off]}
        known = self._known(now) | {self.model.held: stride * period}
        return now | {"tallies": substituted(list(self.tallies.values()), list(known), list(known.values()))}

    def applied(self, queue: list[list[Expression]], stride: Expression) -> list[Expression]:
        """What acts over a stride, from a `queue` of commands or of what they ask for."""
        if stride == hy.expression(1.0):
            return queue[self.delay]
        # The periods that a stride skips would have seen newer states, so it reads ahead by half its length.
        age, acts = (self.delay + 0.5 - 0.5 * stride) / stride, queue[0]
        for place, (newer, older) in enumerate(pairwise(queue[: max(self.delay, 1) + 1])):
            part = smaller(hy.relu(age - place) if place else age, hy.expression(1.0))
            acts = [value + part * (old - new) for value, new, old in zip(acts, newer, older, strict=True)]
        return acts

    def _wanted(self, now: Rows, command: list[Expression]) -> list[Expression]:
        """What a command asks of each channel."""
        model, varied = self.model, self._varying(now["mean_varied"])
        return substituted(model.actuators.asked, [*model.u, *varied], [*command, *varied.values()])

    def _pulses(self, now: Rows) -> Iterator[tuple[int, Expression, Expression]]:
        """Each valve's place, what it gives while it is open, and the time until it shuts, or 0."""
        for place, full in self.model.actuators.pulsed.items() if "phase" in now else ():
            (phase, period), value = now["phase"], self.commands(now)[self.delay][place]
            gives = choose(hy.lt(value, 0.0), -full, full)
            left = period * value / gives - phase
            yield place, gives, choose(hy.gt(left, 1e-9 * period), left, 0.0)

    def until_a_valve_shuts(self, now: Rows, span: Expression) -> Expression:
        """`span`, or less. A period then needs one more step for each valve."""
        for _, _, left in self._pulses(now):
            rest = hy.relu(now["phase"][1] - now["phase"][0])
            span = smaller(smaller(span, rest), choose(left, left, rest))
        return span

    def _asked(self, now: Rows, span: Expression, stride: Expression) -> list[Expression]:
        """The mean that is asked of the actuators, less what outages take."""
        model, (time,), commands = self.model, now["time"], self.commands(now)
        for place, gives, left in self._pulses(now):
            commands[self.delay][place] = choose(left, gives, 0.0)
        efforts = [self._wanted(now, command) for command in commands]
        asked = self.applied(efforts, stride)
        edges = self.constants["outages"]
        missed = [
            hy.relu(smaller(time + span, b) - larger(time, a)) for a, b in zip(edges[::2], edges[1::2], strict=True)
        ]
        working = 1.0 - hy.sum(missed) / choose(hy.gt(span, 0.0), span, 1.0)
        return model.actuators.weakened(asked, working) if missed else asked

    def advance(
        self, now: Rows, span: Expression, flying: Expression, stride: Expression, found: Found = lambda value: value
    ) -> tuple[Rows, Expression]:
        """One step of `span`, or less if the flight ends, and then its `Ending`. It is none unless `flying` is 1."""
        (time,), slack = now["time"], LAST_STEP_SLACK * span
        to_cut_off, to_deadline = now["cut_off"][0] - time, self.constants["deadline"][0] - time
        left = choose(hy.lte(to_deadline, to_cut_off + slack), to_deadline, to_cut_off)
        last = hy.lte(left, span + slack)
        span = flying * choose(last, hy.relu(left), span)
        known = self._known(now) | self._turned(time + 0.5 * span)
        hold = Hold(self.model, now["state"], now["effort"], self._asked(now, span, stride), span, known, found)
        cost, *totals = (old + change for old, change in zip([*now["cost"], *now["totals"]], hold.summed, strict=True))
        moved = {"state": hold.state, "effort": hold.effort, "cost": [cost], "totals": totals}
        moved |= {"time": [time + hold.part * span]} | self._recorded(now | {"totals": totals}, hold, hy.gt(span, 0.0))
        moved |= {"phase": [now["phase"][0] + span, now["phase"][1]]} if "phase" in now else {}
        timely = choose(hy.lte(to_cut_off, to_deadline + slack), float(Ending.CUT_OFF), float(Ending.TIME_UP))
        return now | moved, choose(hold.touched, float(Ending.EVENT), last * timely)

    def _recorded(self, now: Rows, hold: Hold, acted: Expression) -> Rows:
        """A command that is cut off at once never acts, but a flight that ends at its start is measured there."""
        after, counts = (
            {name: list[Expression]() for name in self.records},
            hy.logical_or([acted, hy.lte(now["time"][0], 0.0)]),
        )
        for place, measure in enumerate(self.measures):
            news = list(hold.worst(measure))
            news = substituted(news, list(self.model.totals), now["totals"]) if self.model.totals else news
            for name, rows in after.items():
                new, old = news[name == "shares"], now[name][place]
                rows.append(choose(counts, _worse(new, old) if measure.along else new, old))
        return after

    def final_cost(self, now: Rows) -> Expression:
        """What a flight that ends now adds to its cost."""
        model = self.model
        return substituted([strict_of(model).final_cost], [*model.x, *model.site], [*now["state"], *self.site(now)])[0]

    def values(self, now: Rows) -> list[Expression]:
        """Of the measures, at this moment. One that does not apply now is not a number."""
        known = self._known(now) | dict(zip(self.model.totals, now["totals"], strict=True))
        known |= dict(zip(self.model.actuators.axis, now["effort"], strict=False))
        return substituted(
            [each.where_it_holds(each.value, np.nan) for each in self.measures],
            [*self.model.x, *known],
            [*now["state"], *known.values()],
        )

    def opened(self, now: Rows, inputs: Sequence[Expression]) -> Rows:
        """With the queue that a flight begins with, for guidance's first `inputs`."""
        if not (opening := self.model.actuators.opening):
            return now
        return now | {
            "queue": substituted(opening, self.model.x, design_state(self.model, inputs)) * len(self.commands(now))
        }

    def diverted(self, now: Rows) -> Rows:
        """The site moves at the first sample under the height of the divert."""
        (height,) = substituted([self.model.altitude], self.model.x, now["state"])
        return now | {
            "diverted": [larger(was, hy.lt(height, self.constants["divert_below"][0])) for was in now["diverted"]]
        }

    def _efforts(self, now: Rows) -> list[Expression]:
        """What the actuators give just before a sample."""
        model, (time,), edges = self.model, now["time"], self.constants["outages"]
        out = [hy.lt(a, time) * hy.lte(time, b) for a, b in zip(edges[::2], edges[1::2], strict=True)]
        known, own = self._known(now), model.actuators
        asked = own.weakened(
            substituted(own.asked, list(known), list(known.values())), hy.gt(time, 0.0) * (1.0 - hy.sum(out))
        )
        channels = [asked[i] if lag is None else now["effort"][i] for i, lag in enumerate(own.lags)]
        return substituted(own.given, [*own.channels, *known], [*channels, *known.values()])

    def observe(self, now: Rows, noise: Sequence[Expression]) -> list[Expression]:
        """What guidance is given."""
        model, varied = self.model, self._varying(now["varied"])
        values = [*now["state"], *self.site(now), *self._efforts(now), *varied.values()]
        sensed = substituted(model.sensed, [*model.x, *model.site, *model.w, *varied], values)
        to_go = [self.constants["duration"][0] - now["time"][0]] * (model.finish is Finish.TIME)
        return [*(value + error for value, error in zip(sensed, noise, strict=True)), *to_go]
