"""Undoing the axis's tilt and a view's shift, by one shear along each direction."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._images.resampling import lanczos_taps


@functools.cache
def _table(taps: int) -> np.ndarray:
    return lanczos_taps(np.arange(4096) / 4096, taps // 2)[1]


class Shift:
    """From a view to the upright one, in which the axis keeps its column at the middle row.

    `shift` is the sample's, down and to the right, and `tilt` is in degrees. The result's rows lie
    cos(tilt) apart, and its columns 1/cos(tilt). Beyond the detector, the border goes on.
    A stack of views has a `shift` for each.
    """

    def __init__(self, shape: tuple[int, ...], shift: Any = (0, 0), tilt: float = 0.0) -> None:
        (down, right), turn = np.reshape(shift, (-1, 2)).T, math.radians(tilt)
        self._shape, self._moves = shape, bool(tilt or np.any(shift))
        rise, lean = math.tan(turn) + 0 * down, -math.sin(turn) * math.cos(turn) + 0 * down
        self._down = np.stack([down - rise * ((shape[1] - 1) / 2 + right), rise], axis=1)
        self._across = np.stack([right - lean * (shape[0] - 1) / 2, lean], axis=1)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self.rows(lambda band: image[band.start : band.stop], range(len(image)))

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        self._shear(image, view := np.zeros(image.shape, np.float32), 0, 0, True)
        return view

    def needs(self, rows: range) -> range:
        """The rows that these come from."""
        if not self._moves:
            return rows
        ends = self._down @ [[1, 1], [0, self._shape[1] - 1]]
        top, bottom = rows.start + math.floor(ends.min()) - 1, rows.stop + math.ceil(ends.max()) + 1
        top, bottom = (min(max(row, 0), self._shape[0] - 1) for row in (top, bottom))
        return range(top, bottom + 1)

    def rows(self, read: Callable[[range], np.ndarray], rows: range) -> np.ndarray:
        """Only these rows of the result. `read` is asked for the rows that it `needs`."""
        band = read(needed := self.needs(rows))
        if not self._moves:
            return band
        moved = np.zeros((*band.shape[:-2], len(rows), self._shape[1]), np.float32)
        self._shear(moved, band, rows.start, needed.start, False)
        return moved

    def _shear(self, moved: np.ndarray, band: np.ndarray, first: int, top: int, back: bool) -> None:
        from .._engines.kernels import TAPS, shear

        count, cols = len(self._down), self._shape[1]
        stacks = (np.require(x, "f4", ["C", "W"]).reshape(count, -1, cols) for x in (moved, band))
        work = np.empty((TAPS + 2, cols + TAPS), np.float32), np.empty(cols, np.int64)
        shear(*stacks, self._down, self._across, first, top, _table(TAPS), *work, back)
