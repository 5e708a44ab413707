"""Bringing the distances of one view to one magnification and one position.

A shift is where a hologram's content lies relative to the first one's, in the first one's pixels.
"""

import numpy as np

from .._physics.optics import contrast_transfer
from .._retrieval.filling import fill_holes

LOBES = 4  # of the Lanczos kernel
REACH = 0.125  # of the image's side: the largest shift that is looked for
LEAST_REACH = 16
CONFIDENT = 6.0  # standard deviations by which a correlation peak must stand out


def resampled(image: np.ndarray, zoom: float, shift: np.ndarray) -> np.ndarray:
    """Magnify about the centre, and undo `shift`. What the hologram did not cover is NaN."""
    if zoom == 1 and not shift.any():
        return image
    from scipy.sparse import csr_array

    holes = ~np.isfinite(image)
    if holes.any():
        image = image.copy()
        fill_holes(image, holes)
    outside = []
    for axis, size in enumerate(holes.shape):
        centre = (size - 1) / 2
        source = (np.arange(size) + shift[axis] - centre) / zoom + centre
        scale = min(zoom, 1.0)  # shrinking needs a wider kernel
        taps = np.floor(source)[:, None] + np.arange(
            1 - (half := int(np.ceil(LOBES / scale))), half + 1
        )
        distance = (source[:, None] - taps) * scale
        kernel = np.sinc(distance) * np.sinc(np.clip(distance / LOBES, -1, 1))
        kernel /= kernel.sum(axis=1, keepdims=True)
        places = np.arange(size).repeat(2 * half), np.clip(taps, 0, size - 1).astype(int).ravel()
        matrix = csr_array((kernel.ravel().astype(np.float32), places), (size, size))
        image = np.ascontiguousarray((matrix @ image).T)
        holes = holes.take(np.clip(np.rint(source), 0, size - 1).astype(int), axis)
        outside.append(abs(source - centre) > size / 2)
    image[holes] = image[outside[0]] = image[:, outside[1]] = np.nan
    return image


class Registration:
    """Finds shifts between holograms whose fringes differ.

    For a weak object, hologram j is the object filtered by its CTF. Filtering each of two
    holograms by the other's CTF gives the same image twice, and those can be correlated.
    """

    def __init__(self, shape: tuple[int, int], fresnel: np.ndarray, factors: np.ndarray) -> None:
        from scipy import fft

        f = fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])
        self._shape, self._f = shape, f
        self._transfer = contrast_transfer(f, fresnel, factors[:, :1], "float32")[0]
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
