"""Flying a block of flights forwards through their steps, and their gradient backwards."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gcnet.core.arrays import Array
from gcnet.core.symbolic.conditions import Conditions, outage_edges
from gcnet.core.symbolic.period import FIRST, NEVER, flat, places
from gcnet.ground.training.mlp import TILE, Kernel, Reals
from gcnet.ground.training.step import Step

CHUNK = 8  # steps between looks at whether any flight is still under way
OVERTIME = 1.05  # of the longest time allowed, after which a flight is given up


class Outcome(NamedTuple):
    """One flight a row. A share is 1 at its limit, and infinite for a flight that diverged. The last is the time's."""

    shares: Array
    cost: Array
    roughness: Array  # the summed squares of the effort's steps, in units of its range
    saturation: Array  # the mean square of the last layer's outputs
    time: Array


class Stepping(NamedTuple):
    """No step covers more periods than `longest_stride`. With 1, a flight is that of the real loop."""

    longest_stride: float = 1.0
    adjoint_cap: float = np.inf


class _Slot(NamedTuple):
    """Views of one step's rows, made once, since slicing costs as much as several flights."""

    results: Array
    arguments: Array
    pulled_arguments: Array
    pulled: Array
    features: int
    outputs: int
    by_features: int
    by_outputs: int


class Tape:
    """The rows of every step for `TILE` flights, laid out so that each compiled call reads and writes in place.

    A slot holds what the searches within the step before it found, its own step's features, carried values, flags and
    outputs, what is given for the next sample, and then the loss's gradient by the next step's features, carried
    values and outputs. Slot 0 only sets the flights up.
    """

    def __init__(self, step: Step, dtype: DTypeLike = np.float32) -> None:
        self.step, self.dtype, features = step, dtype, step.network.feature_count
        groups = {name: len(rows) for name, rows in (step.carried | step.flags).items()}
        sizes = {"found": step.searches, "features": features, **groups, "outputs": len(step.outputs)}
        sizes |= {name: len(rows) for name, rows in step.given.items()}
        sizes |= {"by_features": features, "by_carried": len(flat(step.carried)), "by_outputs": len(step.outputs)}
        self.rows, self.values, self.steps = places(sizes), np.zeros((0, sum(sizes.values()), TILE)), 0
        self._shares = np.r_[self.rows["shares"], self.rows["lateness"]]
        self._reserve(CHUNK + 1)

    def _reserve(self, slots: int) -> None:
        rows, height = self.rows, self.values.shape[1]
        self.values = np.zeros((slots, height, TILE))
        every_row = self.values.reshape(-1, TILE)
        self.kernel = Kernel.of(self.step.network, slots * TILE, self.dtype)
        self._slots = [
            _Slot(
                slot[: rows["outputs"].start],
                slot[rows["state"].start : rows["by_features"].start],
                every_row[index * height + rows["state"].start : (index + 1) * height + rows["found"].stop],
                slot[rows["by_carried"].start :],
                *(slot[rows[name]].ctypes.data for name in ("features", "outputs", "by_features", "by_outputs")),
            )
            for index, slot in enumerate(self.values)
        ]

    def _set_up(self, conditions: Conditions, stepping: Stepping, optima: Array | None) -> dict[str, Array]:
        """Fill slot 0 and the constants. Returns what a fixed duration gives for every step."""
        step, first, rows = self.step, self.values[0], self.rows
        first[:] = 0.0
        for name, value in (FIRST | {"state": conditions.starts.T, "flying": 1.0, "least_miss": NEVER}).items():
            first[rows.get(name, slice(0))] = value
        given = stepping._asdict() | {
            "parameters": conditions.parameters.T,
            "start": conditions.starts.T,
            "optimum": step.nominal_optimum if optima is None else optima,
            "duration": step.coarse.longest_time,
            "deadline": step.coarse.longest_time * (1.0 if step.timed else OVERTIME),
            "outages": outage_edges(conditions.outages.T, step.coarse.usual_time, conditions.outage_duration),
            "sites": conditions.sites.T,
            "divert_below": conditions.divert_below,
        }
        self._constants = np.ascontiguousarray(np.vstack([given[name] + np.zeros(TILE) for name in step.constants]))
        if not step.timed:
            return {}
        times = step.coarse.schedule(stepping.longest_stride)
        times = np.append(times, times[-1] + step.model.period * np.arange(1, CHUNK + 2))
        ahead = {"stride_ahead": np.diff(times)[:, None] / step.model.period}
        return ahead | ({"track": step.network.track(step.coarse.longest_time - times)} if step.network.track else {})

    def fly(
        self,
        weights: Reals,
        conditions: Conditions,
        stepping: Stepping,
        seed: int,
        *,
        optima: Array | None = None,
        remember: bool = False,
        watch: Callable[[Array], None] | None = None,
    ) -> Outcome:
        """Fly `TILE` flights, with navigation noise from `seed`. Only those that it is to `remember` take memory.

        `optima` are what the optimal flights from their starts spend. `watch` is shown the slots as they are flown,
        a few at a time.
        """
        step, rows, random = self.step, self.rows, np.random.default_rng(seed)
        ahead, noisy = self._set_up(conditions, stepping, optima), np.flatnonzero(conditions.noise)
        noise_rows, sigmas = rows["noise"].start + noisy, conditions.noise[noisy, None]
        self.kernel.load(weights)
        layers, address = self.kernel.library.forward_period, self.kernel.address
        begin, forward, values, slots = step.begin, step.forward, self.values, self._slots
        constants, at, flown = self._constants[: forward.nparams], 0, 0
        while values[at, rows["flying"]].any():
            if at + CHUNK >= len(slots):
                if remember:
                    self._reserve(2 * len(slots))
                    return self.fly(weights, conditions, stepping, seed, optima=optima, remember=True)
                values[0], at = values[at], 0
            values[at : at + CHUNK, noise_rows] = sigmas * random.standard_normal((CHUNK, len(noisy), TILE), np.float32)
            for name, given in ahead.items():
                values[at : at + CHUNK, rows[name]] = given[flown : flown + CHUNK, :, None]
            if not flown:
                begin(slots[0].arguments, slots[1].results, self._constants[: begin.nparams], None, False)
            for index in range(at + (not flown), at + CHUNK):
                slot = slots[index]
                layers(address, index, slot.features, slot.outputs)
                forward(slot.arguments, slots[index + 1].results, constants, None, False)
            if watch:
                watch(values[at + 1 : at + CHUNK + 1])
            at, flown = at + CHUNK, flown + CHUNK
        self.steps, last = at, values[at]
        sound = np.isfinite(last[rows["state"].start : rows["saturation"].stop]).all(axis=0)
        totals = (np.where(sound, last[rows[name]][0], 0.0) for name in Outcome._fields[1:])
        return Outcome(np.where(sound, last[self._shares], np.inf).T, *totals)

    def gradient(self, pull: Outcome) -> Reals:
        """Of ``sum(pull · outcome)`` by the weights, for the flights last remembered."""
        rows, slots, backward = self.rows, self._slots, self.step.backward
        last, shift = self.values[self.steps - 1], rows["by_carried"].start - rows["state"].start
        last[rows["by_features"].start :] = 0.0
        for name, values in pull._asdict().items():
            last[shift + (self._shares if name == "shares" else rows[name].start)] = np.transpose(values)
        layers, address = self.kernel.library.backward_period, self.kernel.address
        constants = self._constants[: backward.nparams]
        for index in range(self.steps - 1, 0, -1):
            before = slots[index - 1]
            backward(slots[index].pulled_arguments, before.pulled, constants, None, False)
            layers(address, index, before.by_outputs, before.by_features)
        return self.kernel.collect()
