"""One step of closed-loop training as heyoka expressions, and its adjoint.

A step leads from the last layer's outputs to the first layer's next inputs: the head and the cut-off, the model's
guidance period, and the features. The layers themselves run in mlp.c.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.mission.building import model_of
from gcnet.core.network.blocks import Cone, Context, Slew, command_of, dot, features_of
from gcnet.core.network.definition import Network
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.cutoff import cutoff_of
from gcnet.core.symbolic.hold import Found
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import Finish
from gcnet.core.symbolic.period import NEVER, Ending, Period, Rows, flat, named
from gcnet.core.symbolic.sensing import readings_of
from gcnet.core.symbolic.smoothness import DITHER
from gcnet.core.symbolic.step_size import longest_step, substeps_of, turning_time
from gcnet.core.symbolic.symbols import HEYOKA, Expression, choose, length, smaller, substituted, symbols, uses
from gcnet.ground.training.coarse_steps import MOST_QUEUED, CoarseSteps
from gcnet.ground.training.cut_off import burn_by_state

ASTRAY, FAR = 50.0, 10.0  # a flight is given up beyond these scaled offsets, and so many times the reference's
DITHER_WEIGHT = 6.0  # of a reversal's size in a run of them, beside the square of any other change
MOST_SUBSTEPS, MOST_UNROLLED = 32, 2  # more take too long to compile at all, and as straight code


def _known(now: Rows) -> list[Expression]:
    """The last commands as guidance knows them."""
    return [(1.0 - now["reset"][0]) * value for value in now["queue"]]


class Step:
    """Everything about a step that does not depend on the weights.

    From step to step a flight has `carried` values, which are differentiated, and `flags`, which are not. `given`
    values are known beforehand for each step, and `constants` for the flight. No stride may exceed `longest_span`.
    """

    def __init__(self, reference: Reference, network: Network) -> None:
        self.mission, self.network, left = reference.mission, network, reference.final_mass
        self.nominal_optimum = reference.cost if left is None else reference.states[0, -1] - left
        self.model = model = model_of(reference.mission)
        self._usual_end = reference.states[-1].tolist()
        self.coarse, self.timed = CoarseSteps.of(model, reference), model.finish is Finish.TIME
        sensed = readings_of(model, reference.states, reference.commands)
        inputs = np.column_stack([sensed, reference.time_of_flight - reference.times])
        offsets = network.offsets(inputs[:, : len(model.inputs)])  # a network that a user brought may have any scale
        self._astray = max(ASTRAY, FAR * float(np.linalg.norm(offsets, axis=1).max()))
        accurate = min(longest_step(model), longest_step(model, reference.states))
        shortest = min(accurate, float(self.coarse.spans.min()))
        self.substeps = min(max(substeps_of(model), math.ceil(model.period / shortest)), MOST_SUBSTEPS)
        accurate = accurate if self.timed else shortest  # a schedule shortens its strides only where it must
        self.longest_span = min(self.substeps * accurate, turning_time(model, reference.states))

        self.measures = [measure for measure in model.measures if not measure.kept]
        self.measures += model.smoothness
        if model.finish is Finish.EVENT:
            self.measures.append(Measure("(grazing)", "", self.coarse.grazing, 1.0, 1.0, judged=False))
        looks_back = uses([each.value for each in self.measures], model.previous) or uses(model.sensed, model.w)
        queued = min(max(self.coarse.delay + looks_back, 1), MOST_QUEUED + looks_back)
        self.period = period = Period(model, self.measures, ["shares"], self.coarse.delay, queued)

        upright = any(isinstance(block, Cone) and block.curvature for block in network.head)
        # After a reset the next direction is free, and the layers must find it again. With a memory or a first
        # attitude, more is lost than they could make up for.
        slews = any(isinstance(block, Slew) for block in network.head)
        self.learns_resets = slews and not network.memory and not model.actuators.opening
        cuts_off = int(model.finish is Finish.CUT_OFF)
        self.carried = period.carried | named(
            memory=len(network.memory.names) if network.memory else 0,
            position=3 * upright,
            seen=len(model.x) * cuts_off,
            lateness=1,
            roughness=1,
            saturation=1,
        )
        self.flags = period.flags | named(flying=1, stride=1, reset=1, least_miss=cuts_off, rising=cuts_off)
        tracked = network.track.values.shape[1] if network.track else 0
        self.given = named(noise=len(model.sensors), reset_ahead=1, stride_ahead=self.timed, track=tracked)
        felt = [*model.rates, *model.effort, model.cost_rate, *model.totals.values()]  # over a whole stride
        self.shocked = [i for i, place in enumerate(model.drifts) for _ in range(1 + uses(felt, [model.p[place]]))]
        self.given |= named(shocks=len(self.shocked))
        self.outputs = symbols("step_output", len(network.layers[-1].bias))
        self.constants = period.constants | named(longest_stride=1, adjoint_cap=1)

    def _sample(self, now: Rows, acted: list[Expression] | None, passed: Expression) -> Rows:
        """What happens as a step begins: any divert, its stride, navigation, the memory and the `features`.

        The command `acted` for the periods that have `passed` since the last sample, if there was one.
        """
        model, network, before = self.model, self.network, hy.sum(now["diverted"])
        now = self.period.diverted(now)
        if self.timed:
            (stride,) = self.given["stride_ahead"]
        else:
            formula = self.coarse.stride(now["time"][0], self.constants["longest_stride"][0])
            (stride,) = substituted([formula], model.x, now["state"])
        # Over a stride, the noise of its periods averages out.
        noise = [
            z / hy.sqrt(stride) if sigma else 0.0 for z, sigma in zip(self.given["noise"], model.noise, strict=True)
        ]
        inputs = self.period.observe(now, noise)
        if acted is None:
            now = self.period.opened(now, inputs)
            acted = self.period.commands(now)[0]
        now, recalled = now | {"reset": self.given["reset_ahead"]}, []
        if memory := network.memory:
            now |= {"memory": memory.advanced(HEYOKA, inputs, acted, now["memory"], passed)}
            recalled = memory.features(now["memory"])
        for moved in (self.given["track"], self.period.site(now) * model.diverts):
            inputs[: len(moved)] = [value - origin for value, origin in zip(inputs, moved, strict=False)]
        scaling = zip(inputs, network.origin.tolist(), network.scale.tolist(), strict=True)
        offsets = [(value - origin) * scale for value, origin, scale in scaling]
        return now | {
            "features": features_of(network.features, Context(HEYOKA, offsets, _known(now), recalled=recalled)),
            "position": offsets[: len(now["position"])],
            "seen": inputs[: len(now["seen"])],
            "flying": [now["flying"][0] * hy.lt(dot(offsets, offsets), self._astray**2)],
            "stride": [stride],
            "least_miss": [choose(hy.sum(now["diverted"]) - before, NEVER, least) for least in now["least_miss"]],
        }

    def _issued(self, now: Rows, found: Found) -> Rows:
        (stride,), burn = now["stride"], hy.expression(1.0)
        site = [moved * scale for moved, scale in zip(self.period.site(now), self.network.scale.tolist(), strict=False)]
        context = Context(HEYOKA, now["position"] or [0.0] * 3, _known(now), site, stride)
        command = command_of(self.network.head, context, self.outputs)
        for band in self.model.actuators.bands:  # its slope is the smooth command's, and over a stride it averages out
            command[band.place] += found((band.rounded(command[band.place]) - command[band.place]) / stride)
        if now["seen"]:
            memory = *now["least_miss"], *now["rising"]
            burn, least, rising = burn_by_state(
                cutoff_of(self.model), now["seen"], [command, now["queue"]], stride, *memory
            )
            now = now | {"least_miss": [least], "rising": [rising]}
        period, shocks = hy.expression(self.model.period), [list[Expression]() for _ in self.model.drifts]
        for drift, shock in zip(self.shocked, self.given["shocks"], strict=True):
            shocks[drift].append(shock)
        return self.period.issue(self.period.vary(now, shocks, period, stride), command, burn, period, stride)

    def _lateness(self, now: Rows, arrived: Expression) -> Expression:
        """The share of the time allowed, as for a limit. A flight that has not arrived still has its gap to close."""
        model, coarse = self.model, self.coarse
        (gap,) = substituted([coarse.gap], model.x, now["state"])
        arrival, spare = (
            now["time"][0] + (1.0 - arrived) * gap * coarse.usual_time,
            coarse.longest_time - coarse.usual_time,
        )
        margin = 0.1 * coarse.longest_time if model.duration else min(0.1 * coarse.longest_time, 0.5 * spare)
        return (
            hy.expression(0.0)
            if self.timed
            else 1.0 + (arrival - coarse.longest_time) / max(margin, 2.0 * model.period)
        )

    def _advanced(self, found: Found) -> list[Expression]:
        """The next step's features, carried values and flags."""
        model, first = self.model, self.carried | self.flags
        now, (was_flying,), (stride,) = self._issued(first, found), first["flying"], first["stride"]
        flying, arrived = was_flying, hy.expression(0.0)
        for _ in range(self.substeps):
            now, ending = self.period.advance(now, stride * (model.period / self.substeps), flying, stride, found)
            arrived = arrived + flying * hy.logical_and([ending, hy.neq(ending, float(Ending.TIME_UP))])
            flying = flying * hy.eq(ending, 0.0)

        efforts = [substituted(model.effort, model.u, command) for command in self.period.commands(now)[:2]]
        changes = zip(*efforts, model.controls, strict=False)
        change = [(new - old) * (1.0 / (control.high - control.low or 1.0)) for new, old, control in changes]
        jolt, loudness = hy.gt(first["time"][0], 0.0) * dot(change, change) / stride, dot(self.outputs, self.outputs)
        jolt += DITHER_WEIGHT * dict(zip(self.period.tallies, now["tallies"], strict=True))[DITHER]
        acted = self.period.applied(self.period.commands(now), stride)
        now |= {
            "queue": now["queue"][: len(first["queue"])],
            "lateness": [choose(was_flying, self._lateness(now, arrived), first["lateness"][0])],
            "roughness": [first["roughness"][0] + was_flying * jolt],
            "saturation": [
                first["saturation"][0] + was_flying * loudness * stride * (model.period / self.coarse.usual_time)
            ],
            "flying": [flying],
        }
        return self._results(self._closed(self._sample(now, acted, stride), was_flying))

    def _closed(self, now: Rows, was_flying: Expression) -> Rows:
        """With the final cost, if the flight has just ended. Until then it sees a state where it is defined."""
        if self.model.final_cost == hy.expression(0.0):
            return now
        ended = was_flying - now["flying"][0]
        state = [choose(ended, own, usual) for own, usual in zip(now["state"], self._usual_end, strict=True)]
        return now | {"cost": [now["cost"][0] + choose(ended, self.period.final_cost(now | {"state": state}), 0.0)]}

    def _results(self, now: Rows) -> list[Expression]:
        return flat({name: now[name] for name in ("features", *self.carried, *self.flags)})

    @cached_property
    def _searched(self) -> tuple[list[Expression], list[Expression]]:
        """What the searches within a step find, and its results."""
        searches: list[Expression] = []

        def noted(value: Expression) -> Expression:
            searches.append(value)
            return value

        return searches, self._advanced(noted)

    @property
    def searches(self) -> int:
        return len(self._searched[0])

    def _compiled(self, outputs: Sequence[Expression], *more: Expression) -> Any:
        """A function of the rows of a step and `more`, with the constants as its parameters."""
        constants = flat(self.constants)
        outputs = substituted(outputs, constants, [hy.par[i] for i in range(len(constants))])
        arguments = [*flat(self.carried), *flat(self.flags), *self.outputs, *flat(self.given), *more]
        return hy.cfunc(outputs, arguments, batch_size=8, force_avx512=True, compact_mode=self.substeps > MOST_UNROLLED)

    @cached_property
    def begin(self) -> Any:
        """To the first step's slot."""
        first = self._sample(self.carried | self.flags, None, hy.expression(1.0))
        return self._compiled([0.0] * self.searches + self._results(first))

    @cached_property
    def forward(self) -> Any:
        """To the next step's."""
        return self._compiled([*self._searched[0], *self._searched[1]])

    @cached_property
    def backward(self) -> Any:
        """With the loss's gradient by the next features and carried values, to that by these and by the outputs.

        A flight's whole adjoint shrinks wherever its part by the outputs exceeds the cap, so that a flight on the edge
        of instability cannot swamp the others. One that is not finite becomes zero.
        """
        found = symbols("step_found", self.searches)
        in_turn = iter(found)
        results = self._advanced(lambda _: next(in_turn))[: -len(flat(self.flags))]
        pulls = symbols("step_pull", len(results))
        total = hy.sum([pull * result for pull, result in zip(pulls, results, strict=True)])
        gradient = hy.diff_tensors([total], [*flat(self.carried), *self.outputs], diff_order=1).gradient
        size = length(gradient[-len(self.outputs) :])
        shrink = smaller(self.constants["adjoint_cap"][0] / size, hy.expression(1.0))
        finite, unused = hy.lt(length(gradient), 1e100), symbols("step_unused", len(self.outputs))
        return self._compiled([choose(finite, shrink * part, 0.0) for part in gradient], *pulls, *unused, *found)
