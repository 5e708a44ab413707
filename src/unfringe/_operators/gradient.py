"""The gradient of a volume, by forward differences that are 0 at the far border."""

import numpy as np


def frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Of a block's cosine transform, along each axis, ready to be broadcast."""
    return np.ix_(*(np.arange(size, dtype="f4") / (2 * size) for size in shape))


def laplacian(shape: tuple[int, ...]) -> np.ndarray:
    """The factors by which ∇ᵀ∇ multiplies a volume's cosine transform."""
    z, y, x = ((2 * np.sin(np.pi * f)) ** 2 for f in frequencies(shape))
    return z + y + x
