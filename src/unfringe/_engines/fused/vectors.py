"""The solvers' pointwise work, each operation in one pass over memory.

Any number of images comes as an array of their addresses, so that a kernel is compiled only once.
A job is `chunk` floats of one unknown, few enough to stay in cache. Address 0 means "none".
"""

import numpy as np

from .compiling import kernel
from .elementary import clip
from .sharing import finish, jobs
from .simd import LANES, load, splat, store, total

GROUP = 4 * LANES  # floats in flight, to hide the latency of an addition


@kernel
def combine(
    counters: np.ndarray,
    tiles: np.ndarray,
    out: np.ndarray,
    factors: np.ndarray,
    images: np.ndarray,
    bounds: np.ndarray,
    support: int,
    chunk: int,
) -> None:
    pixels = out.shape[1] * out.shape[2]
    for job in jobs(counters[0], out.size // chunk):
        start = job * chunk
        q = start // pixels
        lower, upper = bounds[0, q], bounds[1, q]
        for at in range(start, start + chunk, GROUP):
            a = b = c = d = splat(0.0)
            for k in range(len(images)):
                image, factor = images[k], factors[k]
                a += factor * load(image, at)
                b += factor * load(image, at + LANES)
                c += factor * load(image, at + 2 * LANES)
                d += factor * load(image, at + 3 * LANES)
            to = at
            for value in (a, b, c, d):
                kept = clip(value, lower, upper)
                store(out, to, kept * load(support, to - q * pixels) if support else kept)
                to += LANES
    finish(counters, 0)


@kernel
def dots(
    counters: np.ndarray,
    tiles: np.ndarray,
    sums: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    chunk: int,
) -> None:
    for job in jobs(counters[0], len(sums)):
        for m in range(len(left)):
            for n in range(len(right)):
                u, v, value = left[m], right[n], 0.0
                for first in range(job * chunk, (job + 1) * chunk, 256):
                    part = splat(0.0)
                    for at in range(first, first + 256, 2 * LANES):
                        second = load(u, at + LANES) * load(v, at + LANES)
                        part += load(u, at) * load(v, at) + second
                    value += total(part)
                sums[job, m, n] = value
    finish(counters, 0)
