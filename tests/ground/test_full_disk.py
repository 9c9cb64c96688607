"""HDF5 crashes on a failed write, so these run in processes of their own, under a limit on the size of a file."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

from gcnet import ground
from gcnet.core import InputError, open_run
from gcnet.ground.teachers.dataset import SPLITS, DatasetWriter

FILLING = """
import resource, sys
from pathlib import Path
import numpy as np
from gcnet.core import InputError, open_run
from gcnet.ground.teachers.dataset import SPLITS, DatasetWriter

reference = open_run("transfer").reference()
for limit in (0, 500, 5_000, 200_000, 1_000_000, 3_000_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        with DatasetWriter(Path(sys.argv[1]), reference, 20) as writer:
            for split in SPLITS * 20:
                writer.append(split, np.ones((100, 20, 10)))
    except InputError as error:
        print(error)
"""


def test_a_disk_that_fills_gives_a_message_and_keeps_the_old_file(tmp_path):
    path = tmp_path / "dataset.h5"
    path.write_text("old")
    result = subprocess.run([sys.executable, "-c", FILLING, path], capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("cannot be written") == 6
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_data_set_that_cannot_fit_is_refused_before_it_is_generated(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr("shutil.disk_usage", lambda path: usage._replace(free=10**6))
    settings = ground.GenerationSettings(bundle_trajectories=10_000, tube_trajectories=0, spread_trajectories=0)
    tasks = []
    with pytest.raises(InputError, match=r"needs \d+\.\d MB, and its disk has 1.0 MB free"):
        ground.generate(
            open_run("transfer").reference(),
            settings=settings,
            path=tmp_path / "dataset.h5",
            progress=lambda *task: tasks.append(task),
        )
    assert not tasks and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("points", "count"), [(2, 1), (2, 20_000), (100, 65)])
def test_the_reserve_covers_the_file_and_the_rest_is_returned(tmp_path, points, count):
    examples = np.random.default_rng(0).random((count, points, 10), np.float32)
    with DatasetWriter(tmp_path / "dataset.h5", open_run("transfer").reference(), points, 3 * count) as writer:
        (reserved,) = (file.stat().st_size for file in tmp_path.iterdir())
        for split in SPLITS:
            writer.append(split, examples)
    assert writer.dataset().path.stat().st_size < reserved - 2**16
    np.testing.assert_array_equal(writer.dataset().read("test"), examples)
