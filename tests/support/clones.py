"""Small data sets and quickly cloned networks, made once a run."""

from functools import cache
from pathlib import Path

import numpy as np

from gcnet import ground
from gcnet.core import load_mission
from gcnet.core.reference.file import load_reference
from gcnet.core.run.folder import open_run
from gcnet.ground.neural_ode.refinement.neural_ode import Cases
from gcnet.ground.teachers.indirect.families import Arrivals, paper_starts
from support.sharing import new_folder, once_a_run

MARGIN = Path(__file__).parents[1] / "released/v1/landing-margin"  # with errors, but before it had a constraint
FEW = ground.GenerationSettings(bundle_trajectories=300, tube_trajectories=600, spread_trajectories=300, points=32)


@cache
def reference(mission):
    if mission == "released-margin":
        return load_reference(MARGIN / "reference.json", load_mission(MARGIN / "mission.toml"))
    return open_run(mission).reference()


@once_a_run
def dataset(mission):
    return ground.generate(reference(mission), settings=FEW, path=new_folder() / "dataset.h5")


@once_a_run
def clone(mission, **options):
    settings = ground.TrainingSettings(**{"width": 32, "steps": 2500, "batch": 256} | options)
    return ground.train(dataset(mission), settings=settings)


def arriving_clone(mission):
    """A transfer cloned in seconds is lost by an astronomical unit, and flies chaotically. The shipped clone is not."""
    return open_run(mission).cloned() if mission == "transfer" else clone(mission)


def cases(mission, count):
    """Continuous, error-free flights from starts drawn the paper's way."""
    near = Arrivals(reference(mission))
    return Cases.of(near.problem, near.starts(paper_starts(near).draw(near, np.random.default_rng(1), count)))


class Interrupted(Exception):
    pass


def interrupt_at(step):
    def progress(task, done, total):
        if done >= step:
            raise Interrupted

    return progress
