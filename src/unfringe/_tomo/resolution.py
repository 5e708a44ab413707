"""The Fourier shell correlation of two volumes, and where it crosses the half-bit threshold.

After van Heel and Schatz, J. Struct. Biol. 151, 250 (2005).
"""

from typing import NamedTuple

import numpy as np

from .._images.spectra import window

BLOCK = 64, 256  # the most rows, and voxels across, that it is measured on


class Shells(NamedTuple):
    frequencies: np.ndarray  # in cycles per voxel
    correlation: np.ndarray
    threshold: np.ndarray
    resolution: float  # half of the period at the crossing, in voxels; 1 if there is none


def shells(first: np.ndarray, second: np.ndarray) -> Shells:
    from scipy import fft
    from scipy.ndimage import uniform_filter1d

    taper = window(first.shape, 0.5) / (np.ptp(first) or 1)
    a, b = (fft.rfftn((x - x.mean()) * taper) for x in (first, second))
    z, y, x = np.ix_(*map(fft.fftfreq, first.shape[:2]), fft.rfftfreq(first.shape[2]))
    count = max(2, min(first.shape[2] // 2, 64))
    shell = np.rint(np.sqrt(z**2 + y**2 + x**2) * 2 * count).astype(int).ravel()

    def summed(values: np.ndarray | None) -> np.ndarray:
        weights = None if values is None else values.ravel()
        return np.bincount(shell, weights, count + 1)[1 : count + 1]

    correlation = summed((a * b.conj()).real) / np.maximum(
        np.sqrt(summed(abs(a) ** 2) * summed(abs(b) ** 2)), 1e-300
    )
    roots = np.sqrt(np.maximum(2 * summed(None), 1))
    threshold = (0.2071 + 1.9102 / roots) / (1.2071 + 0.9102 / roots)
    f = np.arange(1, count + 1) / (2 * count)
    lead = uniform_filter1d(correlation - threshold, 3, mode="nearest")
    if not (below := np.flatnonzero(lead[1:] < 0)).size:
        return Shells(f, correlation, threshold, 1.0)
    k = below[0]
    crossing = f[k] + f[0] * max(lead[k], 0) / (max(lead[k], 0) - lead[k + 1])
    return Shells(f, correlation, threshold, float(0.5 / crossing))
