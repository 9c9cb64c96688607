"""IPOPT beside the user's keyboard and working folder."""

import signal

import numpy as np
import pytest
from support.models import double_integrator

from gcnet import ground


@pytest.fixture(scope="module")
def mission():
    return double_integrator()


def test_an_options_file_in_the_working_folder_is_not_read(mission, tmp_path, monkeypatch):
    expected = ground.solve(mission).states
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("tol 0.1\nmu_target 0.01\noutput_file read.txt\n")
    assert np.array_equal(ground.solve(mission).states, expected)
    assert not (tmp_path / "read.txt").exists()


def test_ctrl_c_within_ipopt_stops_the_solver(mission):
    presses = []

    def keyboard(_task, done, _total):
        """IPOPT's own iterations report the progress."""
        if done and not presses:
            presses.append(done)
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell has its background jobs ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            ground.solve(mission, progress=keyboard)
        assert presses and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
