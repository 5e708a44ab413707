"""Undoing the axis's tilt and a view's shift, by one shear along each direction."""

import math
from itertools import pairwise

import numpy as np

from .integrals import LineIntegrals


def _cubic(places: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The first of four taps, and their weights (Catmull-Rom)."""
    whole = np.floor(places)
    t = (places - whole).astype(np.float32)
    weights = [t * ((2 - t) * t - 1), t * t * (3 * t - 5) + 2, t * ((4 - 3 * t) * t + 1)]
    return whole.astype(int) - 1, [w / 2 for w in (*weights, t * t * (t - 1))]


def straight_rows(
    integrals: LineIntegrals, view: int, rows: range, tilt: float, shift: np.ndarray
) -> np.ndarray:
    """Those rows of the upright view, in which the axis keeps its column at the middle row.

    Rows then lie cos(tilt) apart, and columns 1/cos(tilt). Beyond the detector, the border goes on.
    """
    if not tilt and not shift.any():
        return integrals.read(view, rows)
    (height, width), turn = integrals.shape, math.radians(tilt)
    first, weights = _cubic(
        shift[0] + math.tan(turn) * (np.arange(width) - (width - 1) / 2 - shift[1])
    )
    ends = np.array([rows.start + first.min(), rows.stop + first.max() + 2]).clip(0, height - 1)
    band, taps = integrals.read(view, range(ends[0], ends[1] + 1)), np.arange(len(rows) + 3)
    steps = [0, *(np.flatnonzero(np.diff(first)) + 1), width]
    runs = np.empty((len(taps), width), np.float32)
    for left, right in pairwise(steps):
        chosen = (taps + (rows.start + first[left] - ends[0])).clip(0, len(band) - 1)
        runs[:, left:right] = band[chosen, left:right]
    level = _weighted([runs[k : k + len(rows)] for k in range(4)], weights)
    heights = np.array(rows) - (height - 1) / 2
    first, weights = _cubic(shift[1] - math.sin(turn) * math.cos(turn) * heights)
    room = int(abs(first).max()) + 3
    padded = np.pad(level, ((0, 0), (room, room)), "edge")
    runs = np.array([row[k : k + width + 3] for row, k in zip(padded, first + room, strict=True)])
    return _weighted([runs[:, k : k + width] for k in range(4)], [w[:, None] for w in weights])


def _weighted(parts: list[np.ndarray], weights: list[np.ndarray]) -> np.ndarray:
    total = parts[0] * weights[0]
    for part, weight in zip(parts[1:], weights[1:], strict=True):
        total += part * weight
    return total
