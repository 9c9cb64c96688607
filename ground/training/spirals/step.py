"""One step of a training flight to an orbit, and its adjoint.

A flight has too many guidance periods to train on. So a step is a kick by all but the central gravity, and then a
stretch of the Kepler ellipse that `sweep`s an angle of eccentric anomaly. Far from the target, one revolution also
stands for `stride` of them: its kicks and its times are so many times as large.

The time for a radian, or `pace`, is not differentiated. Otherwise the gradient would be a small difference between what
a lower orbit saves on each revolution and what it costs in their number, of which the second is noisy.
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import heyoka as hy

from gcnet.core.network.blocks import UNHURRIED, Context, command_of, features_of
from gcnet.core.network.definition import Network
from gcnet.core.network.orbit_blocks import Osculating, Vector
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.orbit_cutoff import cut_off_within
from gcnet.core.symbolic.period import Rows, flat, named
from gcnet.core.symbolic.symbols import HEYOKA, Expression, choose, larger, length, smaller, substituted, uses
from gcnet.ground.training.spirals.scales import scales_of

CAUTION = 0.7  # of the misses at which guidance cuts off, since it must see them twice
LAST_REVOLUTIONS, FINE_PUSHES = 12.0, 8.0  # are flown one by one, and in fine steps
MOST_CHANGE, MOST_WOBBLE = 0.03, 0.05  # under a stride: of the speed in a revolution, and of the error that is left
EDGE = 0.15  # of a step: the width of the shadow's edge, which gives it a slope
LOOSEST = 0.02  # a flight whose orbit is larger than the target's over this is given up
ADJOINT_CAP = 0.02  # of the loss's gradient by one step's outputs


class SpiralStep:
    """`carried` rows are differentiated and `flags` are not. `given` rows are set for each step, `constants` once.

    `faded` is a time that slows as the worst element nears its tolerance, and so has a slope. The `cost` fades too.
    `to_go` is the time that the errors would still take.
    """

    def __init__(self, model: SymbolicModel, network: Network) -> None:
        self.model, self.network, self.scales = model, network, scales_of(model)
        self.orbit, foreign = self.scales.orbit, [*model.u, *model.previous, *model.first]
        own = [each for each in model.constraints if each.name not in self.orbit.tolerances]
        self.limits = [each for each in own if not uses([each.share], foreign)]
        self.carried = named(state=len(model.x), time=1, faded=1, cost=1, to_go=1, last_cost=1, shares=len(self.limits))
        self.flags = named(flying=1, arrived=1, sweep=1, pace=1)
        self.outputs, self.given = named(outputs=network.head[0].takes), named(jitter=1, most_stride=1)
        self.constants = {"parameters": model.p} | named(
            outages=2 * model.outages, deadline=1, strength=1, fine=1, coarse=1
        )

    def _seen(self, state: Sequence[Expression]) -> tuple[Context, Osculating, Expression]:
        """What the blocks read, the orbit, and its worst miss over that which allows a cut-off."""
        model, network = self.model, self.network
        sensed = substituted(model.sensed, [*model.x, *model.w, *model.site], [*state, *[0.0] * (len(model.w) + 3)])
        scaling = zip(sensed, network.origin.tolist(), network.scale.tolist(), strict=True)
        given = Context(HEYOKA, [(value - origin) * scale for value, origin, scale in scaling], [], periods=UNHURRIED)
        at = Osculating(HEYOKA, given.offsets, self.orbit.goal, self.scales.floor)
        misses = zip(at.squared_misses(), self.orbit.squared(cut_off_within(model)), strict=True)
        return given, at, hy.sqrt(reduce(larger, (miss / (CAUTION**2 * most) for miss, most in misses if most)) + 1e-9)

    def _of(self, formulas: Sequence[Expression], state: Sequence[Expression]) -> list[Expression]:
        return substituted(formulas, [*self.model.x, *self.model.site], [*state, 0.0, 0.0, 0.0])

    def _sampled(self, now: Rows) -> list[Expression]:
        """The next step's features, carried values and flags."""
        scales, state, ((fine,), (coarse,)) = self.scales, now["state"], map(self.constants.get, ("fine", "coarse"))  # type: ignore[misc]
        given, at, worst = self._seen(state)
        going = [hy.gt(worst, 1.0), hy.lt(now["time"][0], self.constants["deadline"][0]), hy.gt(at.binding, LOOSEST)]
        turn = 2.0 * math.pi * scales.push
        strides = (
            at.size / max(LAST_REVOLUTIONS * turn, max(scales.wobble) / MOST_WOBBLE),
            MOST_CHANGE / turn * at.binding**2,
        )
        stride = larger(reduce(smaller, strides, self.given["most_stride"][0]), hy.expression(1.0))
        now = now | {
            "to_go": [at.size * (self.orbit.time / scales.push)],
            "last_cost": self._of([self.model.final_cost], state),
            "flying": [now["flying"][0] * hy.logical_and(going)],
            "arrived": [hy.lte(worst, 1.0)],
            "sweep": [
                self.given["jitter"][0] * (fine + (coarse - fine) * hy.tanh(at.size / (FINE_PUSHES * scales.push)))
            ],
            "pace": [stride * self.orbit.time / (at.speed * at.binding)],
        }
        features = [0.0] * 6 + features_of(self.network.features, given)[6:]
        return flat({"features": features} | {name: now[name] for name in (*self.carried, *self.flags)})

    def _rates(self, now: Rows, command: list[Expression], span: Expression, turned: Expression) -> list[Expression]:
        """Of the states and the cost, as means over a `span` of time in which the position has `turned`."""
        model, (time,), edges = self.model, now["time"], self.constants["outages"]
        missed = [
            hy.relu(smaller(time + span, b) - larger(time, a)) for a, b in zip(edges[::2], edges[1::2], strict=True)
        ]
        share = self.constants["strength"][0] * (1.0 - hy.sum(missed) / (span + 1e-9))
        if shade := model.shade:
            share *= hy.sigmoid(self._of([shade.edge(model.x[:3])], now["state"])[0] / (EDGE * turned))
        rates = model.sunlit([*model.rates, model.cost_rate])
        efforts = [share * effort for effort in substituted(model.effort, model.u, command)]
        return substituted(rates, [*model.x, *model.w], [*now["state"], *efforts])

    def _advanced(self) -> list[Expression]:
        model, orbit, now = self.model, self.orbit, self.carried | self.flags
        state, (flying,), (sweep,), (pace,) = (now[name] for name in ("state", "flying", "sweep", "pace"))
        given, _, worst = self._seen(state)
        r, v = Vector(*state[:3]) * (1.0 / orbit.length), Vector(*state[3:6]) * (1.0 / orbit.speed)
        radius = hy.sqrt(r @ r)
        binding = 2.0 / radius - v @ v
        span, turned = (
            flying * pace * sweep * radius * binding,
            sweep * length([*r.cross(v)]) / (radius * hy.sqrt(binding)),
        )
        *rates, cost_rate = self._rates(
            now, command_of(self.network.head[:1], given, self.outputs["outputs"]), span, turned
        )
        v = v + Vector(*rates[3:6]) * (span / orbit.speed) + r * (span / orbit.time / (radius * (r @ r)))
        there, ahead, passed = _along_the_ellipse(r, v, radius, flying * sweep)
        passed *= pace
        clocks = [not uses([rate], model.symbols) for rate in model.rates]
        others = [x + rate * (passed if clock else span) for x, rate, clock in zip(state, rates, clocks, strict=True)][
            6:
        ]
        moved = [*(there * orbit.length), *(ahead * orbit.speed), *others]

        # The radius is least at the periapsis, which falls between two steps.
        momentum, passes = r.cross(v), hy.logical_and([hy.lt(r @ v, 0.0), hy.gte(there @ ahead, 0.0)])
        shape = v.cross(momentum) - r * (1.0 / radius)
        apse, low = shape * (1.0 / length([*shape])), (momentum @ momentum) / (1.0 + length([*shape]))
        lowest = [*(apse * (low * orbit.length)), *(momentum.cross(apse) * (orbit.speed / low)), *others]
        watched, shares = [choose(passes, a, b) for a, b in zip(lowest, moved, strict=True)], []
        for limit, old in zip(self.limits, now["shares"], strict=True):
            (new,) = self._of([limit.share], watched if limit.along else moved)
            shares.append(choose(flying, larger(new, old) if limit.along else new, old))
        fade = (worst * worst - 1.0) / (worst * worst + 0.5)
        sums = {"time": passed, "faded": fade * span, "cost": fade * span * cost_rate}
        return self._sampled(
            now | {name: [now[name][0] + sums[name]] for name in sums} | {"state": moved, "shares": shares}
        )

    def _compiled(self, outputs: Sequence[Expression], *more: Expression) -> Any:
        constants = flat(self.constants)
        outputs = substituted(outputs, constants, [hy.par[i] for i in range(len(constants))])
        arguments = [*flat(self.carried | self.flags | self.outputs | self.given), *more]
        return hy.cfunc(outputs, arguments, batch_size=8, force_avx512=True)

    @cached_property
    def begin(self) -> Any:
        return self._compiled(self._sampled(self.carried | self.flags))

    @cached_property
    def forward(self) -> Any:
        return self._compiled(self._advanced())

    @cached_property
    def backward(self) -> Any:
        """With the loss's gradient by the next features and carried values, to that by these and by the outputs."""
        results = self._advanced()[: -len(self.flags)]
        pulls = flat(named(pull=len(results)))
        total = hy.sum([pull * result for pull, result in zip(pulls, results, strict=True)])
        gradient = hy.diff_tensors([total], flat(self.carried | self.outputs), diff_order=1).gradient
        shrink = smaller(ADJOINT_CAP / length(gradient[len(flat(self.carried)) :]), hy.expression(1.0))
        finite = hy.lt(length(gradient), 1e100)
        return self._compiled([choose(finite, shrink * part, 0.0) for part in gradient], *pulls)


def _along_the_ellipse(
    r: Vector, v: Vector, radius: Expression, sweep: Expression
) -> tuple[Vector, Vector, Expression]:
    """The position and the velocity after so much eccentric anomaly, by Lagrange's f and g, and the mean anomaly."""
    size = 1.0 / (2.0 / radius - v @ v)
    root, climb, sine, versine = hy.sqrt(size), r @ v, hy.sin(sweep), 1.0 - hy.cos(sweep)
    reached = radius + (size - radius) * versine + climb * root * sine
    g = size * climb * versine + radius * root * sine
    position = r * (1.0 - size * versine / radius) + v * g
    velocity = v * (1.0 - size * versine / reached) - r * (root * sine / (reached * radius))
    return position, velocity, g / (size * root) + (sweep - sine)
