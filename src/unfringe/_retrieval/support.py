"""Finding the part of an image that holds the object."""

import numpy as np

from .._images.noise import SIGMAS_PER_MAD
from .._images.pixels import binned

# All are empirical.
SIZE = 512  # pixels on a side; the search runs on an image that is binned to about this
SMOOTHING, RIM = 1.5, 3  # in those pixels
FAINTEST = 0.02  # of the object's depth; anything fainter counts as background
LEAST_EMPTY = 0.05  # of the image


def find_support(phase: np.ndarray) -> np.ndarray | None:
    """`phase` is at most 0. Return None if it shows no empty background, or no object.

    Whatever stands clearly out of the background is followed down to its faint rim, and closed.
    """
    from scipy import ndimage

    factor = max(1, round(max(phase.shape) / SIZE)) if min(phase.shape) >= 64 else 1
    depth = ndimage.gaussian_filter(-binned(phase, factor), SMOOTHING, mode="nearest")
    peak = float(np.quantile(depth, 0.999))
    faint = depth[depth <= 0.1 * peak]
    if not peak > 0 or faint.size < 2 * LEAST_EMPTY * depth.size:
        return None
    level = float(np.median(faint))
    # The rim stands 3σ above the background, and the core twice that.
    least = max(3 * SIGMAS_PER_MAD * float(np.median(abs(faint - level))), FAINTEST * peak)
    parts, _ = ndimage.label(depth > level + least)
    clear = np.unique(parts[depth > level + 2 * least])
    support = ndimage.binary_dilation(np.isin(parts, clear[clear > 0]), iterations=RIM)
    support = ndimage.binary_fill_holes(support)
    if not support.any() or support.mean() > 1 - LEAST_EMPTY:
        return None
    full = support.repeat(factor, axis=0).repeat(factor, axis=1)
    return np.pad(full, [(0, n - m) for n, m in zip(phase.shape, full.shape, strict=True)], "edge")
