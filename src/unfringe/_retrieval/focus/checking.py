"""A quick check of a scan's Fresnel numbers, by the rings in the spectra of a few views."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._findings import Finding, Findings, finding
from ..._images.filling import fill_holes
from ..._physics.rings import ring_correlation, ring_profile
from ..options import Options
from .refining import find_focus

SIDE = 1024  # pixels, of the middle that is looked at
SCALES = np.exp(np.arange(-400, 401) / 470)  # from 0.43 to 2.3
# From trials on random objects. Strong ones reach a correlation of 0.45 by chance. They also act as
# lenses, which moves their rings outwards by up to a tenth, and blurs them.
CLEAR, SHARP, LENS = 0.48, 0.7, 1.1
LOST = 0.4  # of the best correlation; the given number keeps more if it blurs little
# Fainter rings, or a smaller error, are only a suspicion, which a search must confirm.
FAINT, MAX_ERROR = 0.33, 0.04


class FocusCheck(NamedTuple):
    is_possible: bool
    finding: Finding | None = None


def profiles_of(holograms: np.ndarray, options: Options) -> list[np.ndarray]:
    middle = tuple(slice(max((n - SIDE) // 2, 0), (n + SIDE) // 2) for n in options.shape)
    profiles = []
    for hologram, fresnel in zip(holograms, options.fresnel, strict=True):
        image = hologram[middle].copy()
        if (holes := ~np.isfinite(image)).all() or np.isinf(fresnel).any():
            image, fresnel = np.ones_like(image), np.ones(2)  # which has no rings
        elif holes.any():
            fill_holes(image, holes)
        profiles.append(ring_profile(image, fresnel, typical=True))
    return profiles


def check_focus(
    views: Sequence[list[np.ndarray]], options: Options, others: Callable[[], Iterable[np.ndarray]]
) -> FocusCheck:
    """Whether the `profiles_of` some views fit another Fresnel number. `others` are holograms."""
    is_possible = False
    for j, (fresnel, factor) in enumerate(zip(options.fresnel, options.factors[:, 0], strict=True)):
        profiles = [view[j] for view in views if view[j].size]
        if not profiles:
            continue
        ratio = np.sign(fresnel[0]) * factor.real / factor.imag
        fits = ring_correlation(np.mean(profiles, axis=0), SCALES, ratio)
        best, scale = fits.max(), SCALES[fits.argmax()]
        by_a_lens = 1 < scale < LENS and best < SHARP
        is_wrong = best > CLEAR and fits[len(SCALES) // 2] < LOST * best and not by_a_lens
        error = abs(np.log(scale))
        if not is_wrong and best > FAINT and error > MAX_ERROR:
            if (found := _searched(others(), options, j, scale)) is None:
                continue
            scale, is_wrong = found, abs(np.log(found)) > MAX_ERROR
        if is_wrong:
            which = f" at distance {j}" if options.count > 1 else ""
            return FocusCheck(True, finding("out-of-focus", which=which, scale=scale))
        is_possible |= best > FAINT
    return FocusCheck(is_possible)


def _searched(views: Iterable[np.ndarray], options: Options, j: int, guess: float) -> float | None:
    """The factor that the first successful search finds for distance j, from the rings' `guess`."""
    fresnel = np.where(np.arange(options.count)[:, None] == j, options.fresnel * guess, np.inf)
    alone = dataclasses.replace(options, fresnel=fresnel, probe=None, callback=None)
    for holograms in views:
        if not (found := find_focus(holograms, alone, Findings(), quiet=True)).failure:
            return float(guess * found.scales[j])
    return None
