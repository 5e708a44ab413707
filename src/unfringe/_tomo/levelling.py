"""Each view's offset, from the empty beam beside the object."""

from typing import NamedTuple

import numpy as np

from .._images.margins import empty_margins
from .._images.noise import SIGMAS_PER_MAD

FORCED_SHARE = 0.04  # of the width, on each side that the caller vouches for


class Levels(NamedTuple):
    offsets: np.ndarray
    sides: int  # how many of the two were used
    sign: int  # of the object's values against the empty beam's; 0 if that was not seen


def forced_levels(columns: np.ndarray) -> Levels:
    width = max(2, round(FORCED_SHARE * columns.shape[1]))
    return Levels((columns[:, :width].mean(axis=1) + columns[:, -width:].mean(axis=1)) / 2, 2, 0)


def found_levels(columns: np.ndarray, axis: float, sign: int) -> Levels:
    """`columns` is `(views, cols)`. `sign` is that of matter's values, or 0 if it is unknown."""
    centred = columns - columns.mean(axis=1, keepdims=True, dtype=float)
    profile, width = np.median(centred, axis=0), columns.shape[1]
    left, right = empty_margins(profile)
    sides = [side for side in (slice(left), slice(width - right, width)) if profile[side].size]
    depths = [profile.mean() - profile[side].mean() for side in sides]
    if len(sides) < 2 or abs(depths[0] - depths[1]) > 0.5 * max(map(abs, depths)):
        # The middle of a round object is flat too. But it lies at the axis, and on the wrong side
        # of the other values.
        ranges = [range(width)[side] for side in sides]
        far = [min(abs(r[0] - axis), abs(r[-1] - axis)) > 0.3 * width for r in ranges]
        fits = [ok and depth * sign >= 0 for ok, depth in zip(far, depths, strict=True)]
        chosen = sorted((k for k, ok in enumerate(fits) if ok), key=lambda k: -abs(depths[k]))[:1]
        sides, depths = [sides[k] for k in chosen], [depths[k] for k in chosen]
    if not sides:
        return Levels(np.zeros(len(columns)), 0, 0)
    levels = np.array([columns[:, side].mean(axis=1, dtype=float) for side in sides])
    # In some views the object may have swung into a side.
    unrest = np.array([columns[:, side].std(axis=1) for side in sides])
    calm = unrest <= 3 * np.median(unrest, axis=1, keepdims=True) + 0.02 * abs(depths[0])
    seen = calm.any(axis=0)
    offsets = np.where(calm, levels, 0).sum(axis=0) / np.maximum(calm.sum(axis=0), 1)
    # There, the view's mean less the object's usual mass stands in.
    means = columns.mean(axis=1, dtype=float)
    offsets[~seen] = means[~seen] - np.median((means - offsets)[seen])
    return Levels(offsets, len(sides), int(np.sign(depths[0])))


def jumps(columns: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The views whose mean is far from that of their neighbours in angle. Turning changes it
    smoothly, if at all, so that is an offset."""
    from scipy.ndimage import median_filter

    order = np.argsort(angles % 360, kind="stable")
    means = columns.mean(axis=1, dtype=float)[order]
    left = abs(means - median_filter(means, 11, mode="mirror"))
    step = SIGMAS_PER_MAD * np.median(abs(np.diff(means)))
    contrast = float(np.median(np.ptp(columns, axis=1)))
    found = np.zeros(len(means), bool)
    found[order] = left > 0.1 * contrast + 5 * min(step, 0.02 * contrast)
    return found
