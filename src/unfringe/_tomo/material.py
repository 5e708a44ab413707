"""Whether the slices bear out the material that the views were retrieved for.

A wrong β/δ scales what is broader than Paganin's filter, and leaves finer detail as it is. Every
edge then has a halo or an overshoot. The right one leaves plateaus between the edges, so that the
typical gradient is smallest against the gradients' RMS.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._operators.gradient import frequencies
from .integrals import LineIntegrals
from .slicer import Slicer
from .stage import Reconstruction

FACTORS = 2 ** np.linspace(-3, 3, 25)  # on β/δ, that are tried
BLOCK, HALO = (32, 128), 7.0  # voxels: the block's height and side, and the halo once it is binned
LEAST_ROWS, SMOOTHING = 12, 0.8
# From trials on clean random scans. The detector's blur alone asks for more β/δ, and most of all
# without the strong edge of a sample against air. A factor must also lower the score by a share,
# and change the volume by one.
TOO_LOW, TOO_LOW_WITHOUT_AIR, TOO_HIGH = 1.5, 3.3, 0.55
LEAST_GAIN, LEAST_CHANGE = 0.025, 0.2
BROAD_GAIN = 0.1  # without air, for a broad halo: the views do not determine such features
WHOLE_GAIN = 0.2  # beside air; with less, only some of the edges have halos
INNER_GAIN, INNER_CHANGE = 0.15, 0.75  # for more β/δ, judged within the matter alone


class Factor(NamedTuple):
    factor: float  # on β/δ
    of_all: bool  # whether all edges ask for it, or only those of a second material


def shows_material(shape: tuple[int, int], halo: float) -> bool:
    return shape[0] >= LEAST_ROWS and halo <= shape[1] / 3


def better_factor(integrals: LineIntegrals, plan: Reconstruction, halo: float) -> Factor | None:
    """If another β/δ makes the edges clearly sharper. `halo` is `Imaging.halo`."""
    from scipy import fft
    from scipy.ndimage import binary_erosion, gaussian_filter

    height, width = integrals.shape
    binning = max(1, min(int(halo / HALO), width // BLOCK[1], height // LEAST_ROWS))
    block = Slicer(integrals, plan, binning).middle(*BLOCK)
    squares = sum((2 * np.pi * f) ** 2 for f in frequencies(block.shape))
    spectrum = fft.dctn(block) * np.exp(-squares * SMOOTHING**2 / 2)
    contrast = squares * np.float32(halo / binning) ** 2  # of the phase, over the absorption's
    side = np.arange(block.shape[1] - 2) - (block.shape[1] - 3) / 2
    inside = np.hypot(side[:, None], side) < 0.48 * width / binning

    @functools.cache
    def with_factor(factor: float) -> np.ndarray:
        gains = (contrast + 1) / (contrast + np.float32(factor))
        middle = fft.idct(spectrum * gains, axis=0)[len(block) // 5 : -(len(block) // 5) : 3]
        return fft.idctn(middle, axes=(1, 2))

    def best_within(region: np.ndarray) -> tuple[float, float, float]:
        def score(factor: float) -> float:
            slices = with_factor(factor)
            down, across = slices[:, 2:] - slices[:, :-2], slices[..., 2:] - slices[..., :-2]
            slopes = np.hypot(down[..., 1:-1], across[:, 1:-1])[:, region].astype(float)
            return float(np.median(slopes) / (np.sqrt(np.mean(slopes**2)) + 1e-30))

        factor = min(FACTORS, key=score)
        ours, best = with_factor(1.0), with_factor(factor)
        change, size = (x[:, 1:-1, 1:-1][:, inside].std() for x in (ours - best, best))
        gain = 1 - score(factor) / (score(1.0) + 1e-30)
        matters = gain > LEAST_GAIN and change > LEAST_CHANGE * size
        # Noise alone favours any low β/δ, so a yet lower one must be worse again.
        matters &= factor >= 1 or score(factor / 8) > (1 + LEAST_GAIN) * score(factor)
        return float(factor) if matters else 1.0, gain, change / (size + 1e-30)

    factor, gain, change = best_within(inside)
    if not plan.has_air and halo > width / 8 and gain < BROAD_GAIN:
        return None
    has_halos = plan.has_air and factor >= TOO_LOW
    if gain > WHOLE_GAIN if has_halos else factor >= TOO_LOW_WITHOUT_AIR:
        return Factor(factor, True)
    # A bound on the phase cuts off halo and overshoot in air, so the matter is judged alone too.
    if plan.has_air and factor > TOO_HIGH:
        depth = gaussian_filter(abs(block.mean(axis=0)), 2)[1:-1, 1:-1]
        matter = binary_erosion(inside & (depth > np.quantile(depth, 0.95) / 3), iterations=2)
        if matter.mean() > 0.05:
            inner, gain, change = best_within(matter)
            if inner < TOO_HIGH or (inner >= 2 and gain > INNER_GAIN and change > INNER_CHANGE):
                return Factor(inner, True)
    return Factor(factor, not has_halos) if has_halos or factor < TOO_HIGH else None
