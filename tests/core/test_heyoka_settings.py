import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest

from gcnet.core.system import heyoka_settings

PLANET = "from gcnet.core.mission.orbits import planet_state; print(len(planet_state('mars', 1e8)))"
FORMULA = "from gcnet.core.symbolic.symbols import hy, symbols; x = symbols('x', 6); print(hy.cfunc(x, x).nouts)"


def printed(script, home):
    environment = os.environ | {"XDG_CACHE_HOME": str(home)}
    return subprocess.check_output([sys.executable, "-c", script], env=environment, stderr=subprocess.STDOUT)


@pytest.mark.parametrize("script", [PLANET, FORMULA], ids=["planet", "formula"])
@pytest.mark.slow
def test_a_damaged_cache_is_silent_and_gives_way_to_a_bounded_one(script, tmp_path):
    (tmp_path / "gcnet").mkdir(mode=0o700)
    database = tmp_path / "gcnet/heyoka/cache.db"
    database.parent.mkdir()
    database.write_bytes(b"damaged " * 1000)
    assert [printed(script, tmp_path) for _ in range(2)] == [b"6\n"] * 2
    with closing(sqlite3.connect(database)) as connection:
        stored = dict(connection.execute("SELECT key, value FROM config"))
    assert 0 < stored["total_size"] < stored["size_limit"] == 512 * 2**20
    assert [folder.name for folder in tmp_path.iterdir()] == ["gcnet"]


@pytest.mark.parametrize("kind", ["nfs4", "lustre", "fuse.sshfs"])
def test_there_is_no_cache_on_a_network_file_system(kind, tmp_path, monkeypatch):
    kinds = {"/": "ext4", str(tmp_path): kind, str(tmp_path / "local"): "xfs"}
    mounts = [SimpleNamespace(mountpoint=place, fstype=kind) for place, kind in kinds.items()]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "localhome"))
    assert not heyoka_settings._opened_cache() and not list(tmp_path.rglob("*.db"))
    assert not heyoka_settings._is_on_network(tmp_path / "local/cache")
