"""Fitting the monitors' limits to what a network's own flights show under the mission's errors."""

import ctypes
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array, Flags
from gcnet.core.errors import InputError
from gcnet.core.mission.building import model_of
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
from gcnet.ground.training.tails import chances, exceeded_with, leanings
from gcnet.ground.training.tape import Stepping, Tape
from gcnet.ground.training.weights import flat_weights
from gcnet.onboard.image import flight_source

FALSE_ALARMS = 3e-4  # a flight, shared by the figures that say that the vehicle is not as verified
FALSE_DOOMS = 1e-6  # for each figure that says that it cannot land
USUAL_FLIGHTS, PERIODS_IN_ALL = 2_048, 3e6
FEWEST_FLIGHTS = 512  # of a mission with errors, or too few show which of them drives a figure
DRIVER = Path(__file__).with_name("watch.c")


def _unfitted(reference: Reference, inputs: int, commands: int) -> Iterator[tuple[Monitors, Flags]]:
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


def fitted_monitors(step: Step, reference: Reference, seed: int) -> Monitors | None:
    """From as many flights as judged the network in its refinement. None under a latency that is flown in strides."""
    network, model = step.network, step.model
    found = next(_unfitted(reference, len(network.inputs), network.commands), None)
    if not found or step.coarse.least_stride > 1.0:
        return None
    (monitors, grave), tape, random = found, Tape(step), generator(seed, Purpose.MONITORS)
    flights = network.provenance.get("refinement", {}).get("settings", {}).get("judged_flights", USUAL_FLIGHTS)
    affordable = max(PERIODS_IN_ALL * model.period / reference.time_of_flight, FEWEST_FLIGHTS * model.dispersed)
    tiles = math.ceil(min(flights, affordable) / (2 * TILE))

    def flown(centres: Array) -> tuple[Array, Array, Array]:
        """The draws, the figures and the largest share of a limit, which is infinite for a flight that diverges."""
        normal = centres + random.standard_normal(centres.shape)
        conditions = (conditions_of(model, block, reference.states[0]) for block in np.split(normal, tiles))
        blocks = [peaks_of(tape, monitors, each, int(random.integers(2**62))) for each in conditions]
        peaks, shares = map(np.concatenate, zip(*blocks, strict=True))
        return normal, peaks, np.where(np.isfinite(peaks).all(axis=1), shares.max(axis=1), np.inf)

    first = flown(plain := np.zeros((tiles * TILE, draw_count(model))))
    if (sound := np.isfinite(first[2])).sum() < 2:
        return None
    centres = leanings(first[0][sound], first[1][sound][:, ~grave])
    centres = np.resize(centres, plain.shape) if len(centres) else plain
    normal, peaks, worst = map(np.concatenate, zip(first, flown(centres), strict=True))
    usual = worst <= max(1.0, np.quantile(first[2][sound], 0.9))  # those that fail are what alarms are for
    weights = chances(normal, np.vstack([plain, centres]))[usual]
    wanted = np.where(grave, FALSE_DOOMS, FALSE_ALARMS / (~grave).sum())
    limits = [exceeded_with(chance, figure, weights) for chance, figure in zip(wanted, peaks[usual].T, strict=True)]
    return replace(monitors, limits=np.clip(limits, monitors.limits, 2.0**50))


@checked
def with_monitors(network: Network, reference: Reference, *, seed: int = 0) -> Network:
    """`network` with its envelope as it is, and monitors that are fitted to its own flights."""
    check_fits(network, reference.mission)
    if not network.envelope:
        raise InputError("The network has no envelope. `ground.with_envelope` fits one, with the monitors.")
    monitors = None if network.orbit else fitted_monitors(Step(reference, network), reference, seed)
    period = model_of(reference.mission).period
    return replace(network, period=period, envelope=replace(network.envelope, monitors=monitors))
