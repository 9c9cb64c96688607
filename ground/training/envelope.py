"""Fitting the envelope that the on-board monitor checks.

The network is flown from the rim of the mission's spread, under enlarged dispersions. The tube of those flights is
cut into stretches, and each stretch is wrapped in an ellipsoid of nearly the least volume. An ellipsoid is long where
the flight goes and curves, and as thin as the tube in every other direction, which no box can be.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import gammainccinv

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array
from gcnet.core.errors import FlightError
from gcnet.core.mission.building import model_of
from gcnet.core.network.definition import Network
from gcnet.core.network.envelope import Envelope
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.conditions import conditions_of, draw_count, draw_layout
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.refining import check_fits
from gcnet.ground.training.mlp import TILE
from gcnet.ground.training.monitoring import fitted_monitors
from gcnet.ground.training.spirals.tube import slow_tube
from gcnet.ground.training.step import Step
from gcnet.ground.training.tape import CHUNK, Stepping, Tape
from gcnet.ground.training.weights import flat_weights

MOST_BLOCKS, PERIODS_IN_ALL = 12, 30_000  # short flights can be many
NODES = 192  # states kept of each flight
STAGGER = np.arange(TILE) * 0.618 % 1.0 * 2.0 - 1.0  # in nodes
CUTS = 48  # places where a stretch may end
ELLIPSOIDS = 8  # what the flash budget leaves room for
BEYOND_RIM = 1e-4  # the fraction of starts that lie further out
NOISE_SIGMAS = 5.5
ERROR_SCALE = 2.0
MARGIN = 1.15


def _draws(model: SymbolicModel, random: np.random.Generator) -> Array:
    """The normal values of a block of flights. Three in four start on the rim, in opposite pairs."""
    normal, layout = random.standard_normal((TILE, draw_count(model))), draw_layout(model)
    starts = normal[:, layout["start"]]
    nudged = [model.starts(starts[:1] + nudge) for nudge in np.eye(model.start_draws)]
    starts *= (used := np.array([(start != model.starts(starts[:1])).any() for start in nudged]))
    rim = starts[TILE // 4 :]
    radius = np.sqrt(2 * gammainccinv(max(used.sum(), 1) / 2, BEYOND_RIM))  # of a normal in so many dimensions
    rim *= radius / np.maximum(np.linalg.norm(rim, axis=1, keepdims=True), 1e-300)
    rim[1::2] = -rim[::2]
    normal[:, layout["divert"].start] *= 3.0  # to the edge of the circle, or hardly at all
    return normal


def _block(tape: Tape, centre: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """The offsets and the true states, as (nodes, flights, values), and each flight's largest share of a limit."""
    model, rows, seen = tape.step.model, tape.rows, []
    dense = tape.step.coarse.usual_time < CHUNK * NODES * model.period

    def watch(slots: Array) -> None:
        kept = slots if dense else slots[:1]
        offsets = kept[:, rows["features"]][:, : len(model.inputs)]
        seen.append(np.concatenate([offsets, kept[:, rows["state"]], kept[:, rows["flying"]]], axis=1))

    conditions = conditions_of(model, _draws(model, random), centre, scale=ERROR_SCALE)
    conditions = replace(conditions, noise=model.noise, outage_duration=1.2 * model.outage_duration)
    weights, seed = flat_weights(tape.step.network), int(random.integers(2**62))
    outcome = tape.fly(weights, conditions, Stepping(), seed, watch=watch)
    watch(tape.values[tape.steps : tape.steps + 1])
    path = np.concatenate(seen)
    # Equal shares of each flight, staggered so that a brief event between two nodes is seen in some flights.
    shares = np.linspace(0, 1, NODES)[:, None] + np.outer(np.arange(NODES) % (NODES - 1) > 0, STAGGER) / (NODES - 1)
    nodes = np.rint(shares * path[:, -1].sum(axis=0)).astype(int)
    return path[nodes, :-1, np.arange(TILE)], outcome.shares.max(axis=1)


