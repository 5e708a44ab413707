"""Smoothed total variation in three dimensions and a penalty that keeps air at 0, in one pass."""

import numpy as np

from .compiling import kernel


@kernel
def add_prior(
    x: np.ndarray,
    weight: float,
    smoothing: float,
    negative: float,
    faint: float,
    work: np.ndarray,
    gradient: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add weight·(√(|∇x|² + smoothing²) − smoothing) + negative·ρ(x) to the columns' `sums`, and
    its derivative to the `gradient`.

    ρ is x²/2 below 0. Above, it is Tukey's biweight, which starts alike, and is flat from `faint`.

    `x` has one more slice than `gradient` at each end, which the sum leaves out. `work` has five
    rows more than a slice, and one column more.
    """
    slices, rows, cols = x.shape
    scale, least, stiffness = np.float32(weight), np.float32(smoothing), np.float32(negative)
    behind, across, u, v = work[-5], work[-4], work[-3], work[-2]
    terms = work[-1]
    zero, one, top = np.float32(0), np.float32(1), np.float32(faint)
    inverse, third = one / (top * top), one / np.float32(3)
    for i in range(slices - 1):
        for k in range(cols):
            behind[k] = 0
        for j in range(rows):
            here, below, ahead, above = x[i, j], x[i + 1, j], x[i, min(j + 1, rows - 1)], work[j]
            across[0] = across[cols] = 0
            for k in range(cols - 1):
                across[k + 1] = here[k + 1] - here[k]
            for k in range(cols):
                u[k] = below[k] - here[k]
            for k in range(cols):
                v[k] = ahead[k] - here[k]
            for k in range(cols):
                w = across[k + 1]
                terms[k] = np.sqrt(u[k] * u[k] + v[k] * v[k] + w * w + least * least)
            for k in range(cols):
                pull = scale / terms[k]
                u[k], v[k] = u[k] * pull, v[k] * pull
                across[k + 1] *= pull
            if i:
                line = gradient[i - 1, j]
                for k in range(cols):
                    line[k] += above[k] - u[k] + behind[k] - v[k]
                for k in range(cols):
                    held = min(here[k], top)
                    share = max(held, zero) * held * inverse
                    pull = stiffness * held
                    line[k] += across[k] - across[k + 1] + pull * (one - share) * (one - share)
                    rise = pull * held * (one - share + third * share * share)
                    terms[k] = scale * (terms[k] - least) + rise / 2
                for k in range(cols):
                    sums[k] += terms[k]
            for k in range(cols):
                above[k], behind[k] = u[k], v[k]
