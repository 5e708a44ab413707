"""Undoing the axis's tilt and a view's shift, by one shear along each direction."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from .._images.resampling import lanczos_taps

LOBES = 2  # more lobes cost time, and in trials made noisy slices worse


class Shift:
    """From a view to the upright one, in which the axis keeps its column at the middle row.

    `shift` is the sample's, down and to the right, and `tilt` is in degrees. The result's rows lie
    cos(tilt) apart, and its columns 1/cos(tilt). Beyond the detector, the border goes on.
    """

    def __init__(self, shape: tuple[int, ...], shift: Any = (0, 0), tilt: float = 0.0) -> None:
        self._shape, self._shift, self._turn = shape, shift, math.radians(tilt)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self.rows(lambda band: image[band], range(len(image)))

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        level = _spread(image, *self._across(range(len(image))))
        return _spread(level.T, *self._down()).T

    def rows(self, read: Callable[[range], np.ndarray], rows: range) -> np.ndarray:
        """Only these rows of the result. `read` is asked for the rows that they need."""
        if not self._turn and not any(self._shift):
            return read(rows)
        (height, width), extra, (pixels, weights) = self._shape, 2 * LOBES - 1, self._down()
        first, taps = rows.start + pixels[:, 0], np.arange(len(rows) + extra)
        top, bottom = np.clip([first.min(), first.max() + taps[-1]], 0, height - 1)
        band, runs = read(range(top, bottom + 1)), np.empty((len(taps), width), np.float32)
        for left, right in pairwise([0, *(np.flatnonzero(np.diff(first)) + 1), width]):
            runs[:, left:right] = band[
                (taps + first[left] - top).clip(0, len(band) - 1), left:right
            ]
        level = _weighted([runs[k : k + len(rows)] for k in range(2 * LOBES)], weights.T.copy())
        pixels, weights = self._across(rows)
        room = int(abs(pixels).max())
        padded, first = np.pad(level, ((0, 0), (room, room)), "edge"), pixels[:, 0] + room
        runs = np.array([row[k : k + width + extra] for row, k in zip(padded, first, strict=True)])
        return _weighted([runs[:, k : k + width] for k in range(2 * LOBES)], weights.T[..., None])

    def _down(self) -> tuple[np.ndarray, np.ndarray]:
        """The taps that move each column, or all columns alike."""
        width = self._shape[1]
        levers = np.arange(width if self._turn else 1) - (width - 1) / 2 - self._shift[1]
        return lanczos_taps(self._shift[0] + math.tan(self._turn) * levers, LOBES)

    def _across(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        heights, turn = np.array(rows) - (self._shape[0] - 1) / 2, self._turn
        return lanczos_taps(self._shift[1] - math.sin(turn) * math.cos(turn) * heights, LOBES)


def _weighted(parts: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    total = parts[0] * weights[0]
    for part, weight in zip(parts[1:], weights[1:], strict=True):
        total += part * weight
    return total


def _spread(lines: np.ndarray, pixels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The adjoint of moving each line by its taps."""
    count, length = lines.shape
    places = (np.arange(length)[:, None] + pixels[:, None]).clip(0, length - 1)
    places = places + length * np.arange(count)[:, None, None]
    total = np.bincount(places.ravel(), (lines[..., None] * weights[:, None]).ravel(), lines.size)
    return total.reshape(lines.shape).astype(lines.dtype)
