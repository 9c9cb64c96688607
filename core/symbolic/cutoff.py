"""The constants of the on-board cut-off, derived from a mission. onboard/flight/gcnet_cutoff.h has the rules."""

from dataclasses import dataclass

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.building import AnyMission
from gcnet.core.mission.two_body import PARAMETERS, Compiled, problem_of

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


def cutoff_of(stated: AnyMission) -> Cutoff:
    """The cut-off for the mission's design model, requirements, latency and navigation noise."""
    problem = problem_of(stated)
    mission, errors, period = problem.mission, problem.mission.dispersions, problem.mission.guidance.period
    arrival = np.append(problem.target, 1.0)[: problem.states]
    formulas = [*problem.rates(problem.variables, [0.0] * 3, 0.0)[3:6], problem.available(problem.variables)]
    at_target = Compiled(formulas, problem.variables, len(PARAMETERS))(arrival, problem.parameters())
    coast = at_target[:3] * problem.speed / problem.time
    thrust = float(at_target[3]) * (mission.spacecraft.thrust or mission.spacecraft.acceleration or 0.0)

    target = problem.target * problem.state_unit[:6]
    position_tolerance, velocity_tolerance = problem.tolerance
    passing_speed = float(np.linalg.norm(target[3:]))
    weight = velocity_tolerance / position_tolerance if passing_speed else 0.0
    noise = NOISE_SIGMAS * float(np.hypot(errors.velocity_noise, weight * errors.position_noise))

    reaction = GATE_PERIODS * period + errors.latency
    greatest_acceleration = thrust / problem.mass + float(np.linalg.norm(coast))
    speed_change = greatest_acceleration * reaction
    gate = GATE_TOLERANCES * np.array(problem.tolerance)
    start_offset = (problem.start * problem.state_unit)[:6] - target
    start_in_gates = (np.linalg.norm(start_offset.reshape(2, 3), axis=1) / gate).max()
    gate *= min(1.0, start_in_gates / 2)  # a short flight must still start outside

    span = period + errors.latency  # from the last sample to cut-off
    engine_error = 2.0 * thrust / problem.mass * (errors.thrust + errors.pointing)  # with half of the mass left
    turning = 2.0 * float(np.linalg.norm(coast)) * passing_speed * span / problem.length  # of gravity on the way
    unsure = span * (NOISE_SIGMAS * (engine_error + errors.acceleration_bias) + turning)
    speed_room = NOISE_SIGMAS * float(np.hypot(errors.velocity_bias, errors.velocity_noise)) + unsure
    distance_room = NOISE_SIGMAS * float(np.hypot(errors.position_bias, errors.position_noise)) + speed_room * span
    distance_room += 1e-6 * float(np.linalg.norm(target[:3])) * problem.fixed_time  # it is then judged in float32
    return Cutoff(
        period=period,
        latency=errors.latency,
        target=target,
        gate_radius=max(gate[0], (passing_speed + speed_change) * reaction + NOISE_SIGMAS * errors.position_noise),
        gate_speed=max(gate[1], speed_change + noise),
        thrust=thrust,
        coast=coast,
        along=weight * target[3:] / (passing_speed or 1.0),
        close=(greatest_acceleration + weight * passing_speed) * CLOSE_PERIODS * period + noise,
        noise=noise,
        missed=(position_tolerance + distance_room, velocity_tolerance + speed_room),
        near=max(NEAR_GATES, NEAR_SHARE * float(start_in_gates)),
    )
