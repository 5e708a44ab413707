"""The solvers' pointwise work, each operation in one pass over memory.

Any number of images comes as an array of their addresses, so that a kernel is compiled only once.
A job is `chunk` floats of one unknown, few enough to stay in cache. Address 0 means "none".
"""

import numpy as np

from .compiling import inline, kernel
from .elementary import clip
from .sharing import finish, jobs
from .simd import LANES, Real, if_less, load, splat, store, total, unless_zero

GROUP = 4 * LANES  # floats in flight, to hide the latency of an addition


@kernel
def combine(
    counters: np.ndarray,
    tiles: np.ndarray,
    out: np.ndarray,
    factors: np.ndarray,
    images: np.ndarray,
    where: int,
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
                kept = clip(unless_zero(load(where, to), value) if where else value, lower, upper)
                store(out, to, kept * load(support, to - q * pixels) if support else kept)
                to += LANES
    finish(counters, 0)


@inline
def _product(left: int, right: int, where: int, at: int) -> Real:
    product = load(left, at) * load(right, at)
    return unless_zero(load(where, at), product) if where else product


@kernel
def dots(
    counters: np.ndarray,
    tiles: np.ndarray,
    sums: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    where: int,
    chunk: int,
) -> None:
    for job in jobs(counters[0], len(sums)):
        for m in range(len(left)):
            for n in range(len(right)):
                u, v, value = left[m], right[n], 0.0
                for first in range(job * chunk, (job + 1) * chunk, 256):
                    part = splat(0.0)
                    for at in range(first, first + 256, 2 * LANES):
                        part += _product(u, v, where, at) + _product(u, v, where, at + LANES)
                    value += total(part)
                sums[job, m, n] = value
    finish(counters, 0)


@kernel
def free_gradient(
    counters: np.ndarray,
    tiles: np.ndarray,
    out: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
    bounds: np.ndarray,
    support: int,
    chunk: int,
) -> None:
    pixels = out.shape[1] * out.shape[2]
    for job in jobs(counters[0], out.size // chunk):
        start = job * chunk
        q = start // pixels
        lower, upper = bounds[0, q], bounds[1, q]
        for at in range(start, start + chunk, LANES):
            value, slope = load(x, at), load(gradient, at)
            rising, falling = if_less(value, upper, slope, 0.0), if_less(lower, value, slope, 0.0)
            free = if_less(slope, 0.0, rising, falling)
            store(out, at, free * load(support, at - q * pixels) if support else free)
    finish(counters, 0)
