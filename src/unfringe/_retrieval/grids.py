"""The periodic grids that a retrieval runs on.

The detector's window lies at the top left of the finest grid, and the margin wraps around from its
far borders to its near ones. Coarser grids span the same area with fewer pixels.
"""

import math

import numpy as np

from .._engines.protocol import Shape, fast_length
from .._physics.model import fringe_reach, mean_fresnel

# The automatic margins together span this share of the finest fringes' reach, and at least so
# many pixels. Both are empirical.
REACH_SHARE, LEAST_MARGIN = 0.6, 32
COARSEST_FRESNEL = 0.2  # keeps the CTF's first maximum, √(F/2), within 2/3 of Nyquist's frequency
COARSEST_SIDE = 48  # pixels; empirical


def finest_grid(window: Shape, fresnel: np.ndarray, margin: int | str) -> Shape:
    """`margin` is the least on each side, or "auto". It grows to a fast FFT length."""
    if margin == 0:
        return window
    if isinstance(margin, str):
        most = max(*window, LEAST_MARGIN)
        extra = np.clip(REACH_SHARE * fringe_reach(fresnel), LEAST_MARGIN, most)
    else:
        extra = np.full(2, 2.0 * min(margin, 2**30))
    rows, cols = (
        fast_length(size + math.ceil(more)) for size, more in zip(window, extra, strict=True)
    )
    return rows, cols


def coarse_to_fine(finest: Shape, fresnel: np.ndarray) -> list[Shape]:
    """Grids that halve the finest one's sides for as long as they still see phase contrast."""
    grids, binning = [finest], 2
    while (
        mean_fresnel(fresnel) * binning**2 <= COARSEST_FRESNEL
        and max(finest) >= COARSEST_SIDE * binning
    ):
        rows, cols = (min(fast_length(math.ceil(size / binning)), size) for size in finest)
        grids.insert(0, (rows, cols))
        binning *= 2
    return grids


def is_short(fresnel: np.ndarray) -> bool:
    """Whether the distance is so short that a grid of half the size would see no phase contrast."""
    return 4 * mean_fresnel(fresnel) > COARSEST_FRESNEL
