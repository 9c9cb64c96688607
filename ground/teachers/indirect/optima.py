"""The optimal flights that a campaign is measured against."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.two_body import problem_of
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.ground.teachers.indirect.neighbours import grazes, solve_from

THRUST_STEP = 1.03  # the largest ratio between one thrust and the next, on the way to the full one


def optimum_of(reference: Reference, *, progress: Progress = silent) -> Callable[[Array], tuple[Array, Array]]:
    """For `sim.verify`: gives the optimal time of flight and propellant from each start, NaN where none is found."""
    problem = problem_of(reference.mission)

    def optimum(states: Array) -> tuple[Array, Array]:
        found = solve_from(reference, states, progress=progress)
        times = np.where(found.solved, reference.time_of_flight, np.nan)
        spent = states[:, 6] - found.arrival[:, 6] * problem.mass if problem.has_mass else np.full(len(states), np.nan)
        return times if problem.fixed_time else found.duration * problem.time, spent

    vars(optimum)["slow"] = problem.fixed_time and grazes(reference)
    return optimum


def margin_propellant(reference: Reference) -> float | None:
    """The kilograms that designing for less than the full thrust costs the optimal flight from the nominal start.

    None if the mission has no margin, or if the optimum at full thrust is not found.
    """
    problem = problem_of(reference.mission)
    mission = problem.mission
    craft, n = mission.spacecraft, problem.states
    if not (craft.design_thrust and craft.thrust and reference.final_mass) or craft.design_thrust == craft.thrust:
        return None
    steps = int(np.ceil(np.log(craft.thrust / craft.design_thrust) / np.log(THRUST_STEP)))
    guesses = reference.departure[None, n:], np.array([reference.time_of_flight / problem.time])
    for thrust in np.geomspace(craft.design_thrust, craft.thrust, steps + 1)[1:].tolist():
        stronger = mission.model_copy(update={"spacecraft": craft.model_copy(update={"design_thrust": thrust})})
        found = solve_from(replace(reference, mission=stronger), reference.states[0], guesses=guesses)
        if not found.solved[0]:
            return None
        guesses = found.departure[:, n:], found.duration
    return float(found.arrival[0, 6] * problem.mass - reference.final_mass)
