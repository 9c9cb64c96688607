"""Fitting the monitors' limits to what a network's own flights show under the mission's errors."""

import ctypes
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.network.definition import Network
from gcnet.core.network.monitors import Monitors
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.conditions import Conditions, conditions_of, draw_count
from gcnet.core.symbolic.monitors import Watch, groups_of
from gcnet.core.system.compiler import load_library
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.refining import check_fits
from gcnet.ground.training.mlp import TILE
from gcnet.ground.training.remembering import observer_of
from gcnet.ground.training.step import Step
from gcnet.ground.training.tape import Stepping, Tape
from gcnet.ground.training.weights import flat_weights
from gcnet.onboard.image import flight_source

FALSE_ALARMS = 4e-4  # a flight, shared by the figures that say that the vehicle is not as verified
FALSE_DOOMS = 1e-6  # for each figure that says that it cannot land
USUAL_FLIGHTS, PERIODS_IN_ALL = 2_048, 3e6
TAIL, FEWEST_IN_TAIL = 0.02, 16
DRIVER = Path(__file__).with_name("watch.c")


def _unfitted(reference: Reference, inputs: int, commands: int) -> Iterator[tuple[Monitors, Array]]:
    """With fewer and fewer groups of sensors, those that fit the flight code. Their limits are the least allowed."""
    observer = observer_of(reference)
    groups = groups_of(observer)
    for count in range(len(groups), -1, -1):
        watch = Watch(observer, groups[:count], reference.time_of_flight)
        if program := observer.recorded(watch.rows, watch.interim):
            least, grave = np.array([(figure.least, figure.grave) for figure in watch.figures]).T
            monitors = Monitors(tuple(watch.rows), least, int(grave.sum()), observer.delay, program)
            yield from [(monitors, grave > 0)] * (not monitors.fault(inputs, commands))


def peaks_of(tape: Tape, monitors: Monitors, conditions: Conditions, seed: int) -> tuple[Array, Array]:
    """Each flight's greatest value of each figure, in the flight code's arithmetic, and its shares of the limits."""
    network, rows, model = tape.step.network, tape.rows, tape.step.model
    source = flight_source("api", "lanes", "activations", "layout", "program")
    library = load_library(f"#define GCNET_MAX_STATES 33u\n{source}{DRIVER.read_text()}", ("-O2",))
    program, (kept, peaks) = monitors.program.words, np.zeros((2, tape.flights, len(monitors.names)), np.float32)
    waiting: list[Array] = []

    def watch(slots: Array) -> None:
        inputs = slots[:, rows["features"]][:, : len(model.inputs)] / network.scale[:, None] + network.origin[:, None]
        shift = slots[:, rows["diverted"]].sum(axis=1, keepdims=True) * conditions.sites.T
        if track := network.track:
            inputs[:, : track.values.shape[1]] += track(inputs[:, -1]).swapaxes(1, 2)
        if model.diverts:
            inputs[:, :3] += shift
        last = slots[:, rows["queue"]][:, : network.commands]
        waiting[:] = [*(waiting or [last[0]] * monitors.delay), *last.copy()]
        acted, waiting[:] = waiting[: len(slots)], waiting[len(slots) :]
        given = np.concatenate([inputs, np.array(acted), shift, slots[:, rows["flying"]]], axis=1, dtype=np.float32)
        program_at, *others = (ctypes.c_void_p(array.ctypes.data) for array in (program, given, kept, peaks))
        library.watch(program_at, *given.shape, *others)

    outcome = tape.fly(flat_weights(network), conditions, Stepping(), seed, watch=watch)
    return peaks[:, 1 : 1 + len(monitors.limits)].astype(float), outcome.shares


def beyond(peaks: Array, chance: Array) -> Array:
    """What each column exceeds with this `chance`, if its tail is exponential. A normal one is lighter than that."""
    count = min(max(round(TAIL * len(peaks)), FEWEST_IN_TAIL), len(peaks) - 1)
    edge, *tail = np.sort(peaks, axis=0)[-count - 1 :]
    scale = (np.mean(tail, axis=0) - edge) * (1.0 + 1.0 / math.sqrt(count))  # one standard error more
    return np.asarray(np.maximum(edge + scale * np.log(count / len(peaks) / chance), tail[-1] + scale))


def fitted_monitors(step: Step, reference: Reference, seed: int) -> Monitors | None:
    """From as many flights as judged the network in its refinement. None under a latency that is flown in strides."""
    network, model = step.network, step.model
    found = next(_unfitted(reference, len(network.inputs), network.commands), None)
    if not found or step.coarse.least_stride > 1.0:
        return None
    (monitors, grave), tape, random = found, Tape(step), generator(seed, Purpose.MONITORS)
    flights = network.provenance.get("refinement", {}).get("settings", {}).get("judged_flights", USUAL_FLIGHTS)
    flights, blocks = min(flights, PERIODS_IN_ALL * model.period / reference.time_of_flight), []
    for _ in range(math.ceil(flights / TILE)):
        conditions = conditions_of(model, random.standard_normal((TILE, draw_count(model))), reference.states[0])
        blocks.append(peaks_of(tape, monitors, conditions, int(random.integers(2**62))))
    peaks, shares = map(np.concatenate, zip(*blocks, strict=True))
    sound = np.isfinite(peaks).all(axis=1) & np.isfinite(shares).all(axis=1)
    if sound.sum() < 2:
        return None
    worst = shares.max(axis=1)
    usual = sound & (worst <= max(1.0, np.quantile(worst[sound], 0.9)))  # those that fail are what alarms are for
    limits = beyond(peaks[usual], np.where(grave, FALSE_DOOMS, FALSE_ALARMS / (~grave).sum()))
    return replace(monitors, limits=np.clip(limits, monitors.limits, 2.0**50))


@checked
def with_monitors(network: Network, reference: Reference, *, seed: int = 0) -> Network:
    """`network` with its envelope as it is, and monitors that are fitted to its own flights."""
    check_fits(network, reference.mission)
    if not network.envelope:
        raise InputError("The network has no envelope. `ground.with_envelope` fits one, with the monitors.")
    monitors = fitted_monitors(Step(reference, network), reference, seed)
    return replace(network, envelope=replace(network.envelope, monitors=monitors))
