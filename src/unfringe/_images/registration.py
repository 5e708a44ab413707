"""Finding the shifts between the distances of one view.

A shift is where a hologram's content lies relative to the first one's, in the first one's pixels.
"""

import numpy as np

REACH = 0.125  # of the image's side: the largest shift that is looked for
LEAST_REACH = 16
CONFIDENT = 6.0  # standard deviations by which a correlation peak must stand out


class Registration:
    """Finds shifts between holograms whose fringes differ.

    For a weak object, hologram j is the object filtered by its CTF. Filtering each of two
    holograms by the other's CTF gives the same image twice, and those can be correlated.
    """

    def __init__(self, shape: tuple[int, int], transfer: np.ndarray) -> None:
        """`transfer` has each hologram's CTF, in the layout of `rfft2`."""
        f = np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1])
        self._shape, self._f, self._transfer = shape, f, transfer
        radius = np.hypot(f[0][:, None], f[1]).astype(np.float32)
        self._rings = (radius * 128).astype(int)
        self._band = np.exp(-((radius / 0.3) ** 2))
        down, across = (np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 0.5 for size in shape)
        self._taper = np.outer(down, across).astype(np.float32)

    def shifts(self, holograms: list[np.ndarray]) -> np.ndarray:
        """`(J, 2)`. Each hologram is matched with all before it, once those are in place."""
        spectra = [self._spectrum(hologram) for hologram in holograms]
        shifts, reference = np.zeros((len(spectra), 2)), spectra[0] * self._transfer[0]
        for j in range(1, len(spectra)):
            filtered = spectra[j] * self._transfer[j]
            shifts[j] = self._peak(filtered * reference.conj())
            down, across = (
                np.exp(2j * np.pi * self._f[k] * shifts[j, k]).astype(np.complex64) for k in (0, 1)
            )
            reference += filtered * down[:, None] * across
        return shifts

    def _spectrum(self, hologram: np.ndarray) -> np.ndarray:
        """Partly whitened: the fine fringes fix the position, and are nearest to linear."""
        from scipy import fft

        known = np.isfinite(hologram)
        spectrum = fft.rfft2(np.where(known, hologram - hologram[known].mean(), 0) * self._taper)
        level = np.bincount(self._rings.ravel(), abs(spectrum).ravel()) / np.maximum(
            np.bincount(self._rings.ravel()), 1
        )
        return spectrum * ((level + 1e-9) ** -0.75).astype(np.float32)[self._rings]

    def _peak(self, product: np.ndarray) -> np.ndarray:
        from scipy import fft

        product *= self._band
        correlation = fft.irfft2(product, self._shape)
        down, across = (
            np.arange(
                -(reach := min(max(int(REACH * size), LEAST_REACH), (size - 1) // 2)), reach + 1
            )
            for size in self._shape
        )
        near = correlation[np.ix_(down, across)]
        if not near.max() > CONFIDENT * correlation.std():
            return np.zeros(2)  # an empty view
        row, col = np.unravel_index(near.argmax(), near.shape)
        shift = np.array([down[row], across[col]], float)
        for step in (0.2, 0.02):  # the correlation between the pixels, by its Fourier sum
            offsets = step * np.arange(-6, 7)
            left, right = (
                np.exp(2j * np.pi * np.outer(shift[k] + offsets, self._f[k])) for k in (0, 1)
            )
            right[:, 0] /= 2  # all other columns stand for their mirror images too
            fine = (left @ product @ right.T).real
            shift += offsets[list(np.unravel_index(fine.argmax(), fine.shape))]
        return shift.round(2)
