"""What the flight code is told of its mission: the ending, the engine, any divert and how to check samples."""

import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gcnet.core.arrays import Array
from gcnet.core.network.blocks import Cone, Slew
from gcnet.core.network.definition import Network
from gcnet.core.symbolic.cutoff import NOISE_SIGMAS, Cutoff, acceleration_at_target, cutoff_of
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.opening import opening_for
from gcnet.core.symbolic.orbit_cutoff import cut_off_within
from gcnet.core.symbolic.sensing import first_inputs
from gcnet.core.symbolic.target import Site
from gcnet.export.image.actuators import actuator_words
from gcnet.export.image.attitude import Quaternion, quaternions_of
from gcnet.export.image.fallback import Fallback, fallback_of
from gcnet.export.image.predictor import Predictor, predictor_of

DIVERT_ROOM = 0.1  # the most that navigation errors may add to the distance allowed
PATIENCE, LEAST_PATIENCE = 12.0, 8  # seconds, and periods
# An error in one sample that is too small to spoil a flight, and is tolerated although it is not declared:
LEAST_TOLERANCE, LEAST_SCALE, LEAST_MASS = 0.25, 2e-3, 0.01  # of a limit at arrival, the network's unit or the mass


@dataclass(frozen=True, eq=False)
class Ground:
    """The ground through the `target`, and the limits of a divert, in SI units with room for errors.

    A divert needs an altitude of `lowest`, less `per_range` of the distance from the target.
    """

    target: Array
    up: Array
    curvature: float
    reach: float
    level: float
    lowest: float
    per_range: float


@dataclass(frozen=True, eq=False)
class GuidanceConstants:
    """`opening` is the command before the first good sample. Only a point mass has a `cutoff`.

    An upload must be for the same `full_thrust`, and for the same `engine` where that hash is not zero.
    """

    finish: Finish
    period: float
    latency: float
    opening: Array
    full_thrust: float
    engine: int
    predictor: Predictor | None
    cutoff: Cutoff | None = None
    ground: Ground | None = None
    steers: bool = False  # whether the command begins with an engine's
    fallback: Fallback | None = None
    quaternions: tuple[Quaternion, ...] = ()
    within: Sequence[float] = ()  # the squared misses of an orbit's elements that allow a cut-off
    actuators: NDArray[np.uint32] | None = None  # the words of that part

    @property
    def patience(self) -> int:
        """For how many periods samples that make no sense are bridged before the gate opens to them."""
        return max(math.ceil(PATIENCE / self.period), LEAST_PATIENCE)


def _hash(*facts: object) -> int:
    """Never zero, and the same for numbers that differ only by the rounding of their units."""
    rounded = json.loads(json.dumps(facts), parse_float=lambda text: f"{float(text):.6g}", parse_int=str)
    return zlib.crc32(json.dumps(rounded).encode()) or 1


def _ground(model: SymbolicModel, site: Site) -> Ground:
    distance, altitude = model.divert_distance, model.divert_altitude
    doubt = NOISE_SIGMAS * math.hypot(np.hypot(model.bias[:3], model.noise[:3]).max(), model.spread("ground_height"))
    gravity = np.linalg.norm(acceleration_at_target(model, [np.zeros(len(model.w))]))
    last_period = 2.0 * model.period * math.sqrt(altitude * np.nan_to_num(gravity))  # of a fast fall
    return Ground(
        target=site.position,
        up=np.array(site.vertical(site.position)),
        curvature=1.0 / site.radius,
        reach=1.001 * distance + min(doubt, DIVERT_ROOM * distance),
        level=site.tolerance[0] + doubt,
        lowest=altitude - doubt - min(last_period, DIVERT_ROOM * altitude),
        per_range=NOISE_SIGMAS * model.spread("position_bias_per_distance"),
    )


def _actuators(model: SymbolicModel) -> int:
    """What an upload must match beside the thrust. Stored images hold this hash, so its facts keep their order."""
    facts: list[object] = [] if model.is_point_mass else [[(control.low, control.high) for control in model.controls]]
    if engine := model.engine:
        fact = engine.facts.get
        facts += [fact("specific_impulse_s"), engine.least, fact("full_thrust_within_m"), fact("thrust_table_m_n_s")]
    return _hash(*facts)


def _opening(network: Network, model: SymbolicModel) -> Array:
    """Idle, but where the direction is limited, pointing as at the nominal start so that little turn is left."""
    opening = network.idle
    if model.actuators.opening:
        return opening_for(model, first_inputs(model)[:, None])[:, 0]
    if any(isinstance(block, Cone | Slew) for block in network.head):
        opening[:3] = network(first_inputs(model)[None])[0, :3]
    return opening


def _least_errors(network: Network, model: SymbolicModel) -> Array:
    limits = np.array([model.tolerance(sensor.unit) for sensor in model.sensors])
    units = 1 / np.abs(network.scale[: len(limits)])
    least = np.where(limits > 0, np.minimum(LEAST_TOLERANCE * limits, 0.1 * units), LEAST_SCALE * units)
    if not model.is_point_mass:
        return least
    least[: len(model.states)] = np.append(LEAST_TOLERANCE * limits[:6], LEAST_MASS * model.start[6:])
    if model.timed:  # the last command tries to null a distance within one period
        least[:3] = np.minimum(least[:3], limits[3:6] * model.period)
    return least


def guidance_constants_of(network: Network, model: SymbolicModel) -> GuidanceConstants:
    return GuidanceConstants(
        model.finish,
        model.period,
        model.latency,
        _opening(network, model),
        model.engine.thrust if model.engine else 0.0,
        _actuators(model),
        predictor_of(network, model, _least_errors(network, model)),
        cutoff_of(model) if model.is_point_mass else None,
        _ground(model, model.target) if model.target and model.sees_position else None,
        model.engine is not None,
        fallback=fallback_of(model),
        quaternions=quaternions_of(network, model),
        within=model.orbit.squared(cut_off_within(model)) if model.orbit else (),
        actuators=actuator_words(model),
    )
