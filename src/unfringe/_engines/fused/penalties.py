"""The functional's pointwise terms and its total variation, in one pass over memory."""

import numpy as np

from .compiling import inline, kernel
from .elementary import inverse_root
from .sharing import finish, jobs
from .simd import LANES, Real, load, splat, store, total


@inline
def _flux(
    line: np.ndarray, below: np.ndarray, at: int, smoothing: float
) -> tuple[Real, Real, Real]:
    """|∇x| with its `smoothing`, and ∇x divided by it."""
    down, across = load(below, at) - load(line, at), load(line, at + 1) - load(line, at)
    square = down * down + across * across + smoothing * smoothing
    inverse = inverse_root(square, 3)
    return square * inverse, down * inverse, across * inverse


@kernel
def penalties(
    counters: np.ndarray,
    tiles: np.ndarray,
    sums: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
    ridge: np.ndarray,
    l1_weights: int,
    weight: float,
    smoothing: float,
) -> None:
    """A job is a strip. It starts one row early, for the flux that enters from above.

    Its `sums` are x·gradient with the ridge alone added, x·l1_weights, and the total variation.
    """
    rows, cols = x.shape[1:]
    line, from_above, rightwards = tiles[0], tiles[0, 2 * cols :], tiles[1]
    for job in jobs(counters[0], len(sums)):
        q, top = job * LANES // rows, job * LANES % rows
        for row in range(top - (weight > 0), top + LANES):
            here, below, out = x[q, row % rows], x[q, (row + 1) % rows], gradient[q, row % rows]
            quadratic = linear = variation = splat(0.0)
            for at in range(0, cols, LANES):
                store(line, at, load(here, at))
            line[cols] = here[0]
            for at in range(0, cols, LANES):
                value, slope = load(line, at), splat(0.0)
                if row >= top:
                    slope = load(out, at) + ridge[q] * value
                    quadratic += slope * value
                    if l1_weights:
                        l1 = load(l1_weights, (q * rows + row) * cols + at)
                        linear += l1 * value
                        slope -= l1
                if weight > 0:
                    length, down, across = _flux(line, below, at, smoothing)
                    variation += length - smoothing
                    slope += weight * (load(from_above, at) - down - across)
                    store(from_above, at, down)
                    store(rightwards, at + 1, across)
                if row >= top:
                    store(out, at, slope)
            if row < top:
                continue
            if weight > 0:
                rightwards[0] = rightwards[cols]
                for at in range(0, cols, LANES):
                    store(out, at, load(out, at) + weight * load(rightwards, at))
            sums[job, 0] += total(quadratic)
            sums[job, 1] += total(linear)
            sums[job, 2] += weight * total(variation)
    finish(counters, 0)
