"""What a view's holograms show of their noise and of the object's strength, from a sample."""

from dataclasses import dataclass

import numpy as np

from .._engines.arrays import to_numpy
from .._engines.protocol import Array
from .._images.noise import white_noise
from .._images.spectra import TILE, noise_powers, tile_starts

# Power at low frequencies counts as noise up to the variance of 100 photons a pixel. More than
# that is likelier to be the speckle of a strong object that fills the field.
MOST_BLURRED_NOISE = 0.01
LEAST_SIDE = 4  # pixels, that show whether the object goes on past the border
LEAST_INTENSITY = 1e-3  # keeps quotients and logarithms finite behind an opaque object


@dataclass(frozen=True)
class Statistics:
    """All are variances or mean squares of the intensity, in which the empty beam is 1."""

    noise: float  # its power at low frequencies; for white noise, its variance
    pixel_noise: float  # its power at the highest frequencies
    fringes: float  # within tiles, without the noise
    border: float  # the same along the detector's border
    shadow: float  # of the logarithm of the mean intensity in large blocks
    continuity: float  # the share of the border's contrast that goes on outwards; 0 if it is empty


def measure(holograms: Array) -> Statistics:
    """Sample the first and the last hologram. From a device, only the sample is fetched."""
    count, rows, cols = holograms.shape
    chosen = sorted({0, count - 1})
    if (side := min(TILE, rows, cols)) < LEAST_SIDE:
        images = np.array([to_numpy(holograms[j, ...]) for j in chosen], np.float32)
        noise = _white_noise(images) if rows > 2 else 0.0
        fringes = max(float(images.var()) - noise, 0.0)
        return Statistics(noise, noise, fringes, fringes, _shadow(images.mean(axis=0)), 0.0)
    tops, lefts = tile_starts(rows, side), tile_starts(cols, side)
    tiles = np.empty((len(chosen), len(tops), len(lefts), side, side), np.float32)
    for k, down in np.ndindex(tiles.shape[:2]):
        band = to_numpy(holograms[chosen[k], tops[down] : tops[down] + side, :])
        for across, left in enumerate(lefts.tolist()):
            tiles[k, down, across] = band[:, left : left + side]
    each = tiles.reshape(-1, side, side)
    low, highest = noise_powers(each) if side == TILE else (_white_noise(each),) * 2
    noise = max(highest, min(low, MOST_BLURRED_NOISE))
    means = np.maximum(each.reshape(*tiles.shape[:3], -1).mean(axis=3), LEAST_INTENSITY)
    around = _smoothed(means)[..., None, None]
    # Absorption dims the fringes, but the object is no weaker for that.
    dimming = np.minimum(around, 1)
    contrast = tiles - around
    contrast *= contrast
    contrast -= noise * dimming
    contrast *= dimming**-2
    depth = max(1, min(TILE, min(rows, cols) // 16))  # of the border; empirical
    fringes, border = (max(float(c.mean()), 0.0) for c in (contrast, _sides(contrast, depth)))
    shadow = _shadow(means.mean(axis=0))
    return Statistics(noise, highest, fringes, border, shadow, _continuity(tiles))


def _white_noise(images: np.ndarray) -> float:
    return white_noise(images[:, :-2], images[:, 1:-1], images[:, 2:]) ** 2


def _sides(tiles: np.ndarray, depth: int) -> np.ndarray:
    """The outer `depth` pixels of the tiles along the border: `(holograms, tiles, depth, side)`."""
    turned = tiles.transpose(0, 2, 1, 4, 3)
    return np.concatenate(
        [side for t in (tiles, turned) for side in (t[:, 0, :, :depth], t[:, -1, :, -depth:])], 1
    )


def _continuity(tiles: np.ndarray) -> float:
    """The correlation between the two ends of the border's tiles, across that border."""
    sides, quarter = _sides(tiles, tiles.shape[-1]) - 1, tiles.shape[-1] // 4
    outer, inner = (end.mean(axis=2) for end in (sides[:, :, :quarter], sides[:, :, -quarter:]))
    return max(2 * float(np.sum(outer * inner) / (np.sum(outer**2 + inner**2) + 1e-12)), 0.0)


def _smoothed(means: np.ndarray) -> np.ndarray:
    from scipy.ndimage import uniform_filter

    return uniform_filter(means, (1, 3, 3), mode="nearest")


def _shadow(image: np.ndarray) -> float:
    """Fringes cancel within each of 4×4 blocks, and absorption does not."""
    bands = np.array_split(image, min(4, len(image)))
    blocks = [b.mean() for band in bands for b in np.array_split(band, min(4, band.shape[1]), 1)]
    return float(np.mean(np.log(np.maximum(blocks, LEAST_INTENSITY)) ** 2))
