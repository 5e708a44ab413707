"""Modelled holograms against measured ones, under photon noise, in two passes over their rows."""

import numpy as np

from .compiling import inline, kernel

DARKEST = np.float32(0.3)  # of the empty beam; darker pixels do not count as less noisy
PATCH = 4  # pixels are held out in squares of this side, since neighbours may share their noise
SUMS = 8


@inline
def _weigh(work: np.ndarray, measured: np.ndarray, trust: np.ndarray, is_held: np.ndarray) -> None:
    """Fill in a row's data, and the weights of its fitted and its held-out pixels."""
    data, fitted, held, zero = work[0], work[1], work[2], np.float32(0)
    for k in range(len(measured)):
        data[k] = measured[k] if measured[k] == measured[k] else zero
    for k in range(len(measured)):  # the noise's variance is in proportion to the intensity
        fitted[k] = trust[k] / max(data[k], DARKEST) if measured[k] == measured[k] else zero
    for k in range(len(measured)):
        held[k] = fitted[k] * is_held[k]
        fitted[k] -= held[k]


@inline
def _add(sums: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
    for k in range(len(sums)):
        sums[k] += a[k] * b[k] * c[k]


@kernel
def compare_holograms(
    contrasts: np.ndarray,
    slopes: np.ndarray,
    corner: tuple[int, int],
    measured: np.ndarray,
    trust: np.ndarray,
    is_held: np.ndarray,
    gains: np.ndarray,
    factors: np.ndarray,
    pulls: np.ndarray,
    aligns: bool,
    work: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The model is (contrasts + 1)·factors, at the level that suits each hologram best.

    `contrasts` and `slopes` lie on a grid, in which the `measured` pixels begin at the `corner`.
    The first are used up. With `pulls`, the second become half the squares' derivative by them, and
    those two images gain the derivative and the curvature by the `gains`.

    The columns' `sums` gain the weighted squares and the count of the fitted pixels, and of the
    held-out ones. If it `aligns`, the pull and the curvature by a shift down and across follow.
    `is_held` has a row for each row of patches, `work` five rows, and `sums` two spare ones.
    """
    (count, rows, cols), (top, left), one = measured.shape, corner, np.float32(1)
    data, fitted, residual, slope = work[0], work[1], work[3], work[4]
    for j in range(count):
        sums[SUMS:] = 0
        for i in range(rows):
            model, factor = contrasts[j, top + i, left:], factors[j, i]
            _weigh(work, measured[j, i], trust[j, i], is_held[i // PATCH])
            for k in range(cols):
                model[k] = (model[k] + one) * factor[k]
            _add(sums[SUMS], fitted, model, data)
            _add(sums[SUMS + 1], fitted, model, model)
        overlap, size = 0.0, 1e-30
        for k in range(cols):
            overlap, size = overlap + sums[SUMS, k], size + sums[SUMS + 1, k]
        level = np.float32(overlap / size)
        for i in range(rows):
            model = contrasts[j, top + i, left:]
            _weigh(work, measured[j, i], trust[j, i], is_held[i // PATCH])
            for k in range(cols):
                residual[k] = level * model[k] - data[k]
            for at in range(2):
                weights, pixels = work[1 + at], sums[2 * at + 1]
                _add(sums[2 * at], weights, residual, residual)
                for k in range(cols):
                    pixels[k] += weights[k] > 0
            for at in range(2 if aligns else 0):
                above = contrasts[j, top + max(i - 1, 0), left:]
                below = contrasts[j, top + min(i + 1, rows - 1), left:]
                for k in range(cols):
                    rise = model[min(k + 1, cols - 1)] - model[max(k - 1, 0)]
                    slope[k] = (rise if at else below[k] - above[k]) * level / 2
                _add(sums[4 + 2 * at], fitted, residual, slope)
                _add(sums[5 + 2 * at], fitted, slope, slope)
            if len(pulls):
                gain, factor, out = gains[j, i], factors[j, i], slopes[j, top + i, left:]
                for k in range(cols):
                    slope[k] = level * model[k] / gain[k]
                _add(pulls[0, j, i], fitted, residual, slope)
                _add(pulls[1, j, i], fitted, slope, slope)
                for k in range(cols):
                    out[k] = fitted[k] * residual[k] * level * factor[k]
