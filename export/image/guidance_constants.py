"""What the flight code is told of its mission: the ending, the engine, any divert and how to check samples."""

import json
import math
import zlib
from dataclasses import dataclass

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.blocks import Cone, Slew
from gcnet.core.network.definition import Network
from gcnet.core.symbolic.cutoff import NOISE_SIGMAS, Cutoff, cutoff_of
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.export.image.predictor import Predictor, predictor_of

DIVERT_ROOM = 0.1  # the most that navigation errors may add to the distance allowed
PATIENCE, LEAST_PATIENCE = 12.0, 8  # seconds, and periods
# An error in one sample that is too small to spoil a flight, and is tolerated although it is not declared:
LEAST_TOLERANCE, LEAST_SCALE, LEAST_MASS = 0.25, 2e-3, 0.01  # of a limit at arrival, the network's unit or the mass


@dataclass(frozen=True, eq=False)
class Ground:
    """The ground through a point mass's target, and the limits of a divert, in SI units with room for errors.

    A divert needs an altitude of `lowest`, less `per_range` of the distance from the target.
    """

    up: Array
    curvature: float
    reach: float
    level: float
    lowest: float
    per_range: float


@dataclass(frozen=True, eq=False)
class GuidanceConstants:
    """`opening` is the command before the first good sample. Only a point mass has a `cutoff` and a `ground`.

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

    @property
    def patience(self) -> int:
        """For how many periods samples that make no sense are bridged before the gate opens to them."""
        return max(math.ceil(PATIENCE / self.period), LEAST_PATIENCE)


def _hash(*facts: object) -> int:
    """Never zero, and the same for numbers that differ only by the rounding of their units."""
    rounded = json.loads(json.dumps(facts), parse_float=lambda text: f"{float(text):.6g}", parse_int=str)
    return zlib.crc32(json.dumps(rounded).encode()) or 1


def _ground(model: SymbolicModel) -> Ground:
    mission, problem = model.two_body.mission, model.two_body
    errors, allowed = mission.dispersions, mission.divert
    doubt = NOISE_SIGMAS * math.hypot(errors.position_bias, errors.position_noise)
    last_period = 2.0 * model.period * math.sqrt(allowed.altitude * problem.speed / problem.time)  # of a fast fall
    return Ground(
        up=np.array(problem.vertical(mission.target.position)),
        curvature=0.0 if mission.dynamics.gravity else 1.0 / problem.length,
        reach=1.001 * allowed.distance + min(doubt, DIVERT_ROOM * allowed.distance),
        level=problem.tolerance[0] + doubt,
        lowest=allowed.altitude - doubt - min(last_period, DIVERT_ROOM * allowed.altitude),
        per_range=NOISE_SIGMAS * errors.position_bias_per_distance,
    )


def _opening(network: Network, model: SymbolicModel) -> Array:
    """Idle, but where the direction is limited, pointing as at the nominal start so that little turn is left."""
    opening = network.idle
    if any(isinstance(block, Cone | Slew) for block in network.head):
        opening[:3] = network(np.append(model.start, model.duration or 0.0)[None, : len(model.inputs)])[0, :3]
    return opening


def guidance_constants_of(network: Network, model: SymbolicModel) -> GuidanceConstants:
    common = model.finish, model.period, model.latency, _opening(network, model)
    units = 1 / np.abs(network.scale[: len(model.states)])
    limits = np.array([model.tolerance(state.unit) for state in model.states])
    if not model.is_point_mass:
        bounds = _hash([(control.low, control.high) for control in model.controls])
        least = np.where(limits > 0, np.minimum(LEAST_TOLERANCE * limits, 0.1 * units), LEAST_SCALE * units)
        return GuidanceConstants(*common, 0.0, bounds, predictor_of(network, model, least, thruster=False))
    craft = model.two_body.mission.spacecraft
    engine = _hash(craft.isp, craft.minimum_thrust, craft.full_thrust_within, craft.thrust_table)
    least = np.append(LEAST_TOLERANCE * limits[:6], LEAST_MASS * model.start[6:])
    if model.finish is Finish.TIME:  # the last command tries to null a distance within one period
        least[:3] = np.minimum(least[:3], limits[3:6] * model.period)
    predictor, thrust = predictor_of(network, model, least, thruster=True), craft.thrust or craft.acceleration or 0.0
    return GuidanceConstants(*common, thrust, engine, predictor, cutoff_of(model), _ground(model))
