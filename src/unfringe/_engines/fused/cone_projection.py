"""The plan of the cone beam's kernels, and their memory."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._physics.angles import Angles
from ..._physics.cone import Cone, footprint
from ..._system import threads
from . import footprints
from .footprints import BATCH, SIDE, Layers, Rays, Work
from .gridding import Filter
from .launching import aligned
from .projection import circle_margins
from .simd import LANES, POINT

LAYER = 0.5  # rows, by which the outermost slice moves from one layer to the next


class ConeProjector:
    """Between views `(views, rows, length)` and round slices `(count, size, size)`, as `Projector`.

    The `cone` is in the views' columns, as the axis's column `centre` is. Slices count as the
    detector's rows do, and none lies further than `reach` from the cone's row. Without a `reach`,
    the beam is a flat fan in each of them. Rays count as long as the middle one.
    """

    def __init__(
        self, angles: Angles, size: int, length: int, centre: float, cone: Cone, reach: float
    ) -> None:
        self.size, self._length, self._cone, self._is_flat = size, length, cone, not reach
        least, most = cone.magnifications(size / 2 + 1)
        density, turn = (reach or 1e-3) / LAYER, np.radians(angles.degrees)
        self._scales = least + (np.arange(int((most - least) * density) + 2) + 0.5) / density
        if reach and (most - least) * density < 1:
            self._scales[:] = 1
        self._scales = self._scales.clip(least, most)
        numbers = cone.sense / cone.source, centre - cone.col, cone.col, least, most, density
        floats = *np.array([np.cos(turn), np.sin(turn)], "f4"), *np.array(numbers, "f4")
        fields: Any = *floats, 0, circle_margins(size)
        self._rays = Rays(*fields)
        spread = min(1.5 * SIDE * most**2 / cone.source, most - least)  # over a square
        columns = 1.5 * SIDE * most + (size / 2 + 2 * SIDE + abs(centre - cone.col)) * spread + 8
        self._room = math.ceil(columns) * (math.ceil(spread * density) + 2) * POINT
        self._side = -(-size // SIDE) * SIDE

    def rows_of(self, slices: range) -> range:
        """Of the views. They may lie beyond the detector."""
        return slices if self._is_flat else self._cone.rows_of(slices, self.size / 2 + 1)

    def back(self, sinograms: np.ndarray, slices: range, power: int = 0) -> np.ndarray:
        """From their `rows_of`. A voxel counts more by this `power` of its magnification."""
        count, rows, _ = sinograms.shape
        views = self._views(count, rows)
        views[..., LANES : LANES + rows] = sinograms.swapaxes(1, 2)
        return self._gathered(views, slices, power)

    def filtered_back(self, sinograms: np.ndarray, ramp: Filter, slices: range) -> np.ndarray:
        """The `ramp` is as for `Projector.back`. With it, the footprints' blur is undone."""
        count, rows, cols = (sinograms := padded(sinograms)).shape
        f = np.fft.fftfreq(len(ramp.gains))[ramp.plan.frequency]
        ramp = ramp._replace(gains=ramp.gains / footprint(f).astype("f4"))
        views, tiles = self._views(count, rows), (2, (max(len(ramp.fade), cols) + LANES) * POINT)

        def part(first: int, end: int) -> None:
            for top in range(0, rows, POINT):
                footprints.filter_views(
                    first, end, aligned(tiles), sinograms, top, views, LANES + top, ramp
                )

        _run(count, part)
        return self._gathered(views, slices, 0)

    def forward(self, values: np.ndarray, slices: range, power: int = 0) -> np.ndarray:
        """The adjoint of `back`."""
        count, rows = len(self._rays.cosines), len(self.rows_of(slices))
        views, slab = self._views(count, rows), aligned((POINT, self._side, self._side))
        for k in range(0, len(slices), POINT):
            slab[: len(values[k : k + POINT]), : self.size, : self.size] = values[k : k + POINT]
            of_slab = views, slab, self._rays._replace(power=power), self._layers(slices, k)
            self._run(footprints.spread_squares, -(-count // BATCH), *of_slab)
        return views[..., LANES : LANES + rows].swapaxes(1, 2)

    def _gathered(self, views: np.ndarray, slices: range, power: int) -> np.ndarray:
        out = aligned((-(-len(slices) // POINT) * POINT, self._side, self._side))
        for k in range(0, len(slices), POINT):
            of_slab = (
                views,
                out[k : k + POINT],
                self._rays._replace(power=power),
                self._layers(slices, k),
            )
            self._run(footprints.gather_squares, (self._side // SIDE) ** 2, *of_slab)
        return out[: len(slices), : self.size, : self.size]

    def _views(self, count: int, rows: int) -> np.ndarray:
        """A column has LANES spare rows first, and more at its end, for taps of weight 0."""
        return aligned((count, self._length, max(rows, POINT) + 3 * LANES + 4))

    def _layers(self, slices: range, skip: int) -> Layers:
        scales = self._scales**0 if self._is_flat else self._scales
        return layers_of(scales, self._cone.row, slices[skip:], self.rows_of(slices).start, 2)

    def _run(self, kernel: Callable[..., None], jobs: int, *arguments: object) -> None:
        def part(first: int, end: int) -> None:
            floats = aligned((SIDE * SIDE * POINT,)), aligned((BATCH, self._room))
            of_rows = aligned((BATCH, 4, SIDE)), np.arange(SIDE, dtype="f4")
            kernel(first, end, Work(*floats, np.zeros((BATCH, 4), int), *of_rows), *arguments)

        _run(jobs, part)


def layers_of(scales: np.ndarray, row: float, slices: range, top: int, parts: int) -> Layers:
    """For the first of these slices, magnified about `row`, in views that begin at the row `top`.

    A voxel's weights are its box's overlaps with the rows.
    """
    places, lanes = np.arange(parts * LANES).reshape(parts, 1, LANES), np.arange(LANES)
    scales, is_used = scales[:, None, None, None], places < len(slices)
    tops = row + (slices.start + places - 0.5 - row) * scales + 0.5 - top
    starts = np.floor(tops + 1e-9) - lanes
    firsts = np.where(is_used, starts, starts[..., :1]).min(axis=3, keepdims=True)
    ends = np.where(is_used, np.ceil(tops + scales - 1e-9) - lanes - firsts, 0)
    rows = firsts + np.arange(int(ends.max()))[:, None] + lanes
    overlaps = (np.minimum(rows + 1, tops + scales) - np.maximum(rows, tops)).clip(0) * is_used
    firsts = (firsts * is_used[..., :1])[..., 0, 0].astype(int) + LANES
    return Layers(firsts, np.ascontiguousarray(overlaps, "f4"))


def padded(sinograms: np.ndarray) -> np.ndarray:
    """As `filter_views` needs them."""
    _, rows, cols = sinograms.shape
    if rows % POINT or cols < LANES:
        sinograms = np.pad(sinograms, [(0, 0), (0, -rows % POINT), (0, max(LANES - cols, 0))])
    return np.require(sinograms, "f4", ["C", "W", "A"])


def _run(jobs: int, part: Callable[[int, int], None]) -> None:
    cores = threads.thread_count()
    parts = min(jobs, 8 * cores)
    threads.each(lambda k: part(jobs * k // parts, jobs * (k + 1) // parts), parts, cores)
