"""The empty beam beside a sample that is too wide for a surface all round it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._images.margins import column_noise, slope_of
from .background import Background, Surface

SHARES = (0.3, 0.2, 0.14, 0.1, 0.07, 0.05)  # of the width: the margins that are tried
NARROW = 0.03  # and the least one that is compared with the flat
AGREE = 0.005  # two levels that are this near are the same


@dataclass(frozen=True)
class Sides:
    left: int  # columns of a `Background`'s profile
    right: int
    error: float = 0.0  # of their level, from the sample's fringes
    bias: float = 0.0  # their level in a steady beam
    doubt: float = 0.0  # how far that may be off

    def beam(self, background: Background) -> Surface:
        """A level, and with two sides a tilt."""
        profile = background.profile + background.total - self.bias
        x = (np.arange(len(profile)) + 0.5) * 2 / len(profile) - 1
        parts = [p for p in (slice(self.left), slice(len(x) - self.right, None)) if x[p].size]
        places, levels = ([float(values[part].mean()) for part in parts] for values in (x, profile))
        error = (
            self.error + 1e-3 + 3 * column_noise(profile) / min(self.left + self.right, 25) ** 0.5
        )
        tilt = (levels[-1] - levels[0]) / (places[-1] - places[0] or 1)
        return Surface(np.array([levels[0] - tilt * places[0], 0, tilt, 0, 0]), error)


def by_shape(backgrounds: Sequence[Background]) -> Sides | None:
    """The sides that lie outside the sample's edge, or are too flat to be the sample."""
    profile = np.median([background.profile for background in backgrounds], axis=0)
    if len(profile) < 20:
        return None
    edges, total = _edges(backgrounds), np.median([background.total for background in backgrounds])
    calm = np.median([background.calm_columns for background in backgrounds], axis=0)
    left, right = (_Margin(profile[::step], edges[::step], calm[::step]) for step in (1, -1))
    for together in ([left, right], [left], [right]):  # of two, a tilt of the beam cancels
        if all(margin.calm for margin in together):
            slope = np.mean([margin.slope for margin in together])
            error = np.mean([margin.error for margin in together]) / len(together) ** 0.5
            level = np.mean([margin.level for margin in together])
            # A cylinder of up to five times the field's width would slope by more than this.
            too_flat = slope + 2 * error < -0.04 * (total + level)
            too_flat &= np.ptp([margin.level for margin in together]) < AGREE
            outside = all(margin.has_edge for margin in together)
            # Matter only darkens, so air is no darker than the view as a whole.
            if slope < 3 * error + 3e-4 and (too_flat or outside) and level > -1e-3:
                return Sides(left.calm * (left in together), right.calm * (right in together))
    if not (left.fringed or right.fringed):
        return None
    # Fringes that leave the field bias the level, but alike in all views. So if the brightest ones
    # may be at the flat's level, they are taken to be.
    found = Sides(left.fringed, right.fringed, AGREE / 2)
    doubt = AGREE + 0.1 * max(margin.contrast for margin in (left, right) if margin.fringed)
    levels = np.array([found.beam(background).mean for background in backgrounds])
    top = float(np.median(levels[levels > levels.max() - AGREE]))
    return dataclasses.replace(found, bias=top * (abs(top) < doubt), doubt=doubt)


class _Margin:
    """The start of a profile. `calm` is the number of columns that follow a straight line, and
    `fringed` the number that reach evenly to both sides of the sample's edge."""

    def __init__(self, profile: np.ndarray, edges: np.ndarray, calm: np.ndarray) -> None:
        width, noise = len(profile), column_noise(profile)
        self.calm, self.has_edge = 0, bool(edges[: width // 2].any())
        for count in (max(4, round(share * width)) for share in SHARES):
            inwards, self.error, ripple = slope_of(profile[:count], width, noise)
            if (
                ripple < 1.5 * noise + 3e-4
                and not edges[:count].any()
                and calm[:count].mean() > 0.7
            ):
                self.calm, self.slope, self.level = count, -inwards, profile[:count].mean()
                break
        # An edge has a bright fringe outside it and a dark one inside, and they cancel.
        bright, dark = int(profile[: width // 4].argmax()), int(profile[: width // 4].argmin())
        self.contrast = float(profile[bright] - profile[dark])
        is_edge = 1 < bright < dark and edges[bright] and edges[dark]
        self.fringed = (bright + dark + 1) * bool(is_edge)


def by_the_flat(backgrounds: Sequence[Background]) -> Sides | None:
    """The sides that equal the flat in some views."""
    count = max(2, round(NARROW * len(backgrounds[0].profile)))
    levels = np.array(
        [[b.profile[::step][:count].mean() + b.total for step in (1, -1)] for b in backgrounds]
    )
    middle = np.array([background.total for background in backgrounds])[:, None]
    steady = (abs(levels) < AGREE) & (levels > middle)
    edges = _edges(backgrounds)
    keep = steady.sum(axis=0) > (len(backgrounds) > 6)
    keep &= [not edges[::step][: 2 * count].any() for step in (1, -1)]
    if not keep.any():
        return None
    bias = float(np.median(levels[:, keep][steady[:, keep]]))
    return Sides(int(count * keep[0]), int(count * keep[1]), AGREE / 2, bias)


def _edges(backgrounds: Sequence[Background]) -> np.ndarray:
    """For each column, whether a fringe runs down it in nearly all views and at all heights."""
    from scipy.ndimage import gaussian_filter1d

    bands = np.concatenate([background.bands for background in backgrounds])
    ripple = bands - gaussian_filter1d(bands, bands.shape[1] / 25, axis=1, mode="nearest")
    low, high = np.quantile(ripple, [0.1, 0.9], axis=0)
    return np.maximum(low, -high) > 0.002 + np.median(high - low)
