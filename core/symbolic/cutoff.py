"""The constants of the on-board cut-off, derived from a mission. onboard/flight/gcnet_cutoff.h has the rules."""

from dataclasses import dataclass
from functools import lru_cache

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import SymbolicModel

GATE_TOLERANCES = 20.0  # wide enough for a network that misses by far more than it may
GATE_PERIODS = 4.0  # no flight may step across the gate
CLOSE_PERIODS = 1.5  # no more than needed: inside it, one odd command can end the flight
NOISE_SIGMAS = 6.0
NEAR_GATES, NEAR_SHARE = 3.0, 0.1  # or that fraction of the way from the start


@dataclass(frozen=True, eq=False)
class Cutoff:
    """In SI units. `thrust` is a force where the spacecraft has a mass, and otherwise an acceleration."""

    period: float
    latency: float
    target: Array
    gate_radius: float
    gate_speed: float
    thrust: float
    coast: Array  # the acceleration at the target with the engine off
    along: Array  # weighs the distance along the target's velocity as a speed, in 1/s
    close: float
    noise: float
    missed: tuple[float, float]  # a distance and a speed at cut-off that the requirements and errors cannot explain
    near: float  # in gates: a flight that has come this near is arriving


def acceleration_at_target(model: SymbolicModel, efforts: list[Array]) -> list[Array]:
    """In the design model, under each of the efforts."""
    arguments = np.concatenate([np.where(np.isnan(model.aim), model.start, model.aim), model.nominal_parameters])
    rates = hy.cfunc(
        model.motion.of("velocity", model.rates), [*model.x, *model.p, *model.w], opt_level=0, batch_size=1
    )
    return [rates(np.append(arguments, effort)) for effort in efforts]


@lru_cache(maxsize=8)
def cutoff_of(model: SymbolicModel) -> Cutoff:
    """The cut-off for a point mass's design model, target, latency and navigation"""
    site, period, mass = model.target, model.period, float(model.start[6:].prod())
    assert site and model.is_point_mass
    coast, burning = acceleration_at_target(model, [np.zeros(4), np.array([1.0, 0.0, 0.0, 1.0])])
    thrust, (position_noise, velocity_noise) = (
        float(np.linalg.norm(burning - coast)) * mass,
        model.noise[:6].reshape(2, 3).max(1),
    )
    position_bias, velocity_bias = model.bias[:6].reshape(2, 3).max(1)

    target = model.aim[:6]
    position_tolerance, velocity_tolerance = site.tolerance
    passing_speed = float(np.linalg.norm(target[3:]))
    weight = velocity_tolerance / position_tolerance if passing_speed else 0.0
    noise = NOISE_SIGMAS * float(np.hypot(velocity_noise, weight * position_noise))

    reaction = GATE_PERIODS * period + model.latency
    greatest_acceleration = thrust / mass + float(np.linalg.norm(coast))
    speed_change = greatest_acceleration * reaction
    gate = GATE_TOLERANCES * np.array(site.tolerance)
    start_offset = model.start[:6] - target
    start_in_gates = (np.linalg.norm(start_offset.reshape(2, 3), axis=1) / gate).max()
    gate *= min(1.0, start_in_gates / 2)  # a short flight must still start outside

    span = period + model.latency  # from the last sample to cut-off
    engine_error = (
        2.0 * thrust / mass * (model.spread(model.control_sets[0].name) + model.spread("pointing"))
    )  # with half of the mass left
    bend = site.radius if site.up is None else float(np.linalg.norm(start_offset[:3]))
    turning = 2.0 * float(np.linalg.norm(coast)) * passing_speed * span / bend  # of gravity on the way
    disturbance = model.spread("acceleration_bias") + model.spread("gust")
    unsure = span * (NOISE_SIGMAS * (engine_error + disturbance) + turning)
    speed_room = NOISE_SIGMAS * float(np.hypot(velocity_bias, velocity_noise)) + unsure
    distance_room = NOISE_SIGMAS * float(np.hypot(position_bias, position_noise)) + speed_room * span
    distance_room += 1e-6 * float(np.linalg.norm(target[:3])) * model.timed  # it is then judged in float32
    return Cutoff(
        period=period,
        latency=model.latency,
        target=target,
        gate_radius=max(gate[0], (passing_speed + speed_change) * reaction + NOISE_SIGMAS * position_noise),
        gate_speed=max(gate[1], speed_change + noise),
        thrust=thrust,
        coast=coast,
        along=weight * target[3:] / (passing_speed or 1.0),
        close=(greatest_acceleration + weight * passing_speed) * CLOSE_PERIODS * period + noise,
        noise=noise,
        missed=(position_tolerance + distance_room, velocity_tolerance + speed_room),
        near=max(NEAR_GATES, NEAR_SHARE * float(start_in_gates)),
    )
