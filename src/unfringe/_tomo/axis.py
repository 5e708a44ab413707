"""The rotation axis, as a column at the middle row: 0 is the centre of the first pixel.

Opposite views are mirror images about the axis. Matching them over their whole height finds it
anywhere in the field, shows its tilt, and tells whether it is there at all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._images.pixels import binned
from .coverage import from_the_widest_gap, step_of

MATCH = 0.35  # of the typical mismatch: the most that opposite views may show at the axis
MOST_PAIRS, MOST_ROWS, TILT_SIZE = 12, 256, 256  # views are binned to these rows, or to this size
TILTS = np.arange(-12.0, 12.5)  # degrees
ADVICE = "Give its column with `axis`, and try values on a few `slices`."
Pairs = list[tuple[np.ndarray, np.ndarray]]


class Axis(NamedTuple):
    column: float
    tilt: float  # in degrees, clockwise when row 0 is at the top; 0 if none shows


def not_found(reason: str, advice: str = ADVICE) -> InputError:
    return InputError(f"The rotation axis was not found: {reason}. {advice}")


def _mismatch(pairs: Pairs) -> np.ndarray:
    """For an axis at each half pixel: the views' difference from their mirrored opposites, over
    their variance, where the two overlap. Each row's mean is left out, and with it any offset."""
    from scipy.signal import fftconvolve

    width = pairs[0][0].shape[1]
    ends = np.arange(1, 2 * width)
    first, last = np.maximum(ends - width, 0), np.minimum(ends, width)
    count, variance, covariance = last - first, np.zeros(len(ends)), np.zeros(len(ends))

    def in_overlap(rows: np.ndarray) -> np.ndarray:
        sums = np.pad(rows.cumsum(axis=1), ((0, 0), (1, 0)))
        return sums[:, last] - sums[:, first]

    for pair in pairs:
        a, b = (x - x.mean(axis=1, keepdims=True, dtype=float) for x in pair)
        sum_a, sum_b = in_overlap(a), in_overlap(b)
        variance += (in_overlap(a**2 + b**2) - (sum_a**2 + sum_b**2) / count).sum(axis=0)
        covariance += (fftconvolve(a, b, axes=1) - sum_a * sum_b / count).sum(axis=0)
    # An overlap that is narrow, or next to empty, proves nothing.
    floor = 1e-3 * variance.max() * (count / width + 0.1) + 1e-30
    return np.where(count > 0.04 * width, 1 - 2 * covariance / (variance + floor), 1)


def _lowest(values: np.ndarray) -> tuple[float, float]:
    """The place and value of the minimum, between the samples."""
    best = int(values.argmin())
    if not 0 < best < len(values) - 1:
        return best, float(values[best])
    before, at, after = values[best - 1 : best + 2]
    shift = (before - after) / (2 * (before - 2 * at + after) + 1e-300)
    return best + float(shift), float(at - (before - after) * shift / 4)


def _slopes(pairs: Pairs) -> Pairs:
    """The views' slopes along the rows, in which a smooth error of the retrieval counts for little.
    Mirroring turns their sign."""
    from scipy.ndimage import gaussian_filter

    def slope(view: np.ndarray) -> np.ndarray:
        return gaussian_filter(view, max(1.0, view.shape[1] / 400), order=(0, 1), mode="nearest")

    return [(slope(a), -slope(b)) for a, b in pairs]


def _upright(pairs: Pairs, tilt: float) -> Pairs:
    from scipy.ndimage import rotate

    if not tilt:
        return pairs
    turned = ([rotate(x, tilt, reshape=False, order=1, mode="nearest") for x in p] for p in pairs)
    return [(a, b) for a, b in turned]


