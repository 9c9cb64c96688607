"""IPOPT beside the user's keyboard and working folder."""

import signal

import numpy as np
import pytest
from support.models import double_integrator

from gcnet import ground
from gcnet.ground.teachers.direct import transcription


@pytest.fixture(scope="module")
def mission():
    return double_integrator()


def test_an_options_file_in_the_working_folder_is_not_read(mission, tmp_path, monkeypatch):
    expected = ground.solve(mission).states
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("tol 0.1\nmu_target 0.01\noutput_file read.txt\n")
    assert np.array_equal(ground.solve(mission).states, expected)
    assert not (tmp_path / "read.txt").exists()


def test_ctrl_c_within_ipopt_stops_the_solver(mission, monkeypatch):
    class Interrupted(transcription.ca.Callback):
        """Asked after each iteration whether to stop, it presses Ctrl-C once and says no."""

        pressed = False

        def get_n_in(self):
            return transcription.ca.nlpsol_n_out()

        def get_sparsity_in(self, _):
            return transcription.ca.Sparsity(0, 0)

        def eval(self, _):
            if not self.pressed:
                self.pressed = True
                signal.raise_signal(signal.SIGINT)
            return [0]

    keyboard, nlpsol = Interrupted(), transcription.ca.nlpsol
    keyboard.construct("keyboard")
    monkeypatch.setattr(
        transcription.ca, "nlpsol", lambda *given: nlpsol(*given[:3], given[3] | {"iteration_callback": keyboard})
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell has its background jobs ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            ground.solve(mission)
        assert keyboard.pressed and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
