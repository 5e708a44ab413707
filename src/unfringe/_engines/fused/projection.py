"""The plan of the gridding kernels, and their memory."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._system import threads
from ..protocol import fast_length
from . import fft, gridding
from .gridding import ROWS, WIDTH, Filter, Points
from .launching import FusedWorkspace, aligned
from .simd import LANES, POINT

OVERSAMPLING, FRACTIONS = 1.25, 2048  # of the grid; of its spacing, to which points are rounded
SHAPE = 0.97 * math.pi * WIDTH * (1 - 0.5 / OVERSAMPLING)  # of the kernel, after Barnett et al.


def spreading(distances: np.ndarray) -> np.ndarray:
    """The exponential of a semicircle."""
    return np.exp(SHAPE * (np.sqrt(np.maximum(1 - (2 * distances / WIDTH) ** 2, 0)) - 1))


def spreading_gains(frequencies: np.ndarray) -> np.ndarray:
    """Its spectrum, at cycles per grid point."""
    steps = (np.arange(200) + 0.5) / 400 * WIDTH
    spectrum = np.cos(2 * np.pi * np.outer(frequencies, steps)) * spreading(steps)
    return WIDTH * spectrum.mean(axis=1)


def ramp_filter(
    columns: np.ndarray, fade: np.ndarray, gains: np.ndarray, kept: np.ndarray, taper: np.ndarray
) -> Filter:
    """`gains` are in the order of `numpy.fft.fftfreq`, and their number is a `fast_length`."""
    plan = fft.plan(len(fade))
    ordered = (gains[plan.frequency] / len(fade)).astype(np.complex64) if len(gains) else gains
    return Filter(columns, fade.astype("f4"), ordered, kept, taper.astype("f4"), plan)


def circle_margins(size: int) -> np.ndarray:
    """How many voxels of each row lie outside a slice's circle, at each side."""
    middles = np.arange(size) - (size - 1) / 2
    return np.ceil((size - 1) / 2 - np.sqrt(size**2 / 4 - middles**2)).clip(0).astype(int)


