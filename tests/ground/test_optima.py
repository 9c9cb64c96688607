import numpy as np
import pytest
from support.clones import reference as reference_of

from gcnet.core.mission.schema import Constraints
from gcnet.core.run.folder import open_run
from gcnet.ground.teachers import choice as teachers
from gcnet.ground.teachers.direct.solving import solve as solve_directly
from gcnet.ground.teachers.indirect.optima import margin_propellant, optimum_of
from gcnet.ground.teachers.indirect.solving import solve


def test_the_optimum_of_the_nominal_start_and_of_an_impossible_one():
    reference = open_run("landing").reference()
    times, propellant = optimum_of(reference)(np.array([reference.states[0], [*reference.states[0, :6], -1.0]]))
    assert (times[0] / 60, propellant[0]) == pytest.approx((49.7844, 600 - 578.2102), abs=1e-3)
    assert np.isnan([times[1], propellant[1]]).all()
    assert margin_propellant(reference) is None


@pytest.mark.slow
def test_the_cost_of_the_margin_is_that_of_solving_afresh_at_full_thrust():
    margin = reference_of("released-margin")
    mission = margin.mission
    full = mission.model_copy(update={"spacecraft": mission.spacecraft.model_copy(update={"design_thrust": None})})
    assert margin_propellant(margin) == pytest.approx(solve(full).final_mass - margin.final_mass, abs=1e-4)
    slower = mission.model_copy(update={"constraints": Constraints(speed=500.0)})
    directly = teachers.margin_propellant(solve_directly(slower, near=margin))
    assert directly == pytest.approx(margin_propellant(margin), abs=0.01)
