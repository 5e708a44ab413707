"""Sinograms to slices: padding, filtering and back-projection."""

import math

import numpy as np

from .._engines.protocol import fast_length
from .._operators.projection import Projection, ramp
from .._physics.angles import Angles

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
    """The axis lies at the slice's centre. Values are the sinogram's per voxel, times `scale`."""

    def __init__(
        self,
        angles: Angles,
        axis: float,
        width: int,
        window: str = "ramp",
        scale: float = 1.0,
        extra: int = 0,
    ) -> None:
        """The slice gets `extra` voxels on each side."""
        from .._engines.kernels import ramp_filter

        halves, self.size = is_offset_scan(angles, axis, width), slice_size(angles, axis, width)
        self.size += 2 * extra
        # Views go on at their border's value and fade out, for a sample that is wider than they.
        length, beyond = fast_length(self.size + 2 * RIM + 2), max(15 * width // 32, 2 * RIM)
        left = max(0, math.ceil(self.size / 2 - axis)) + beyond
        right = max(0, math.ceil(self.size / 2 + axis) - width + 1) + beyond
        start = round(left + axis - (length - 1) / 2)
        total = fast_length(max(left + width + right, length))
        columns = np.arange(total) - left
        past = np.maximum(-columns, columns - width + 1).clip(0)
        fade = np.cos(np.pi / 2 * np.minimum(1, past / beyond)) ** 2
        if halves:  # rays near the axis were measured twice, and blend smoothly
            near = min(axis + 0.5, width - 0.5 - axis)
            towards_far = (columns - axis) * (1 if axis < width / 2 else -1)
            fade *= 0.5 + 0.5 * np.sin(np.pi / 2 * np.clip(towards_far / near, -1, 1))
        gains, centre = ramp(total) * WINDOWS[window](np.fft.fftfreq(total)), left + axis - start
        rim = np.clip((abs(np.arange(length) - centre) - self.size / 2) / RIM, 0, 1)
        kept, taper = np.arange(start, start + length) % total, np.cos(np.pi / 2 * rim) ** 2
        self._ramp = ramp_filter(columns.clip(0, width - 1), fade, gains, kept, taper)
        weights = angles.weights(360 if halves else 180)
        self._project = Projection(angles, self.size, length, centre, weights, scale)

    def __call__(self, sinograms: np.ndarray) -> np.ndarray:
        """From `(views, count, width)` to `(count, size, size)`."""
        return self._project.adjoint(sinograms, self._ramp)
