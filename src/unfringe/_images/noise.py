"""How noisy an image is."""

import numpy as np

SIGMAS_PER_MAD = 1 / 0.6745  # a Gaussian's standard deviation over its median absolute deviation


def white_noise(above: np.ndarray, here: np.ndarray, below: np.ndarray) -> float:
    """The standard deviation of white noise in some rows, given the rows above and below them.

    Second differences along both axes cancel all that is smooth, and amplify white noise 6 times.
    """
    steps = abs(np.diff(above - 2 * here + below, 2)).ravel()
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) * SIGMAS_PER_MAD / 6 if steps.size else 0.0
