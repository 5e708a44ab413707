"""The Tikhonov weight α(f): the levels of the paper's Eqs. 5 and 14, and their defaults."""

import math

import numpy as np

from .model import Frequencies, mean_fresnel

Levels = tuple[float, float, float]  # low, high, beyond the numerical aperture

PAPER_LOW, PAPER_HIGH = 1e-3, 1e-1
# The strength 4Σ(β/δ)² of absorption contrast at which α low has dropped by a factor e. Empirical.
ABSORPTION_SCALE = 4e-5
ABSORPTION = (1e-2, 1.0)  # α low and high for absorption as an unknown of its own; empirical
HIGH_BESIDE_TV = 1e-3  # total variation takes over from α high; empirical


def smooth_step(ratio: np.ndarray, width: float) -> np.ndarray:
    """0 up to 1 − width, 1 from 1 + width, which is empirical. α high must not reach f = 0."""
    t = np.clip((ratio - (1 - width)) / (2 * width), 0, 1)
    return t * t * (3 - 2 * t)


def default_levels(factors: np.ndarray) -> tuple[float, float]:
    """The paper's α for a pure phase object, with α low fading where absorption replaces it.

    At low frequencies the data weigh 4Σ(β/δ)². Any α low near that shrinks the mean phase.
    """
    strength = 4 * np.sum(factors.real**2)
    return PAPER_LOW * float(np.exp(-strength / ABSORPTION_SCALE)), PAPER_HIGH


def beyond_the_aperture(count: int, high: float) -> float:
    """NLTikh's third level, 2J: as much as `count` holograms weigh where they show the phase."""
    return max(2.0 * count, high)


def _radius(f: Frequencies, scales: tuple[float, ...], dtype: str) -> np.ndarray:
    down, across = ((axis / scale).astype(dtype) for axis, scale in zip(f, scales, strict=True))
    return np.sqrt(down[:, None] ** 2 + across**2)


def first_maximum(fresnel: np.ndarray) -> float:
    """The frequency √(F̄/2) of the phase CTF's first maximum."""
    return math.sqrt(mean_fresnel(fresnel) / 2)


def beyond_first_maximum(f: Frequencies, fresnel: np.ndarray, dtype: str) -> np.ndarray:
    return smooth_step(_radius(f, (first_maximum(fresnel),) * 2, dtype), 0.25)


def tikhonov_weight(
    f: Frequencies, fresnel: np.ndarray, detector: tuple[int, int], levels: Levels, dtype: str
) -> np.ndarray:
    """Steps from low to high at the first maximum, and to the third level at f = D·F̄/2."""
    low, high, beyond = levels
    alpha = low + (high - low) * beyond_first_maximum(f, fresnel, dtype)
    # Even a detector of a few rows is allowed the first maximum.
    aperture = [
        max(size * mean_fresnel(fresnel) / 2, 2 * first_maximum(fresnel)) for size in detector
    ]
    if beyond != high and min(aperture) < 1:
        alpha += (beyond - high) * smooth_step(_radius(f, tuple(aperture), dtype), 0.1)
    return alpha
