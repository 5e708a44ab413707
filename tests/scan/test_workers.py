"""Several views or slabs at once on this machine."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import fabio
import numpy as np
import psutil
import pytest
import scipy.io
import tifffile
from helpers import command, cone_beam_scan, interruptible, phases_in, raw_scan

import unfringe
from unfringe._run import local
from unfringe._run.views import ViewJob

OPTIONS = {"fresnel_numbers": 0.02, "phase_max": 0}
pytestmark = pytest.mark.filterwarnings("error:Worker processes cannot start")


def workers_of(pid=None):
    found = []
    for child in psutil.Process(pid).children():
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [child] * ("--process-name" in child.cmdline())
    return found


def sabotage(folder, monkeypatch, code):
    """Have each new worker process run `code` first."""
    (folder / "site").mkdir()
    (folder / "site/sitecustomize.py").write_text(
        f"import os, sys\nif 'MALLOC_MMAP_MAX_' in os.environ:\n    {code}\n"
    )
    monkeypatch.syspath_prepend(folder / "site")


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    """A scan's file, and what one worker makes of it."""
    raw_scan(path := tmp_path_factory.mktemp("workers") / "raw.nx", views=30)
    one = unfringe.scan(path, path.with_name("one.nx"), workers=1, **OPTIONS).output
    return SimpleNamespace(path=path, one=one, phases=phases_in(one))


@pytest.mark.parametrize(
    ("free", "memory", "cores", "units", "expected"),
    [
        (1e12, 1e9, 1, 500, 32),
        (10.1e9, 1e9, 1, 500, 8),
        (1e12, 1e9, 1, 3, 3),
        (1e12, np.inf, 1, 500, 1),
        (1e12, 1e9, 2, 500, 16),
        (1e12, 1e9, 64, 500, 1),
    ],
)
def test_the_default_fits_the_cores_and_the_memory(
    monkeypatch, free, memory, cores, units, expected
):
    monkeypatch.setattr(local.threads, "thread_count", lambda: 32)
    monkeypatch.setattr(local, "free_memory", lambda: free)
    assert local.worker_count(SimpleNamespace(memory=memory, cores=cores), None, units) == expected


def test_too_many_workers_are_refused(tmp_path):
    with pytest.raises(unfringe.InputError, match="Lower workers"):
        unfringe.scan(np.ones((9000, 8, 8)), tmp_path / "a.nx", 0.1, workers=9000)
    with pytest.raises(unfringe.InputError, match="Give one"):
        unfringe.scan(np.ones((2, 8, 8)), tmp_path / "a.nx", 0.1, workers=2, client=object())


@pytest.mark.slow
def test_arrays_and_slices_keep_their_bits(raw, tmp_path):
    with unfringe.prepare(raw.path, 0.02) as views:
        holograms = np.array(list(views))
    for count in (1, 3):
        unfringe.scan(holograms, tmp_path / f"{count}.nx", workers=count, **OPTIONS)
        unfringe.tomo(raw.one, tmp_path / f"{count}.tif", axis=31, workers=count)
    np.testing.assert_array_equal(phases_in(tmp_path / "1.nx"), phases_in(tmp_path / "3.nx"))
    np.testing.assert_array_equal(*(unfringe.open(tmp_path / f"{k}.tif").frames for k in (1, 3)))


@pytest.mark.slow
def test_processes_give_the_same_bits_at_several_distances(tmp_path, monkeypatch):
    inputs, _ = cone_beam_scan(tmp_path, -0.5)
    unfringe.scan(inputs, tmp_path / "by1.nx", phase_max=0, workers=1)
    monkeypatch.delattr(ViewJob, "set_up")  # so that only other processes can do the work
    unfringe.scan(inputs, tmp_path / "by2.nx", phase_max=0, workers=2)
    np.testing.assert_array_equal(phases_in(tmp_path / "by1.nx"), phases_in(tmp_path / "by2.nx"))


@pytest.mark.slow
def test_a_long_scan_moves_from_threads_to_processes(raw, tmp_path, monkeypatch):
    monkeypatch.setattr(local.threads, "thread_count", lambda: 2)
    monkeypatch.setattr(local, "LONG", 0.0)
    seen = []
    unfringe.scan(
        raw.path, tmp_path / "a.nx", progress=lambda *_: seen.append(len(workers_of())), **OPTIONS
    )
    assert seen[1] == 0 and max(seen) == 2 and not workers_of()
    np.testing.assert_array_equal(phases_in(tmp_path / "a.nx"), raw.phases)


