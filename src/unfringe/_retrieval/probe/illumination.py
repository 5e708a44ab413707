"""The beam on each grid of a retrieval."""

from typing import Any

import numpy as np

from ..._engines.protocol import Array, Shape, signed_frequencies
from ..._images.filling import continued
from ..._physics.model import propagator
from ..._system.threads import thread_count
from ..level import Level

LEAST_FLAT = 0.3  # of the mean beam; bounds the weights where the flat is dim. Empirical


def transform(images: np.ndarray, back: bool = False) -> np.ndarray:
    """The 2D FFT, scaled so that cropping a spectrum keeps the values. It uses up `images`."""
    from scipy import fft

    return (fft.ifft2 if back else fft.fft2)(
        images, norm="forward", overwrite_x=True, workers=thread_count()
    )


def cropped(spectra: np.ndarray, shape: Shape) -> np.ndarray:
    if spectra.shape[1:] == shape:
        return spectra
    return spectra[:, signed_frequencies(shape[0])[:, None], signed_frequencies(shape[1])]


class BackPropagator:
    """Carries the beam from detector to sample. `shifts`, `(J, 2)`, were undone in the images."""

    def __init__(self, level: Level, shifts: np.ndarray) -> None:
        self._shift, self._back = [], []
        dtype = np.result_type(level.options.dtype, np.complex64)
        for axis, spread in enumerate((np.s_[:, :, None], np.s_[:, None, :])):
            f = signed_frequencies(level.shape[axis]) / level.finest[axis]
            ramp = np.exp(2j * np.pi * f * shifts[:, axis, None])
            self._shift.append(ramp.astype(dtype)[spread])
            self._back.append((ramp * propagator(f, -level.fresnel[:, axis])).astype(dtype)[spread])

    def flat(self, spectra: np.ndarray) -> np.ndarray:
        return abs(transform(_times(spectra, *self._shift), back=True)) ** 2

    def to_sample(self, spectra: np.ndarray) -> np.ndarray:
        """The probe at the sample, as `Misfit.illuminate` takes it."""
        waves = transform(_times(spectra, *self._back), back=True)
        return np.stack([waves.real, waves.imag], axis=1)

    def adjoint(self, parts: np.ndarray) -> np.ndarray:
        waves = np.empty(parts[:, 0].shape, self._back[0].dtype)
        waves.real, waves.imag = parts[:, 0], parts[:, 1]
        return _times(transform(waves), *(factor.conj() for factor in self._back))


def _times(spectra: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    product = spectra * down
    product *= across
    return product


class GridProbe:
    """One view's beam on one grid."""

    def __init__(self, level: Level, spectra: np.ndarray, back: BackPropagator) -> None:
        self._level, flat = level, back.flat(spectra)
        if level.binning == 1:
            flat = flat[:, : level.options.shape[0], : level.options.shape[1]]
        self.probe, self._flat = map(level.engine.asarray, (back.to_sample(spectra), flat))
        self._weights: tuple[Any, Array] | None = None

    def undivided(self, holograms: Array) -> Array:
        return holograms * self._flat

    def weights(self, usual: Array | None) -> Array:
        """Weights that give the misfit of the flat-corrected holograms, as without a probe."""
        if self._weights is None or self._weights[0] is not usual:
            xp, flat = self._level.engine.xp, self._flat
            floored = xp.maximum(flat, xp.full_like(flat[:1, :1, :1], LEAST_FLAT))
            self._weights = usual, (1 if usual is None else usual) / (floored * floored)
        return self._weights[1]


class Illumination:
    """`waves` is q in the holograms' pixels, `(J, rows, cols)`."""

    def __init__(self, waves: np.ndarray, finest: Level) -> None:
        dtype = np.result_type(finest.options.dtype, np.complex64)
        self._spectra = transform(continued(waves.astype(dtype), finest.shape))
        self._shifts, self._probes = np.zeros((len(waves), 2)), dict[Shape, GridProbe]()

    def move(self, shifts: np.ndarray | None) -> None:
        """The beam stays with the detector, so undoing the sample's shifts has moved it."""
        shifts = 0 * self._shifts if shifts is None else shifts
        if (shifts != self._shifts).any():
            self._shifts, self._probes = shifts, {}

    def __call__(self, level: Level) -> GridProbe:
        if level.shape not in self._probes:
            spectra = cropped(self._spectra, level.shape)
            self._probes[level.shape] = GridProbe(
                level, spectra, BackPropagator(level, self._shifts)
            )
        return self._probes[level.shape]
