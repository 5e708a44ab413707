"""The CTF's zeros as rings in a hologram's spectrum, at f² = n·F."""

import numpy as np

BINS = 16  # for each ring


def ring_strength(hologram: np.ndarray, fresnel: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """How strongly the spectrum repeats in f² with the period of each `scales × fresnel`.

    `fresnel` is the pair along rows and columns. The rings' phase is left free, since absorption
    and strong objects shift it.
    """
    from scipy import fft, ndimage

    def taper(length: int) -> np.ndarray:
        inside = np.minimum(np.arange(length) + 0.5, length - 0.5 - np.arange(length))
        return np.sin(np.pi / 2 * np.minimum(1, inside / (0.1 * length))).astype(np.float32) ** 2

    rows, cols = hologram.shape
    amplitude = abs(fft.rfft2((hologram - hologram.mean()) * taper(rows)[:, None] * taper(cols)))
    order = abs(fft.fftfreq(rows)[:, None] ** 2 / fresnel[0] + fft.rfftfreq(cols) ** 2 / fresnel[1])
    # Rings end at the Nyquist frequency, or where they lie closer than the spectrum's samples.
    smallest = float(np.abs(fresnel).min())
    inside = (order > 0.5) & (order < min(0.5, max(rows, cols) * smallest / 4) ** 2 / smallest)
    bins = (order[inside] * BINS).astype(int)
    counts = np.bincount(bins)
    if np.count_nonzero(counts) < 2 * BINS:
        return np.zeros(len(scales))
    filled = counts > 0
    profile = filled * np.log(np.bincount(bins, amplitude[inside]) / np.maximum(counts, 1) + 1e-12)
    trend, cover = (
        ndimage.gaussian_filter1d(x * 1.0, 0.8 * BINS, mode="constant") for x in (profile, filled)
    )
    centres = (np.arange(len(profile)) + 0.5) / BINS
    ripple = filled * (profile - trend / np.maximum(cover, 1e-9)) / np.sqrt(1 + centres / 10)
    return abs(np.einsum("sk,k->s", np.exp(2j * np.pi * centres / scales[:, None]), ripple))
