"""The fused engine against this machine's limits, and how it scales."""

import collections
import functools
import os
import unittest.mock

import numba
import numpy as np
from harness import isolated, peak_gb, resident_gb, spheres, table, timed

import unfringe
from unfringe._engines.fused import fft, launching
from unfringe._engines.fused.prefetching import nothing
from unfringe._engines.fused.simd import LANES
from unfringe._retrieval.buffers import Buffer
from unfringe._retrieval.view import prepare_view
from unfringe._system.threads import thread_count

STEPS = {
    "the misfit's three sweeps": ("three_sweeps",),
    "Fourier filters: α, the preconditioner, moves between grids": ("filter_images",),
    "total variation, and the solver's pointwise work": (
        "penalties",
        "remember",
        "before_filter",
        "after_filter",
        "move",
    ),
}


@numba.njit
def _there_and_back(tile, plan, count):
    for _ in range(count):
        fft.forward(tile, plan, nothing())
        fft.backward(tile, plan, nothing())


def floor(case, folder):
    """A gradient can take no less than its bytes at the memory's rate, or its FFTs in cache."""
    holograms, fresnel = (np.load(case)[name] for name in ("holograms", "fresnelNumbers"))
    rows, shares = [], []
    for count in (4, 1):
        retriever = unfringe.Retriever(holograms.shape[1:], fresnel[:count], phase_max=0)
        phase = retriever(holograms[:count]).phase
        shares.append(_shares(retriever, holograms[:count]))
        level, functional = retriever._retrieval.finest, retriever._retrieval.method.functionals[-1]
        view = prepare_view(holograms[:count], level, Buffer(level.engine))
        functional.load(view, view.contrast)
        x, gradient = level.zeros(), level.zeros()
        x[0, : len(phase), : phase.shape[1]] = phase
        seconds, _ = timed(functools.partial(functional.misfit, x, gradient), 15)
        large = [np.ones((1, 8192, 8192), "f4") for _ in range(2)]
        copy, _ = timed(
            functools.partial(level.engine.combine, large[0], [(0.5, large[0]), (0.5, large[1])]), 5
        )
        bandwidth = 3 * large[0].nbytes / copy
        side, tile = level.shape[1], launching.aligned((level.shape[1] * 2 * LANES,))
        per_point = timed(functools.partial(_there_and_back, tile, fft.plan(side), 100), 9)[0] / (
            200 * side * LANES
        )
        sheet = level.shape[0] * holograms.shape[2]
        traffic = 4 * 4 * x.size + count * (4 * 4 + 2) * sheet  # the last in float16
        points = (2 + 2 * count) * x.size + 4 * count * sheet
        limits = traffic / bandwidth, points * per_point / thread_count()
        rows.append(
            [
                count,
                1e3 * seconds,
                bandwidth / 1e9,
                1e3 * limits[0],
                1e9 * per_point,
                1e3 * limits[1],
                seconds / max(limits),
            ]
        )
    header = [
        "J",
        "Misfit and gradient (ms)",
        "Memory (GB/s)",
        "Its bytes (ms)",
        "FFT (ns a point)",
        "Its FFTs (ms)",
        "Over the floor",
    ]
    table(f"One gradient on {side}² pixels", header, rows)
    names = [*STEPS, "all else: checks, copies, Python"]
    table("Where the time goes", ["Step", "J = 4", "J = 1"], zip(names, *shares, strict=True))


def _shares(retriever, holograms):
    spent, run = collections.Counter(), launching.Launcher.run

    def counted(self, kernel, *arguments):
        spent[kernel.__name__] += timed(lambda: run(self, kernel, *arguments))[0]

    with unittest.mock.patch.object(launching.Launcher, "run", counted):
        total, _ = timed(lambda: retriever(holograms))
    shares = [sum(spent[name] for name in names) / total for names in STEPS.values()]
    return [f"{share:.0%}" for share in (*shares, 1 - sum(shares))]


def _retrievers(holograms, fresnel, thread_counts):
    for threads in thread_counts:
        with unittest.mock.patch.dict(os.environ, UNFRINGE_NUM_THREADS=str(threads)):
            yield functools.partial(
                unfringe.Retriever(holograms.shape, fresnel, phase_max=0), holograms
            )


def _in_turns(calls, rounds=7):
    """Taking turns keeps a change in the machine's load out of the ratios."""
    times = [[timed(call)[0] for call in calls] for _ in range(rounds + 1)]
    return np.median(times[1:], axis=0).tolist()


def scaling(case, folder):
    sizes, cores = (512, 1024, 2048, 4096), thread_count()
    cases = [spheres(size) for size in sizes]
    times = _in_turns(
        [next(_retrievers(c["holograms"], c["fresnelNumbers"], [cores])) for c in cases]
    )
    per_pixel = [seconds / size**2 for seconds, size in zip(times, sizes, strict=True)]
    rows = zip(
        (f"{size}²" for size in sizes),
        (cost / per_pixel[2] for cost in per_pixel),
        strict=True,
    )
    table("NLTikh, φ ≤ 0, J = 4, by size", ["Size", "Time per pixel, against 2048²"], rows)


def threads(case, folder):
    calls = list(_retrievers(np.load(case)["holograms"], np.load(case)["fresnelNumbers"], [1, 2]))
    one, two = _in_turns(calls)
    same = np.array_equal(calls[0]().phase, calls[1]().phase)
    table(
        "Threads",
        ["Speed-up from a second thread", "The same bits"],
        [[one / two, same]],
    )


def _many_calls(case):
    call = next(
        _retrievers(np.load(case)["holograms"], np.load(case)["fresnelNumbers"], [thread_count()])
    )
    resident = []
    for _ in range(100):
        call()
        resident.append(resident_gb())
    return [resident[4], resident[-1], peak_gb()]


def memory(case, folder):
    table("Memory (GB)", ["After 5 calls", "After 100", "Peak"], [isolated(_many_calls, case)])
