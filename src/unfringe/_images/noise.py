"""How noisy an image is."""

import numpy as np

from .pixels import quantile_of

SIGMAS_PER_MAD = 1 / 0.6745  # a Gaussian's standard deviation over its median absolute deviation


def white_noise(above: np.ndarray, here: np.ndarray, below: np.ndarray) -> float:
    """The standard deviation of white noise in some rows, given the rows above and below them.

    Second differences along both axes cancel all that is smooth, and amplify white noise 6 times.
    """
    return deviation(np.diff(above - 2 * here + below, 2)) / 6


def line_noise(lines: np.ndarray) -> float:
    """The same from second differences along the last axis alone, which amplify it √6 times."""
    return deviation(np.diff(lines, 2)) / 6**0.5


def deviation(values: np.ndarray) -> float:
    """The standard deviation about 0, from the median."""
    return float(np.nan_to_num(quantile_of(abs(values), 0.5))) * SIGMAS_PER_MAD
