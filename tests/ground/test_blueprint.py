from support.solver_missions import grazing_reference, shipped_reference

from gcnet.ground.teachers.indirect.examples import switch_gain


def test_a_switch_that_barely_happens_does_not_set_the_throttles_gain():
    """Two of this lander's three switches are 200 times gentler than its ignition, which is like the shipped one's."""
    grazing = grazing_reference()
    assert 1 < switch_gain(grazing) / switch_gain(shipped_reference("landing")) < 20
