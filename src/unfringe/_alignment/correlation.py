"""The shift between two images, from the peak of their cross-correlation."""

import math
from collections.abc import Sequence

import numpy as np

LEAST_REACH = 16  # pixels
FINEST, REFINEMENT = 0.02, 12  # pixels; each search for the peak is this much finer than the last
TAPS = 32  # to each side; the interpolation is exact up to 0.42 cycles per pixel
Peak = tuple[int, int]  # a shift in whole pixels of the correlation


def highest(correlation: np.ndarray, shares: Sequence[float] = (0.5, 0.5)) -> Peak:
    """Within these shares of the image's height and width."""
    reaches = (
        min(max(int(share * n), LEAST_REACH), (n - 1) // 2)
        for share, n in zip(shares, correlation.shape, strict=True)
    )
    down, across = (np.arange(-reach, reach + 1) for reach in reaches)
    near = correlation[np.ix_(down, across)]
    row, col = np.unravel_index(near.argmax(), near.shape)
    return int(down[row]), int(across[col])


def refined(correlation: np.ndarray, peak: Peak, steps: np.ndarray) -> np.ndarray:
    """The shift between pixels. Those of the `correlation` are `steps` of the shift's."""
    taps, shift = np.arange(-TAPS, TAPS + 1), np.rint(np.array(peak) * steps)
    places = ((k + taps) % size for k, size in zip(peak, correlation.shape, strict=True))
    near = correlation[np.ix_(*places)].astype(float)
    for power in reversed(range(math.ceil(math.log(steps.max() / FINEST, REFINEMENT)))):
        offsets = FINEST * REFINEMENT**power * np.arange(-7, 8)
        away = ((shift[:, None] + offsets) / steps[:, None] - np.c_[list(peak)])[..., None] - taps
        down, across = np.sinc(away) * np.exp(-((3.5 * away / TAPS) ** 2))
        fine = down @ near @ across.T
        shift += offsets[list(np.unravel_index(fine.argmax(), fine.shape))]
    return shift.round(2)
