"""A tomogram of the paper's size, from raw frames to a denoised volume of 16 bits.

py-spy samples the run meanwhile. What more cores cannot share bounds its time on a large machine.
"""

import collections
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import psutil
from harness import run_command, table, warmed_up
from scipy import fft
from whole_run import PHOTONS, RAD, error_of, phase_of, tissue

import unfringe

SIZE = int(os.environ.get("BENCH_SIZE", "2048"))
FRESNEL, GRID, RATE, CORES = 0.012, 9 * SIZE // 8, 5, 64
REPEATS = 10  # of the views in a half turn: the specimen's symmetry saves most of the simulation
PERIOD = 150 * SIZE // 2048
VIEWS, ROWS = REPEATS * PERIOD, range(SIZE // 2 - 8, SIZE // 2 + 8)


def write_scan(path):
    """Return the slices of the true phases in `ROWS`."""
    some = tissue(np.random.default_rng(0), SIZE)[:: 2 * REPEATS]
    turns = np.exp(1j * np.pi * np.arange(2 * REPEATS) / REPEATS)
    places = np.outer(turns, some[:, 0] + 1j * some[:, 1]).ravel()
    balls = np.c_[places.real, places.imag, np.tile(some[:, 2:], (len(turns), 1))]
    f, inner = fft.fftfreq(GRID) ** 2, np.s_[(GRID - SIZE) // 2 : (GRID + SIZE) // 2]
    chirp, rows = np.exp(-1j * np.pi * (f[:, None] + f) / FRESNEL).astype("c8"), {}

    def counts(light, seed):
        noise = np.random.default_rng(seed).standard_normal(light.shape, "f4")
        return (PHOTONS * light + np.sqrt(PHOTONS * light) * noise).astype("u2")

    def record(k):
        phase = phase_of(balls, np.pi * k / VIEWS, GRID)
        wave = fft.ifft2(fft.fft2(np.cos(phase) + 1j * np.sin(phase)) * chirp)[inner, inner]
        rows[k], light = phase[inner, inner][ROWS].copy(), abs(wave) ** 2
        for view in range(k, VIEWS, PERIOD):
            data[20 + view] = counts(light, view)

    with h5py.File(path, "w") as file, ThreadPoolExecutor(os.cpu_count()) as pool:
        file["entry/definition"] = "NXtomo"
        file["entry/instrument/detector/image_key"] = [1] * 20 + [0] * VIEWS
        data = file.create_dataset("entry/instrument/detector/data", (20 + VIEWS, SIZE, SIZE), "u2")
        data[:20] = counts(np.ones((20, SIZE, SIZE), "f4"), VIEWS)
        list(pool.map(record, range(PERIOD)))
    views, angles = [rows[k % PERIOD] for k in range(VIEWS)], np.arange(VIEWS) * 180 / VIEWS
    return (
        unfringe.reconstruct(views, angles, axis=(SIZE - 1) / 2, tilt=0, level=False).slices / -RAD
    )


def _sample(folder):
    """The command's own process: all its threads, and the one that has the interpreter's lock."""
    while not (found := [x for x in psutil.Process().children() if "run" in x.cmdline()]):
        time.sleep(0.1)
    spy = [Path(sys.executable).with_name("py-spy"), "record", "--nonblocking", "--format=raw"]
    spy += [f"--rate={RATE}", f"--pid={found[0].pid}"]
    kinds = {"all": "--idle", "lock": "--gil"}
    samplers = [
        subprocess.Popen([*spy, flag, "-o", folder / name], stdout=subprocess.DEVNULL)
        for name, flag in kinds.items()
    ]
    for sampler in samplers:
        sampler.wait()


def _unshared(folder):
    """The seconds of the main thread's own work, and those under the lock while workers run."""
    seconds = collections.Counter()
    for name in "all", "lock":
        for line in (folder / name).read_text(errors="replace").splitlines():
            stack, count = line.rsplit(" ", 1)
            is_main, is_shared = "run_stages" in stack, "each (" in stack or "beside (" in stack
            if name == "lock":
                kind = "lock" if is_shared or not is_main or "complete (" in stack else ""
            elif "complete (" in stack:
                kind = "" if "wait (" in stack else "driver"
            else:
                kind = "alone" if is_main and not is_shared else ""
            seconds[kind] += int(count) / RATE
    return [float(seconds[kind]) for kind in ("alone", "driver", "lock")]


def full_size(case, folder):
    """It needs 55 GB of disk. BENCH_METHOD may name another method than "auto"."""
    truth, raw = write_scan(folder / "full.nx"), folder / "full.nx"
    flags = f"--energy 12.39842keV --pixel-size 0.2um --distance {4e-4 / FRESNEL}m --bits 16"
    flags += f" --angles 0:180deg --method {os.environ.get('BENCH_METHOD', 'auto')}"
    warmed_up(folder)
    os.sync()
    (sampling := threading.Thread(target=_sample, args=[folder], daemon=True)).start()
    before, outputs = os.times(), [folder / "full_phase.nx", folder / "full.h5"]
    seconds, peak = run_command("run", raw, "-o", outputs[1], *flags.split())
    sampling.join()
    work = sum(os.times()[2:4]) - sum(before[2:4])  # with the samplers' own
    with unfringe.open(outputs[0]) as views:
        method = views.record["method"]
    disk = " + ".join(f"{path.stat().st_size / 1e9:.1f}" for path in (raw, *outputs))
    row = [method, seconds, peak, disk, error_of(outputs[1], truth, ROWS)]
    header = ["Method", "Time (s)", "Peak (GB)", "Frames, phases and volume (GB)", "Error"]
    table(f"`run --bits 16` on {VIEWS} views of {SIZE}² at one distance", header, [row])
    alone, driver, lock = _unshared(folder)
    least = alone + max((work - alone) / CORES, driver, lock)
    header = [
        "All cores",
        "Main thread alone",
        "Driver",
        "Under the lock",
        f"Least on {CORES} cores",
    ]
    table("Its seconds of work", header, [[work, alone, driver, lock, least]])
    for path in raw, *outputs:
        path.unlink()
