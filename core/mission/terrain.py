"""Where a mission's ground is: a plane under uniform gravity, and otherwise a sphere about the centre."""

import numpy as np

from gcnet.core.mission.two_body import Problem

RELIEF = 0.25  # of `body_radius`: a target any higher over it hovers, and stands on no mountain
AT_REST = 0.2  # of the speed of a circular orbit
LEVEL = 1e-6  # of the unit of length: a start that is no higher than this is level with the ground
SIGMAS = 5.0


def ground_level(problem: Problem) -> float | None:
    """The ground's altitude, where that of the target is 0. None if there is no ground."""
    mission, required = problem.mission, problem.mission.requirements
    if mission.target.touchdown:
        return 0.0
    if mission.dynamics.shape:
        return None
    if required.ground_depth is not None:
        return -required.ground_depth
    has_own_floor = mission.objective.minimum_radius or required.minimum_radius is not None
    if required.ground is False or (required.ground is None and has_own_floor):
        return None
    if (level := _surface(problem)) is None:
        return None
    height = float(problem.altitude(mission.start.position))
    if height > level + LEVEL * problem.length:
        return level
    up = np.array(problem.vertical(mission.start.position)) @ problem.start_axes
    return height - float(np.abs(up) @ problem.half_width[:3] + SIGMAS * np.linalg.norm(up * problem.spread[:3]))


def lowest_radius(problem: Problem) -> float:
    """That which an optimal flight about a central body must stay above."""
    level = ground_level(problem)
    return max(problem.mission.objective.minimum_radius, 0.0 if level is None else problem.length + level)


def _surface(problem: Problem) -> float | None:
    """The level of a site. Under any other target, that of the body if it has a radius."""
    mission, radius = problem.mission, problem.mission.dynamics.body_radius
    located = mission.target.latitude is not None
    if not radius:
        return 0.0 if problem.lands or located or mission.requirements.ground else None
    rests = problem.lands or np.linalg.norm(problem.target[3:]) < AT_REST
    return 0.0 if rests and problem.length < (1.0 + RELIEF) * radius else min(radius - problem.length, 0.0)