class Projector:
    """Between sinograms `(views, count, length)` and round slices `(count, size, size)`.

    Views are periodic and band-limited, and `length` is a `fast_length`. The voxel at (x, y) from
    the slice's centre, with y up, is seen at column `centre` + x·cos θ + y·sin θ. Each view has one
    of the `weights`, and `scale` is on the result. Up to LANES slices cost as much as one, and none
    depends on the others. Fresh memory costs as much as the work, so a projector that is given a
    `work` space keeps all in there. Its result is then valid until its next call.
    """

    def __init__(
        self,
        angles: np.ndarray,
        size: int,
        length: int,
        centre: float,
        weights: Any = 1.0,
        scale: float = 1.0,
        work: FusedWorkspace | None = None,
    ) -> None:
        self._room = work.buffer if work else lambda _, shape: aligned(shape)
        self.size, self._length = size, length
        grid, turn = fast_length(math.ceil(OVERSAMPLING * size)), np.radians(angles)[:, None]
        self._grid, self._line = fft.plan(grid), fft.plan(length)
        # A view that points backwards is replaced by its mirror image.
        self._backwards = np.cos(turn[:, 0]) < 0
        f = np.arange(length // 2) / length * np.where(self._backwards, -1, 1)[:, None]
        between = size // 2 - (size - 1) / 2  # the transform's origin, against the slice's centre
        cycles = f * (centre + between * (np.cos(turn) - np.sin(turn)))
        phases = (2 * np.pi * (cycles - np.rint(cycles))).astype("f4")
        self._turns = np.empty(f.shape, np.complex64)
        self._turns.real, self._turns.imag = np.cos(phases), np.sin(phases)
        self._turns *= (np.reshape(weights, (-1, 1)) / (2 * length)).astype("f4")
        self._turns[:, 0] /= 2  # all other points stand for their mirror images too
        self._columns = grid // 2 + WIDTH + 1
        self._points = _points(f * (grid * np.sin(turn)), f * (grid * np.cos(turn)), grid)
        offsets = np.arange(size) - size // 2
        self._gains = np.outer((1, scale), 1 / spreading_gains(offsets / grid)).astype("f4")
        self._places = self._grid.point[offsets]
        self._margins = circle_margins(size)

    @staticmethod
    def memory(views: int, size: int) -> float:
        """The bytes that a call takes, its sinograms and its slices included."""
        return 4.0 * LANES * size * (views + 1.3 * size + max(size, 1.1 * views))

    def back(self, sinograms: np.ndarray, ramp: Filter | None = None) -> np.ndarray:
        """With a `ramp`, the views have any width, and it makes them into the `length` rays."""
        (views, count, width), size = sinograms.shape, self.size
        if count > LANES:
            whole = self._room("parts", (count, size, size))
            for k in range(0, count, LANES):
                whole[k : k + LANES] = self.back(sinograms[:, k : k + LANES], ramp)
            return whole
        if count < LANES or width < LANES:
            sinograms = np.pad(sinograms, [(0, 0), (0, LANES - count), (0, max(LANES - width, 0))])
        sinograms = np.require(sinograms, "f4", ["C", "W", "A"])
        ramp = ramp or ramp_filter(*(np.zeros(n, kind) for n, kind in _NO_FILTER))
        spectra = self._spectra()
        of_views = sinograms, spectra, self._turns, self._backwards, ramp, self._line
        longest = max(len(ramp.fade), width)
        self._run(gridding.view_spectra, -(-views // 2), *of_views, longest=longest)
        return self._slices(spectra)[:count]

    def _spectra(self) -> np.ndarray:
        """The slices take their place, once they are on the grid."""
        slices = LANES * self.size * max(self.size, LANES)
        return self._room("points", (max(self._turns.size * POINT, slices),))

    def _slices(self, spectra: np.ndarray) -> np.ndarray:
        size, cols, sheet = self.size, max(self.size, LANES), self._sheet()
        slices = spectra[: LANES * size * cols].reshape(LANES, size, cols)
        of_columns = spectra, sheet, self._points, self._places, self._grid
        self._run(gridding.spread_columns, self._columns, *of_columns)
        of_rows = sheet, slices, self._gains, self._margins, self._grid
        self._run(gridding.finish_rows, -(-size // 2), *of_rows)
        return slices[:, :, :size]

    def forward(self, slices: np.ndarray) -> np.ndarray:
        """The adjoint of `back` without a ramp."""
        count, size, views = len(slices), self.size, len(self._turns)
        if count > LANES:
            whole = self._room("parts", (views, count, self._length))
            for k in range(0, count, LANES):
                whole[:, k : k + LANES] = self.forward(slices[k : k + LANES])
            return whole
        if count < LANES or size < LANES:
            slices = np.pad(slices, [(0, LANES - count), (0, 0), (0, max(LANES - size, 0))])
        slices, sheet = np.require(slices, "f4", ["C", "W", "A"]), self._sheet()
        spectra = self._room("points", (self._turns.size * POINT,))
        of_rows = sheet, slices, self._gains, self._margins, self._grid
        self._run(gridding.start_rows, -(-size // 2), *of_rows)
        of_columns = spectra, sheet, self._points, self._places, self._grid
        self._run(gridding.gather_columns, self._columns, *of_columns)
        sinograms = self._room("sheet", (views, LANES, self._length))  # which is used up
        of_views = sinograms, spectra, self._turns, self._backwards, self._line
        self._run(gridding.spectra_views, -(-views // 2), *of_views)
        return sinograms[:, :count]

    def _sheet(self) -> np.ndarray:
        return self._room("sheet", (-(-self.size // ROWS), self._columns, ROWS, POINT))

    def _run(
        self, kernel: Callable[..., None], jobs: int, *arguments: Any, longest: int = 0
    ) -> None:
        cores = min(threads.thread_count(), 1 + jobs // 64)
        parts = 1 if cores == 1 else min(4 * cores, jobs // 32)
        # The 7 keeps the tiles of the ring apart in the cache's sets.
        line = max(len(self._grid.point) + WIDTH + 7, self._length, longest + LANES) * POINT

        def part(k: int) -> None:
            kernel(jobs * k // parts, jobs * (k + 1) // parts, aligned((WIDTH, line)), *arguments)

        threads.each(part, parts, cores)


_NO_FILTER = (0, int), (16, "f4"), (0, "c8"), (0, int), (0, "f4")


def _points(down: np.ndarray, across: np.ndarray, grid: int) -> Points:
    """From their frequencies in grid steps. None is negative `across`."""
    places = (
        np.rint((x.ravel() + first) * FRACTIONS).astype(np.int32)
        for x, first in ((down, 0.5 - WIDTH // 2), (across, 0.5))
    )
    (rows, below), (columns, beside) = (np.divmod(x, FRACTIONS) for x in places)
    order = np.argsort(columns.astype("u2"), kind="stable").astype(np.int32)
    starts = np.r_[0, np.bincount(columns, minlength=grid // 2 + WIDTH + 1).cumsum()]
    distances = np.arange(WIDTH) - (WIDTH / 2 - 1) - np.arange(FRACTIONS)[:, None] / FRACTIONS
    fractions = np.stack([below.astype("u2")[order], beside.astype("u2")[order]], axis=1)
    return Points(starts, order, (rows % grid)[order], fractions, spreading(distances).astype("f4"))
