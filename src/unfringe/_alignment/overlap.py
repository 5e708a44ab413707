"""Where one volume lies against another that was scanned at another height.

They are compared by their change from slice to slice, without its broad part. That leaves out a
different level, an upright wall, and the rim of the slices, none of which tells a height.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._images.pixels import binned
from .._images.resampling import Resampling, lanczos_taps
from .._images.spectra import window
from .._images.stack import Stack
from .correlation import highest, refined

COARSE, TILE, DEPTH = (
    96,
    256,
    48,
)  # voxels: a binned slice's side; the block that is matched in full
LEAST_OVERLAP, LOBES = 4, 3
CHANCE, LEAST_CORRELATION = (
    7.0,
    0.3,
)  # standard deviations, which no one of a million shifts reaches


class Volume:
    """Square slices, as they lie on a grid of this `size` about the same centre."""

    def __init__(self, frames: Stack, size: int) -> None:
        self.frames, self.size, self.count = frames, size, len(frames)

    def moved(self, rows: Sequence[float], shift: Sequence[float]) -> np.ndarray:
        """Its slices at these `rows`, which may lie between its own, moved down and right."""
        pixels, weights = lanczos_taps(np.array(rows, float), LOBES)
        read, size = functools.lru_cache(2 * LOBES)(self.frames.read), self.frames.shape[0]
        slices = np.zeros((len(rows), self.size, self.size), np.float32)
        room = (self.size - size) // 2
        back = -np.array(shift) - ((self.size - size) / 2 - room)
        for image, taps, own in zip(slices, pixels.clip(0, self.count - 1), weights, strict=True):
            parts = (w * read(k) for k, w in zip(taps.tolist(), own, strict=True) if abs(w) > 1e-6)
            image[room : room + size, room : room + size] = sum(parts)
            if back.any():
                image[:] = np.nan_to_num(Resampling(image, 1.0)(back))
        return slices


class Match(NamedTuple):
    place: np.ndarray  # of the lower volume against the upper one: slices, down and right
    score: float  # by which matches are ranked
    correlation: float
    level: float  # that the lower one lacks
    contrast: float  # of the lower one, over the upper one's


class Matcher:
    """It keeps the binned slices that it has read."""

    def __init__(self, volumes: Sequence[Volume]) -> None:
        self._volumes, self._factor = volumes, -(-volumes[0].size // COARSE)
        self._binned = functools.cache(self._read)

    def __call__(self, upper: int, lower: int, lags: range) -> Match | None:
        """`lags` are the upper one's slices at which the lower one may begin."""
        a, b = self._volumes[upper], self._volumes[lower]
        lags = range(max(lags.start, 0), min(lags.stop, a.count - LEAST_OVERLAP + 1))
        if not lags or b.count < LEAST_OVERLAP:
            return None
        rows = range(lags.start, a.count), range(min(b.count, a.count - lags.start))
        first, second = (
            _details(np.array([self._binned(k, row) for row in own]))
            for k, own in zip((upper, lower), rows, strict=True)
        )
        if (found := _best_shift(first, second, len(lags))) is None:
            return None
        (lag, *across), score = found
        busy = np.abs(first[lag : lag + len(second)]).sum(axis=0)
        start = np.array([lags.start + lag, *np.multiply(across, self._factor)], float)
        return _refined(a, b, start, _tile(busy, self._factor, a.size), score)

    def _read(self, number: int, row: int) -> np.ndarray:
        return binned(self._volumes[number].moved([row], (0, 0))[0], self._factor)


def _details(block: np.ndarray) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    change = gaussian_filter(block / (abs(block).max() or 1), 1.0, (1, 0, 0), mode="nearest")
    return change - gaussian_filter(change, (0, 5, 5))


