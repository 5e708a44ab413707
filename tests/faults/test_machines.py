"""File systems without locks, and stand-ins for what Windows and macOS do differently."""

import errno
import fcntl
import os
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import filelock
import numpy as np
import pytest
from helpers import phases_in, run_python

import unfringe
from unfringe._engines.fused import compiling, precompile
from unfringe._run import locking

VIEWS = np.random.default_rng(5).normal(1, 0.01, (3, 24, 40))
REFUSALS = [524, errno.ENOLCK, errno.EACCES, errno.EAGAIN, errno.EIO]


def scan(output, **options):
    return unfringe.scan(VIEWS, output, 0.07, method="ctf", **options)


def refuse_locks(monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache folder, whose compilers end at once."""
    start = precompile.start_python
    monkeypatch.setattr(compiling, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(compiling, "announce", lambda: None)
    monkeypatch.setattr(precompile, "start_python", lambda *_, **more: start("keyword", **more))
    monkeypatch.setattr(precompile, "LOCK_TIMEOUT", 0.1)
    return tmp_path


@pytest.mark.parametrize("code", REFUSALS)
def test_any_refusal_to_lock_gives_a_warning_and_an_output(tmp_path, monkeypatch, code):
    scan(tmp_path / "locked.nx")
    refuse_locks(monkeypatch, code)
    with pytest.warns(UserWarning, match="cannot lock"):
        scan(tmp_path / "free.nx")
    assert {path.name for path in tmp_path.iterdir()} == {"locked.nx", "free.nx"}
    np.testing.assert_array_equal(*map(phases_in, tmp_path.iterdir()))


@pytest.mark.parametrize("code", REFUSALS)
def test_a_cache_folder_that_cannot_lock_is_filled(cache, monkeypatch, code):
    refuse_locks(monkeypatch, code)
    precompile.load_kernels.__wrapped__()
    assert (cache / "complete").exists()


def test_a_suspended_holder_of_the_caches_lock_is_not_awaited_for_ever(cache):
    with filelock.FileLock(cache / "lock"):
        precompile.load_kernels.__wrapped__()
    assert not (cache / "complete").exists()
    precompile.load_kernels.__wrapped__()
    assert (cache / "complete").exists()


def test_the_cache_is_found_without_a_temporary_file(tmp_path, monkeypatch):
    """On Windows, making one in a folder that refuses it takes hours."""
    monkeypatch.delattr(tempfile, "TemporaryFile")
    monkeypatch.setattr(compiling, "_cache_roots", lambda: [tmp_path])
    folder = compiling.cache_folder.__wrapped__()
    assert folder.parent == tmp_path and not any(folder.iterdir())


def test_no_work_folder_is_left_where_a_held_lock_cannot_be_deleted(tmp_path, monkeypatch):
    unlink = Path.unlink

    def unless_held(path, missing_ok=False):
        if path.name == "lock" and path.exists():
            with path.open() as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", unless_held)
    monkeypatch.setattr(locking, "sys", SimpleNamespace(platform="win32"))
    scan(tmp_path / "out.nx")
    assert [path.name for path in tmp_path.iterdir()] == ["out.nx"]


def test_an_output_that_is_open_in_a_viewer_on_windows(tmp_path, monkeypatch):
    replace, error = Path.replace, PermissionError(errno.EACCES, "Access is denied")
    error.winerror = 5

    def unless_open(path, target):
        if target.name == "out.nx":
            raise error
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", unless_open)
        with pytest.raises(unfringe.InputError, match="has it open, close it"):
            scan(tmp_path / "out.nx")
    assert len(phases_in(scan(tmp_path / "out.nx").output)) == 3


def test_a_processor_whose_features_llvm_cannot_tell():
    code = (
        "import llvmlite.binding as llvm\n"
        "def fail(): raise RuntimeError('failed to get host cpu features.')\n"
        "llvm.get_host_cpu_features = fail\n"
        "llvm.get_process_triple = lambda: 'arm64-apple-darwin23.0.0'\n"
        "from unfringe._engines.fused import simd; print(simd.LANES, simd.CONVERTS_HALVES)"
    )
    assert run_python(code).stdout.split() == ["8", "True"]


ORPHAN = """
import os, threading, time
from unfringe._run.process import _end_with_the_parent
parent, (ready, tell) = os.getpid(), os.pipe()
if os.fork() == 0:
    os.getppid = lambda: os.write(tell, b".") and parent
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    time.sleep(30)
    print("still at work")
else:
    for _ in range(2):
        os.read(ready, 1)
"""


@pytest.mark.slow
def test_a_busy_worker_ends_with_its_parent_where_orphans_keep_their_parents_number():
    reaper = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {ORPHAN!r}])"
    done = run_python(reaper)
    assert (done.stdout, done.stderr) == ("", "")


STILLBORN = """
import multiprocessing, os, sys, numpy, unfringe
def pipe(real=multiprocessing.Pipe):
    ours, theirs = real()
    os.dup(theirs.fileno())  # as Windows keeps it for the worker to take
    return ours, theirs
multiprocessing.Pipe = pipe
unfringe.scan(numpy.ones((4, 16, 16)), "out.nx", 0.1, workers=2)
"""


@pytest.mark.slow
def test_a_worker_that_dies_before_it_takes_its_pipe(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os\nif 'MALLOC_MMAP_MAX_' in os.environ: os._exit(3)"
    )
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    done = run_python(STILLBORN, cwd=tmp_path, env=variables, timeout=300)
    assert "status 3" in done.stderr and len(phases_in(tmp_path / "out.nx")) == 4
