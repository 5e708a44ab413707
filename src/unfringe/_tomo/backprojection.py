"""Sinograms to slices: padding, filtering and back-projection."""

import math

import numpy as np

from .coverage import angular_weights, span_of
from .projector import Projector, outside_the_circle, ramp

OFF_CENTRE = 0.4  # of the width: an axis that is nearer to a side makes an offset scan
NEARLY_FULL = 300.0  # degrees that an offset scan must cover
RIM = 8  # pixels past the slice's circle, over which the filtered views fade out
BATCH = 32  # views that are filtered together, within the cache
WINDOWS = {
    "ramp": lambda f: 1.0,
    "shepp-logan": np.sinc,
    "cosine": lambda f: np.cos(np.pi * f),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(2 * np.pi * f),
    "hann": lambda f: 0.5 + 0.5 * np.cos(2 * np.pi * f),
}


def is_offset_scan(angles: np.ndarray, axis: float, width: int) -> bool:
    return (
        span_of(angles) > NEARLY_FULL and min(axis + 0.5, width - 0.5 - axis) < OFF_CENTRE * width
    )


def slice_size(angles: np.ndarray, axis: float, width: int) -> int:
    """As wide as a view. For a full turn about an axis far off centre, twice the wider side."""
    far = max(axis + 0.5, width - 0.5 - axis)
    return 2 * math.ceil(far) if is_offset_scan(angles, axis, width) else width


class BackProjection:
    """The axis lies at the slice's centre. Values are the sinogram's per voxel, times `scale`."""

    def __init__(
        self, angles: np.ndarray, axis: float, width: int, window: str = "ramp", scale: float = 1.0
    ) -> None:
        from scipy.fft import fftfreq, next_fast_len

        halves, self.size = is_offset_scan(angles, axis, width), slice_size(angles, axis, width)
        self._weights = angular_weights(angles, 360 if halves else 180).astype("f4")[:, None]
        # Views go on at their border's value and fade out, for a sample that is wider than they.
        length, beyond = next_fast_len(self.size + 2 * RIM + 2), max(15 * width // 32, 2 * RIM)
        self._left = max(0, math.ceil(self.size / 2 - axis)) + beyond
        right = max(0, math.ceil(self.size / 2 + axis) - width + 1) + beyond
        start = round(self._left + axis - (length - 1) / 2)
        total = next_fast_len(max(self._left + width + right, length), real=True)
        self._kept = np.arange(start, start + length) % total
        columns = np.arange(total) - self._left
        past = np.maximum(-columns, columns - width + 1).clip(0)
        fade = np.cos(np.pi / 2 * np.minimum(1, past / beyond)) ** 2
        if halves:  # rays near the axis were measured twice, and blend smoothly
            near = min(axis + 0.5, width - 0.5 - axis)
            towards_far = (columns - axis) * (1 if axis < width / 2 else -1)
            fade *= 0.5 + 0.5 * np.sin(np.pi / 2 * np.clip(towards_far / near, -1, 1))
        self._fade, centre = fade.astype("f4"), self._left + axis - start
        self._filter = (ramp(total) * WINDOWS[window](fftfreq(total))).astype("f4")
        rim = np.clip((abs(np.arange(length) - centre) - self.size / 2) / RIM, 0, 1)
        self._taper = (np.cos(np.pi / 2 * rim) ** 2).astype("f4")
        self._projector = Projector(angles, self.size, length, centre)
        self._inside = ~outside_the_circle(self.size) * np.float32(scale)

    def __call__(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two sinograms `(views, width)` cost as much as one."""
        from scipy import fft

        left, right = self._left, self._left + first.shape[1]
        rays = np.empty((len(first), len(self._kept)), np.complex64)
        for top in range(0, len(first), BATCH):
            part = slice(top, top + BATCH)
            padded = np.empty((len(first[part]), len(self._fade)), np.complex64)
            padded.real[:, left:right], padded.imag[:, left:right] = first[part], second[part]
            padded[:, :left], padded[:, right:] = padded[:, left, None], padded[:, right - 1, None]
            padded *= self._fade
            spectra = fft.fft(padded, overwrite_x=True)
            spectra *= self._filter
            filtered = fft.ifft(spectra, overwrite_x=True).take(self._kept, axis=1)
            np.multiply(filtered, self._taper * self._weights[part], out=rays[part])
        image = self._projector.back(rays)
        return image.real * self._inside, image.imag * self._inside
