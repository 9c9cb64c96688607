"""Flying a block of flights forwards through their steps, and their gradient backwards."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import ndtri

from gcnet.core.arrays import Array, aligned_zeros
from gcnet.core.symbolic.conditions import Conditions, onset_times, outage_edges
from gcnet.core.symbolic.period import FIRST, NEVER, flat, places
from gcnet.ground.training.mlp import GROUP, TILE, Kernel, Reals
from gcnet.ground.training.noise import normals
from gcnet.ground.training.step import Step

CHUNK = 8  # steps between looks at which groups are still under way
OVERTIME = 1.05  # of the longest time allowed, after which a flight is given up


class Outcome(NamedTuple):
    """One flight a row. A share is 1 at its limit, and infinite for a flight that diverged. The last is the time's."""

    shares: Array
    cost: Array
    roughness: Array  # the summed squares of the effort's steps, in units of its range
    saturation: Array  # the mean square of the last layer's outputs
    time: Array


class Stepping(NamedTuple):
    """No step covers more periods than `longest_stride`. With 1, a flight is that of the real loop.

    In a share of the steps, guidance `resets`, and so does not know its last command.
    """

    longest_stride: float = 1.0
    adjoint_cap: float = np.inf
    resets: float = 0.0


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
    """The rows of every step for so many `flights`, laid out so that each compiled call reads and writes in place.

    A slot holds what the searches within the step before it found, its own step's features, carried values, flags and
    outputs, what is given for the next sample, and then the loss's gradient by the next step's features, carried
    values and outputs. Slot 0 only sets the flights up.

    What a `GROUP` of flights gives does not depend on the groups beside it, to the last bit.
    """

    def __init__(self, step: Step, dtype: DTypeLike = np.float32, flights: int = TILE) -> None:
        self.step, self.dtype, self.flights, features = step, dtype, flights, step.network.feature_count
        groups = {name: len(rows) for name, rows in (step.carried | step.flags).items()}
        sizes = {"found": step.searches, "features": features, **groups, "outputs": len(step.outputs)}
        sizes |= {name: len(rows) for name, rows in step.given.items()}
        sizes |= {"by_features": features, "by_carried": len(flat(step.carried)), "by_outputs": len(step.outputs)}
        self.rows, self.values, self.steps = places(sizes), np.zeros((0, sum(sizes.values()), flights)), 0
        self._groups = [slice(first, first + GROUP) for first in range(0, flights, GROUP)]
        self._shares = np.r_[self.rows["shares"], self.rows["lateness"]]
        self._reserve(CHUNK + 1)

    def _reserve(self, slots: int) -> None:
        rows, height = self.rows, self.values.shape[1]
        every_row = aligned_zeros(slots * height, self.flights)
        self.values = every_row.reshape(slots, height, self.flights)
        self.kernel = Kernel.of(self.step.network, slots * self.flights, self.dtype, len(self._groups))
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
            "onsets": onset_times(step.model, conditions.onsets.T, step.coarse.usual_time, step.model.period),
        }
        self._constants = np.ascontiguousarray(
            np.vstack([given[name] + np.zeros(self.flights) for name in step.constants])
        )
        if not step.timed:
            return {}
        times = step.coarse.schedule(stepping.longest_stride, step.substeps)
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
        """Fly the flights, the kth with noise from ``seed + k``. Only those that it is to `remember` take memory.

        `optima` are what the optimal flights from their starts spend. `watch` is shown the slots as they are flown,
        a few at a time.
        """
        step, rows, flights = self.step, self.rows, self.flights
        ahead, noisy = self._set_up(conditions, stepping, optima), np.flatnonzero(step.model.noise)
        noise_rows = np.r_[rows["noise"].start + noisy, rows["shocks"]]
        sigmas = np.r_[conditions.noise[noisy], conditions.drift_sizes[step.shocked]][:, None]
        self.kernel.load(weights)
        layers, address = self.kernel.library.forward_period, self.kernel.address
        begin, forward, values, slots = step.begin, step.forward, self.values, self._slots
        constants, at, flown = self._constants[: forward.nparams], 0, 0
        size, soon_bytes = values[0].nbytes, values[0, : rows["by_features"].start].nbytes * remember
        last, groups = np.empty_like(values[0]), 2 ** len(self._groups) - 1  # a bit for each that is under way
        self._chunks: list[int] = []
        while groups:
            if not remember:
                values[0], at = values[at], 0
            elif at + CHUNK >= len(slots):
                self._reserve(2 * len(slots))
                return self.fly(weights, conditions, stepping, seed, optima=optima, remember=True)
            noise = normals(seed, flown * len(sigmas), CHUNK * len(sigmas), flights)
            values[at : at + CHUNK, noise_rows] = sigmas * noise.reshape(CHUNK, len(sigmas), flights)
            resets = stepping.resets and normals(~seed % 2**62, flown, CHUNK, flights) < ndtri(stepping.resets)
            values[at : at + CHUNK, rows["reset_ahead"].start] = resets
            for name, given in ahead.items():
                values[at : at + CHUNK, rows[name]] = given[flown : flown + CHUNK, :, None]
            if not flown:
                begin(slots[0].arguments, slots[1].results, self._constants[: begin.nparams], None, False)
            for index in range(at + (not flown), at + CHUNK):
                slot = slots[index]
                soon = slot.features + size, soon_bytes
                layers(address, index * remember, flights, groups, slot.features, slot.outputs, *soon)
                forward(slot.arguments, slots[index + 1].results, constants, None, False)
            if watch:
                watch(values[at + 1 : at + CHUNK + 1])
            at, flown = at + CHUNK, flown + CHUNK
            self._chunks.append(groups)
            for group, flying in enumerate(values[at, rows["flying"].start].reshape(-1, GROUP).any(axis=1).tolist()):
                if groups >> group & 1 and not flying:
                    groups, last[:, self._groups[group]] = groups - 2**group, values[at, :, self._groups[group]]
        self.steps = at
        sound = np.isfinite(last[rows["state"].start : rows["saturation"].stop]).all(axis=0)
        totals = (np.where(sound, last[rows[name]][0], 0.0) for name in Outcome._fields[1:])
        return Outcome(np.where(sound, last[self._shares], np.inf).T, *totals)

    def gradients(self, pull: Outcome) -> list[Reals]:
        """Of each group's ``sum(pull · outcome)`` by the weights, for the flights last remembered."""
        rows, slots, backward, flights = self.rows, self._slots, self.step.backward, self.flights
        pulled, shift = slice(rows["by_features"].start, None), rows["by_carried"].start - rows["state"].start
        last = np.zeros_like(self.values[0])
        for name, values in pull._asdict().items():
            last[shift + (self._shares if name == "shares" else rows[name].start)] = np.transpose(values)
        layers, address = self.kernel.library.backward_period, self.kernel.address
        constants, later, size = self._constants[: backward.nparams], 0, last.nbytes
        for end, groups in zip(range(self.steps - 1, 0, -CHUNK), reversed(self._chunks), strict=True):
            for group, columns in enumerate(self._groups * (groups != later)):
                if (groups - later) >> group & 1:
                    self.values[end, pulled, columns] = last[pulled, columns]
            for index in range(end, max(end - CHUNK, 0), -1):
                before = slots[index - 1]
                backward(slots[index].pulled_arguments, before.pulled, constants, None, False)
                layers(
                    address,
                    index,
                    flights,
                    groups,
                    before.by_outputs,
                    before.by_features,
                    before.by_features - size,
                    size,
                )
            later = groups
        return [self.kernel.collect(group) for group in range(len(self._groups))]

    def gradient(self, pull: Outcome) -> Reals:
        return np.sum(np.array(self.gradients(pull)), axis=0)
