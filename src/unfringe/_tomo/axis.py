"""The rotation axis, as a column: 0 is the centre of the first pixel."""

import numpy as np

from .._errors import InputError

MATCH = 0.35  # of the typical mismatch: the most that opposite views may show at the axis
ADVICE = "Give its column with `axis`, and try values on a few `slices`."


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


def _best_match(sinograms: np.ndarray, views: np.ndarray, opposites: np.ndarray) -> float | None:
    """The axis about which `views` mirror `opposites`, if there is one."""
    width = sinograms.shape[2]
    mismatch = _mismatch(
        *(sinograms[:, chosen].reshape(-1, width).astype(float) for chosen in (views, opposites))
    )
    best = int(mismatch.argmin())
    if not mismatch[best] < MATCH or not 4 < best < 2 * width - 6:
        return None
    before, at, after = mismatch[best - 1 : best + 2]
    return float(best + (before - after) / (2 * (before - 2 * at + after))) / 2


def find_axis(sinograms: np.ndarray, angles: np.ndarray) -> float:
    """`sinograms` is `(any, views, cols)`.

    Opposite views are mirror images about the axis, which finds it anywhere in the field and tells
    whether it is there at all. A half turn has no exact opposites: the object has moved on between
    its last view and its first. So the next pair inwards is matched too, and the two results are
    extrapolated to no gap. With few views, that is several times as accurate as Vo's method.
    """
    order = np.argsort(angles, kind="stable")
    sinograms, angles, step = sinograms[:, order], angles[order], span_of(angles) / len(angles)
    above = np.searchsorted(angles, angles + 180).clip(1, len(angles) - 1)
    opposites = above - (angles[above] + angles[above - 1] > 2 * (angles + 180))
    gaps = angles + 180 - angles[opposites]
    if abs(gaps).min() > max(10, 2 * step):
        raise InputError(f"The rotation axis was not found: the scan spans under 180°. {ADVICE}")
    views = np.flatnonzero(abs(gaps) <= step / 2 + 1e-9)
    if len(views) > 8:
        views = views[:: 1 + len(views) // 100]
        axis = _best_match(sinograms, views, opposites[views])
    else:
        views = abs(gaps).argmin(keepdims=True)
        axis, (gap,) = _best_match(sinograms, views, opposites[views]), gaps[views]
        (wider,) = angles[views + 1] + 180 - angles[opposites[views] - 1]
        further = _best_match(sinograms, views + 1, opposites[views] - 1)
        if axis is not None and further is not None and wider - gap > abs(gap) / 2:
            axis += (axis - further) * gap / (wider - gap)
    if axis is None:
        raise InputError(f"The rotation axis was not found: opposite views match nowhere. {ADVICE}")
    return round(float(axis), 2)
