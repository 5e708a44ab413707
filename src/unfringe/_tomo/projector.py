"""Back-projection and its adjoint, by the Fourier slice theorem on FINUFFT.

A view's spectrum is a line through the slice's. Arrays are complex, so that two slices go through
one transform as its real and imaginary parts. The voxel at (x, y) from the slice's centre, with y
up, is seen at column `centre` + x·cos θ + y·sin θ.
"""

import functools
import threading
from typing import Any

import numpy as np

ACCURACY, OVERSAMPLING = 1e-3, 1.25
_planning = threading.Lock()  # FFTW plans one transform at a time


class Projector:
    """Between sinograms `(views, length)`, periodic and band-limited, and slices `(size, size)`.

    Each thread gets a plan of its own, so that threads never change a result.
    """

    def __init__(self, angles: np.ndarray, size: int, length: int, centre: float) -> None:
        self.size, self._shape, self._local = size, (len(angles), length), threading.local()
        f, turn = 2 * np.pi * np.fft.fftfreq(length), np.radians(angles)[:, None]
        self._points = [(f * part).astype("f4").ravel() for part in (-np.sin(turn), np.cos(turn))]
        between = size // 2 - (size - 1) / 2  # the transform's origin, against the slice's centre
        self._turns = np.empty(self._shape, np.complex64)
        for turns, place in zip(
            self._turns, centre + between * (np.cos(turn) - np.sin(turn)), strict=True
        ):
            turns[:] = np.exp(1j * f * place) * (abs(f) < np.pi) / length

    def _plan(self, kind: int) -> Any:
        plans = vars(self._local)
        if (name := f"type {kind}") not in plans:
            import finufft

            options: Any = {
                "eps": ACCURACY,
                "upsampfac": OVERSAMPLING,
                "nthreads": 1,
                "showwarn": 0,
            }
            with _planning:
                plan = finufft.Plan(
                    kind, (self.size,) * 2, isign=3 - 2 * kind, dtype="complex64", **options
                )
            plan.setpts(*self._points)
            plans[name] = plan
        return plans[name]

    def back(self, sinogram: np.ndarray) -> np.ndarray:
        from scipy import fft

        spectra = fft.fft(sinogram.astype(np.complex64, copy=False))
        spectra *= self._turns
        return self._plan(1).execute(spectra.ravel())

    def forward(self, image: np.ndarray) -> np.ndarray:
        from scipy import fft

        spectra = self._plan(2).execute(np.ascontiguousarray(image, np.complex64))
        spectra = spectra.reshape(self._shape) * self._turns.conj()
        return fft.ifft(spectra, norm="forward", overwrite_x=True)


def ramp(length: int) -> np.ndarray:
    """|f|, from its kernel in space: sampled in frequency, it would lose each view's mean."""
    lags = abs(np.fft.fftfreq(length, 1 / length))
    kernel = np.where(lags % 2 == 1, -1 / (np.pi * np.maximum(lags, 1)) ** 2, 0.25 * (lags == 0))
    return np.fft.fft(kernel).real


def outside_the_circle(size: int) -> np.ndarray:
    offsets = np.arange(size) - (size - 1) / 2
    return np.hypot(offsets[:, None], offsets) > size / 2


def beyond_the_circle(image: np.ndarray) -> np.ndarray:
    """Fill a slice's corners from its rim, so that a filter sees no edge there."""
    corners, rim = _nearest_on_the_rim(len(image))
    image.flat[corners] = image.flat[rim]
    return image


@functools.lru_cache(1)
def _nearest_on_the_rim(size: int) -> tuple[np.ndarray, np.ndarray]:
    places, middle = np.nonzero(outside_the_circle(size)), (size - 1) / 2
    offsets = np.array(places) - middle
    rim = np.rint(middle + offsets * max(size / 2 - 2, 0) / np.hypot(*offsets)).astype(int)
    return np.ravel_multi_index(places, (size, size)), np.ravel_multi_index(
        tuple(rim), (size, size)
    )
