"""Each measurement runs in a process of its own, so that its peak memory is its own."""

import contextlib
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import unfringe
from unfringe._physics import phantoms


def isolated(function, *arguments, **options):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **options).result()


def peak_gb(process="self"):
    """Linux's high-water mark. `getrusage` would count the parent's memory too."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def resident_gb():
    return psutil.Process().memory_info().rss / 1e9


def timed(function, repeats=1):
    """Return the median time of the calls, and the last one's result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def run_command(*arguments, cores=None, **environment):
    """Return the seconds and the peak gigabytes of one `unfringe` command, with its workers."""
    command = [sys.executable, "-m", "unfringe", *map(str, arguments)]
    start, peak = time.perf_counter(), 0.0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    if cores:
        some = sorted(os.sched_getaffinity(0))[:cores]
        quiet["preexec_fn"] = lambda: os.sched_setaffinity(0, some)
    with subprocess.Popen(command, env=os.environ | environment, text=True, **quiet) as process:
        while process.poll() is None:
            with contextlib.suppress(OSError, IndexError, psutil.Error):
                tasks = Path(f"/proc/{process.pid}/task").glob("*/children")
                workers = [pid for task in tasks for pid in task.read_text().split()]
                own = psutil.Process(process.pid).memory_info().rss / 1e9 if workers else 0
                peak = max(peak, peak_gb(process.pid), own + sum(map(peak_gb, workers)))
            time.sleep(0.05)
        if process.returncode:
            raise RuntimeError(process.stderr.read())
    return time.perf_counter() - start, peak


def released(commit, folder):
    """The variables under which `run_command` runs that release, with its kernels compiled."""
    root, target = Path(__file__).parents[1], folder / commit
    target.mkdir(exist_ok=True)
    archive = subprocess.run(
        ["git", "archive", commit, "src"], cwd=root, check=True, capture_output=True
    )
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=target, check=True)
    return warmed_up(folder, PYTHONPATH=str(target / "src"))


def warmed_up(folder, *flags, **variables):
    if not (raw := folder / "demo.nx").exists():
        run_command("demo", "--scan", raw)
    given = "--material", "C8H8", "--phase-max", 0, "--method", "nltikh", "--bin", 4, *flags
    with tempfile.TemporaryDirectory(dir=folder) as name:
        run_command("run", raw, "-o", Path(name) / "v.h5", *given, **variables)
    return variables


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def spheres(size, seed=0):
    """The paper's first experiment, under the names of HoToPy's files."""
    rng, fresnel = np.random.default_rng(seed), phantoms.SPHERES_FRESNEL
    phase = phantoms.spheres(size, rng)
    holograms = phantoms.with_noise(unfringe.simulate(phase, fresnel), rng)
    return {"holograms": holograms, "fresnelNumbers": fresnel, "phase": phase}


def table(title, header, rows):
    """Print Markdown, row by row as the rows are measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(
            f"| {' | '.join(f'{x:.3g}' if isinstance(x, float) else str(x) for x in row)} |",
            flush=True,
        )
