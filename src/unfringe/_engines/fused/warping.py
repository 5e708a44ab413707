"""Resampling an image at places that a smooth field has moved."""

import numpy as np

from .compiling import kernel


@kernel
def warp(
    padded: np.ndarray,
    holes: np.ndarray,
    field: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
    lost: np.ndarray,
) -> None:
    """`out[i, j]` is the image at (`down[i]`, `across[j]`) plus the `field` there.

    `table` has the taps for evenly spaced fractions of a pixel from 0 to 1, and the image is
    `padded` by half of their number, and flattened. `lost` is set at holes and outside the image.
    """
    (rows, cols), (steps, taps) = holes.shape, table.shape
    width = cols + taps
    for i in range(len(down)):
        top = min(max(int(down[i]), 0), max(rows - 2, 0))
        below, v = min(top + 1, rows - 1), min(max(down[i] - top, 0.0), 1.0)
        for j in range(len(across)):
            left = min(max(int(across[j]), 0), max(cols - 2, 0))
            right, u = min(left + 1, cols - 1), min(max(across[j] - left, 0.0), 1.0)
            y, x = down[i], across[j]
            for row, share in ((top, 1 - v), (below, v)):
                y += share * ((1 - u) * field[0, row, left] + u * field[0, row, right])
                x += share * ((1 - u) * field[1, row, left] + u * field[1, row, right])
            outside = not (-0.5 <= y <= rows - 0.5 and -0.5 <= x <= cols - 0.5)
            y, x = min(max(y, 0.0), rows - 1.0), min(max(x, 0.0), cols - 1.0)
            lost[i, j] = outside or holes[int(y + 0.5), int(x + 0.5)]
            a, b = int(y % 1 * (steps - 1) + 0.5), int(x % 1 * (steps - 1) + 0.5)
            total = np.float32(0)
            for m in range(taps):
                start, line = np.uint64((int(y) + 1 + m) * width + int(x) + 1), np.float32(0)
                for n in range(taps):
                    line += table[b, n] * padded[start + np.uint64(n)]
                total += table[a, m] * line
            out[i, j] = total
