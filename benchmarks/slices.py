"""The `tomo` command at the paper's size, beside Algotom and FINUFFT."""

import functools
import operator
import os
from concurrent.futures import ThreadPoolExecutor

import h5py
import hdf5plugin
import numpy as np
from harness import isolated, run_command, table, timed

from unfringe._system.threads import thread_count

WIDTH, VIEWS, ROWS = 2048, 1500, 256
ANGLES = np.arange(VIEWS) * np.pi / VIEWS
KINDS = {
    "plain": {},
    "Bitshuffle and LZ4": hdf5plugin.Bitshuffle(),
    "gzip": {"compression": "gzip"},
}


def _view(angle, noise):
    """Two upright rods, in whole counts so that they compress as measured frames do."""
    x = np.arange(WIDTH) - 1030.2
    depth = sum(
        np.sqrt(np.maximum(r**2 - (x - at * np.cos(angle + r)) ** 2, 0))
        for at, r in ((400, 300), (-200, 150))
    )
    return np.rint(noise - 4 * depth).astype("f4")


def _algotom():
    from algotom.rec.reconstruction import back_projection_cpu

    sinogram, angles = np.ones((VIEWS, WIDTH), "f4"), ANGLES.astype("f4")
    back_projection_cpu(sinogram[:8], angles[:8], np.float32(1023.5), False)  # compiles
    return timed(lambda: back_projection_cpu(sinogram, angles, np.float32(1023.5), False), 2)[0]


def _finufft():
    """Seconds for a slice. One transform makes two, and each core does its own."""
    import finufft

    def prepared(_):
        f, turn = 2 * np.pi * np.fft.fftfreq(WIDTH + 31), ANGLES[:, None]
        given = {"eps": 1e-3, "upsampfac": 1.25, "nthreads": 1, "showwarn": 0}
        plan = finufft.Plan(1, (WIDTH, WIDTH), dtype="complex64", **given)
        plan.setpts(*((f * x).astype("f4").ravel() for x in (-np.sin(turn), np.cos(turn))))
        return functools.partial(plan.execute, np.ones(len(f) * VIEWS, "c8"))

    transforms = list(map(prepared, range(thread_count())))
    with ThreadPoolExecutor(len(transforms)) as pool:
        return timed(lambda: list(pool.map(operator.call, transforms)), 9)[0] / len(transforms) / 2


def _rows(folder):
    peer, plain, noise = (
        isolated(_algotom),
        None,
        np.random.default_rng(0).normal(0, 5, (ROWS, WIDTH)),
    )
    yield ["Algotom's back-projection alone", peer, 1.0, "–", "–"]
    bare = isolated(_finufft)
    yield ["FINUFFT's bare transform", bare, peer / bare, "–", "–"]
    for name, compression in KINDS.items():
        with h5py.File(folder / "phase.h5", "w") as file:
            chunks = {"chunks": (1, ROWS, WIDTH), **compression} if compression else {}
            data = file.create_dataset("phase", (VIEWS, ROWS, WIDTH), "f4", **chunks)
            for k, angle in enumerate(ANGLES):
                data[k] = _view(angle, np.roll(noise, 7 * k, axis=1))
        os.sync()
        arguments = folder / "phase.h5", "--angles", "0:180deg", "-o", folder / "volume.h5"
        seconds, peak = run_command("tomo", *arguments)
        (folder / "volume.h5").unlink()
        plain = plain or seconds
        yield [f"`tomo`, {name}", seconds / ROWS, peer * ROWS / seconds, seconds / plain, peak]
        if not compression:
            seconds, peak = run_command("tomo", *arguments, "--denoise", "auto")
            (folder / "volume.h5").unlink()
            yield ["`tomo --denoise auto`", seconds / ROWS, "–", seconds / plain, peak]


def tomo(case, folder):
    header = ["Run", "Time a slice (s)", "Rate against Algotom", "Time against plain", "Peak (GB)"]
    table(f"{ROWS} slices of {WIDTH}² from {VIEWS} views", header, _rows(folder))
