"""Undoing the axis's tilt and a view's shift, by one shear along each direction."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .._images.resampling import lanczos_taps
from .integrals import LineIntegrals

LOBES = 2  # more lobes cost time, and in trials made noisy slices worse


def straight_rows(
    integrals: LineIntegrals, view: int, rows: range, tilt: float, shift: np.ndarray
) -> np.ndarray:
    """Those rows of the upright view, in which the axis keeps its column at the middle row.

    Rows then lie cos(tilt) apart, and columns 1/cos(tilt). Beyond the detector, the border goes on.
    """
    return _sheared(lambda band: integrals.read(view, band), integrals.shape, rows, tilt, shift)


def upright(image: np.ndarray, tilt: float) -> np.ndarray:
    """As `straight_rows`, for a whole image in memory."""
    rows = range(len(image))
    return _sheared(lambda band: image[band], image.shape, rows, tilt, np.zeros(2))


def _sheared(
    read: Callable[[range], np.ndarray],
    shape: tuple[int, ...],
    rows: range,
    tilt: float,
    shift: np.ndarray,
) -> np.ndarray:
    if not tilt and not shift.any():
        return read(rows)
    (height, width), turn, extra = shape, math.radians(tilt), 2 * LOBES - 1
    levers = np.arange(width if tilt else 1) - (width - 1) / 2 - shift[1]
    pixels, weights = lanczos_taps(shift[0] + math.tan(turn) * levers, LOBES)
    first, taps = rows.start + pixels[:, 0], np.arange(len(rows) + extra)
    top, bottom = np.clip([first.min(), first.max() + taps[-1]], 0, height - 1)
    band, runs = read(range(top, bottom + 1)), np.empty((len(taps), width), np.float32)
    for left, right in pairwise([0, *(np.flatnonzero(np.diff(first)) + 1), width]):
        runs[:, left:right] = band[(taps + first[left] - top).clip(0, len(band) - 1), left:right]
    level = _weighted([runs[k : k + len(rows)] for k in range(2 * LOBES)], weights.T.copy())
    heights = np.array(rows) - (height - 1) / 2
    pixels, weights = lanczos_taps(shift[1] - math.sin(turn) * math.cos(turn) * heights, LOBES)
    room = int(abs(pixels).max())
    padded, first = np.pad(level, ((0, 0), (room, room)), "edge"), pixels[:, 0] + room
    runs = np.array([row[k : k + width + extra] for row, k in zip(padded, first, strict=True)])
    return _weighted([runs[:, k : k + width] for k in range(2 * LOBES)], weights.T[..., None])


def _weighted(parts: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    total = parts[0] * weights[0]
    for part, weight in zip(parts[1:], weights[1:], strict=True):
        total += part * weight
    return total