def _tube(step: Step, reference: Reference, seed: int) -> Array:
    tape, random = Tape(step), generator(seed, Purpose.ENVELOPE)
    count = int(np.clip(PERIODS_IN_ALL * step.model.period / reference.time_of_flight, 2, MOST_BLOCKS))
    tubes, shares = zip(*(_block(tape, reference.states[0], random) for _ in range(count)), strict=True)
    tube, worst = np.concatenate(tubes, axis=1), np.concatenate(shares)
    # Flights that go astray are what alarms are for.
    kept = np.isfinite(tube).all(axis=(0, 2)) & np.isfinite(worst) & (worst <= 20 * max(np.median(worst), 1.0))
    if kept.sum() < 2:
        raise FlightError("No envelope can be fitted, because the network's flights fail. Train it for longer.")
    return tube[:, kept]


def _least_thickness(model: SymbolicModel, scale: Array) -> Array:
    """For each offset: what navigation's noise may add, and a width where the mission has no spread."""
    widths = NOISE_SIGMAS * model.noise + [model.tolerance(sensor.unit) for sensor in model.sensors]
    widths = np.append(widths, 2 * model.period)[: len(scale)] * np.abs(scale)
    return np.where(widths > 0, widths, 1e-4)


def _wrap(points: Array, thickness: Array) -> tuple[Array, Array]:
    """The centre and the factor of an ellipsoid that holds `points`, and is nowhere thinner than `thickness`.

    Titterington's iteration moves weight to the outermost points, whose covariance tends to the least ellipsoid.
    """
    count, size = points.shape
    weights = np.full(count, 1 / count)
    for _ in range(30):
        centre = weights @ points
        offsets = points - centre
        shape = size * (offsets.T * weights) @ offsets + np.diag(thickness**2)
        factor = np.linalg.inv(np.linalg.cholesky(shape))
        distances = ((offsets @ factor.T) ** 2).sum(axis=1)
        weights *= distances + 1e-12
        weights /= weights.sum()
    return centre, np.tril(factor) / (MARGIN * max(np.sqrt(distances.max()), 1.0))


def _stretches(tube: Array, thickness: Array) -> list[int]:
    """The nodes at which to cut the tube, for the least mean logarithm of the volume around a flight."""
    cuts = np.linspace(0, len(tube) - 1, CUTS + 1).round().astype(int)
    centres = tube.mean(axis=1)
    scatter = np.einsum("nfi,nfj->nij", tube - centres[:, None], tube - centres[:, None]) / tube.shape[1]
    cost = np.full((CUTS + 1, CUTS + 1), np.inf)
    for first, last in zip(*np.triu_indices(CUTS + 1, 1), strict=True):
        nodes = slice(cuts[first], cuts[last] + 1)
        shape = scatter[nodes].mean(axis=0) + np.cov(centres[nodes].T) + np.diag(thickness**2) / len(thickness)
        cost[first, last] = (last - first) * np.linalg.slogdet(shape)[1]

    best, choices = cost[0], []
    for _ in range(ELLIPSOIDS - 1):
        totals = best[:, None] + cost
        choices.append(totals.argmin(axis=0))
        best = totals.min(axis=0)
    ends = [CUTS]
    for choice in reversed(choices):
        ends.append(choice[ends[-1]])
    return [0, *cuts[ends[::-1]].tolist()]


@checked
def with_envelope(network: Network, reference: Reference, *, seed: int = 0) -> Network:
    """`network` with an envelope and monitors that fit its own flights, from the spread and under the dispersions."""
    check_fits(network, reference.mission)
    model, nodes = model_of(reference.mission), np.arange(NODES)
    monitors = None
    if network.orbit:
        tube, states, thickness = slow_tube(network, reference, seed, ERROR_SCALE, NODES)
    else:
        tube, states = np.split(_tube(step := Step(reference, network), reference, seed), [len(network.scale)], axis=2)
        thickness, monitors = _least_thickness(model, network.scale), fitted_monitors(step, reference, seed)
    ellipsoids = [
        _wrap(tube[first : last + 1].reshape(-1, tube.shape[2]), thickness)
        for first, last in pairwise(_stretches(tube, thickness))
    ]
    centres, factors = (np.array(part, np.float32) for part in zip(*ellipsoids, strict=True))
    flown = None if model.sees_states and not network.orbit else states[nodes, nodes % states.shape[1]]
    return replace(network, period=model.period, envelope=Envelope(centres, factors, flown, monitors))
