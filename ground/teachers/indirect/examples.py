"""Extremals as the rows of a data set, and those rows as commands."""

import numpy as np

from gcnet.core.arrays import Array, Floats
from gcnet.core.mission.two_body import Problem, problem_of
from gcnet.core.network.activations import sigmoid
from gcnet.core.reference.definition import Reference
from gcnet.ground.teachers.dataset import LABELS
from gcnet.ground.teachers.indirect.backward import switching_along
from gcnet.ground.teachers.indirect.families import Arrivals
from gcnet.ground.teachers.indirect.pontryagin import canonical_of

DEFAULT_GAIN = 30.0
SWITCH_SOFTENING = 0.25
SWITCH_TIME = 0.001  # of the flight, for the throttle's logit to change by one
GRAZING_SLOPE = 0.4  # of the steepest: a switch that barely happens would ask for a gain that makes the loop stiff


def input_origin(problem: Problem) -> Array:
    """The target at the start mass, with no time to go, in scaled units."""
    return np.array([*problem.target, *[1.0] * problem.has_mass, *[0.0] * problem.fixed_time])


def input_unit(problem: Problem) -> Array:
    return np.array([*problem.state_unit, *[problem.time] * problem.fixed_time])


def examples_of(reference: Reference, paths: Array, times_to_go: Array) -> Floats:
    """The rows that a data set holds for extremal states along the last axis of `paths`."""
    problem = problem_of(reference.mission)
    control = canonical_of(problem).control(np.moveaxis(paths, -1, 0), reference.smoothing)
    examples = np.empty((*paths.shape[:-1], problem.inputs + LABELS), np.float32)
    examples[..., : problem.states] = paths[..., : problem.states] - input_origin(problem)[: problem.states]
    examples[..., problem.states : problem.inputs] = times_to_go[..., None]
    examples[..., problem.inputs :] = np.moveaxis(control[[0, 1, 2, 4]], 0, -1)
    return examples


def as_commands(reference: Reference, examples: Floats) -> tuple[Array, Array]:
    """Rows of inputs and commands in SI units. The throttle is rounded off, since a step has no slope to refine."""
    problem = problem_of(reference.mission)
    inputs, commands = np.split(examples.reshape(-1, problem.inputs + LABELS).astype(float), [problem.inputs], axis=1)
    gain = SWITCH_SOFTENING * switch_gain(reference)
    commands[:, 3] = problem.design_share * (sigmoid(-gain * commands[:, 3]) if problem.throttled else 1.0)
    return (inputs + input_origin(problem)) * input_unit(problem), commands[:, : problem.commands]


def switch_gain(reference: Reference) -> float:
    """The factor from the switching function to the throttle's logit."""
    shares = np.linspace(0.001, 1.0, 1000)
    switching = switching_along(reference, shares * Arrivals(reference).duration)
    slopes = np.abs(np.diff(switching) / np.diff(shares))[switching[1:] * switching[:-1] < 0]
    if not len(slopes):
        return DEFAULT_GAIN
    return 1.0 / (SWITCH_TIME * float(max(np.median(slopes), GRAZING_SLOPE * slopes.max())))
