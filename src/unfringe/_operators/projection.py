"""The projection of slices along parallel rays."""

from typing import Any

import numpy as np

from .._physics.angles import Angles


class Projection:
    """From round slices `(count, size, size)` to sinograms `(views, count, length)`.

    The other arguments are those of the fused `Projector`, which explains the geometry.
    """

    def __init__(
        self, angles: Angles, size: int, length: int, centre: float, *weights: Any, **work: Any
    ) -> None:
        from .._engines.kernels import Projector

        self._projector = Projector(angles.degrees, size, length, centre, *weights, **work)

    def __call__(self, slices: np.ndarray) -> np.ndarray:
        return self._projector.forward(slices)

    def adjoint(self, sinograms: np.ndarray, ramp: Any = None) -> np.ndarray:
        """With a `ramp_filter`, which is applied on the way, it is the filtered back-projection."""
        return self._projector.back(sinograms, ramp)


def ramp(length: int) -> np.ndarray:
    """|f|, from its kernel in space: sampled in frequency, it would lose each view's mean."""
    lags = abs(np.fft.fftfreq(length, 1 / length))
    kernel = np.where(lags % 2 == 1, -1 / (np.pi * np.maximum(lags, 1)) ** 2, 0.25 * (lags == 0))
    return np.fft.fft(kernel).real
