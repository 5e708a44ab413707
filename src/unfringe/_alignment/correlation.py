"""The shift between two images, from the peak of their cross-correlation."""

import math
from collections.abc import Sequence

import numpy as np

LEAST_REACH = 16  # pixels
FINEST, REFINEMENT = 0.02, 12  # pixels; each search for the peak is this much finer than the last
Peak = tuple[int, int]  # a shift in whole pixels of the correlation


def highest(correlation: np.ndarray, shares: Sequence[float] = (0.5, 0.5)) -> Peak:
    """Within these shares of the image's height and width."""
    reaches = (
        min(max(int(share * n), LEAST_REACH), (n - 1) // 2)
        for share, n in zip(shares, correlation.shape, strict=True)
    )
    down, across = (np.arange(-reach, reach + 1) for reach in reaches)
    near = correlation[np.ix_(down, across)]
    row, col = np.unravel_index(near.argmax(), near.shape)
    return int(down[row]), int(across[col])


class Correlator:
    """For images of `shape`, whose pixels are `steps` of those that shifts are counted in.

    A `product` is the real transform of the shifted image, times the other one's conjugate.
    """

    def __init__(self, shape: tuple[int, ...], steps: np.ndarray) -> None:
        from scipy import fft

        self.steps = steps
        self.f = fft.fftfreq(shape[0]) / steps[0], fft.rfftfreq(shape[1]) / steps[1]

    def ramps(self, shifts: np.ndarray, axis: int) -> np.ndarray:
        """The factors on a spectrum that undo each of these shifts."""
        return np.exp(2j * np.pi * np.outer(shifts, self.f[axis]))

    def refined(self, peak: Peak, product: np.ndarray) -> np.ndarray:
        shift = np.rint(np.array(peak) * self.steps)
        product = product.astype(complex)  # so that BLAS's threads cannot tip a near tie
        rounds = math.ceil(math.log(self.steps.max() / FINEST, REFINEMENT))
        for power in reversed(range(rounds)):  # the correlation between pixels, by its Fourier sum
            offsets = FINEST * REFINEMENT**power * np.arange(-7, 8)
            left, right = (self.ramps(shift[k] + offsets, k) for k in (0, 1))
            right[:, 0] /= 2  # all other columns stand for their mirror images too
            fine = (left @ product @ right.T).real
            shift += offsets[list(np.unravel_index(fine.argmax(), fine.shape))]
        return shift.round(2)
