"""A real scheduler and worker processes, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time

import h5py
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from helpers import phases_in, raw_scan

import unfringe
from unfringe._io.writers.ome_zarr import OmeZarr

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
        assert (
            "Denoising" in cli(f"tomo {name}.nx -o {name}.h5 --axis 15 --denoise auto {where}").out
        )
    np.testing.assert_array_equal(unfringe.open("a.h5").frames, unfringe.open("b.h5").frames)
    np.testing.assert_array_equal(phases_in("a.nx"), phases_in("b.nx"))
    np.testing.assert_array_equal(unfringe.open("a").frames, unfringe.open("b").frames)


def test_workers_write_their_own_shards(client, tmp_path, monkeypatch):
    raw_scan(raw := tmp_path / "raw.nx", views=12)
    given = {"method": "ctf", "axis": 31.5, "denoise": False}
    here = unfringe.run(raw, tmp_path / "a.h5", 0.02, **given)
    monkeypatch.setattr(OmeZarr, "write", None)  # in this process alone
    given |= {"client": client, "phase": tmp_path / "p.ome.zarr"}
    there = unfringe.run(raw, tmp_path / "b.ome.zarr", 0.02, **given)
    for stage in "scan", "tomo":
        outputs = (unfringe.open(getattr(done, stage).output) for done in (here, there))
        np.testing.assert_array_equal(*(output.frames for output in outputs))


def test_a_scheduler_that_does_not_answer(refused):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert "No Dask scheduler answers" in refused(f"scan raw.nx -o a.nx --scheduler {address}")


def test_workers_close_the_input(client, tmp_path):
    raw_scan(raw := tmp_path / "raw.nx")
    unfringe.scan(raw, tmp_path / "out.nx", 0.02, client=client)
    h5py.File(raw, "r+").close()
    held = client.run(lambda: [file.path for file in psutil.Process().open_files()])
    assert not any(str(raw) in paths for paths in held.values())


@pytest.mark.parametrize(
    ("code", "cause"),
    [("raise ImportError", "lacks Unfringe"), ("__version__ = '0.0.1'", "has Unfringe 0.0.1")],
)
def test_workers_and_a_scheduler_without_this_unfringe(refused, tmp_path, code, cause):
    raw_scan("raw.nx")
    (tmp_path / "other").mkdir()
    (tmp_path / "other/unfringe.py").write_text(code)
    program = (
        "from distributed import LocalCluster\n"
        "cluster = LocalCluster(1, host='127.0.0.1', processes=False, protocol='tcp://',"
        " dashboard_address=None)\n"
        "print(cluster.scheduler_address, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], cwd="other", **pipes) as cluster:
        try:
            address = cluster.stdout.readline().strip()
            assert cause in refused(f"scan raw.nx -o a.nx --fresnel 0.02 --scheduler {address}")
        finally:
            cluster.kill()


def test_losing_the_last_worker_is_said_and_a_new_one_goes_on(tmp_path, caplog):
    raw_scan(raw := tmp_path / "raw.nx", views=30)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(1, **options) as cluster, Client(cluster, set_as_default=False) as own:

        def watch():
            deadline = time.monotonic() + 30
            while "has no worker" not in caplog.text and time.monotonic() < deadline:
                time.sleep(0.05)
            cluster.scale(1)

        def strike(done, _):
            if done == 2:
                cluster.scale(0)
                threading.Thread(target=watch).start()

        report = unfringe.scan(raw, tmp_path / "out.nx", 0.02, client=own, progress=strike)
    assert "has no worker" in caplog.text and report.failed == ()
