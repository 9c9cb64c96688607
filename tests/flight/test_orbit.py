"""The flight code's steering to an orbit, and its cut-off."""

import numpy as np
import pytest
from support.orbits import GEO, MU, law, mission

from gcnet import export
from gcnet.core import InputError
from gcnet.core.mission.orbits import state_on_orbit
from gcnet.export.agreement import probe_states, tolerance
from gcnet.export.checked_files import Forms
from gcnet.onboard.image import Status
from gcnet.sim.controllers.compiled import CompiledGuidance

TIMED = {"objective": {"minimize": "propellant", "time_of_flight": 2e6}, "spacecraft": {"minimum_thrust": 0.1}}


@pytest.mark.parametrize(
    ("target", "more"),
    [
        (GEO, TIMED),
        ((26500e3, 0.7, 2.0, 3.1, 4.7), {}),
        ((None, None, np.pi, None, 1.0), {}),
        ((3e7, 0.3, None, 1.0), {}),
    ],
)
def test_c_and_onnx_agree_with_the_formulas(target, more):
    forms = Forms(law(mission(target=target, **more), spread=0.5))
    assert forms.onnx and forms.c_error < 1e-3  # each is held to what rounding explains, or refused
    assert np.ptp(forms.commands[:, :3], axis=0).min() > 1.5


def test_rounding_explains_the_c_code_also_on_orbits_that_go_the_wrong_way_round():
    network = law(mission())
    states = probe_states(network, 30_000)
    momenta = np.cross(states[:, :3], states[:, 3:6])
    states = states[np.argsort(momenta[:, 2] / np.linalg.norm(momenta, axis=1))[:500]]
    allowed = tolerance(network, states)
    assert (np.abs(Forms(network).evaluate(states) - network(states)) < allowed).all() and np.median(allowed) < 1e-3


def test_a_network_for_another_orbit_is_refused(tmp_path):
    with pytest.raises(InputError, match="another orbit"):
        export.to_c(law(mission()), tmp_path / "other.h", mission=mission(target=(42165e3, 0.0, 0.1)))


def test_cut_off_takes_two_samples_in_a_row_with_every_element_within_its_tolerance(tmp_path):
    wanted = np.array([42165e3, 0.1, 0.5, 1.0, 2.0])
    stated = mission(target=tuple(wanted), thrust=1e-3, guidance={"period": 1.0})
    guidance = CompiledGuidance(export.to_c(law(stated), tmp_path / "orbit.h", mission=stated))
    tolerances = np.diag([20e3, 1e-3, 1e-3, 5e-3, 1e-2])
    orbits = wanted + np.vstack([0.9 * tolerances, -0.9 * tolerances, tolerances, -tolerances, np.zeros((2, 5))])
    guidance.start(len(orbits))
    burns, statuses = [], []
    for step in range(4):
        states = np.array([[*state_on_orbit(MU, a, e, (node, i, w), 9e-5 * step), 1e3] for a, e, i, node, w in orbits])
        states[-1] = np.nan if step == 1 else states[-1]
        command = guidance.command(states.T)
        burns.append(command.burn.copy())
        statuses.append(command.status.copy())
    assert np.transpose(burns).tolist() == [[1, 0, 0, 0]] * 10 + [[1, 1, 1, 1]] * 10 + [[1, 0, 0, 0], [1, 1, 1, 0]]
    assert np.sum(statuses) == Status.NOT_FINITE
    assert (command.values[3, :21] > 0).tolist() == [False] * 10 + [True] * 10 + [False]  # off after its period