def _best_shift(a: np.ndarray, b: np.ndarray, lags: int) -> tuple[list[int], float] | None:
    """Of `b`, by Fisher's z of their correlation where they overlap, if that is beyond chance."""
    from scipy import fft

    grid = fft.next_fast_len(len(a) + len(b)), *a.shape[1:]
    products = fft.irfftn(fft.rfftn(a, grid) * fft.rfftn(b, grid).conj(), grid)[:lags]
    first, second = (np.r_[0, np.sum(x**2, axis=(1, 2), dtype=float).cumsum()] for x in (a, b))
    depths = np.minimum(len(a) - (starts := np.arange(lags)), len(b))
    powers = (first[starts + depths] - first[starts]) * second[depths]
    floor = 1e-6 * first[-1] * second[-1] + 1e-20  # slices of air match nothing
    correlation = products / np.sqrt(powers + floor)[:, None, None]
    scores = np.arctanh(correlation.clip(-0.999, 0.999)) * np.sqrt(depths)[:, None, None]
    peaks = [(lag, *highest(own, (0.25, 0.25))) for lag, own in enumerate(scores)]
    best = max(peaks, key=scores.__getitem__)
    is_clear = scores[best] > CHANCE * scores.std() and correlation[best] > LEAST_CORRELATION
    return (list(best), float(scores[best])) if is_clear else None


def _tile(busy: np.ndarray, factor: int, size: int) -> tuple[slice, ...]:
    """Where there is most to match."""
    from scipy.ndimage import uniform_filter

    side = min(TILE, size)
    middle = np.unravel_index(uniform_filter(busy, side // factor).argmax(), busy.shape)
    firsts = np.clip(np.multiply(middle, factor) - side // 2, 0, size - side)
    return slice(None), *(slice(first, first + side) for first in firsts)


def _refined(
    a: Volume, b: Volume, place: np.ndarray, tile: tuple[slice, ...], score: float
) -> Match:
    """In the middle of the overlap, where neither is near its detector's border."""
    from scipy import fft

    both = range(int(place[0]), min(a.count, int(place[0]) + b.count))
    trim = max(len(both) // 8, (len(both) - DEPTH) // 2)
    rows = both[trim : len(both) - trim]

    def block(volume: Volume, place: np.ndarray) -> np.ndarray:
        parts = (np.array(rows[k : k + 8]) - place[0] for k in range(0, len(rows), 8))
        return np.concatenate(
            [volume.moved(own.tolist(), place[1:].tolist())[tile] for own in parts]
        )

    def step(axes: tuple[int, int]) -> np.ndarray:
        """Along two axes, from all the planes that they span."""
        product = fft.rfft2(first * taper, axes=axes) * fft.rfft2(second * taper, axes=axes).conj()
        product, shape = product.sum(axis=3 - sum(axes)), tuple(first.shape[k] for k in axes)
        correlation = fft.irfft2(product, shape)
        peak = highest(correlation, (0.1, 0.1)) if axes[0] else (0, 0)
        return refined(correlation, peak, np.ones(2))

    first = _details(upper := block(a, np.zeros(3)))
    taper = window(first.shape, 0.3)
    for _ in range(6):
        second = _details(lower := block(b, place))
        across = step((1, 2))
        change = np.r_[step((0, 2))[0] if abs(across).max() < 1 else 0, across]
        place = place + change
        if abs(change).max() < 0.03:
            break
    first, second = first * abs(upper).max(), second * abs(lower).max()
    sizes = [math.sqrt(np.sum(x.astype(float) ** 2)) + 1e-300 for x in (first, second)]
    correlation = float(np.sum(first.astype(float) * second) / sizes[0] / sizes[1])
    return Match(place, score, correlation, level_between(a, b, place), sizes[1] / sizes[0])


def level_between(a: Volume, b: Volume, place: np.ndarray) -> float:
    """What `b` lacks, within both slices' circles. It is 0 if they do not overlap."""
    both = range(math.ceil(place[0]), min(a.count, int(place[0]) + b.count))
    if not both:
        return 0.0
    rows = np.unique([both[len(both) * k // 8] for k in range(2, 7)])
    radius = min(x.frames.shape[0] for x in (a, b)) / 2 - math.hypot(*place[1:]) - LOBES
    offsets = np.arange(a.size) - (a.size - 1) / 2
    inside = np.hypot(offsets[:, None], offsets) < radius
    apart = a.moved(rows.tolist(), (0, 0)) - b.moved((rows - place[0]).tolist(), place[1:].tolist())
    return float(np.median(apart[:, inside])) if inside.any() else 0.0
