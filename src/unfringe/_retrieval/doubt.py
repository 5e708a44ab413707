"""Telling a fit that has failed from one that is only as noisy as its data."""

import math

from .view import View

# A right image's misfit is the noise, whose estimate may be a tenth low, and the errors of flat
# field, blur and regularization, which are about half of SYSTEMATIC. Both are empirical.
NOISE_FACTOR, SYSTEMATIC = 1.1, 0.024


def rms_misfit(view: View, misfit: float) -> float:
    mean_weight = 1.0 if view.weights is None else float(view.weights.mean())
    return math.sqrt(misfit / (mean_weight * math.prod(view.holograms.shape)))


def is_doubtful(view: View, rms: float, binning: float = 1.0) -> bool:
    excess = math.sqrt(max(rms**2 - SYSTEMATIC**2, 0)) * binning / NOISE_FACTOR
    return excess > math.sqrt(view.statistics.noise)
