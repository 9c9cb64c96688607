"""Flying a group of flights to an orbit forwards through their steps, and their gradient backwards."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.network.definition import Network
from gcnet.core.symbolic.conditions import conditions_of, outage_edges
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.period import flat, places
from gcnet.ground.training.mlp import GROUP, Kernel, Reals
from gcnet.ground.training.spirals.step import SpiralStep

CHUNK, STRIDE_RAMP = 32, 60.0  # steps between looks at the flights, and over which a stride sets in
MOST_STEPS = 2**18


class Plan(NamedTuple):
    """A flight for each row of standard `normal` values, with every error times `scale`, until a `deadline`.

    Outages begin within `usual_time`. A step sweeps `coarse` radians, and `fine` near the target.
    """

    normal: Array
    scale: float
    seed: int
    usual_time: float
    deadline: float
    stride: float = 1.0
    strength: float = 1.0
    coarse: float = 0.35
    fine: float = 0.12


class Outcome(NamedTuple):
    """The last values of the rows of `SpiralStep`, one flight a row. A flight that diverged has not `arrived`."""

    time: Array
    faded: Array
    cost: Array
    to_go: Array
    last_cost: Array
    shares: Array
    arrived: Flags


class SpiralTape:
    """A slot has a step's features, carried values, flags, outputs and given values, and then the loss's gradient by
    the next step's features, carried values and outputs."""

    def __init__(self, model: SymbolicModel, network: Network) -> None:
        self.step, self.model, self.network = (step := SpiralStep(model, network)), model, network
        sizes = {name: len(rows) for name, rows in (step.carried | step.flags | step.outputs | step.given).items()}
        pulls = {
            "by_features": network.feature_count,
            "by_carried": len(flat(step.carried)),
            "by_outputs": sizes["outputs"],
        }
        self.rows, self.steps = places({"features": network.feature_count} | sizes | pulls), 0
        self._reserve(CHUNK + 1)

    def _reserve(self, slots: int) -> None:
        rows = self.rows
        self.values, self.kernel = (
            np.zeros((slots, rows["by_outputs"].stop, GROUP)),
            Kernel.of(self.network, slots * GROUP),
        )
        self._results = list(self.values[:, : rows["outputs"].start])
        self._arguments = list(self.values[:, rows["state"].start : rows["by_features"].start])
        self._pulled_arguments = list(self.values[:, rows["state"].start : rows["by_outputs"].start])
        self._pulled = list(self.values[:, rows["by_carried"].start :])
        self._addresses = {
            name: range(
                first := self.values[0, rows[name]].ctypes.data, first + self.values.nbytes, self.values.strides[0]
            )
            for name in ("features", "outputs", "by_features", "by_outputs")
        }

    def _set_up(self, plan: Plan) -> None:
        model, rows, first = self.model, self.rows, self.values[0]
        drawn = conditions_of(model, plan.normal, model.start, scale=plan.scale)
        for place, each in enumerate(model.parameters):
            if each.time and each.time < plan.usual_time:  # a drift averages out
                drawn.parameters[:, place] = each.nominal
        first[:] = 0.0
        first[rows["state"]], first[rows["flying"]], first[rows["jitter"]] = drawn.starts.T, 1.0, 1.0
        outage = min(drawn.outage_duration, model.outage_duration)
        given = plan._asdict() | {"parameters": drawn.parameters.T}
        given["outages"] = outage_edges(drawn.outages.T, plan.usual_time, outage)
        self._constants = np.ascontiguousarray(
            np.vstack([given[name] + np.zeros(GROUP) for name in self.step.constants])
        )
        self._results[0][:] = self.step.begin(self._arguments[0], pars=self._constants[: self.step.begin.nparams])

    def fly(
        self, weights: Reals, plan: Plan, *, remember: bool = False, watch: Callable[[Array], None] | None = None
    ) -> Outcome:
        """Only flights that it is to `remember` take memory. `watch` is shown their slots, a few at a time."""
        rows, random, forward = self.rows, np.random.default_rng(plan.seed), self.step.forward
        self._set_up(plan)
        self.kernel.load(weights)
        layers, address = self.kernel.library.forward_period, self.kernel.address
        features, outputs = self._addresses["features"], self._addresses["outputs"]
        values, arguments, results, constants = (
            self.values,
            self._arguments,
            self._results,
            self._constants[: forward.nparams],
        )
        strides, at, flown = plan.stride * random.uniform(0.7, 1.0, GROUP), 0, 0
        while values[at, rows["flying"]].any() and flown < MOST_STEPS:
            if at + CHUNK >= len(values):
                if remember:
                    self._reserve(2 * len(values))
                    return self.fly(weights, plan, remember=True)
                values[0], at = values[at], 0
            # Steps of a fixed length would meet the same places on every revolution.
            values[at : at + CHUNK, rows["jitter"].start] = random.uniform(0.85, 1.15, (CHUNK, GROUP))
            values[at : at + CHUNK, rows["most_stride"].start] = (
                np.minimum(1.0, np.c_[flown : flown + CHUNK] / STRIDE_RAMP) * strides
            )
            for index in range(at, at + CHUNK):
                layers(address, index, GROUP, 1, features[index], outputs[index], None, 0)
                forward(arguments[index], results[index + 1], constants, None, False)
            if watch:
                watch(values[at : at + CHUNK])
            at, flown = at + CHUNK, flown + CHUNK
        self.steps, last = at, values[at]
        sound = np.isfinite(last[rows["state"].start : rows["flying"].start]).all(axis=0)
        totals = (np.where(sound, last[rows[name]][0], 0.0) for name in Outcome._fields[:5])
        return Outcome(
            *totals, np.where(sound, last[rows["shares"]], np.inf).T, sound & (last[rows["arrived"]][0] > 0.0)
        )  # type: ignore[call-arg]

    def gradient(self, pulls: dict[str, Array]) -> Reals:
        """By the weights, of the sum of these rows times their `pulls`, for the flights last remembered."""
        rows, backward, last = self.rows, self.step.backward, self.values[self.steps - 1]
        last[rows["by_features"].start :] = 0.0
        for name, pull in pulls.items():
            last[rows["by_carried"].start - rows["state"].start :][rows[name]] = np.transpose(pull)
        layers, address, constants = (
            self.kernel.library.backward_period,
            self.kernel.address,
            self._constants[: backward.nparams],
        )
        by_outputs, by_features = self._addresses["by_outputs"], self._addresses["by_features"]
        for index in range(self.steps - 1, -1, -1):  # the first writes to the last slot, which is spare
            backward(self._pulled_arguments[index], self._pulled[index - 1], constants, None, False)
            layers(address, index, GROUP, 1, by_outputs[index - 1], by_features[index - 1], None, 0)
        return self.kernel.collect(0)
