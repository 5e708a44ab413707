"""A scan's views as line integrals, and one pass over them all."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._errors import InputError, marked, warn
from .._images.defects import mark_specks
from .._images.filling import fill_holes
from .._images.pixels import typical
from .._images.stack import WHOLE, Stack, Window

STRIPS = 16


class LineIntegrals:
    """Phase or absorption images as they are, and `intensities` as their negative logarithm."""

    def __init__(self, frames: Stack, intensities: bool, spool: Any = None) -> None:
        self._frames, self._intensities, self.shape = frames, intensities, frames.shape
        self._spool = spool

    def read(self, view: int, rows: range | None = None) -> np.ndarray:
        if self._spool is not None:
            return self._spool.rows(view, rows or range(self.shape[0]), self._decoded)
        return self._decoded(view, (slice(rows.start, rows.stop), slice(None)) if rows else WHOLE)

    def _decoded(self, view: int, window: Window = WHOLE) -> np.ndarray:
        image = self._frames.read(view, window)
        if self._intensities:
            if (beam := typical(image, 0.98)) > 0:
                mark_specks(image, beam)
            with np.errstate(divide="ignore", invalid="ignore"):
                image = -np.log(image)
        if (holes := ~np.isfinite(image)).any():
            if window == WHOLE and holes.mean() > 0.5:
                raise InputError(f"{self._frames.name(view)} is mostly NaN, Inf or without light.")
            fill_holes(image, holes)
        return image


@dataclass(frozen=True)
class Survey:
    views: list[int]  # that could be read
    columns: np.ndarray  # (views, cols): the mean of each
    strips: np.ndarray  # (views, rows, strips): each row's mean in each of a few upright strips

    @property
    def rows(self) -> np.ndarray:
        return self.strips.mean(axis=2)


def strip_edges(width: int) -> np.ndarray:
    return np.linspace(0, width, min(STRIPS, width) + 1).round().astype(int)


def survey(integrals: LineIntegrals, views: Sequence[int]) -> Survey:
    readable: list[int] = []
    height, width = integrals.shape
    edges, columns = strip_edges(width), np.empty((len(views), width), "f4")
    strips = np.empty((len(views), height, len(edges) - 1), "f4")
    for view in views:
        try:
            image = integrals.read(view)
        except InputError as error:
            warn(f"View {view} is left out. {marked(error)}")
            continue
        columns[len(readable)] = image.mean(axis=0)
        for k, (left, right) in enumerate(pairwise(edges)):
            strips[len(readable), :, k] = image[:, left:right].sum(axis=1) * strips.shape[2] / width
        readable.append(view)
    if len(readable) < 3:
        raise InputError(
            f"Only {len(readable)} view(s) can be used. Slices need a scan of many angles."
        )
    return Survey(readable, columns[: len(readable)], strips[: len(readable)])


def look_like_intensities(images: Sequence[np.ndarray]) -> bool:
    """Line integrals are near 0 beside the sample, or else rise from there. Intensities are well
    above 0, and the sample lowers them."""
    stack = np.array(images)
    known = stack[np.isfinite(stack)]
    if not known.size or np.quantile(known, 0.01) < 0:
        return False
    profile = np.nan_to_num(stack, nan=known.mean(), posinf=known.mean()).mean(axis=(0, 1))
    width = max(1, len(profile) // 25)
    darker, brighter = sorted((profile[:width].mean(), profile[-width:].mean()))
    return bool(brighter > 0.98 * profile.mean() and darker > 0.05 * brighter)
