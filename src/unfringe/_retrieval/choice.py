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
from .options import Options
from .statistics import Statistics

DRIFT = 1e-3  # of the flat: the error that is left at the lowest frequencies
LEAST_NOISE = 1e-5  # variance; pixels that average the wave, and the like, err by as much
# The factors of order one that the argument leaves open, from trials on random objects.
TV, HIGH, HIGH_BESIDE_TV, EMPTINESS = 0.15, 3.0, 0.1, 0.12
LEAST_HIGH = 0.015  # per hologram, for the model's errors, which do not average out
PHASE_TRAVEL = 4  # a thick object climbs and descends at least twice its RMS phase across the field
STRONG_FRINGES = 0.02  # the fringes' variance from which an object is not weak
STEPS = (1, 1.5, 2, 3, 5, 7, 10)  # rounded so, views of one scan mostly share their filters


class Choice(NamedTuple):
    alpha: tuple[float, ...]  # low, high, beyond the aperture, and the weight of emptiness
    tv: float

    def __str__(self) -> str:
        """With marks, for a message."""
        levels = ", ".join(f"{level:g}" for level in self.alpha)
        return f"`alpha=({levels})`" + f" and `tv={self.tv:g}`" * bool(self.tv)


def choose(statistics: Statistics, options: Options) -> Choice:
    method, noise = options.method, max(statistics.noise, LEAST_NOISE)
    contrast = (
        statistics.fringes + noise
    )  # an object may hide anything that is fainter than the noise
    low = _rounded(_low(statistics, contrast, options))
    if method == "paganin":
        return Choice((low, 0.0, 0.0), 0.0)
    tv = options.tv
    if not options.tv_given and method == "nltikh":
        # It acts on the middle frequencies, where blurred noise has begun to fall. Fringes of
        # this contrast come from phase steps of like size, one Fresnel zone apart.
        mid_noise = math.sqrt(noise * max(statistics.pixel_noise, noise / 10))
        slope = math.sqrt(contrast * mean_fresnel(options.fresnel))
        slope += (
            PHASE_TRAVEL * math.sqrt(_mean_square_phase(statistics, options)) / max(options.shape)
        )
        tv = _rounded(TV * mid_noise / slope)
    factor, least = (HIGH_BESIDE_TV, LEAST_HIGH * options.count) if tv else (HIGH, PAPER_HIGH)
    high = _rounded(max(factor * noise / contrast, least))
    if method != "nltikh":
        return Choice((low, high, high), 0.0)
    levels: tuple[float, ...] = (low, high, beyond_the_aperture(options.count, high))
    if options.has_empty_bound:
        levels += (_rounded(min(EMPTINESS * math.sqrt(options.count * noise), 1)),)
    return Choice(levels, tv)


def _low(statistics: Statistics, contrast: float, options: Options) -> float:
    """What errs at low frequencies is the object's unknown part past the border, and the flat.

    The paper's level suits an object that fills the field. Empty background at the bound holds
    the flat's drift in check.
    """
    ratio = float(options.factors[0, 0].real)
    direct = options.method in ("paganin", "ict")  # they meet a bound only by clipping
    if ratio and direct:
        return 0.0  # they rest on the absorption
    error = PAPER_LOW * min(statistics.border, contrast) + DRIFT**2 * (
        direct or not options.has_empty_bound
    )
    if options.method == "ctf" and options.has_empty_bound:
        # The linear model's own error grows with the contrast, and the bound does not hold it.
        error += PAPER_LOW * statistics.fringes * min(statistics.fringes / STRONG_FRINGES, 1)
    return min(error / (contrast + _mean_square_phase(statistics, options)), 10 * PAPER_LOW)


def _mean_square_phase(statistics: Statistics, options: Options) -> float:
    """The mean square of the phase, as far as the shadow of an absorbing object shows it."""
    ratio = float(options.factors[0, 0].real)
    return max(statistics.shadow - (2 * DRIFT) ** 2, 0) / (2 * ratio) ** 2 if ratio else 0.0


def middle(choices: Sequence[Choice]) -> Choice:
    """Each number's median, which is one of its values."""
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
    return Choice((*options.alpha[0], *[options.emptiness] * bool(options.emptiness)), options.tv)


def _rounded(value: float) -> float:
    if value < 1e-9:
        return 0.0
    power = math.floor(math.log10(value))
    step = min(STEPS, key=lambda step: abs(math.log(step * 10**power / value)))
    return float(f"{step}e{power}")
