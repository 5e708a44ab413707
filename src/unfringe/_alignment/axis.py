"""The rotation axis: its tilt, and its column at the middle row (0 is the first pixel's centre).

Opposite views are mirror images about the axis. Matching them over their whole height finds it
anywhere in the field, shows its tilt, and tells whether it is there at all.
"""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from .._errors import InputError
from .._images.noise import SIGMAS_PER_MAD
from .._images.pixels import binned
from .._images.stack import spread_over
from .._operators.gradient import frequencies
from .._operators.shift import Shift
from .._physics.angles import Angles

MAX_MISMATCH = 0.35  # of opposite views at the axis, where unrelated views have 1
FAINT_MATCH = 6.0  # standard deviations, which no one of thousands of columns reaches by chance
MOST_PAIRS, MOST_ROWS, TILT_SIZE = 12, 256, 256  # views are binned to these rows, or to this size
LEAST_ROWS = 16  # that show a tilt or a vertical shift
TILT_STEPS = 12  # that are tried to each side
ADVICE = "Give its column with `axis`, and try values on a few `slices`."
Pairs = list[tuple[np.ndarray, np.ndarray]]


class AxisNotFound(InputError):
    """The check of the views may know a better reason."""


def not_found(reason: str, advice: str = ADVICE) -> InputError:
    return AxisNotFound(f"The rotation axis was not found: {reason}. {advice}")


def _mismatch(pairs: Pairs, reach: int = 0) -> np.ndarray:
    """The views' difference from their mirrored opposites, over their variance, where they overlap.

    It has a row for each vertical shift up to `reach`, and a column for an axis at each half pixel.
    Each row's mean is left out, and with it any offset.
    """
    from scipy import fft

    height, width = pairs[0][0].shape
    ends, lags = np.arange(1, 2 * width), np.arange(-reach, reach + 1)
    first, last = np.maximum(ends - width, 0), np.minimum(ends, width)
    count, (variance, covariance) = last - first, np.zeros((2, len(lags), len(ends)))
    shared = abs(np.arange(height) - lags[:, None] - (height - 1) / 2) < height / 2
    grid = fft.next_fast_len(height + reach, True), fft.next_fast_len(len(ends), True)

    def in_overlap(rows: np.ndarray) -> np.ndarray:
        sums = np.pad(rows.cumsum(axis=1), ((0, 0), (1, 0)))
        return sums[:, last] - sums[:, first]

    for pair in pairs:
        a, b = (x - x.mean(axis=1, keepdims=True, dtype=float) for x in pair)
        sum_a, sum_b = in_overlap(a), in_overlap(b)
        for x, sums, rows in ((a, sum_a, shared), (b, sum_b, shared[::-1])):
            variance += rows @ (in_overlap(x**2) - sums**2 / count)
        products = fft.irfft2(fft.rfft2(a, grid) * fft.rfft2(b[::-1], grid), grid)[:, : len(ends)]
        means = fft.rfft(sum_a, grid[0], axis=0) * fft.rfft(sum_b[::-1], grid[0], axis=0)
        covariance += (products - fft.irfft(means, grid[0], axis=0) / count)[height - 1 + lags]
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


def _detail(width: int) -> float:
    """The standard deviation in pixels of the features that `details_of` keeps."""
    return max(2.0, width / 200)


def details_of(view: np.ndarray) -> np.ndarray:
    """Its Laplacian. A retrieval's error that comes from past the border has none."""
    from scipy import fft

    rim = int(4 * (blur := _detail(width := view.shape[1])))
    sides = rim, fft.next_fast_len(width + 2 * rim, True) - width - rim
    padded = np.pad(view, ((0, 0), sides), "reflect", reflect_type="odd")  # without a kink
    squares = sum((2 * np.pi * f) ** 2 for f in frequencies(padded.shape))
    gains = -squares * np.exp(np.maximum(-squares * blur**2 / 2, -30))  # and never denormal
    return fft.idctn(fft.dctn(padded) * gains, overwrite_x=True)[:, rim : rim + width]