def _tilt(pairs: Pairs) -> float:
    """The tilt at which the views match best, if that is clearly better than none."""
    from scipy.ndimage import gaussian_filter

    shape = pairs[0][0].shape
    factor = -(-max(shape) // TILT_SIZE)
    if min(shape) < 16 * factor:
        return 0.0
    # Smoothed first, since turning smooths too, and would be favoured for hiding the noise.
    small = [
        (gaussian_filter(binned(a, factor), 1), gaussian_filter(binned(b, factor), 1))
        for a, b in pairs[:: -(-len(pairs) // 4)]
    ]

    def score(tilt: float) -> float:
        return _lowest(_mismatch(_upright(small, tilt)))[1]

    rough = TILTS[np.argmin([score(tilt) for tilt in TILTS])]
    place, best = _lowest(np.array([score(rough + 0.2 * k) for k in range(-5, 6)]))
    tilt = rough + 0.2 * (place - 5)
    matters = abs(np.radians(tilt)) * max(shape) / 2 > 1  # pixel at the ends
    return round(float(tilt), 2) if matters and best + 1e-3 < 0.6 * score(0.0) else 0.0


def _column(pairs: Pairs, tilt: float) -> float | None:
    rows, width = pairs[0][0].shape
    factor = -(-rows // MOST_ROWS), 1
    bands = [(binned(a, factor), binned(b, factor)) for a, b in _upright(pairs, tilt)]
    place, mismatch = _lowest(_mismatch(bands))
    if not mismatch < MATCH or not 4 < place < 2 * width - 6:
        return None
    centre = (width - 1) / 2
    return centre + (place / 2 - centre) / np.cos(np.radians(tilt))


def find_axis(read: Callable[[int], np.ndarray], angles: np.ndarray, tilts: bool = True) -> Axis:
    """`read(k)` gives the view at `angles[k]`. Without `tilts`, the axis is taken as upright.

    A half turn has no exact opposites: the object has moved on between its last view and its
    first. So the next pair inwards is matched too, and the two results are extrapolated to no gap.
    With few views, that is several times as accurate as Vo's method.
    """
    step = step_of(angles)
    angles, order = np.unique(from_the_widest_gap(angles), return_index=True)
    above = np.searchsorted(angles, angles + 180).clip(1, len(angles) - 1)
    opposites = above - (angles[above] + angles[above - 1] > 2 * (angles + 180))
    gaps = angles + 180 - angles[opposites]
    if len(angles) < 3 or abs(gaps).min() > max(10, 2 * step):
        raise not_found("the scan spans under 180°")

    def pair(view: int, opposite: int) -> tuple[np.ndarray, np.ndarray]:
        return read(order[view]), read(order[opposite])

    views = np.flatnonzero(abs(gaps) <= step / 2 + 1e-9)
    several = len(views) > 8
    views = views[:: -(-len(views) // MOST_PAIRS)] if several else abs(gaps).argmin(keepdims=True)
    plain = [pair(view, opposites[view]) for view in views.tolist()]
    for treat in (list, _slopes)[: 1 + several]:  # one pair's slopes may match by chance
        pairs = treat(plain)
        tilt = _tilt(pairs) if tilts else 0.0
        if (column := _column(pairs, tilt)) is not None:
            break
    if column is not None and not several and views[0] + 1 < opposites[views[0]] - 1:
        view, opposite, gap = views[0] + 1, opposites[views[0]] - 1, gaps[views[0]]
        wider = angles[view] + 180 - angles[opposite]
        further = _column([pair(view, opposite)], tilt)
        if further is not None and wider - gap > abs(gap) / 2:
            column += (column - further) * gap / (wider - gap)
    if column is None:
        raise not_found("opposite views match nowhere")
    return Axis(round(float(column), 2), tilt)


def turns_about_a_row(column_means: np.ndarray, row_means: np.ndarray) -> bool:
    """Turning keeps the sums along the lines that cross the axis. Both are `(views, lines)`."""

    columns, rows = (x - x.mean(axis=1, keepdims=True) for x in (column_means, row_means))
    structure = np.mean(columns**2) + np.mean(rows**2)
    across, down = columns.var(axis=0).mean(), rows.var(axis=0).mean()
    return rows.shape[1] >= 16 and bool(down > max(0.02 * structure, 10 * across))
