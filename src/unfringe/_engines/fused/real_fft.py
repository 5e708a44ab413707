"""SciPy's `rfft2` and `irfft2`, on the sweeps of the filters. SciPy does the awkward shapes."""

import numpy as np

from ..protocol import fast_length
from . import fft
from .compiling import kernel
from .filters import rows_to_spectra, spectra_to_rows
from .launching import Launcher
from .prefetching import nothing
from .sharing import finish, jobs, wait_for
from .simd import LANES, POINT


@kernel
def transform_image(
    counters: np.ndarray,
    tiles: np.ndarray,
    sheets: np.ndarray,
    image: np.ndarray,
    spectrum: np.ndarray,
    plans: tuple[fft.Plan, fft.Plan],
    scale: np.float32,
    back: bool,
) -> None:
    """`spectrum` has each real part beside its imaginary one."""
    (down, across), half = plans, spectrum.shape[1] // 2
    if not back:
        rows_to_spectra(counters[0], tiles, sheets, image, across)
        wait_for(counters[0])
    for strip in jobs(counters[1], sheets.shape[1]):
        tile, count = sheets[0, strip], min(LANES, half - strip * LANES)
        if not back:
            fft.forward(tile, down, nothing())
        for row in range(len(spectrum)):
            line, point = spectrum[row, strip * POINT :], tile[down.point[row] * POINT :]
            if back:
                for k in range(count):
                    point[k], point[k + LANES] = scale * line[2 * k], scale * line[2 * k + 1]
                for k in range(count, LANES):
                    point[k] = point[k + LANES] = 0
            else:
                for k in range(count):
                    line[2 * k], line[2 * k + 1] = scale * point[k], scale * point[k + LANES]
        if back:
            fft.backward(tile, down, nothing())
            for col in 0, half - 1:  # whose imaginary parts belong to no real image
                for row in range(len(spectrum) * (col // LANES == strip)):
                    tile[row * POINT + LANES + col % LANES] = 0
    wait_for(counters[1])
    if back:
        spectra_to_rows(counters[2], tiles, sheets, image, across)
    finish(counters, 2)


class RealFFT:
    """For float32 images of one `shape`. Both ways keep sums of squares."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape, self._launcher = shape, Launcher()
        self._is_fast = shape == tuple(map(fast_length, shape))

    def __call__(self, image: np.ndarray) -> np.ndarray:
        if not self._is_fast:
            from scipy.fft import rfft2

            return rfft2(image, norm="ortho")
        spectrum = np.empty((self._shape[0], self._shape[1] // 2 + 1), np.complex64)
        self._run(np.require(image, np.float32, ["C", "W"]), spectrum, False)
        return spectrum

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        if not self._is_fast:
            from scipy.fft import irfft2

            return irfft2(spectrum, self._shape, norm="ortho")
        image = np.empty(self._shape, np.float32)
        self._run(image, np.require(spectrum, np.complex64, ["C", "W"]), True)
        return image

    def _run(self, image: np.ndarray, spectrum: np.ndarray, back: bool) -> None:
        rows, cols = self._shape
        if (image.shape, spectrum.shape) != ((rows, cols), (rows, cols // 2 + 1)):
            raise TypeError(f"this transform is for images of shape {self._shape}")
        (sheets,) = self._launcher.sheets((1, cols // 2 + 1, rows))
        scale = np.float32(image.size**-0.5 / (1 if back else 2))
        given = image[None], spectrum.view(np.float32), (fft.plan(rows), fft.plan(cols))
        self._launcher.run(
            transform_image, 4 * image.size, cols + LANES, sheets, *given, scale, back
        )
