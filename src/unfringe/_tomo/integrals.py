"""A scan's views as line integrals, with each view's offset levelled."""

from collections.abc import Sequence

import numpy as np

from .._errors import InputError, note, warn
from .._images.filling import fill_holes
from .._images.pixels import without_defects
from .._images.stack import ALL_ROWS, Exposures, mean_of

BORDER = 0.04  # of the width: the columns on each side that may be empty
FLAT_SIDE = 0.08  # of the object's range: how much an empty side may vary


class LineIntegrals:
    """Phase images as they are, or −log(transmission) of a raw scan that has flats."""

    def __init__(self, source: Exposures) -> None:
        self._frames, self.raw = source.frames, bool(source.flats)
        self.shape = source.frames.shape
        if self.raw:
            self._dark = (
                mean_of(source.darks) * source.dark_scale
                if source.darks
                else np.zeros(source.frames.shape, "f4")
            )
            flats = np.mean([mean_of(series) for _, series in source.flats], axis=0)
            self._flat = without_defects(flats - self._dark, None)

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        image = self._frames.read(view, rows)
        if self.raw:
            with np.errstate(divide="ignore", invalid="ignore"):
                image = -np.log((image - self._dark[rows]) / self._flat[rows])
        if (holes := ~np.isfinite(image)).any():
            if rows == ALL_ROWS and holes.mean() > 0.5:
                raise InputError(f"{self._frames.name(view)} is mostly NaN or Inf.")
            fill_holes(image, holes)
        return image


def survey(
    integrals: LineIntegrals, views: Sequence[int]
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Read each view once. Return the readable ones, their column means and rows' contrast."""
    readable, profiles, contrast = [], [], 0.0
    for view in views:
        try:
            image = integrals.read(view)
        except InputError as error:
            warn(f"View {view} is left out. {error}")
            continue
        readable.append(view)
        profiles.append(image.mean(axis=0))
        contrast = contrast + image.std(axis=1)
    if len(readable) < 3:
        raise InputError(
            f"Only {len(readable)} view(s) can be used. Slices need a scan of many angles."
        )
    return readable, np.array(profiles), np.asarray(contrast)


def offsets_of(profiles: np.ndarray, forced: bool) -> np.ndarray:
    """Each view's level in the empty beam beside the object, or zeros if there is none."""
    width = max(2, round(BORDER * profiles.shape[1]))
    sides = [profiles[:, :width], profiles[:, -width:]]
    extent = FLAT_SIDE * np.ptp(profiles, axis=1)
    empty = [side for side in sides if forced or np.mean(np.ptp(side, axis=1) <= extent) > 0.6]
    levels = np.array([side.mean(axis=1) for side in empty])
    if len(empty) == 2 and not forced and np.median(abs(levels[0] - levels[1]) - 4 * extent) > 0:
        levels = levels[[np.abs(levels).mean(axis=1).argmin()]]  # the other side lies in the object
    if not empty:
        note("Neither side of the views is empty, so their offsets were not levelled.")
    return levels.mean(axis=0) if empty else np.zeros(len(profiles))
