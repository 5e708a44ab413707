"""Sinograms to slices: padding, filtering and back-projection."""

import math
from typing import Any

import numpy as np

from .._engines.protocol import fast_length
from .._operators.projection import Projection, ramp
from .._physics.angles import Angles
from .._physics.cone import Cone

OFF_CENTRE = 0.4  # of the width: an axis that is nearer to a side makes an offset scan
NEARLY_FULL = 300.0  # degrees that an offset scan must cover
RIM = 8  # pixels past the slice's circle, over which the filtered views fade out
WINDOWS = {
    "ramp": lambda f: 1.0,
    "shepp-logan": np.sinc,
    "cosine": lambda f: np.cos(np.pi * f),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(2 * np.pi * f),
    "hann": lambda f: 0.5 + 0.5 * np.cos(2 * np.pi * f),
}


def is_offset_scan(angles: Angles, axis: float, width: int) -> bool:
    return angles.span > NEARLY_FULL and min(axis + 0.5, width - 0.5 - axis) < OFF_CENTRE * width


def slice_size(angles: Angles, axis: float, width: int) -> int:
    """As wide as a view. For a full turn about an axis far off centre, twice the wider side."""
    far = max(axis + 0.5, width - 0.5 - axis)
    return 2 * math.ceil(far) if is_offset_scan(angles, axis, width) else width


class BackProjection:
    """The axis lies at the slice's centre. Values are the sinogram's per voxel, times `scale`.

    In a `cone` it is the method of Feldkamp, Davis and Kress (J. Opt. Soc. Am. A 1, 612, 1984), for
    slices among the first `count` rows.
    """

    def __init__(
        self,
        angles: Angles,
        axis: float,
        width: int,
        window: str = "ramp",
        scale: float = 1.0,
        extra: int = 0,
        cone: Cone | None = None,
        count: int = 0,
    ) -> None:
        """The slice gets `extra` voxels on each side."""
        from .._engines.kernels import ramp_filter

        halves, self.size = is_offset_scan(angles, axis, width), slice_size(angles, axis, width)
        self.size += 2 * extra
        seen = math.ceil(cone.shadow(self.size, axis)) if cone else self.size
        # Views go on at their border's value and fade out, for a sample that is wider than they.
        length, beyond = fast_length(seen + 2 * RIM + 2), max(15 * width // 32, 2 * RIM)
        left = max(0, math.ceil(seen / 2 - axis)) + beyond
        right = max(0, math.ceil(seen / 2 + axis) - width + 1) + beyond
        start = round(left + axis - (length - 1) / 2)
        total = fast_length(max(left + width + right, length))
        columns = np.arange(total) - left
        past = np.maximum(-columns, columns - width + 1).clip(0)
        fade = np.cos(np.pi / 2 * np.minimum(1, past / beyond)) ** 2
        if halves:  # rays near the axis were measured twice, and blend smoothly
            near = min(axis + 0.5, width - 0.5 - axis)
            towards_far = (columns - axis) * (1 if axis < width / 2 else -1)
            fade *= 0.5 + 0.5 * np.sin(np.pi / 2 * np.clip(towards_far / near, -1, 1))
        f = np.fft.fftfreq(total)
        gains, centre = ramp(total) * WINDOWS[window](f), left + axis - start
        rim = np.clip((abs(np.arange(length) - centre) - seen / 2) / RIM, 0, 1)
        kept, taper = np.arange(start, start + length) % total, np.cos(np.pi / 2 * rim) ** 2
        taper[rim == 1] = 0  # or a cone's sums of such columns are denormal, which is slow
        self._weights, self._columns = None, np.arange(width) + left - start
        if cone is None:
            weights = angles.weights(360 if halves else 180)
            self._project = Projection(angles, self.size, length, centre, weights, scale)
        else:
            weights = cone.weights(angles, axis, np.arange(width), halves)
            self._weights = (scale * weights).astype("f4")
            place: Any = {"cone": cone.moved(0, start - left), "reach": cone.reach(range(count))}
            self._project = Projection(angles, self.size, length, centre, **place)
        self._ramp = ramp_filter(columns.clip(0, width - 1), fade, gains, kept, taper)
        self.rows_of = self._project.rows_of

    def __call__(self, sinograms: np.ndarray, slices: range = range(0)) -> np.ndarray:
        """From `(views, rows, width)` to `(count, size, size)`.

        A cone needs to know the `slices`. It takes their `rows_of`.
        """
        if self._weights is not None:
            from .._engines.kernels import POINT

            cosines = self._project.cosines(slices, self._columns)
            (count, _, width), rows = sinograms.shape, len(cosines)
            weighted = np.zeros((count, rows + -rows % POINT, width), np.float32)
            for out, view, weights in zip(weighted, sinograms, self._weights, strict=True):
                np.multiply(view, cosines * weights, out=out[:rows])
            sinograms = weighted
        return self._project.filtered_back(sinograms, self._ramp, slices)
