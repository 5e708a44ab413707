"""A real scheduler and worker processes, on loopback."""

import os
import signal
import socket

import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import phases_in, raw_scan

import unfringe

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_losing_a_worker_changes_nothing(client, tmp_path):
    raw_scan(raw := tmp_path / "raw.nx", views=40)
    victim = next(iter(client.run(os.getpid).values()))

    def strike(done, _):
        if done == 10:
            os.kill(victim, signal.SIGKILL)

    unfringe.scan(raw, tmp_path / "cluster.nx", 0.02, phase_max=0, client=client, progress=strike)
    unfringe.scan(raw, tmp_path / "here.nx", 0.02, phase_max=0)
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()
    np.testing.assert_array_equal(
        phases_in(tmp_path / "cluster.nx"), phases_in(tmp_path / "here.nx")
    )


def test_the_commands_take_a_scheduler_and_relative_paths(client, cli, tmp_path):
    raw_scan(tmp_path / "raw.nx", views=12)
    for name, where in (("a", f"--scheduler {client.scheduler.address}"), ("b", "")):
        cli(f"scan raw.nx -o {name}.nx --fresnel 0.02 --bin 2 {where}")
        cli(f"tomo {name}.nx -o {name} --axis 15 {where}")
    np.testing.assert_array_equal(phases_in("a.nx"), phases_in("b.nx"))
    np.testing.assert_array_equal(unfringe.open("a").frames, unfringe.open("b").frames)


def test_a_scheduler_that_does_not_answer(refused):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert "No Dask scheduler answers" in refused(f"scan raw.nx -o a.nx --scheduler {address}")
