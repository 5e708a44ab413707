"""Pixels that must not be believed: saturated ones, gaps, zingers, and hot or dead ones."""

import itertools

import numpy as np

from .pixels import CACHED, typical

REACH = 4  # a zinger is judged against the pixels up to this far away
LEAST_EXCESS = 0.25  # of the beam; a fainter zinger does little harm, and may be a fringe
ROUNDS = 4  # each removes the part of a streak that is within reach
MOST_CANDIDATES = 5000  # in a frame; more than that are fringes


def mark_saturated(image: np.ndarray, dtype: str) -> None:
    """Set to NaN what a detector writes for "no value" or "too much": its largest number.

    That is the type's, or that of a converter with fewer bits, which shows by being hit repeatedly.
    """
    top = float(np.fmax.reduce(image, axis=None))
    if not 127 <= top < np.inf:
        return
    kind = np.dtype(dtype or "f4")
    is_types = kind.kind in "iu" and top == float(np.float32(np.iinfo(kind).max))
    if is_types or (top >= 1023 and any(top == np.float32(2**bits - 1) for bits in range(10, 33))):
        hit = image == top
        if is_types or np.count_nonzero(hit) >= 4:  # noise rarely repeats its maximum so often
            image[hit] = np.nan


def isolated_peaks(image: np.ndarray, above: float, ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """The pixels over `above` that exceed all eight neighbours by `ratio`."""
    candidates = image > above
    candidates[1:] &= ~(image[1:] <= ratio * image[:-1])  # this alone leaves few
    rows, cols = np.divmod(np.flatnonzero(candidates), image.shape[1])
    for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)):
        near = (
            np.clip(rows + down, 0, len(image) - 1),
            np.clip(cols + across, 0, image.shape[1] - 1),
        )
        itself = (near[0] == rows) & (near[1] == cols)
        stands_out = itself | ~(image[rows, cols] <= ratio * image[near])
        rows, cols = rows[stands_out], cols[stands_out]
    return rows, cols


def _corners(image: np.ndarray, beam: float) -> tuple[np.ndarray, np.ndarray]:
    """Bright pixels that rise suddenly from above and from the left, as a zinger's corner does."""
    width, pixels, least = image.shape[1], image.ravel(), np.float32(LEAST_EXCESS * beam)
    parts = []
    with np.errstate(invalid="ignore"):
        for start in range(0, len(pixels), CACHED):
            bright = start + np.flatnonzero(pixels[start : start + CACHED] > beam + least)
            parts.append(
                bright[
                    (bright < width)
                    | ~(pixels[bright] - pixels.take(bright - width, mode="wrap") <= least)
                ]
            )
    found = np.concatenate(parts)
    values, excess = pixels[found], np.zeros(len(found), np.float32)
    keep = (found % width == 0) | ~(values - pixels[found - 1] <= least)
    found, values, excess = found[keep], values[keep], excess[keep]
    for step in (1, -1, width, -width):  # it must not be the mere continuation of a slope
        near, far = (pixels.take(found + k * step, mode="wrap") for k in (1, 2))
        excess = np.fmax(excess, values - near - 2 * abs(near - far))
    keep = np.flatnonzero(excess > least / 2)
    return np.divmod(found[keep[np.argsort(-excess[keep])[:MOST_CANDIDATES]]], width)


def _blocks(excess: np.ndarray, least: float) -> np.ndarray:
    """In each patch, a block of up to 3×3 from the middle pixel on that is a step above its rim."""
    patches = excess.reshape(len(excess), 2 * REACH + 1, 2 * REACH + 1)
    found = np.zeros(patches.shape, bool)
    for rows, cols in itertools.product((1, 2, 3), repeat=2):
        around = patches[:, REACH - 1 : REACH + rows + 1, REACH - 1 : REACH + cols + 1]
        inner = np.zeros((rows + 2, cols + 2), bool)
        inner[1:-1, 1:-1] = True
        rim = around[:, ~inner]
        step = around[:, inner].min(axis=1) - rim.max(axis=1)
        found[
            step > least + 1.5 * np.ptp(rim, axis=1), REACH : REACH + rows, REACH : REACH + cols
        ] = 1
    return found.reshape(excess.shape)


def zingers(image: np.ndarray, beam: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The pixels of zingers and hot spots: single ones, clusters and short streaks.

    Optics only moves light, so a focus lies among fringes of like strength, and falls off
    gradually. A zinger adds light: it is far above the local spread, or it ends in a step. The
    ratios are from trials with zingers and with the foci of strong lenses.
    """
    rows, cols = _corners(image, beam)
    if not rows.size:
        return rows, cols
    offsets = np.arange(-REACH, REACH + 1)
    down, across = (
        rows[:, None] + offsets.repeat(len(offsets)),
        cols[:, None] + np.tile(offsets, len(offsets)),
    )
    # Past the border, the patch goes on at its other end, so that no pixel counts twice.
    for index, size in zip((down, across), image.shape, strict=True):
        index += len(offsets) * ((index < 0) * 1 - (index >= size))
        np.clip(index, 0, size - 1, out=index)
    patches = image[down, across]
    known = np.isfinite(patches)
    middle = np.sort(patches, axis=1)[np.arange(len(rows)), (known.sum(axis=1) - 1) // 2]
    excess = np.where(known, patches - middle[:, None], 0)
    peak, spread = (
        image[rows, cols] - middle,
        np.sort(abs(excess), axis=1)[:, 3 * excess.shape[1] // 4],
    )
    core = excess > peak[:, None] / 2
    around = np.where(core, 0, abs(excess)).max(axis=1, initial=0)
    stands_out = (peak > 10 * spread) & (peak > -5 * excess.min(axis=1, initial=0))
    steps = (np.where(core, excess, np.inf).min(axis=1, initial=np.inf) > 3 * around) & (
        core.mean(axis=1) < 0.35
    )
    is_zinger = (peak > LEAST_EXCESS * beam) & (stands_out | steps)
    least = np.where(stands_out, np.minimum(5 * spread + 0.05 * beam, peak / 2), peak / 2)
    hit = is_zinger[:, None] & (excess > least[:, None])
    hit |= _blocks(excess, 2 * LEAST_EXCESS * beam)
    return down[hit], across[hit]


def mark_zingers(image: np.ndarray, beam: float) -> None:
    """Set the zingers to NaN. A long streak takes several rounds."""
    for _ in range(ROUNDS):
        if not (found := zingers(image, beam))[0].size:
            break
        image[found] = np.nan


def without_defects(flat: np.ndarray, dark: np.ndarray | None) -> np.ndarray:
    """A dark-corrected flat, with NaN at the pixels that are dead, weak or hot."""
    level = typical(flat)
    good = np.where(np.isfinite(flat) & (flat > max(1e-3 * level, 0)), flat, np.nan)
    # From trials: a beam's own structure stays within these ratios between neighbouring pixels.
    defects = [isolated_peaks(good, 0, 1.6), isolated_peaks(1 / good, 0, 2.0)]
    defects.append(zingers(good, 1.3 * level))
    if dark is not None:
        defects.append(zingers(dark - typical(dark) + 0.4 * level, 0.4 * level))
    for defect in defects:
        good[defect] = np.nan
    return good
