"""Sinograms on a small grid about the axis, and the views that their own volume predicts."""

import numpy as np

from .._engines.protocol import fast_length
from .._images.resampling import lanczos_taps, tap_matrix
from .._operators.projection import Projection, ramp
from .._physics.angles import Angles

WIDER = 2.0  # a sample that leaves the field gets a circle that is so much wider than the field
FADE = 0.15, 0.03  # of the radius: views fade out over this, or over less if the sample is whole


def radius_of(axis: float, width: int, whole: bool) -> float:
    """Of the part of the views that is used. `whole` says that the sample stays in the field."""
    near, far = sorted((axis + 0.5, width - 0.5 - axis))
    return far if whole else max(near, 2)


def span_of(axis: float, width: int, whole: bool) -> float:
    """Of the volume, in pixels."""
    return 2 * radius_of(axis, width, whole) * (1 if whole else WIDER)


class Reprojection:
    """For views of this `width`, and slices of this `size`. Views are handed on as spectra."""

    def __init__(self, axis: float, width: int, size: int, whole: bool) -> None:
        from scipy import fft

        self.voxel, self._size = span_of(axis, width, whole) / size, size
        self._length = length = fast_length(2 * size)
        places = axis + (np.arange(length) - (length - 1) / 2) * self.voxel
        # One lobe does not ring, and averages over about two voxels, which limits the band.
        taps = lanczos_taps(places.clip(0, width - 1), 1, 0.5 / max(self.voxel, 1))
        self._resample = tap_matrix(*taps, width).toarray().T.astype(np.float32)
        self.slope = (2j * np.pi * fft.rfftfreq(length)).astype(np.complex64)
        inside = np.clip(
            (1 - abs(places - axis) / radius_of(axis, width, whole)) / FADE[whole], 0, 1
        )
        self.fade = (np.sin(np.pi / 2 * inside) ** 2).astype(np.float32)
        self._smooth = np.exp(0.5 * (0.8 * self.slope) ** 2).real

    def spectra(self, sinograms: np.ndarray, order: int) -> np.ndarray:
        """Of this derivative of `(views, count, width)`.

        Second derivatives are views too, and hold little of what lies outside the field.
        """
        from scipy import fft

        return fft.rfft(sinograms @ self._resample) * self.slope**order

    def faded(self, spectra: np.ndarray) -> np.ndarray:
        from scipy import fft

        return fft.rfft(fft.irfft(spectra) * self.fade) * self._smooth

    def filter(self, angles: Angles) -> np.ndarray:
        gains = ramp(self._length)[: len(self.slope)]
        return (angles.weights(180)[:, None, None] * gains).astype(np.float32)

    def projection(self, angles: Angles) -> Projection:
        return Projection(angles, self._size, self._length, (self._length - 1) / 2)

    def predicted(self, filtered: np.ndarray, known: Projection, wanted: Projection) -> np.ndarray:
        from scipy import fft

        return fft.rfft(wanted(known.adjoint(fft.irfft(filtered))))
