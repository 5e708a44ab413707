"""The power spectra of an image's tiles, which tell its noise from its signal."""

import functools
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

TILE, MOST_ACROSS = 32, 16
BANDS = (0.05, 0.11, 0.22, 0.36, 0.71)  # in cycles per pixel
NOISE_QUANTILE = 0.15  # of the tiles' power; the lowest tiles hold no object
FEWEST = 25  # tiles; among fewer, all may hold the object at low frequencies
PLATEAU = 2.0  # from one band to the next, noise falls by less than this, and signal by more


def tile_starts(size: int, side: int = TILE) -> np.ndarray:
    """Along one axis. The first and the last tile touch the borders."""
    return np.linspace(0, size - side, min(MOST_ACROSS, -(-size // side))).round().astype(int)


def tiles_of(image: np.ndarray) -> np.ndarray:
    """A sample for `noise_powers`, of an image that is at least one tile."""
    tiles = sliding_window_view(image, (TILE, TILE))[np.ix_(*map(tile_starts, image.shape))]
    return tiles.reshape(-1, TILE, TILE)


def noise_blur(low: float, high: float) -> float:
    """The width in pixels of the Gaussian that leaves white noise with these `noise_powers`."""
    return float(np.sqrt(np.log(low / high)) / (np.pi * sum(BANDS[-2:]))) if low > high > 0 else 0.0


@functools.cache
def _bands() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tapered cosines and sines; each band's weights on their products; and its quantile's bias."""
    from scipy.special import gammaincinv

    steps, half = np.arange(TILE), TILE // 2
    taper, cycles = np.sin(np.pi * (steps + 0.5) / TILE) ** 2, np.r_[0 : half + 1, 1:half]
    waves = np.cos(2 * np.pi * (np.outer(cycles, steps) / TILE - (steps > half)[:, None] / 4))
    radius = np.hypot(cycles[:, None], cycles) / TILE
    bands = np.array([(low < radius) & (radius <= high) for low, high in pairwise(BANDS)])
    bands = bands * (1 + (cycles % half > 0))[:, None]  # as often as in half of the spectrum
    counts = bands[:, : half + 1, : half + 1].sum(axis=(1, 2))
    samples = counts / 3.8  # the taper ties neighbours together
    return (
        (waves * taper / np.sqrt(np.sum(taper**2))).astype(np.float32),
        (bands.reshape(len(bands), -1) / counts[:, None]).astype(np.float32),
        gammaincinv(samples, NOISE_QUANTILE) / samples,
    )


def noise_powers(tiles: np.ndarray) -> tuple[float, float]:
    """The noise's power at low frequencies, and at the highest. White noise has its variance.

    `tiles` is `(count, TILE, TILE)`. Each band is read in its quietest tiles. A detector's blur
    makes noise fall towards high frequencies, but leaves it level at low ones. An object's
    spectrum keeps rising there.
    """
    waves, bands, biases = _bands()
    # A tile's level reaches no band, and is taken off only for the sake of rounding.
    parts = waves @ ((tiles - tiles[:, :1, :1]) @ waves.T.copy())
    powers = (bands @ np.square(parts, out=parts).reshape(len(tiles), -1, 1))[..., 0].T
    levels = np.quantile(powers, NOISE_QUANTILE, axis=1) / (biases if len(tiles) > 6 else 1)
    falling = np.minimum.accumulate(levels)
    if len(tiles) < FEWEST:
        return float(falling[-1]), float(falling[-1])
    # Under a Gaussian blur, the power falls ever faster, and every two bands point
    # to the same power at frequency 0.
    squares = np.array([((low + high) / 2) ** 2 for low, high in pairwise(BANDS)])
    ratios = falling[:-1] / np.maximum(falling[1:], 1e-30)
    first, second = falling[:2] * ratios[:2] ** (squares[:2] / np.diff(squares[:3]))
    if ratios[1] > PLATEAU and ratios[2] > min(ratios[1], PLATEAU**3) and first < PLATEAU * second:
        return float(first), float(falling[-1])
    level = (a for a, b in pairwise(falling) if a <= PLATEAU * b)
    return float(next(level, falling[-1])), float(falling[-1])


def window(shape: tuple[int, ...], share: float) -> np.ndarray:
    """Tukey's, which fades over this `share` of each axis. Its zeros lie just outside."""
    ends = (np.minimum(np.arange(n) + 1, n - np.arange(n)) / (n + 1) for n in shape)
    tapers = (np.sin(np.pi * np.minimum(x / share, 0.5)).astype(np.float32) ** 2 for x in ends)
    return functools.reduce(np.multiply, np.ix_(*tapers))
