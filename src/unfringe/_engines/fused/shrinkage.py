"""The pointwise part of an ADMM step for total variation in three dimensions, in one pass."""

import numpy as np

from .compiling import kernel


@kernel
def shrink_gradients(
    x: np.ndarray,
    dual: np.ndarray,
    threshold: float,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Shrink ∇x + `dual` by `threshold`.

    What is taken off becomes the new `dual`, `(3, *x.shape)`, and `out` gets ∇ᵀ(rest − dual).
    `work` has two rows more than a slice, and one column more.
    """
    slices, rows, cols = x.shape
    limit, one = np.float32(threshold), np.float32(1)
    behind, across = work[rows], work[rows + 1]
    for j in range(rows):
        for k in range(cols):
            work[j, k] = 0
    across[0] = 0
    for i in range(slices):
        for k in range(cols):
            behind[k] = 0
        for j in range(rows):
            here, above, line = x[i, j], work[j], out[i, j]
            below, ahead = x[min(i + 1, slices - 1), j], x[i, min(j + 1, rows - 1)]
            u, v, w = dual[0, i, j], dual[1, i, j], dual[2, i, j]
            for k in range(cols - 1):
                w[k] += here[k + 1] - here[k]
            for k in range(cols):
                u[k] += below[k] - here[k]
            for k in range(cols):
                v[k] += ahead[k] - here[k]
            for k in range(cols):
                size = np.sqrt(u[k] * u[k] + v[k] * v[k] + w[k] * w[k])
                line[k] = limit / (size if size > limit else limit)
            for k in range(cols):
                across[k + 1] = w[k] * (one - line[k] - line[k])
                w[k] *= line[k]
            for k in range(cols):
                kept = one - line[k] - line[k]
                down, along = u[k] * kept, v[k] * kept
                u[k], v[k] = u[k] * line[k], v[k] * line[k]
                line[k] = above[k] - down + behind[k] - along
                above[k], behind[k] = down, along
            for k in range(cols):
                line[k] += across[k] - across[k + 1]
