"""Where the ground is, and how a flight is held against it."""

import heyoka as hy
import numpy as np
import pytest

from gcnet.core import InputError, Mission, load_mission
from gcnet.core.mission.building import model_of
from gcnet.core.mission.terrain import ground_level
from gcnet.core.mission.two_body import problem_of
from gcnet.core.symbolic.symbols import substituted

R, MOON, REST = 1.7e6, {"mu": 4.9e12}, [0, 0, 0]
FLAT = {
    "dynamics": {"gravity": 1.6},
    "spacecraft": {"mass": 1000, "thrust": 5000, "isp": 300},
    "start": {"position": [500, 0, 340], "velocity": [0, 0, -20], "position_sigma": 2},
    "target": {"position": [0, 0, 40], "velocity": REST},
    "objective": {"minimize": "propellant"},
    "guidance": {"period": 0.5},
}
ROUND = FLAT | {
    "dynamics": MOON,
    "start": FLAT["start"] | {"position": [4 * R, 500, 0]},
    "target": {"position": [R, 0, 0], "velocity": REST},
}
ORBIT = {"position": [R, 0, 0], "velocity": [0, 1700, 0]}
SINKING = {"position": [0, 0, 40], "velocity": [0, 0, -1], "touchdown": True}
LOCATED = {"latitude": 0.3, "longitude": 0.1, "local_velocity": REST}


def mission(tables, **changes):
    return Mission(name="site", **tables | changes)


@pytest.mark.parametrize(
    ("tables", "changes", "level"),
    [
        (FLAT, {}, 0),
        (FLAT, {"requirements": {"ground": False}}, None),
        (FLAT, {"requirements": {"ground_depth": 40}}, -40),
        (FLAT, {"start": FLAT["start"] | {"position": [500, 0, 40]}}, -10),
        (FLAT, {"start": FLAT["start"] | {"position": [500, 0, 0], "position_range": [90, 90, 3]}}, -53),
        (FLAT, {"requirements": {"ground": False}, "target": SINKING}, 0),
        (ROUND, {}, 0),
        (ROUND, {"dynamics": MOON | {"rotation_rate": 2.7e-6}}, 0),
        (ROUND, {"dynamics": MOON | {"rotation_rate": 9e-4}, "target": LOCATED | {"radius": R}}, 0),
        (ROUND, {"dynamics": MOON | {"body_radius": R}, "target": LOCATED | {"altitude": 3000}}, 0),
        (ROUND, {"dynamics": MOON | {"body_radius": R + 3000}}, 0),
        (ROUND, {"dynamics": MOON | {"body_radius": R / 2}}, -R / 2),
        (ROUND, {"target": ORBIT}, None),
        (ROUND, {"target": ORBIT, "dynamics": MOON | {"body_radius": R - 1e5}}, -1e5),
        (ROUND, {"target": ORBIT, "requirements": {"ground": True}}, 0),
        (ROUND, {"objective": {"minimize": "time", "minimum_radius": R - 500}}, None),
        (ROUND, {"requirements": {"minimum_radius": R - 500, "ground": True}}, 0),
    ],
)
def test_the_level_of_the_ground(tables, changes, level):
    assert ground_level(problem_of(mission(tables, **changes))) == pytest.approx(level)


@pytest.mark.parametrize("name", ["landing", "landing-margin", "transfer", "earth-mars"])
def test_the_papers_missions_and_transfers_have_none(name):
    assert "ground" not in [each.name for each in model_of(load_mission(name)).measures]


@pytest.mark.parametrize(
    "changes", [{}, {"target": SINKING, "objective": {"minimize": "propellant", "time_of_flight": 60}}]
)
def test_only_a_flight_that_has_arrived_may_be_under_the_ground(changes):
    model = model_of(mission(FLAT, requirements={"position": 5}, **changes))
    (ground,) = (each for each in model.measures if each.name == "ground")
    excess = hy.cfunc(substituted([ground.excess], model.site, REST), model.x[:3], opt_level=0)
    allowed, forbidden = [[300, 0, 40.1], [0, 0, 35.1], [3, 0, 37]], [[300, 0, 39.9], [0, 0, 34.9], [4, 0, 36]]
    assert ground.judged and ground.along
    assert (excess(np.array(allowed).T.copy()) < 0).all() and (excess(np.array(forbidden).T.copy()) > 0).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"target": SINKING, "requirements": {"ground_depth": 1}}, "does not go with `touchdown`"),
        ({"requirements": {"ground": False, "ground_depth": 1}}, "Keep one"),
        ({"start": {"position": [9, 0, 0], "velocity": REST}, "requirements": {"ground_depth": 1}}, "above the start"),
        (ROUND | {"requirements": {"ground_depth": 2 * R}}, "centre of the body"),
    ],
)
def test_two_grounds_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        mission(FLAT, **changes)
