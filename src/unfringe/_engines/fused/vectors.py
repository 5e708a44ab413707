"""The solvers' pointwise work, each operation in one pass over memory.

Any number of images comes as an array of their addresses, so that a kernel is compiled only once.
A job is `chunk` floats of one unknown, few enough to stay in cache. Address 0 means "none".
"""

import numpy as np

from .compiling import inline, kernel
from .elementary import clip
from .sharing import jobs
from .simd import LANES, Real, if_less, load, splat, sqrt, store, total, unless_zero

GROUP = 4 * LANES  # floats in flight, to hide the latency of an addition


@kernel
def combine(
    counter: np.ndarray,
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
    for job in jobs(counter, out.size // chunk):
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


@inline
def _product(left: int, right: int, where: int, at: int) -> Real:
    product = load(left, at) * load(right, at)
    return unless_zero(load(where, at), product) if where else product


@kernel
def dots(
    counter: np.ndarray,
    tiles: np.ndarray,
    sums: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    where: int,
    chunk: int,
) -> None:
    for job in jobs(counter, len(sums)):
        for m in range(len(left)):
            for n in range(len(right)):
                u, v, value = left[m], right[n], 0.0
                for first in range(job * chunk, (job + 1) * chunk, 256):
                    part = splat(0.0)
                    for at in range(first, first + 256, 2 * LANES):
                        part += _product(u, v, where, at) + _product(u, v, where, at + LANES)
                    value += total(part)
                sums[job, m, n] = value


@kernel
def free_gradient(
    counter: np.ndarray,
    tiles: np.ndarray,
    out: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
    bounds: np.ndarray,
    support: int,
    chunk: int,
) -> None:
    pixels = out.shape[1] * out.shape[2]
    for job in jobs(counter, out.size // chunk):
        start = job * chunk
        q = start // pixels
        lower, upper = bounds[0, q], bounds[1, q]
        for at in range(start, start + chunk, LANES):
            value, slope = load(x, at), load(gradient, at)
            rising, falling = if_less(value, upper, slope, 0.0), if_less(lower, value, slope, 0.0)
            free = if_less(slope, 0.0, rising, falling)
            store(out, at, free * load(support, at - q * pixels) if support else free)


@inline
def _flux(
    line: np.ndarray, below: np.ndarray, at: int, smoothing: float
) -> tuple[Real, Real, Real]:
    """|∇x| with its `smoothing`, and ∇x divided by it."""
    down, across = load(below, at) - load(line, at), load(line, at + 1) - load(line, at)
    length = sqrt(down * down + across * across + smoothing * smoothing)
    inverse = 1.0 / length
    return length, down * inverse, across * inverse


@kernel
def total_variation(
    counter: np.ndarray,
    tiles: np.ndarray,
    sums: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
    weight: float,
    smoothing: float,
) -> None:
    """A job is a strip. It starts one row early, for the flux that enters from above."""
    rows, cols = x.shape[1:]
    line, from_above, rightwards = tiles[0], tiles[0, 2 * cols :], tiles[1]
    for job in jobs(counter, len(sums)):
        q, top = job * LANES // rows, job * LANES % rows
        sums[job] = 0.0
        for row in range(top - 1, top + LANES):
            here, below, out = x[q, row % rows], x[q, (row + 1) % rows], gradient[q, row % rows]
            for at in range(0, cols, LANES):
                store(line, at, load(here, at))
            line[cols] = here[0]
            value = splat(0.0)
            for at in range(0, cols, LANES):
                length, down, across = _flux(line, below, at, smoothing)
                if row >= top:
                    value += length - smoothing
                    store(out, at, load(out, at) + weight * (load(from_above, at) - down - across))
                store(from_above, at, down)
                store(rightwards, at + 1, across)
            if row >= top:
                rightwards[0] = rightwards[cols]
                for at in range(0, cols, LANES):
                    store(out, at, load(out, at) + weight * load(rightwards, at))
                sums[job] += weight * total(value)
