"""A quick check of a scan's Fresnel numbers, by the rings in the spectra of a few views."""

from collections.abc import Sequence

import numpy as np

from ..._findings import Finding, finding
from ..._images.filling import fill_holes
from ..._physics.rings import ring_correlation, ring_profile
from ..options import Options

SIDE = 1024  # pixels, of the middle that is looked at
SCALES = np.exp(np.arange(-400, 401) / 470)  # from 0.43 to 2.3
# From trials on random objects. Strong ones reach a correlation of 0.45 by chance. They also act as
# lenses, which moves their rings outwards by up to a tenth, and blurs them.
CLEAR, SHARP, LENS = 0.48, 0.7, 1.1
LOST = 0.4  # of the best correlation; the given number keeps more if it blurs little


def profiles_of(holograms: np.ndarray, options: Options) -> list[np.ndarray]:
    middle = tuple(slice(max((n - SIDE) // 2, 0), (n + SIDE) // 2) for n in options.shape)
    profiles = []
    for hologram, fresnel in zip(holograms, options.fresnel, strict=True):
        image = hologram[middle].copy()
        if (holes := ~np.isfinite(image)).all() or np.isinf(fresnel).any():
            image, fresnel = np.ones_like(image), np.ones(2)  # which has no rings
        elif holes.any():
            fill_holes(image, holes)
        profiles.append(ring_profile(image, fresnel))
    return profiles


def misfocus(views: Sequence[list[np.ndarray]], options: Options) -> Finding | None:
    """Whether the `profiles_of` some views clearly fit another Fresnel number."""
    for j, (fresnel, factor) in enumerate(zip(options.fresnel, options.factors[:, 0], strict=True)):
        profiles = [view[j] for view in views if view[j].size]
        if not profiles:
            continue
        ratio = np.sign(fresnel[0]) * factor.real / factor.imag
        fits = ring_correlation(np.mean(profiles, axis=0), SCALES, ratio)
        best, scale = fits.max(), SCALES[fits.argmax()]
        by_a_lens = 1 < scale < LENS and best < SHARP
        if best > CLEAR and fits[len(SCALES) // 2] < LOST * best and not by_a_lens:
            which = f" at distance {j}" if options.count > 1 else ""
            return finding("out-of-focus", which=which, scale=scale)
    return None
