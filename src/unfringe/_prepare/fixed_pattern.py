"""The detector's fixed pattern, from the mean of a scan's views.

The flat's own noise, and gains that have changed since the flats, stay put while the sample turns.
So they stand in the mean view, in which the sample mostly averages out. What is left of the sample
is told from them by its local spectrum: a cylinder's fringes and a bead on the axis rise far above
the pattern's even level. Wiener's filter on overlapping tiles therefore keeps just the pattern.

A displaced sample leaves nothing sharp in the mean. Dust is then part of the pattern too.
"""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._errors import InputError
from .._images.filling import fill_holes
from .._images.spectra import TILE, noise_blur, noise_powers, tiles_of
from .._system import threads

LEAST_VIEWS, MOST_VIEWS = 32, 300  # ten times a usual series of flats, whose noise is to be found
# The pattern's RMS must lie between these. A weaker one does no harm, and a stronger one is more
# likely a sample that does not turn.
WEAKEST, STRONGEST = 2e-4, 0.05
SCATTER = 1.5  # times its mean, which the pattern's smoothed power reaches by chance
LEAST_SCATTER = 3.0  # pixels RMS of displacement, that blur the sample beyond a speck's size


def find_pattern(
    read: Callable[[int], np.ndarray], views: Sequence[int], scatter: float = 0.0
) -> np.ndarray | None:
    """The factor on each pixel, or None without evidence. `views` are in the order of angle.

    `scatter` is the RMS of the sample's displacement in pixels, along the axis that has less.
    """
    quarters = np.array_split(views, 4)
    means = threads.where_possible(lambda k: _mean(read, quarters[k]), range(4))
    if len(means) < 4:
        return None
    a, b, c, d = means.values()
    mean = (a + b + c + d) / 4
    # This has as much of the photons' noise and of the turning sample as the mean, but no pattern.
    swing, mean = (a - b - c + d) / 4 / mean, np.log(mean)
    passing, fixed = (noise_powers(tiles_of(image)) for image in (swing, mean))
    if not (fixed[1] > 2 * passing[1] and WEAKEST**2 < fixed[1] < STRONGEST**2):
        return None
    share = 1 - passing[1] / fixed[1]
    low = float(np.clip((fixed[0] - passing[0]) / share, fixed[1], fixed[0]))
    pattern = _wiener(mean, min(low, STRONGEST**2), fixed[1]) * np.float32(share)
    return np.exp(
        pattern + _dust(mean - pattern, swing, scatter) if scatter > LEAST_SCATTER else pattern
    )


def _dust(left: np.ndarray, swing: np.ndarray, scatter: float) -> np.ndarray:
    """What stands out of the mean's noise, and is finer than the displacement leaves the sample."""
    from scipy.ndimage import gaussian_filter, maximum_filter

    # The moves' own range leaves faint edges of an upright sample, which run down whole columns.
    left = left - np.median(left, axis=0)
    details = (x - gaussian_filter(x, 2 * scatter) for x in (left, swing))
    found, noise = (gaussian_filter(x, 0.7) for x in details)
    return found * gaussian_filter(maximum_filter(abs(found) > 5 * noise.std(), 7).astype("f4"), 1)


def _mean(read: Callable[[int], np.ndarray], views: np.ndarray) -> np.ndarray:
    (total, lacking), done = np.zeros((2, 1, 1), np.float32), 0
    for view in views.tolist():
        threads.heed_stop()
        with contextlib.suppress(InputError):  # that view's own turn will report it
            image = read(view)
            lacking = lacking if done else np.zeros_like(image)
            if np.isnan(image.max()):
                holes = np.flatnonzero(np.isnan(image))
                image.flat[holes] = 0
                lacking.flat[holes] += 1
            total, done = np.add(total, image, out=total if done else image), done + 1
    count = done - lacking
    if (holes := count == 0).mean() > 0.5:
        raise InputError("Too few pixels are known.")
    fill_holes(mean := total / np.maximum(count, 1), holes)
    return mean


def _wiener(image: np.ndarray, low: float, high: float) -> np.ndarray:
    """The part of `image` that is noise with this power at low and at the highest frequencies."""
    from scipy import fft
    from scipy.ndimage import gaussian_filter

    hop, (rows, cols) = TILE // 2, image.shape
    taper = np.sin(np.pi * (np.arange(TILE, dtype="f4") + 0.5) / TILE)
    taper = np.outer(taper, taper)  # whose overlapping squares add up to 1
    detail = image - gaussian_filter(image, TILE / 4)
    padded = np.pad(detail, [(hop, hop + -size % hop) for size in image.shape], "reflect")
    spectra = fft.rfft2(sliding_window_view(padded, (TILE, TILE))[::hop, ::hop] * taper)
    modes = "nearest", "nearest", "wrap", "mirror"
    power = gaussian_filter(abs(spectra) ** 2 / np.sum(taper**2), 0.7, mode=modes)
    squares = fft.fftfreq(TILE)[:, None] ** 2 + fft.rfftfreq(TILE) ** 2
    noise = low * np.exp(-((2 * np.pi * noise_blur(low, high)) ** 2) * squares)
    spectra *= np.minimum(1, (SCATTER * noise).astype("f4") / (power + 1e-30))
    padded[:] = 0
    tiles = fft.irfft2(spectra) * taper
    for i, j in np.ndindex(tiles.shape[:2]):
        padded[i * hop : i * hop + TILE, j * hop : j * hop + TILE] += tiles[i, j]
    return padded[hop : hop + rows, hop : hop + cols]