@pytest.mark.slow
def test_a_dead_worker_is_replaced(raw, tmp_path, caplog):
    def strike(done, _):
        if done == 5:
            for worker in workers_of():
                worker.kill()

    unfringe.scan(raw.path, tmp_path / "a.nx", workers=2, progress=strike, **OPTIONS)
    assert "A worker died" in caplog.text and not workers_of()
    np.testing.assert_array_equal(phases_in(tmp_path / "a.nx"), raw.phases)


@pytest.mark.slow
def test_workers_that_keep_dying_end_the_run(raw, tmp_path, monkeypatch):
    sabotage(tmp_path, monkeypatch, "os.kill(os.getpid(), 9)")
    with pytest.raises(unfringe.InputError, match="Workers keep dying"):
        unfringe.scan(raw.path, tmp_path / "a.nx", workers=2, **OPTIONS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "cause"),
    [("os._exit(7)", "status 7"), ("sys.modules['h5py'] = None", "import of h5py halted")],
)
def test_workers_that_cannot_start_are_reported(raw, tmp_path, monkeypatch, code, cause):
    sabotage(tmp_path, monkeypatch, code)
    with pytest.warns(UserWarning, match=f"Worker processes cannot start.*{cause}"):
        unfringe.scan(raw.path, tmp_path / "a.nx", workers=2, **OPTIONS)
    np.testing.assert_array_equal(phases_in(tmp_path / "a.nx"), raw.phases)


@pytest.mark.slow
def test_a_followed_scan_gets_processes(raw, tmp_path, monkeypatch):
    options = OPTIONS | {"alpha": (1e-4, 0.05), "decay": False}
    unfringe.scan(raw.path, tmp_path / "plain.nx", workers=1, **options)
    monkeypatch.delattr(ViewJob, "set_up")
    unfringe.scan(raw.path, tmp_path / "a.nx", workers=2, follow=True, **options)
    np.testing.assert_array_equal(phases_in(tmp_path / "a.nx"), phases_in(tmp_path / "plain.nx"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["h.npz", "h.mat", "h.tif", "h.edf", "h.npy"])
def test_every_format_reaches_the_processes(tmp_path, monkeypatch, name):
    views, path = np.random.default_rng(0).normal(1, 0.01, (3, 20, 20)), tmp_path / name
    if name == "h.edf":
        image = fabio.edfimage.EdfImage(views[0])
        for view in views[1:]:
            image.append_frame(data=view)
        image.write(str(path))
    else:
        {
            "h.npz": lambda: np.savez_compressed(path, holograms=views),
            "h.mat": lambda: scipy.io.savemat(path, {"holograms": views}),
            "h.tif": lambda: tifffile.imwrite(
                path, views, photometric="minisblack", compression="lzw"
            ),
            "h.npy": lambda: np.save(path, views),
        }[name]()
    unfringe.scan(views, tmp_path / "here.nx", 0.1, method="ctf", workers=1)
    monkeypatch.delattr(ViewJob, "set_up")
    unfringe.scan(path, tmp_path / "there.nx", 0.1, method="ctf", workers=2)
    np.testing.assert_array_equal(phases_in(tmp_path / "there.nx"), phases_in(tmp_path / "here.nx"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_ended_command_leaves_no_process_and_resumes(raw, tmp_path, kind):
    flags = "--fresnel", 0.02, "--phase-max", 0, "--workers", 2
    arguments = command("scan", raw.path, "-o", tmp_path / "a.nx", *flags)
    options = {"stderr": subprocess.PIPE, "text": True, "preexec_fn": interruptible}
    journal = tmp_path / "a.nx.partial/journal"
    with subprocess.Popen(arguments, **options) as run:
        while run.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 3):
            time.sleep(0.005)
        workers = workers_of(run.pid)
        os.kill(run.pid, kind)
        said = run.communicate(timeout=20)[1]  # the workers hold this pipe too
    assert len(workers) == 2 and run.returncode in (130, -kind) and "Traceback" not in said
    _, left = psutil.wait_procs(workers, 1)
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in left)
    assert "Resuming" in subprocess.run(arguments, capture_output=True, text=True).stdout
    np.testing.assert_array_equal(phases_in(tmp_path / "a.nx"), raw.phases)


@pytest.mark.slow
def test_a_script_needs_no_guard(raw, tmp_path):
    (tmp_path / "script.py").write_text(
        "import unfringe\nprint('once')\n"
        f"unfringe.scan({str(raw.path)!r}, 'a.nx', 0.02, phase_max=0, workers=2)\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "once\n", "")
    np.testing.assert_array_equal(phases_in(tmp_path / "a.nx"), raw.phases)
