"""Finding the empty beam at the sides of a scan's views, from a profile of their columns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .noise import line_noise


class Margin(NamedTuple):
    """A straight line through the outermost columns of one side."""

    columns: slice
    width: int
    level: float
    slope: float  # inwards, over half of the profile's width
    error: float  # the slope's standard deviation
    ripple: float  # RMS about the line


def empty_margins(
    profile: np.ndarray, shares: Sequence[float], least: int, is_empty: Callable[[Margin], bool]
) -> list[Margin | None]:
    """On the left and on the right, the first margin that `is_empty`, or None.

    The margins that are tried take `shares` of the width, and at least `least` columns.
    """
    widths, noise = [max(least, round(s * len(profile))) for s in shares], line_noise(profile)
    tried = ((_margin(profile, width, right, noise) for width in widths) for right in (False, True))
    return [next(filter(is_empty, margins), None) for margins in tried]


def _margin(profile: np.ndarray, width: int, right: bool, noise: float) -> Margin:
    columns = slice(len(profile) - width, len(profile)) if right else slice(0, width)
    values = profile[columns][:: -1 if right else 1]
    x = (np.arange(width) - (width - 1) / 2) / (len(profile) / 2)
    slope = float(np.sum(x * values) / np.sum(x**2))
    ripple = float(np.std(values - slope * x))
    # A few columns may lie on a line by chance, so the whole profile's noise counts too.
    error = max(ripple, min(noise, 3 * ripple)) / float(np.sqrt(np.sum(x**2)))
    return Margin(columns, width, float(values.mean()), slope, error, ripple)
