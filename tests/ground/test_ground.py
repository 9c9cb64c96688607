"""Both solvers keep a flight above the ground, or name it as the cause."""

import numpy as np
import pytest
from support.small import SMALL
from support.solver_missions import changed

from gcnet import ground
from gcnet.core import Mission, NoSolutionError


def diver(height, **requirements):
    """It takes over 115 m to stop its fall, and the cheapest way to its site is a deep swoop."""
    return Mission(
        name="diver",
        dynamics={"gravity": 1.6},
        spacecraft={"mass": 1000, "thrust": 5000, "isp": 300},
        start={"position": [900, 0, 20 + height], "velocity": [30, 0, -28]},
        target={"position": [0, 0, 20], "velocity": [0, 0, 0]},
        objective={"minimize": "propellant"},
        guidance={"period": 0.5},
        requirements=requirements,
    )


def test_an_optimum_stays_above_the_ground_wherever_that_is():
    free, lower, level = (ground.solve(diver(130, **keys)) for keys in ({"ground": False}, {"ground_depth": 15}, {}))
    assert free["z"].min() < 0 and free.cost < lower.cost < level.cost
    assert 4.99 < lower["z"].min() < 5.1 and level["z"].min() > 19.99


def test_a_fall_that_cannot_be_stopped_is_refused():
    with pytest.raises(NoSolutionError, match=r"ground seems to be in the way.*`ground_depth`"):
        ground.solve(diver(100))


@pytest.mark.slow
def test_a_path_is_bent_over_a_round_body_where_every_extremal_passes_under_it():
    mission = changed(
        "landing",
        spacecraft={"thrust": 120.0},
        start={"position": (60e3, -60e3, 60e3), "velocity": (0.0, 30.0, -10.0)},
        objective={"minimum_radius": 0.0},
        requirements={"ground": None},
        guidance={"period": 20.0},
    )
    reference = ground.solve(mission)
    assert not reference.has_costates
    assert np.linalg.norm(reference.states[:, :3], axis=1).min() > np.linalg.norm(mission.target.position) - 0.5

    # Its mission alone would call for a clone of costates, which it does not have.
    dataset = ground.generate(reference, settings=ground.GenerationSettings(**SMALL["generation"]))
    assert ground.train(dataset, settings=ground.TrainingSettings(**SMALL["training"])).head
