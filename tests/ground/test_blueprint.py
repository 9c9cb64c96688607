from support.solver_missions import changed, shipped_reference

from gcnet.ground.blueprint import switch_gain
from gcnet.ground.solving import solve


def test_a_switch_that_barely_happens_does_not_set_the_throttles_gain():
    """Two of this lander's three switches are 200 times gentler than its ignition, which is like the shipped one's."""
    grazing = solve(changed("landing", spacecraft={"mass": 700.0, "thrust": 100.0}))
    assert 1 < switch_gain(grazing) / switch_gain(shipped_reference("landing")) < 20
