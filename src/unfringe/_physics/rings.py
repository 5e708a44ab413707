"""The CTF's zeros as rings in a hologram's spectrum, at f² = n·F."""

import numpy as np

BINS = 16  # for each ring
LEAST_RINGS, MOST_RINGS = 2, 40  # that are needed, and that a correlation is taken over


def ring_profile(hologram: np.ndarray, fresnel: np.ndarray, typical: bool = False) -> np.ndarray:
    """The spectrum's logarithm in bins of f²/F, with NaN for empty ones.

    `fresnel` is the pair along rows and columns. The `typical` value of a bin is its geometric
    mean, which the one bright line of a pillar's edges does not sway.
    """
    from scipy import fft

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
    with np.errstate(invalid="ignore"):
        if typical:
            return np.bincount(bins, np.log(amplitude[inside] + 1e-12)) / np.bincount(bins)
        return np.log(np.bincount(bins, amplitude[inside]) / np.bincount(bins) + 1e-12)


def ring_strength(profile: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """How strongly a profile repeats with the period of each of `scales` times the Fresnel number.

    The rings' phase is left free, since absorption and strong objects shift it.
    """
    from scipy.ndimage import gaussian_filter1d

    if np.count_nonzero(filled := np.isfinite(profile)) < LEAST_RINGS * BINS:
        return np.zeros(len(scales))
    profile = np.nan_to_num(profile)
    trend, cover = (
        gaussian_filter1d(x * 1.0, 0.8 * BINS, mode="constant") for x in (profile, filled)
    )
    centres = (np.arange(len(profile)) + 0.5) / BINS
    ripple = filled * (profile - trend / np.maximum(cover, 1e-9)) / np.sqrt(1 + centres / 10)
    return abs(np.einsum("sk,k->s", np.exp(2j * np.pi * centres / scales[:, None]), ripple))


def ring_correlation(profile: np.ndarray, scales: np.ndarray, ratio: float) -> np.ndarray:
    """From −1 to 1: how well a profile fits the rings of a weak object whose β/δ is `ratio`."""
    bins = np.flatnonzero(np.isfinite(profile[: MOST_RINGS * BINS]))
    if len(bins) < LEAST_RINGS * BINS:
        return np.zeros(len(scales))
    centres = (bins + 0.5) / BINS
    weights = 1 / np.sqrt(1 + centres)  # outer rings are fainter
    trends = np.linalg.qr(np.vander(np.log(centres), 4) * weights[:, None])[0]
    rings = -np.cos(2 * (np.pi * centres / scales[:, None] + np.arctan(ratio)))
    curves = np.vstack([profile[bins], rings]) * weights
    curves -= curves @ trends @ trends.T
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-9
    return curves[1:] @ curves[0]
