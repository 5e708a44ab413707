"""The rotation axis, as a column: 0 is the centre of the first pixel."""

import numpy as np

from .._errors import InputError

MATCH = 0.35  # of the typical mismatch: the most that opposite views may show at the axis
ADVICE = "Give its column with --axis, and try values on a few --slices."


def span_of(angles: np.ndarray) -> float:
    """The range of angles in degrees, with one more step at its end."""
    ordered = np.unique(angles)
    return float(np.ptp(ordered) + np.median(np.diff(ordered))) if len(ordered) > 1 else 0.0


def _mismatch(views: np.ndarray, opposites: np.ndarray) -> np.ndarray:
    """For an axis at each half pixel: the views' difference from their mirrored opposites, over
    their variance, where the two overlap."""
    from scipy.signal import fftconvolve

    def overlap(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return fftconvolve(a, b, axes=1).sum(axis=0)

    ones = np.ones_like(views)
    count, squares = overlap(ones, ones), overlap(views**2, ones) + overlap(ones, opposites**2)
    total = overlap(views, ones) + overlap(ones, opposites)
    variance = squares - total**2 / (2 * count)
    # An overlap that is narrow, or next to empty, proves nothing.
    floor = 1e-3 * (count * views.var() + 0.1 * variance.max()) + 1e-30
    mismatch = (squares - 2 * overlap(views, opposites) + floor) / (variance + floor)
    return np.where(count > 0.04 * count.max(), mismatch, 1)


def find_axis(sinogram: np.ndarray, angles: np.ndarray) -> float:
    """Opposite views are mirror images about the axis, which finds it anywhere in the field and
    tells whether it is there at all. A half turn has no exact opposites, so Vo's method refines it.
    """
    order = np.argsort(angles, kind="stable")
    sinogram, angles, width = sinogram[order].astype(float), angles[order], sinogram.shape[1]
    apart = np.abs((angles[:, None] - angles[:: max(1, len(angles) // 500)]) % 360 - 180)
    step = span_of(angles) / len(angles)
    views, opposites = np.nonzero(apart <= apart.min() + step / 2)
    if apart.min() > max(10, 2 * step):
        raise InputError(f"The rotation axis was not found: the scan spans under 180°. {ADVICE}")
    mismatch = _mismatch(
        sinogram[views[:200]], sinogram[:: max(1, len(angles) // 500)][opposites[:200]]
    )
    best = int(mismatch.argmin())
    if not mismatch[best] < MATCH or not 4 < best < 2 * width - 6:
        raise InputError(f"The rotation axis was not found: opposite views match nowhere. {ADVICE}")
    if len(views) > 8:
        before, at, after = mismatch[best - 1 : best + 2]
        return round(float(best + (before - after) / (2 * (before - 2 * at + after))) / 2, 2)
    from algotom.prep.calculation import fine_search_cor

    even = np.linspace(angles[0], angles[0] + 180, len(angles), endpoint=False)
    resampled = np.array([np.interp(even, angles, column) for column in sinogram.T], np.float32).T
    radius = max(2.0, np.radians(apart.min()) * width / 4 + 1)
    return float(fine_search_cor(resampled, best / 2, radius, 0.25, ncore=1))
