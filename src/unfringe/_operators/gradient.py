"""The gradient of a volume, by forward differences that are 0 at the far border."""

import numpy as np


def frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Of a block's cosine transform, along each axis, ready to be broadcast."""
    return np.ix_(*(np.arange(size, dtype="f4") / (2 * size) for size in shape))


class Gradient:
    """From `(slices, rows, cols)` to `(3, slices, rows, cols)`. `shrink_gradients` fuses it."""

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.array([np.diff(x, axis=k, append=x.take([-1], k)) for k in range(3)])

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        zero = y.dtype.type(0)
        return -np.sum([np.diff(np.delete(y[k], -1, k), 1, k, zero, zero) for k in range(3)], 0)

    def normal_spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """The factors by which ∇ᵀ∇ multiplies a volume's cosine transform."""
        z, y, x = ((2 * np.sin(np.pi * f)) ** 2 for f in frequencies(shape))
        return z + y + x
