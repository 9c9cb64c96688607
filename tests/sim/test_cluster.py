"""Campaigns on a real scheduler and real worker processes, all on the loopback interface."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support.hop import Pilot, hop, reference_of
from support.small import SMALL

from gcnet import ground, sim
from gcnet.core import GcnetError, InputError, MissingToolError, NoSolutionError
from gcnet.core.run.folder import open_run
from gcnet.core.system import cluster
from gcnet.core.system.parallel import map_tasks, worker_count

REFERENCE = reference_of(hop(dispersions={"thrust": 0.01, "position_noise": 0.1, "latency": 1.0}))
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@pytest.fixture
def scheduler():
    with LocalCluster(n_workers=0, scheduler_port=0, silence_logs=50, **LOOPBACK) as local:
        yield local.scheduler_address


@contextmanager
def workers(address, count):
    """Without a nanny, so that a worker which dies stays dead."""
    options = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", "--no-nanny", "--nthreads=1"]
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *options]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1]), "GCNET_WORKERS": "2"}
    processes = [subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) for _ in range(count)]
    try:
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_results_are_the_same_on_two_workers_when_one_dies_and_on_the_one_left(scheduler, tmp_path):
    expected, fuse = sim.verify(REFERENCE, Pilot(), flights=400).to_json(), tmp_path / "fuse"
    with workers(scheduler, 2) as processes:
        assert sim.verify(REFERENCE, Pilot(), flights=400, scheduler=scheduler).to_json() == expected
        fuse.touch()
        assert sim.verify(REFERENCE, Pilot(fuse=fuse), flights=400, scheduler=scheduler).to_json() == expected
        assert sorted(process.poll() is None for process in processes) == [False, True]
        assert sim.verify(REFERENCE, Pilot(), flights=400, scheduler=scheduler).to_json() == expected


@pytest.mark.slow
def test_a_data_set_is_the_same_on_a_cluster(scheduler):
    reference, settings = open_run("transfer").reference(), ground.GenerationSettings(**SMALL["generation"])
    expected = ground.generate(reference, settings=settings).read("training")
    with workers(scheduler, 2):
        found = ground.generate(reference, settings=settings, scheduler=scheduler).read("training")
    assert len(expected) > 50 and np.array_equal(found, expected)


def test_a_worker_keeps_order_errors_and_to_its_own_core(scheduler):
    def refuse(task):
        raise NoSolutionError(f"No root for {task}.")

    with workers(scheduler, 1):
        assert list(map_tasks(str, range(40), scheduler=scheduler)) == list(map(str, range(40)))
        assert list(map_tasks(lambda _: worker_count(), [0], scheduler=scheduler)) == [1]
        with pytest.raises(NoSolutionError, match=r"^No root for 3\.$"):
            list(map_tasks(refuse, [3], scheduler=scheduler))


def test_a_cluster_without_workers_is_not_waited_for_for_ever(scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0.3)
    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.1)
    with pytest.raises(GcnetError, match="has had no worker"):
        list(map_tasks(abs, [1], scheduler=scheduler))


def test_an_address_where_no_scheduler_listens(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        for address in (f"tcp://127.0.0.1:{port}", f"nonsense://127.0.0.1:{port}", " "):
            with pytest.raises(InputError, match="tcp://HOST:8786"):
                list(map_tasks(abs, [1], scheduler=address))


def test_without_dask(scheduler, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(MissingToolError, match=r"gcnet\[cluster\]"):
        patch.setitem(sys.modules, "distributed", None)
        list(map_tasks(abs, [1], scheduler=scheduler))
