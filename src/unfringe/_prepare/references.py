"""Choosing and averaging flats and darks, so that no spoilt frame or pixel counts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError, listed
from .._findings import Finding, finding
from .._images.noise import SIGMAS_PER_MAD
from .._images.pixels import thumbnail, typical

CELLS = 96  # along each side, of the binned images that frames are compared by
# From trials: an outlier differs from the other frames by this many times the usual difference, and
# by at least these shares of the beam.
OUTLIER_RATIO = 5.0
FLAT_TOLERANCE, DARK_TOLERANCE = 0.02, 0.002


@dataclass(frozen=True)
class Reference:
    name: str
    read: Callable[[], np.ndarray]


def screened_darks(
    darks: Sequence[Reference], light: float, findings: list[Finding]
) -> list[Reference]:
    """`light` is the level of lit frames. A dark is lit if it is a tenth of the way up to that
    from the darkest."""
    if len(darks) < 2:
        return list(darks)
    small, faults = _thumbnails(darks)
    levels = {k: typical(image) for k, image in small.items() if np.nanmax(image) > 0}
    lowest = min(levels.values(), default=0.0)
    faults |= {
        k: "lit" for k, level in levels.items() if level - lowest > 0.1 * (light - lowest) > 0
    }
    rest = {k: image for k, image in small.items() if k not in faults}
    faults |= _outliers(rest, DARK_TOLERANCE * abs(light - lowest))
    return _kept(darks, faults, "darks", findings)


def screened_flats(
    series: Sequence[Sequence[Reference]], light: float, findings: list[Finding]
) -> list[list[Reference]]:
    """The flats are read after the dark, and `light` is the views' level."""
    flats = [flat for part in series for flat in part]
    if len(flats) < 2:
        return [list(part) for part in series]
    small, faults = _thumbnails(flats)
    levels = {k: typical(image) for k, image in small.items()}
    brightest = max(levels.values())
    # An unlit flat is well below both the brightest flat and the views. The shares are from trials.
    least = min(0.5 * brightest, max(0.4 * light, 0.05 * brightest))
    faults |= {k: "unlit" for k, level in levels.items() if level < least and brightest > 0}
    lone: dict[int, np.ndarray] = {}
    start = 0
    for part in series:
        own = [k for k in range(start, start + len(part)) if k not in faults and levels[k] > 0]
        start += len(part)
        if len(own) > 2:
            scale = np.median([levels[k] for k in own])
            faults |= _outliers({k: small[k] / scale for k in own}, FLAT_TOLERANCE)
        else:  # too few to vote; the other series can judge their shape, though not their level
            lone |= {k: small[k] / levels[k] for k in own}
    faults |= _outliers(lone, OUTLIER_RATIO * FLAT_TOLERANCE)
    kept = {id(flat) for flat in _kept(flats, faults, "flats", findings)}
    return [[flat for flat in part if id(flat) in kept] for part in series]


def _thumbnails(frames: Sequence[Reference]) -> tuple[dict[int, np.ndarray], dict[int, str]]:
    small, faults, errors = {}, {}, []
    for k, frame in enumerate(frames):
        try:
            image = thumbnail(frame.read(), CELLS)
        except InputError as error:
            errors.append(error)
            faults[k] = "unreadable"
            continue
        if np.isfinite(image).any():
            small[k] = image
        else:
            faults[k] = "saturated"
    if not small:
        raise errors[0] if errors else InputError(f"{frames[0].name} is saturated. Give another.")
    return small, faults


def _outliers(small: dict[int, np.ndarray], tolerance: float) -> dict[int, str]:
    """The frames that differ from the others' median, in more than a few cells."""
    if len(small) < 3:
        return {}
    images = np.nan_to_num(np.array(list(small.values())))
    differences = abs(images - np.median(images, axis=0)).reshape(len(images), -1)
    distances = np.quantile(differences, 0.99, axis=1)
    limit = max(tolerance, OUTLIER_RATIO * float(np.median(distances)))
    return {k: "unlike the others" for k, d in zip(small, distances, strict=True) if d > limit}


def _kept(
    frames: Sequence[Reference], faults: dict[int, str], what: str, findings: list[Finding]
) -> list[Reference]:
    for fault in dict.fromkeys(faults.values()):
        names = [frames[k].name for k in sorted(faults) if faults[k] == fault]
        values = {"count": len(names), "total": len(frames), "what": what, "fault": fault}
        findings.append(finding("references-left-out", names=listed(names), **values))
    return [frame for k, frame in enumerate(frames) if k not in faults]


def robust_mean(frames: Sequence[Reference]) -> np.ndarray:
    """Each pixel's mean, without its highest or lowest value where that is a zinger or a drop-out.

    Only one frame is held at a time. A pixel is NaN only if it is in every frame.
    """
    first = frames[0].read()
    if len(frames) == 1:
        return first
    total, count = np.zeros_like(first), np.full(first.shape, len(frames), np.float32)
    highest, lowest = first.copy(), first.copy()
    with np.errstate(invalid="ignore", divide="ignore"):
        for k, frame in enumerate(frames):
            image = frame.read() if k else first
            np.fmax(highest, image, out=highest)
            np.fmin(lowest, image, out=lowest)
            if not np.isfinite(image.sum()):
                unknown = ~np.isfinite(image)
                image[unknown], count[unknown] = 0, count[unknown] - 1
            total += image
        mean = total / count
        above, below = highest - mean, mean - lowest
        # Photon noise grows as the root of the level; a dark's may be below one count.
        scale = np.sqrt(np.fmax(mean / max(typical(mean), 1e-30), 1))
        usual = typical((above + below) / scale) / 2
        # For 10 frames, `usual` is 1.5 σ, and the limit 9 σ: far beyond any photon noise.
        limit = scale * np.float32(max(4 * SIGMAS_PER_MAD * usual, 0.02 * abs(typical(mean))))
        outliers = np.nonzero((np.maximum(above, below) > limit) & (count > 1))
        is_high = (above[outliers] >= below[outliers]) | (count[outliers] == 2)
        mean[outliers] = (
            total[outliers] - np.where(is_high, highest[outliers], lowest[outliers])
        ) / (count[outliers] - 1)
    return mean
