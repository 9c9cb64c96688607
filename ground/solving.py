"""The reference flight of any mission."""

from gcnet.core.arguments import checked
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.ground.teachers import choice
from gcnet.ground.training.spirals.solving import solve_spiral


@checked
def solve(mission: AnyMission, *, seed: int = 0, progress: Progress = silent) -> Reference:
    """Find the optimal flight from the mission's nominal start, with no guess from the user.

    Raises `NoSolutionError`, with the likely cause, where there is none.
    """
    if model_of(mission).orbit:
        return solve_spiral(mission, seed, progress)
    return choice.solve(mission, seed=seed, progress=progress)
