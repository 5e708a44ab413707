"""Stripes in a sinogram, which become rings in its slice. Only those that are found are treated.

A stripe keeps its column while the sample turns. So do a tube's wall and a bead on the axis, but
those have a mirror image on the axis's other side, and a fault of the detector has none.
"""

import numpy as np

from .._images.noise import SIGMAS_PER_MAD
from .._images.pixels import running_median
from .._physics.angles import Angles

SECTORS = 24  # of angle, over which views are averaged
NARROW, WIDE = (5, 5, 11), 95  # median filters; each finds stripes of under half its width
SIGNIFICANT = 5.0  # standard errors, which one column in thousands does not reach by chance
DEAD, NEIGHBOURS = 3.0, 23  # a dead pixel varies this many times less, or more, than so many


def without_stripes(sinogram: np.ndarray, angles: Angles, axis: float) -> np.ndarray:
    """`sinogram` is `(views, cols)`, and is not changed."""
    if min(sinogram.shape) < SECTORS or not np.ptp(sinogram):
        return sinogram
    order = angles.order
    mended = _filled(sinogram, _dead_columns(sinogram[order[:: max(1, len(order) // 128)]], axis))
    sectors = np.array([mended[views].mean(axis=0) for views in np.array_split(order, SECTORS)])
    offsets, floor = np.zeros(sinogram.shape[1], np.float32), 1e-4 * float(np.ptp(sectors))
    for width in NARROW:
        least = floor + _bias(np.median(sectors - offsets, axis=0), width, axis)
        offsets += _steady(_excess(sectors - offsets, width), width, axis, False, least)
    # A wide stripe lies between two steps. A step alone is left, as the median filter keeps it.
    steps = _steady(_steps(sectors - offsets, NARROW[-1]), NARROW[-1], axis + 0.5, True, least)
    levels = steps.cumsum()
    return mended - (offsets + levels - running_median(levels, min(WIDE, len(levels) // 3 | 1)))


def _steps(lines: np.ndarray, width: int) -> np.ndarray:
    """From each column's left neighbour, without the usual slope."""
    slopes = np.diff(lines, prepend=lines[:, :1])
    return slopes - running_median(slopes, width)


def _excess(lines: np.ndarray, width: int) -> np.ndarray:
    """Over the neighbours. On a slope, a median filter would let a faint stripe pass."""
    level = _steps(lines, width + 2).cumsum(axis=1)
    # Mirrored at the border, the rim of a sample that nearly fills the field would be a ridge.
    padded = np.pad(level, ((0, 0), (width, width)), "edge")
    return level - running_median(padded, width)[:, width:-width]


def _bias(profile: np.ndarray, width: int, axis: float) -> np.ndarray:
    """A least standard error of `_excess`, which can err by as much as the slope changes nearby.

    That matters at the rim of a centred rod, whose slope changes on both sides of the axis. Beside
    the border, the slope may end unseen.
    """
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    slopes = running_median(np.diff(profile, prepend=2 * profile[0] - profile[1]), NARROW[0])
    most, least = (
        f(slopes, width + 2, mode="constant") for f in (maximum_filter1d, minimum_filter1d)
    )
    changes = most - least
    changes[width // 2 : -(width // 2)] -= np.median(changes)  # the usual ones are stripes
    changes = changes.clip(0)
    return 2 * np.fmin(changes, _mirrored(changes, axis)) / SIGNIFICANT


def _mirrored(profile: np.ndarray, axis: float) -> np.ndarray:
    """The largest value beside each column's mirror image; NaN if that is not seen."""
    from scipy.ndimage import maximum_filter1d

    columns = np.arange(len(profile))
    return np.interp(2 * axis - columns, columns, maximum_filter1d(profile, 3), np.nan, np.nan)


def _dead_columns(views: np.ndarray, axis: float) -> np.ndarray:
    """Those that do not follow the sample, or follow it otherwise than their neighbours do."""
    activity = abs(np.diff(views, axis=0)).mean(axis=0)
    changes = views - views.mean(axis=0)
    excess = changes - running_median(changes, NARROW[0])
    unlike = np.diff(np.quantile(excess, [0.15, 0.85], axis=0), axis=0)[0]
    floor = max(np.median(activity), 1e-4 * np.ptp(views))  # a bound may clear the air of noise
    usual = running_median(activity, NEIGHBOURS)
    quiet = np.where(usual > floor / 2, usual / (activity + floor / DEAD**2), 1)
    wild = unlike / np.maximum(running_median(unlike, NEIGHBOURS), 2 * np.maximum(usual, floor))
    found = [(x > DEAD) & ~(_mirrored(x, axis) > np.sqrt(x)) for x in (quiet, wild)]
    return found[0] | found[1]


def _filled(sinogram: np.ndarray, dead: np.ndarray) -> np.ndarray:
    if not dead.any():
        return sinogram
    good, filled = np.flatnonzero(~dead), sinogram.copy()
    left, share = np.divmod(np.interp(np.flatnonzero(dead), good, range(len(good))), 1)
    before, after = (good.take(left.astype(int) + k, mode="clip") for k in (0, 1))
    filled[:, dead] = (1 - share) * sinogram[:, before] + share * sinogram[:, after]
    return filled


def _steady(
    lines: np.ndarray, width: int, axis: float, are_steps: bool, floor: np.ndarray
) -> np.ndarray:
    """What the sectors agree on, where it has no mirror image."""
    from scipy.ndimage import maximum_filter1d, uniform_filter1d

    steady, columns = np.median(lines, axis=0), np.arange(lines.shape[1])
    spread = SIGMAS_PER_MAD * np.median(abs(lines - steady), axis=0)
    spread = np.maximum(spread, uniform_filter1d(lines.std(axis=0), width) / 2)
    # Near the axis the sample moves slowly, so that several sectors see the same.
    looks = np.clip(2 * np.pi * abs(columns - axis) / width, 1, SECTORS)
    scores = abs(steady) / (1.25 * spread / np.sqrt(looks) + floor)
    # Where most columns have a narrow stripe, a faint one is likely too, and so is a chance twin.
    are_common = not are_steps and np.quantile(scores, 0.75) > 2
    found = scores > (2 if are_common else SIGNIFICANT)
    twin = _mirrored(maximum_filter1d(abs(steady), 3), axis)
    # The pixels sample a wall's two sides differently, so a twin that is significant may be faint.
    share = np.where(_mirrored(scores, axis) > SIGNIFICANT, 0.25, 0.4)
    real = twin > np.maximum(share * abs(steady), 4 * np.quantile(abs(steady), 0.75) * are_common)
    real |= np.isnan(twin) & (width > NARROW[0])
    found = maximum_filter1d(found, width // 2 | 1) & ~maximum_filter1d(found & real, width)
    return np.where(found & (abs(steady) > SIGNIFICANT / 2 * floor), steady, 0).astype(np.float32)