def _details(pairs: Pairs) -> Pairs:
    return [(details_of(a), details_of(b)) for a, b in pairs]


def _column(pairs: Pairs, near: float | None = None, reach: float = 0) -> tuple[float, float]:
    """The best axis, anywhere or within `reach` of `near`, and its mismatch."""
    rows, width = pairs[0][0].shape
    factor = -(-rows // MOST_ROWS), 1
    mismatch = _mismatch([(binned(a, factor), binned(b, factor)) for a, b in pairs])[0]
    if near is not None:
        mismatch[abs(np.arange(len(mismatch)) / 2 - near) > reach] = 1
    place, least = _lowest(mismatch)
    return place / 2, least if 4 < place < 2 * width - 6 else 1.0


class _OppositeViews:
    """Pairs of views half a turn apart. `read(k)` gives view k of the `scan`.

    A half turn has no exact opposites: the object has moved on between its last view and its
    first. So the next pair inwards is matched too, and the two results are extrapolated to no gap.
    With few views, that is several times as accurate as Vo's method.
    """

    def __init__(
        self, read: Callable[[int], np.ndarray], scan: Angles, most: int = MOST_PAIRS
    ) -> None:
        step = scan.step
        angles, order = np.unique(scan.turned, return_index=True)
        above = np.searchsorted(angles, angles + 180).clip(1, len(angles) - 1)
        opposites = above - (angles[above] + angles[above - 1] > 2 * (angles + 180))
        gaps = angles + 180 - angles[opposites]
        if len(angles) < 3 or abs(gaps).min() > max(10, 2 * step):
            raise not_found("the scan spans under 180°")
        views = np.flatnonzero(abs(gaps) <= step / 2 + 1e-9).tolist()
        views = views[:: -(-len(views) // most)] if len(views) > 8 else [abs(gaps).argmin()]
        self.pairs = [(read(order[k]), read(order[opposites[k]])) for k in views]
        self.gap = float(abs(gaps[views]).max())  # in degrees
        self.inner: Pairs = []
        self._lever = 0.0
        view, opposite, gap = views[0] + 1, opposites[views[0]] - 1, gaps[views[0]]
        if len(views) == 1 and view < opposite:
            growth = angles[view] + 180 - angles[opposite] - gap
            if growth > abs(gap) / 2:
                self.inner, self._lever = [(read(order[view]), read(order[opposite]))], gap / growth

    @property
    def has_details(self) -> bool:
        """Whether there are enough rows for those not to match by chance."""
        return len(self.pairs) * len(self.pairs[0][0]) >= LEAST_ROWS // 2

    def candidates(self) -> Iterator[Pairs]:
        yield self.pairs
        if self.has_details:
            yield _details(self.pairs)

    def at_no_gap(self, found: float, inner: float, mismatch: float) -> float:
        """The inner pair's `mismatch` is large if features move both ways. They then bias neither
        result, and extrapolating would only add noise."""
        trust = max(1 - (mismatch / MAX_MISMATCH) ** 2, 0)
        return round(float(found + (found - inner) * self._lever * trust), 2)


def mismatches(read: Callable[[int], np.ndarray], angles: Angles, most: int) -> list[float]:
    """Of opposite views at their best axis, and of their details there."""
    views = _OppositeViews(read, angles, most)
    column, broad = _column(views.pairs)
    reach = views.pairs[0][0].shape[1] / 16
    return [broad, *(_column(x, column, reach)[1] for x in list(views.candidates())[1:])]


def find_axis(read: Callable[[int], np.ndarray], angles: Angles, most: int = MOST_PAIRS) -> float:
    """The column of an upright axis, from at `most` so many pairs."""
    views = _OppositeViews(read, angles, most)
    width = views.pairs[0][0].shape[1]
    middle, lone, matches = (width - 1) / 2, len(views.pairs) == 1, []
    for pairs in views.candidates():
        # A lone pair may match by chance where it hardly overlaps, and its details even more so.
        near = middle if lone and pairs is not views.pairs else None
        column, mismatch = _column(pairs, near, width / 4)
        if mismatch < MAX_MISMATCH:
            matches.append(column)
            if not lone or abs(column - middle) < width / 4:
                break
    # Features that move further than a detail is wide would give a faint match a flat top.
    if (
        not matches
        and pairs is not views.pairs
        and width * np.radians(views.gap) < 4 * _detail(width)
    ):
        matches = _faint_match(pairs)
    if not matches:
        raise not_found("opposite views match nowhere, as if the sample had changed")
    column, inner = matches[-1], views.inner
    if views.has_details:  # which match better only if the views have broad errors
        both = views.pairs, _details(views.pairs)
        (_, broad), (finer, mismatch) = (_column(x, column, _detail(width)) for x in both)
        if mismatch < min(broad, MAX_MISMATCH):
            column, inner = finer, _details(inner)
    travel = 1 + width * np.radians(angles.step)
    return views.at_no_gap(column, *(_column(inner, column, travel) if inner else (column, 0)))


def _faint_match(details: Pairs) -> list[float]:
    """The column at which they agree a little, but far more than chance has them do elsewhere.

    In a wide sample of fine grains, most have moved on over the gap of a half turn.
    """
    width, likeness = details[0][0].shape[1], 1 - _mismatch(details)[0]
    scores = likeness * np.sqrt(width - abs(np.arange(1 - width, width)))
    chance = SIGMAS_PER_MAD * np.median(abs(scores))
    column = _column(details, scores.argmax() / 2, 1)[0]
    return [column] if scores.max() > FAINT_MATCH * chance else []


def is_closed(read: Callable[[int], np.ndarray], angles: Angles) -> bool:
    """Whether the last view repeats the first, though the angles leave a step between them."""
    step, span = angles.step, abs(angles.travel)
    if len(angles) < 8 or min(abs(span + step - turn) for turn in (180, 360)) > step / 10:
        return False
    first, second, previous, last = (read(k % len(angles)) for k in (0, 1, -2, -1))
    ends = first, last if span < 180 else last[:, ::-1]
    pairs = ends, (first, second[:, ::-1]), (last, previous[:, ::-1])
    closing, *neighbours = (_column([pair])[1] for pair in _details(list(pairs)))
    return closing + 0.01 < min(neighbours) / 2  # the floor is for interpolation


def are_sinograms(read: Callable[[int], np.ndarray], angles: Angles) -> bool:
    """Whether the views do not mirror each other, but their rows do.

    What all rows share, such as a cylinder, would mirror itself either way, and is left out.
    """

    def mismatch(read: Callable[[int], np.ndarray], angles: Angles, side: int = 1) -> float:
        pairs = _OppositeViews(read, angles).pairs
        return _column([(a - a.mean(0), (b - b.mean(0))[:, ::side]) for a, b in pairs])[1]

    with contextlib.suppress(InputError):
        if len(read(0)) >= LEAST_ROWS and mismatch(read, angles) >= MAX_MISMATCH:
            pages = np.array([read(k) for k in spread_over(len(angles), MOST_PAIRS + 2)[1:-1]])
            turns = Angles(np.linspace(0, angles.span, pages.shape[1], endpoint=False))
            # The rows of a symmetric pillar match too, but as well without the mirror.
            mirrored, plain = (mismatch(lambda k: pages[:, k], turns, side) for side in (1, -1))
            return mirrored < min(MAX_MISMATCH, plain) / 2
    return False


def find_tilt(read: Callable[[int], np.ndarray], angles: Angles, most: int = MOST_PAIRS) -> float:
    """In degrees, clockwise when row 0 is at the top; 0 if no tilt is clearly better than none."""
    try:
        views = _OppositeViews(read, angles, most)
    except InputError:
        return 0.0
    shape = views.pairs[0][0].shape
    if min(shape) < LEAST_ROWS:
        return 0.0
    for pairs in views.candidates():
        match = _TiltMatch(pairs, views.gap)
        tilt, mismatch = match.best(0.0, TILT_STEPS)
        if mismatch < MAX_MISMATCH:
            inner = _TiltMatch(views.inner, views.gap).best(tilt, 2) if views.inner else (tilt, 0)
            tilt = views.at_no_gap(tilt, *inner)
            # Under half a pixel at the ends is not worth an interpolation. 0.8 is from trials.
            if abs(np.radians(tilt)) * max(shape) <= 1 or mismatch >= 0.8 * match(0.0)[0]:
                break
            details = _TiltMatch(_details(views.pairs[::3]), views.gap)
            return tilt * (details(tilt)[1] > details(0.0)[1])
    return 0.0


class _TiltMatch:
    """How well opposite views match under a tilt. Each pair may have any shift, from jitter."""

    def __init__(self, pairs: Pairs, gap: float) -> None:
        from scipy.ndimage import gaussian_filter

        short, long = sorted(pairs[0][0].shape)
        factor = min(-(-long // TILT_SIZE), short // LEAST_ROWS)
        self._step = min(1.0, TILT_SIZE * factor / long)  # degrees: up to 2 pixels at the ends
        # Smoothed first, since turning smooths too, and would be favoured for hiding the noise.
        few = pairs[:: -(-len(pairs) // 4)]
        self._pairs = [[gaussian_filter(binned(x, factor), 1) for x in pair] for pair in few]
        # Over the gap, features keep their height but move sideways, by up to half of this blur.
        self._blur = 0, np.radians(gap) * self._pairs[0][0].shape[1]

    def __call__(self, tilt: float, trim: tuple[int, int] = (0, 0)) -> tuple[float, float]:
        """The mismatch and the match's significance, without `trim` rows and columns all round."""
        from scipy.ndimage import gaussian_filter

        results, upright = [], Shift(self._pairs[0][0].shape, tilt=tilt)
        for pair in self._pairs:
            blurred = (gaussian_filter(upright(x), self._blur, mode="nearest") for x in pair)
            a, b = (x[trim[0] : len(x) - trim[0], trim[1] : x.shape[1] - trim[1]] for x in blurred)
            mismatch = _mismatch([(a, b)], len(a) // 4)
            # A narrow overlap may match by chance, so the shift is chosen by Fisher's z.
            overlap = a.shape[1] - abs(np.arange(1 - a.shape[1], a.shape[1]))
            z = np.arctanh((1 - mismatch).clip(0, 1 - 1e-9)) * np.sqrt(overlap)
            row, col = np.unravel_index(z.argmax(), z.shape)
            lines = (
                mismatch[max(row - 1, 0) : row + 2, col],
                mismatch[row, max(col - 2, 0) : col + 3],
            )
            results.append((sum(_lowest(x)[1] for x in lines) - mismatch[row, col], z[row, col]))
        return tuple(np.mean(results, axis=0))

    def best(self, start: float, steps: int) -> tuple[float, float]:
        """The tilt within `steps` of `start` that matches best, and its mismatch."""
        rough = max(start + self._step * np.arange(-steps, steps + 1), key=lambda t: self(t)[1])
        tilts = rough + self._step * np.linspace(-1, 1, 11)
        # Turning and blurring bring in the repeated border, which would bias the tilt.
        (rows, cols), turn = self._pairs[0][0].shape, abs(np.radians(rough))
        trim = (
            min(int(turn * cols / 2), rows // 3),
            min(int(turn * rows / 2 + self._blur[1]), cols // 16),
        )
        place, mismatch = _lowest(np.array([self(tilt, trim)[0] for tilt in tilts]))
        return float(np.interp(place, range(len(tilts)), tilts)), mismatch


def turns_about_a_row(column_means: np.ndarray, row_means: np.ndarray) -> bool:
    """Turning keeps the sums along the lines that cross the axis. Both are `(views, lines)`."""
    columns, rows = (x - x.mean(axis=1, keepdims=True) for x in (column_means, row_means))
    structure = np.mean(columns**2) + np.mean(rows**2)
    across, down = columns.var(axis=0).mean(), rows.var(axis=0).mean()
    return rows.shape[1] >= 16 and bool(down > max(0.02 * structure, 10 * across))
