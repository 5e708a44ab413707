"""Each view's offset, from the empty beam beside the object."""

from typing import NamedTuple

import numpy as np

from .._images.margins import Margin, empty_margins
from .._physics.angles import Angles

FORCED_SHARE = 0.04  # of the width, on each side that the caller vouches for
SHARES = (0.16, 0.08, 0.04, 0.02)  # of the width: the margins that are tried
# Matter that reaches the side is still getting thinner there. Continued to the middle, the slope of
# a cylinder comes to three times its mean depth, and an empty margin's may come to this much of it.
MAX_SLOPE = 0.5
LEVEL_SIDES = 0.2  # of the mean depth, by which a retrieval's broad error may tilt the air
MAX_JUMPS = 0.05  # of the views' contrast, that their offsets may add to a slice


class Levels(NamedTuple):
    offsets: np.ndarray
    sides: int  # how many of the two were used
    sign: int  # of the object's values against the empty beam's; 0 if that was not seen


def border_offsets(columns: np.ndarray) -> Levels:
    width = max(2, round(FORCED_SHARE * columns.shape[1]))
    return Levels((columns[:, :width].mean(axis=1) + columns[:, -width:].mean(axis=1)) / 2, 2, 0)


def find_offsets(columns: np.ndarray, axis: float, sign: int) -> Levels:
    """`columns` is `(views, cols)`. `sign` is that of matter's values, or 0 if it is unknown."""
    centred = columns - columns.mean(axis=1, keepdims=True, dtype=float)
    profile, width = np.median(centred, axis=0), columns.shape[1]

    def is_flat(margin: Margin) -> bool:
        return abs(margin.slope) + 2 * margin.error < MAX_SLOPE * abs(profile.mean() - margin.level)

    margins = empty_margins(profile, SHARES, 3, is_flat) if width >= 12 else []
    sides = [margin.columns for margin in margins if margin]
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
    return Levels(levels.mean(axis=0), len(sides), int(np.sign(depths[0])))


def jumps(columns: np.ndarray, angles: Angles) -> np.ndarray:
    """How far each view's mean jumps from its neighbours' in angle. It is 0 if that does no harm.

    Turning changes the mean smoothly, if at all, so a jump is an offset. Its share in a slice is
    one over the number of views, and the shares of several add up as noise does. A retrieval's
    error from past the border moves the mean too, but it bends the view as much as it lifts it.
    """
    from scipy.ndimage import median_filter

    order, steps = angles.order, np.zeros(columns.shape)
    means = columns.mean(axis=1, dtype=float)[order]
    shapes = columns[order] - means[:, None]
    steps[order] = shapes - median_filter(shapes, (11, 1), mode="mirror")
    left = np.zeros(len(angles))
    left[order] = means - median_filter(means, 11, mode="mirror")
    left *= abs(left) > 3 * np.ptp(steps, axis=1)
    contrast = float(np.median(np.ptp(columns, axis=1)))
    harms = np.linalg.norm(left) / len(left) > MAX_JUMPS * contrast
    return left * (abs(left) > max(0.1 * contrast, abs(left).max() / 4)) * harms


def is_within_air(columns: np.ndarray, axis: float, sign: int) -> bool:
    """Whether one side is empty, and the other lies as high, even if it is not quite flat."""
    if (sides := find_offsets(columns, axis, sign).sides) != 1:
        return sides == 2
    profile, width = columns.mean(axis=0), max(2, round(FORCED_SHARE * columns.shape[1]))
    left, right = profile[:width].mean(), profile[-width:].mean()
    return bool(abs(left - right) < LEVEL_SIDES * abs(profile.mean() - (left + right) / 2))
