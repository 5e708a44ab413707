"""The blur of a detector, on periodic images."""

from dataclasses import dataclass

import numpy as np

from .._physics import model


@dataclass(frozen=True)
class Blur:
    """What a detector and a source of finite size make of intensities, `(..., rows, cols)`."""

    width: float  # the Gaussian's standard deviation, in pixels

    def __call__(self, images: np.ndarray) -> np.ndarray:
        from scipy import fft

        shape = images.shape[-2:]
        transfer = model.blur_transfer((fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])), self.width)
        return fft.irfft2(fft.rfft2(images) * transfer.astype(images.dtype), shape)

    adjoint = __call__
