"""The beam's level at the sides, for a sample that leaves too little room to fit a surface."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._images.margins import Margin, empty_margins
from .._images.noise import line_noise
from .background import MOST_INDEPENDENT, UNEVENNESS, Background, Surface

SHARES = (0.3, 0.2, 0.14, 0.1, 0.07, 0.05)  # of the width: the margins that are tried
OUTERMOST = 0.03  # of the width: the margin that is compared with the flat
# Logarithms of the transmission, from trials: levels that count as equal, and the error that an
# imperfect flat leaves in a level and in the profile's shape, however low the noise.
SAME_LEVEL, LEVEL_FLOOR, PROFILE_FLOOR = 0.005, 1e-3, 3e-4


@dataclass(frozen=True)
class Sides:
    left: int  # columns of a `Background`'s profile
    right: int
    error: float = 0.0  # of their level, from the sample's fringes
    bias: float = 0.0  # their level in a steady beam
    uncertainty: float = 0.0  # of that bias

    def beam(self, background: Background) -> Surface:
        """A level, and with two sides a tilt."""
        profile = background.profile + background.total - self.bias
        x = (np.arange(len(profile)) + 0.5) * 2 / len(profile) - 1
        parts = [p for p in (slice(self.left), slice(len(x) - self.right, None)) if x[p].size]
        places, levels = ([float(values[part].mean()) for part in parts] for values in (x, profile))
        samples = min(self.left + self.right, MOST_INDEPENDENT)
        error = self.error + 3 * line_noise(profile) / samples**0.5
        tilt = (levels[-1] - levels[0]) / (places[-1] - places[0] or 1)
        return Surface(np.array([levels[0] - tilt * places[0], 0, tilt, 0, 0]), error)


def by_shape(backgrounds: Sequence[Background]) -> Sides | None:
    """The sides that lie outside the sample's edge, or are too flat to be the sample."""
    profile = np.median([background.profile for background in backgrounds], axis=0)
    if len(profile) < 20:
        return None
    edges, total = _edges(backgrounds), np.median([background.total for background in backgrounds])
    free = np.median([background.fringe_free_share for background in backgrounds], axis=0)
    noise = line_noise(profile)

    def is_straight(margin: Margin) -> bool:
        # The share of cells and the allowance on the noise are from trials.
        if edges[margin.columns].any() or not free[margin.columns].mean() > 0.7:
            return False
        return margin.ripple < 1.5 * noise + PROFILE_FLOOR

    left, right = empty_margins(profile, SHARES, 4, is_straight)
    has_edge = [edges[::step][: len(edges) // 2].any() for step in (1, -1)]
    for pair in ((left, right), (left, None), (None, right)):  # with both, the beam's tilt cancels
        if not (margins := [margin for margin in pair if margin]):
            continue
        slope = -np.mean([margin.slope for margin in margins])  # outwards
        error = np.mean([margin.error for margin in margins]) / len(margins) ** 0.5
        levels = [margin.level for margin in margins]
        # A cylinder of up to five times the field's width would slope by more than this.
        too_flat = (
            slope + 2 * error < -0.04 * (total + np.mean(levels)) and np.ptp(levels) < SAME_LEVEL
        )
        outside = all(edge for edge, margin in zip(has_edge, pair, strict=True) if margin)
        # Matter only darkens, so air is no darker than the view as a whole.
        if (
            slope < 3 * error + PROFILE_FLOOR
            and (too_flat or outside)
            and np.mean(levels) > -LEVEL_FLOOR
        ):
            return Sides(*(margin.width if margin else 0 for margin in pair))
    return _across_the_edges(backgrounds, profile, edges)


def _across_the_edges(
    backgrounds: Sequence[Background], profile: np.ndarray, edges: np.ndarray
) -> Sides | None:
    """The sides that have the sample's edge in their middle.

    An edge has a bright fringe outside it and a dark one inside, and their mean is the beam.
    """
    widths, contrast = [0, 0], 0.0
    for side, step in enumerate((1, -1)):
        outer = profile[::step][: len(profile) // 4]
        bright, dark = int(outer.argmax()), int(outer.argmin())
        if 1 < bright < dark and edges[::step][[bright, dark]].all():
            widths[side], contrast = bright + dark + 1, max(contrast, float(np.ptp(outer)))
    if not any(widths):
        return None
    # Fringes that leave the field bias the level, but alike in all views. So if the brightest views
    # may be at the flat's level, they are taken to be. The tenth of the contrast is from trials.
    found, uncertainty = Sides(widths[0], widths[1], SAME_LEVEL / 2), SAME_LEVEL + 0.1 * contrast
    levels = np.array([found.beam(background).mean for background in backgrounds])
    top = float(np.median(levels[levels > levels.max() - SAME_LEVEL]))
    return dataclasses.replace(found, bias=top * (abs(top) < uncertainty), uncertainty=uncertainty)


def by_the_flat(backgrounds: Sequence[Background]) -> Sides | None:
    """The sides that equal the flat in some views."""
    count = max(2, round(OUTERMOST * len(backgrounds[0].profile)))
    levels = np.array(
        [[b.profile[::step][:count].mean() + b.total for step in (1, -1)] for b in backgrounds]
    )
    middle = np.array([background.total for background in backgrounds])[:, None]
    steady = (abs(levels) < SAME_LEVEL) & (levels > middle)
    edges = _edges(backgrounds)
    keep = steady.sum(axis=0) > (len(backgrounds) > 6)
    keep &= [not edges[::step][: 2 * count].any() for step in (1, -1)]
    if not keep.any():
        return None
    bias = float(np.median(levels[:, keep][steady[:, keep]]))
    return Sides(int(count * keep[0]), int(count * keep[1]), SAME_LEVEL / 2, bias)


def _edges(backgrounds: Sequence[Background]) -> np.ndarray:
    """For each column, whether a fringe runs down it in nearly all views and at all heights."""
    from scipy.ndimage import gaussian_filter1d

    bands = np.concatenate([background.bands for background in backgrounds])
    ripple = bands - gaussian_filter1d(bands, bands.shape[1] / 25, axis=1, mode="nearest")
    low, high = np.quantile(ripple, [0.1, 0.9], axis=0)
    # Beyond the ripple's usual scatter, and what an imperfect flat leaves.
    return np.maximum(low, -high) > UNEVENNESS + np.median(high - low)
