"""Regularization that follows the data.

Each weight is the noise's variance over the scale of what it penalises, as in Bayes' rule. The
holograms give the noise, and the contrast of their fringes gives the object's scale.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._physics.model import mean_fresnel
from .._physics.regularization import PAPER_HIGH, PAPER_LOW, beyond_the_aperture
from .grids import is_short
from .options import Options
from .statistics import Statistics

DRIFT = 1e-3  # the flat's assumed error at the lowest frequencies
LEAST_NOISE = 1e-5  # a variance that stands for the model's own errors; empirical
# The factors of order one that Bayes' rule leaves open, from trials on random objects.
TV_FACTOR, HIGH_FACTOR, HIGH_FACTOR_WITH_TV, L1_FACTOR = 0.15, 3.0, 0.1, 0.12
LEAST_HIGH = 0.015  # per hologram, for the model's errors, which do not average out; empirical
PHASE_TRAVEL = 4  # a thick object descends by about twice its RMS phase, and climbs back
# Total variation flattens a thick object. In a volume that bias stays, while the noise of its broad
# features averages out, so its depth counts this many times more. The factor is from trials.
VOLUME_DEPTH = 2
THICK = 0.5  # rad RMS; about the most that a background without the L1 penalty is off by
CLEAR_SHADOW = 0.005  # the β/δ below which the flat's drift alone makes over 0.1 rad
STRONG_FRINGES = 0.02  # the variance from which the CTF's linearisation fails; empirical
STEPS = (1, 1.5, 2, 3, 5, 7, 10)  # weights are rounded to these, so that views share their filters


class Choice(NamedTuple):
    alpha: tuple[float, ...]  # low, high, beyond the aperture, and the L1 weight (emptiness)
    tv: float

    def __str__(self) -> str:
        """As options in backticks, for a message."""
        levels = ", ".join(f"{level:g}" for level in self.alpha)
        return f"`alpha=({levels})` and `tv={self.tv:g}`" if self.tv else f"`alpha=({levels})`"


def choose(stats: Statistics, options: Options, for_volume: bool = False) -> Choice:
    method, noise = options.method, max(stats.noise, LEAST_NOISE)
    contrast = stats.fringes + noise  # an object may hide anything that is fainter than the noise
    low = _rounded(_low(stats, contrast, options))
    if method == "paganin":
        return Choice((low, 0.0, 0.0), 0.0)
    tv = options.tv
    if not options.tv_given and method == "nltikh":
        # Total variation acts on the middle frequencies, so the noise's power there is taken as the
        # geometric mean of its two ends, which are at most a decade apart (empirical). Fringes of
        # this contrast come from phase steps of like size, one Fresnel zone apart.
        mid_noise = math.sqrt(noise * max(stats.pixel_noise, noise / 10))
        slope = math.sqrt(contrast * mean_fresnel(options.fresnel))
        travel = PHASE_TRAVEL * (VOLUME_DEPTH if for_volume else 1)
        slope += travel * math.sqrt(_mean_square_phase(stats, options)) / max(options.shape)
        tv = _rounded(TV_FACTOR * mid_noise / slope)
    least = LEAST_HIGH * options.count if tv else PAPER_HIGH
    high = _rounded(max((HIGH_FACTOR_WITH_TV if tv else HIGH_FACTOR) * noise / contrast, least))
    if method != "nltikh":
        return Choice((low, high, high), 0.0)
    levels: tuple[float, ...] = (low, high, beyond_the_aperture(options.count, high))
    if options.has_empty_bound:
        # A thick object's rim is soon past the penalty's threshold, and so bears twice the pull.
        pull = L1_FACTOR * math.sqrt(options.count * noise) * (2 - thinness(stats, options))
        levels += (_rounded(min(pull, 1)),)
    return Choice(levels, tv)


def thinness(stats: Statistics, options: Options) -> float:
    """From 1 to 0, as a clear shadow shows the object to be deeper than a background is off by.

    The start then has its broad features from that shadow. An L1 penalty that reached as deep as
    the CTF's start errs would pull up the object's rim, and its whole depth with that.
    """
    # At a short distance there is no CTF start, and at several energies there is no other.
    if is_short(options.fresnel) or (options.factors != options.factors[0]).any():
        return 1.0
    faintness = math.exp(-((float(options.factors[0, 0].real) / CLEAR_SHADOW) ** 2))
    return max(1 / (1 + _mean_square_phase(stats, options) / THICK**2), faintness)


def _low(stats: Statistics, contrast: float, options: Options) -> float:
    """α low. Errors at low frequencies come from the object past the border, and from the flat.

    The paper's level suits an object that fills the field, and is the most that the border adds.
    Under φ ≤ 0, empty background lies at the bound and suppresses the flat's drift, and an
    object that goes on as it is at the border, as a pillar does, has little that is unknown.
    """
    ratio = float(options.factors[0, 0].real)
    direct = options.method in ("paganin", "ict")  # they meet a bound only by clipping
    if ratio and direct:
        return 0.0  # the absorption determines the low frequencies
    drift = DRIFT if direct or not options.has_empty_bound else 0.0
    unknown = (1 - stats.continuity) ** 4 if options.has_empty_bound else 1  # from trials
    error = PAPER_LOW * min(stats.border, contrast) * unknown + drift**2
    if options.method == "ctf" and options.has_empty_bound:
        # The linear model's own error grows with the contrast, and the bound does not limit it.
        error += PAPER_LOW * stats.fringes * min(stats.fringes / STRONG_FRINGES, 1)
    return error / (contrast + _mean_square_phase(stats, options))


def _mean_square_phase(stats: Statistics, options: Options) -> float:
    """From an absorbing object's shadow, less the part that the flat's drift could explain."""
    ratio = float(options.factors[0, 0].real)
    return max(stats.shadow - (2 * DRIFT) ** 2, 0) / (2 * ratio) ** 2 if ratio else 0.0


def middle(choices: Sequence[Choice]) -> Choice:
    """The upper median of each weight, which is a value that one of the choices has."""
    numbers = np.sort([(*choice.alpha, choice.tv) for choice in choices], axis=0)
    *alpha, tv = numbers[len(choices) // 2].tolist()
    return Choice(tuple(alpha), tv)


def chosen(options: Options, choice: Choice) -> Options:
    """`options`, as if `choice` had been given."""
    low, high, beyond, *emptiness = choice.alpha
    return dataclasses.replace(
        options,
        alpha=((low, high, beyond), *options.alpha[1:]),
        emptiness=sum(emptiness),
        tv=choice.tv,
        follows_data=False,
    )


def choice_of(options: Options) -> Choice:
    levels = (*options.alpha[0], options.emptiness) if options.emptiness else options.alpha[0]
    return Choice(levels, options.tv)


def _rounded(value: float) -> float:
    if value < 1e-9:
        return 0.0
    power = math.floor(math.log10(value))
    step = min(STEPS, key=lambda step: abs(math.log(step * 10**power / value)))
    return float(f"{step}e{power}")
