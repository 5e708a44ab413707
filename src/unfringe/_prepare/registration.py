"""Finding the shifts between the distances of one view.

A shift is where a hologram's content lies relative to the first one's, in the first one's pixels.
"""

import math

import numpy as np

from .._physics.model import contrast_transfer
from .._physics.regularization import first_maximum

REACH = 0.125  # of the image's side: the largest shift that is looked for
LEAST_REACH = 16  # pixels
MIN_PEAK = 6.0  # standard deviations; the highest of a million values of noise is about 5
# Holograms are reduced as long as they keep this many pixels a side, and this many times the
# frequency of the CTF's first maximum.
SIDE, FRINGES = 1024, 4
FINEST, REFINEMENT = 0.02, 12  # pixels; each search for the peak is this much finer than the last
# The shifts hardly depend on β/δ, but a contact image needs it to be above 0.
NOMINAL_GAMMA = 1j + 0.02


class Registration:
    """Finds shifts between holograms whose fringes differ.

    For a weak object, hologram j is the object filtered by its CTF. Filtering each of two
    holograms by the other's CTF gives the same image twice, and those can be correlated.
    """

    def __init__(self, full: tuple[int, int], fresnel: np.ndarray) -> None:
        from scipy import fft

        most = 0.5 / (FRINGES * first_maximum(fresnel))
        step = max(1.0, min(math.sqrt(math.prod(full)) / SIDE, most, min(full) / 32))
        rows, cols = (min(fft.next_fast_len(round(n / step), True), n) for n in full)
        self.shape = rows, cols  # that the holograms are to be reduced to
        self._steps = np.divide(full, self.shape)
        self._f = f = fft.fftfreq(rows) / self._steps[0], fft.rfftfreq(cols) / self._steps[1]
        factors = np.full((len(fresnel), 1), NOMINAL_GAMMA)
        self._transfer = contrast_transfer(f, fresnel, factors, "f4")[0]
        radius = (np.hypot(f[0][:, None], f[1]) * step).astype(np.float32)
        self._rings = (radius * 128).astype(int).clip(max=127)
        self._some = np.s_[:: max(1, rows // 256)]  # rows that tell each ring's level
        self._counts = np.bincount(self._rings[self._some].ravel(), minlength=128).clip(1)
        # Noise and aliasing dominate near Nyquist. This width and the whitening are from trials.
        self._band = np.exp(-((radius / 0.3) ** 2))
        down, across = (np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 0.5 for n in self.shape)
        self._taper = np.outer(down, across).astype(np.float32)

    def shifts(self, holograms: list[np.ndarray]) -> np.ndarray:
        """`(J, 2)`, from reduced holograms. It matches each to those before, and overwrites it."""
        spectra = [self._spectrum(hologram) for hologram in holograms]
        shifts, reference = np.zeros((len(spectra), 2)), spectra[0] * self._transfer[0]
        for j in range(1, len(spectra)):
            filtered = spectra[j] * self._transfer[j]
            shifts[j] = self._peak(filtered * reference.conj())
            down, across = (self._ramps(shifts[j, k], k)[0].astype(np.complex64) for k in (0, 1))
            reference += filtered * down[:, None] * across
        return shifts

    def _ramps(self, shifts: np.ndarray, axis: int) -> np.ndarray:
        return np.exp(2j * np.pi * np.outer(shifts, self._f[axis]))

    def _spectrum(self, hologram: np.ndarray) -> np.ndarray:
        """Partly whitened: the fine fringes fix the position, and are nearest to linear."""
        from scipy import fft

        hologram -= hologram.mean()
        hologram *= self._taper
        spectrum = fft.rfft2(hologram)
        sizes = abs(spectrum[self._some])
        level = np.bincount(self._rings[self._some].ravel(), sizes.ravel(), 128) / self._counts
        # A ring that the sample has missed gets no weight.
        spectrum *= ((level + 1e-9) ** -0.75 * (level > 0)).astype(np.float32).take(self._rings)
        return spectrum

    def _peak(self, product: np.ndarray) -> np.ndarray:
        from scipy import fft

        product *= self._band
        correlation = fft.irfft2(product, self.shape)
        reaches = (min(max(int(REACH * n), LEAST_REACH), (n - 1) // 2) for n in self.shape)
        down, across = (np.arange(-reach, reach + 1) for reach in reaches)
        near = correlation[np.ix_(down, across)]
        if not near.max() > MIN_PEAK * correlation.std():
            return np.zeros(2)  # an empty view
        row, col = np.unravel_index(near.argmax(), near.shape)
        shift = np.rint(np.array([down[row], across[col]]) * self._steps)
        product = product.astype(complex)  # so that BLAS's threads cannot tip a near tie
        rounds = math.ceil(math.log(self._steps.max() / FINEST, REFINEMENT))
        for power in reversed(range(rounds)):  # the correlation between pixels, by its Fourier sum
            offsets = FINEST * REFINEMENT**power * np.arange(-7, 8)
            left, right = (self._ramps(shift[k] + offsets, k) for k in (0, 1))
            right[:, 0] /= 2  # all other columns stand for their mirror images too
            fine = (left @ product @ right.T).real
            shift += offsets[list(np.unravel_index(fine.argmax(), fine.shape))]
        return shift.round(2)
