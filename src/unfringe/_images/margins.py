"""Telling whether the columns at the sides of a scan's views hold nothing."""

import numpy as np

from .noise import SIGMAS_PER_MAD

SHARES = (0.16, 0.08, 0.04, 0.02)  # of the width: the margins that are tried, widest first
# Matter that reaches the side is still getting thinner there. Continued to the middle, the slope of
# a cylinder comes to three times its mean depth, and a margin's may come to this much of it.
FLAT = 0.5


def empty_margins(profile: np.ndarray) -> tuple[int, int]:
    """The number of columns on the left and on the right that are shown to be flat, or 0.

    `profile` has the columns' values that persist over a scan. A margin that is too narrow or too
    noisy to rule out a cylinder's slope does not count.
    """
    if len(profile) < 12 or not np.isfinite(profile).all():
        return 0, 0
    left, right = (_flat_columns(side, column_noise(profile)) for side in (profile, profile[::-1]))
    return left, right


def column_noise(profile: np.ndarray) -> float:
    steps = abs(np.diff(profile, 2))
    return float(np.median(steps)) * SIGMAS_PER_MAD / 6**0.5 if steps.size else 0.0


def slope_of(margin: np.ndarray, width: int, noise: float) -> tuple[float, float, float]:
    """A margin's slope over half of `width`, the error of that, and its ripple about the slope."""
    x = (np.arange(len(margin)) - (len(margin) - 1) / 2) / (width / 2)
    slope = float(np.sum(x * margin) / np.sum(x**2))
    ripple = float(np.std(margin - slope * x))
    return slope, max(ripple, min(noise, 3 * ripple)) / float(np.sqrt(np.sum(x**2))), ripple


def _flat_columns(profile: np.ndarray, noise: float) -> int:
    for count in (max(3, round(share * len(profile))) for share in SHARES):
        slope, error, _ = slope_of(profile[:count], len(profile), noise)
        if abs(slope) + 2 * error < FLAT * abs(profile.mean() - profile[:count].mean()):
            return count
    return 0
