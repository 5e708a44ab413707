"""Undoing the detector's blur in the holograms, as far as their noise allows."""

import dataclasses

from .._engines.protocol import Array
from .._physics.model import blur_transfer
from .level import Level, resample
from .statistics import Statistics

MOST_GAIN = 8.0  # limits the harm of an error in the blur's width; empirical


def deblur(contrast: Array, finest: Level, stats: Statistics) -> Statistics:
    """Apply Wiener's filter to `contrast`. Return the statistics with the amplified noise."""
    transfer = blur_transfer(finest.frequencies, finest.options.blur)
    # The gain peaks at 1/(2√damping).
    damping = min(max(stats.pixel_noise / (stats.fringes + 1e-12), 0.25 / MOST_GAIN**2), 1.0)
    gains = transfer * (1 + damping) / (transfer**2 + damping)
    resample(finest.filter(gains[None, None].astype(finest.options.dtype)), contrast, contrast)
    amplified = stats.pixel_noise * float(gains.max()) ** 2
    return dataclasses.replace(stats, noise=max(stats.noise, amplified), pixel_noise=amplified)
