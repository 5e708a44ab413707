"""Two shears of each of many views, with four taps each, and their adjoint."""

import numpy as np

from .compiling import inline, kernel

TAPS = 4  # more cost time, and in trials made noisy slices worse


@inline
def _taps(place: float, table: np.ndarray) -> tuple[int, np.ndarray]:
    """The first pixel, and the weights."""
    steps = round(place * len(table))
    return steps // len(table) + 1 - TAPS // 2, table[steps % len(table)]


@inline
def _add(near: np.ndarray, far: np.ndarray, weights: np.ndarray, back: bool) -> None:
    if back:
        for k in range(len(near)):
            far[k] += weights[k] * near[k]
    else:
        for k in range(len(near)):
            near[k] += weights[k] * far[k]


@kernel
def shear(
    moved: np.ndarray,
    views: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    start: int,
    top: int,
    table: np.ndarray,
    work: np.ndarray,
    firsts: np.ndarray,
    back: bool,
) -> None:
    """Add to `moved`, or on the way `back` to the `views`. Their first rows are `start` and `top`.

    Column c comes from down[0] + c·down[1] rows further down, and then row r from across[0] +
    r·across[1] columns further right. Each view has its pairs, and its border goes on.
    `table` has the taps for even fractions of a pixel. `work` has TAPS + 2 lines that are
    TAPS longer than a row, and `firsts` is as long as one.
    """
    (count, rows, cols), last = moved.shape, views.shape[1] - 1
    level, padded = work[TAPS], work[TAPS + 1]
    for n in range(count):
        for col in range(cols):
            firsts[col], weights = _taps(down[n, 0] + col * down[n, 1], table)
            for k in range(TAPS):
                work[k, col] = weights[k]
        for row in range(rows):
            first, weights = _taps(across[n, 0] + (start + row) * across[n, 1], table)
            for k in range(cols + TAPS):
                level[k] = padded[k] = 0
            if back:
                _along_the_row(moved[n, row], padded, level[:cols], first, weights, back)
            left = 0
            while left < cols:
                right = _end_of_run(firsts, left, cols)
                for k in range(TAPS):
                    line = views[n, min(max(start - top + row + firsts[left] + k, 0), last)]
                    _add(level[left:right], line[left:], work[k, left:], back)
                left = right
            if not back:
                _along_the_row(moved[n, row], padded, level[:cols], first, weights, back)


@inline
def _end_of_run(values: np.ndarray, left: int, end: int) -> int:
    """Of equal ones, among values that only rise or only fall."""
    low = left
    while end - low > 1:
        middle = (low + end) // 2
        low, end = (middle, end) if values[middle] == values[left] else (low, middle)
    return end


@inline
def _along_the_row(
    out: np.ndarray, padded: np.ndarray, level: np.ndarray, first: int, taps: np.ndarray, back: bool
) -> None:
    cols, (a, b, c, d) = len(level), (taps[0], taps[1], taps[2], taps[3])
    start, stop = min(max(-first, 0), cols + TAPS), min(max(cols - first, 0), cols + TAPS)
    inner, shifted = padded[start:stop], level[max(first, 0) :]
    if back:
        for tap in range(TAPS):
            line, weight = padded[tap:], taps[tap]
            for k in range(cols):
                line[k] += weight * out[k]
        for k in range(len(inner)):
            shifted[k] = inner[k]
        for k in range(start):  # with `sum`, loading this kernel would import half of Numba
            level[0] += padded[k]
        for k in range(stop, len(padded)):
            level[-1] += padded[k]
        return
    padded[:start], padded[stop:] = level[0], level[-1]
    for k in range(len(inner)):
        inner[k] = shifted[k]
    for k in range(cols):
        out[k] += a * padded[k] + b * padded[k + 1] + c * padded[k + 2] + d * padded[k + 3]
