"""One sinogram to one slice."""

import functools
import math
from typing import Any

import numpy as np

from .coverage import angular_weights, span_of

OFF_CENTRE = 0.4  # of the width: an axis that is nearer to a side makes an offset scan
NEARLY_FULL = 300.0  # degrees that an offset scan must cover


@functools.cache
def _back_projector() -> Any:
    """Algotom's routine, compiled for one thread.

    As it ships, its threads add to the same pixels at once and lose some of the sums. We give each
    thread a slice of its own instead.
    """
    import numba
    from algotom.rec.reconstruction import back_projection_cpu

    return numba.njit(nogil=True)(back_projection_cpu.py_func)


def is_offset_scan(angles: np.ndarray, axis: float, width: int) -> bool:
    return (
        span_of(angles) > NEARLY_FULL and min(axis + 0.5, width - 0.5 - axis) < OFF_CENTRE * width
    )


class BackProjection:
    """The axis lies at the slice's centre. The slice is as wide as a view; for a full turn about
    an axis far off centre, it is twice the wider side."""

    def __init__(self, angles: np.ndarray, axis: float, width: int, rings: bool) -> None:
        self._angles, self._rings = np.radians(angles).astype(np.float32), rings
        near, far = sorted((axis + 0.5, width - 0.5 - axis))
        self._halves = is_offset_scan(angles, axis, width)
        self.size = 2 * math.ceil(far) if self._halves else width
        self._weights = angular_weights(angles, 360 if self._halves else 180)[:, None]
        # The filtered views reach the slice's rim on both sides, and the filter needs room beyond.
        self._left = max(0, math.ceil(self.size / 2 - axis)) + width // 2
        self._right = max(0, math.ceil(self.size / 2 + axis) - width + 1) + width // 2
        self._start = round(self._left + axis - (self.size - 1) / 2)
        self._centre = np.float32(self._left + axis - self._start)
        columns = np.arange(-self._left, width + self._right)
        beyond = np.maximum(-columns, columns - width + 1).clip(0)
        self._fade = np.cos(np.pi / 2 * np.minimum(1, beyond / max(1, width // 2))) ** 2
        if self._halves:  # rays near the axis were measured twice, and blend smoothly
            towards_far = (columns - axis) * (1 if axis < width / 2 else -1)
            self._fade *= 0.5 + 0.5 * np.sin(np.pi / 2 * np.clip(towards_far / near, -1, 1))
        offsets = np.arange(self.size) - (self.size - 1) / 2
        self._outside = np.hypot(offsets[:, None], offsets) > self.size / 2

    def __call__(self, sinogram: np.ndarray) -> np.ndarray:
        """Values are the sinogram's per voxel."""
        from algotom.prep.removal import remove_stripe_based_sorting
        from algotom.rec.reconstruction import apply_ramp_filter

        if self._rings:
            sinogram = remove_stripe_based_sorting(
                sinogram, size=max(5, sinogram.shape[1] // 100) | 1
            )
        padded = np.pad(sinogram, ((0, 0), (self._left, self._right)), "edge") * self._fade
        filtered = apply_ramp_filter(padded, filter_name=None, pad=0) * self._weights
        rays = np.ascontiguousarray(filtered[:, self._start : self._start + self.size], np.float32)
        image = _back_projector()(rays, self._angles, self._centre, False)
        image[self._outside] = 0
        return image
