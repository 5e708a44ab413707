"""A scan's views as line integrals, and one pass over them all."""

import collections
import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from .._errors import InputError, cause_of, listed, marked
from .._findings import Findings
from .._images.defects import mark_zingers
from .._images.filling import fill_holes
from .._images.pixels import typical
from .._images.stack import Stack
from .._operators.shift import Shift
from .._system import threads

STRIPS = 16
SMALL = 2**16  # pixels of a view, up to which threads would only wait for each other
Decode = Callable[[int], np.ndarray]  # gives a whole view


class Cache(Protocol):
    def rows(self, view: int, rows: range, whole: Decode) -> np.ndarray: ...

    def slab(self, views: np.ndarray, rows: range) -> np.ndarray | None:
        """None unless it holds all of them."""


class LineIntegrals:
    """Phase or absorption images as they are, or the negative logarithm of `transmission`.

    Zingers and holes are judged and filled in whole views, so that rows do not depend on which
    others are read. A few rows are read by themselves only `in_parts`, and if they have no hole.
    """

    def __init__(
        self,
        frames: Stack,
        transmission: Decode | None,
        in_parts: bool,
        cache: Cache | None,
        numbers: Sequence[int] = (),
    ) -> None:
        """`numbers` are the views' in the raw scan, if they are only some of its views."""
        self.numbers = numbers or range(len(frames))
        self._frames, self._transmission, self.shape = frames, transmission, frames.shape
        self._in_parts, self._cache = in_parts and transmission is None, cache
        self._filled: dict[int, np.ndarray] = {}  # the share of each row, for views with holes

    def listed(self, views: Iterable[int]) -> str:
        """For a message."""
        return listed(self.numbers[view] for view in sorted(views))

    def read(self, view: int, rows: range | None = None) -> np.ndarray:
        rows = rows or range(self.shape[0])
        window, whole = slice(rows.start, rows.stop), len(rows) == self.shape[0]
        if self._in_parts and not whole:
            part = self._frames.read(view, (window, slice(None)))
            if np.isfinite(part).all():
                return part
        if self._cache is None or (self._in_parts and whole):
            return self._decoded(view)[window]
        return self._cache.rows(view, rows, self._decoded)

    def upright(
        self, view: int, shift: np.ndarray, tilt: float = 0.0, rows: range | None = None
    ) -> np.ndarray:
        """With its `shift` and the axis's `tilt` undone."""
        read = functools.partial(self.read, view)
        return Shift(self.shape, shift, tilt).rows(read, rows or range(self.shape[0]))

    def sinograms(
        self, views: np.ndarray, shifts: np.ndarray, tilt: float, rows: range
    ) -> np.ndarray:
        """These rows of many `upright` views, in a new array."""
        move = Shift(self.shape, shifts, tilt)
        if (slab := self._slab(views, move.needs(rows))) is not None:
            return move.rows(lambda _: slab, rows)
        out = np.empty((len(views), len(rows), self.shape[1]), np.float32)
        for part, view, shift in zip(out, views.tolist(), shifts, strict=True):
            threads.heed_stop()
            part[:] = self.upright(view, shift, tilt, rows)
        return out

    def _slab(self, views: np.ndarray, rows: range) -> np.ndarray | None:
        """If one read gives it."""
        if not self._in_parts:
            return self._cache.slab(views, rows) if self._cache else None
        if (slab := self._frames.slab(views, slice(rows.start, rows.stop))) is not None:
            with np.errstate(all="ignore"):
                sums = np.einsum("kij->k", slab)
            for k in np.flatnonzero(~np.isfinite(sums)):
                slab[k] = self.read(int(views[k]), rows)
        return slab

    def gaps(self, views: Sequence[int]) -> list[int]:
        """The rows that are mostly filled in, over these views. They must have been read whole."""
        shares = sum((self._filled.get(view, 0) for view in views), np.zeros(self.shape[0]))
        return np.flatnonzero(shares > len(views) / 2).tolist()

    def _decoded(self, view: int) -> np.ndarray:
        if self._transmission is None:
            image = self._frames.read(view)
        else:
            if (beam := typical(image := self._transmission(view), 0.98)) > 0:
                mark_zingers(image, beam)
            with np.errstate(divide="ignore", invalid="ignore"):
                image = -np.log(image)
        if not np.isfinite(image).all():
            holes = ~np.isfinite(image)
            if holes.mean() > 0.5:
                raise InputError(f"{self._frames.name(view)} is mostly NaN, Inf or without light.")
            self._filled[view] = holes.mean(axis=1, dtype=np.float32)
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

    @property
    def levers(self) -> np.ndarray:
        """Each strip's distance from the middle column."""
        edges = strip_edges(width := self.columns.shape[1])
        return (edges[1:] + edges[:-1] - width) / 2

    @functools.cached_property
    def turning(self) -> np.ndarray:
        """How much is seen to turn in each row. Neighbours share that, but not their noise."""
        mean, turning = self.strips.mean(axis=0), np.zeros(self.strips.shape[1])
        for pair in pairwise(self.strips):
            a, b = (np.diff(strips - mean, axis=1) for strips in pair)
            turning += np.sum(a * b, axis=1)
        return turning

    @property
    def is_turning(self) -> bool:
        """Whether the views differ by more than their noise, as a centred cylinder's do not."""
        steps = np.diff(self.strips)
        noise = steps.var(axis=0).sum() / 2 + 1e-8 * np.sum(steps[0] ** 2)  # or the rounding
        return bool(self.turning.sum() > len(self.views) * noise)

    def busy_row(self) -> int:
        """The middle row, unless much more of the sample is seen to turn at another."""
        from scipy.ndimage import uniform_filter1d

        turning = uniform_filter1d(self.turning, 24, mode="constant")
        middle = len(turning) // 2
        return middle if turning[middle] > 0.2 * turning.max() else int(turning.argmax())

    def row_shares(self) -> np.ndarray:
        """Of attention: a quarter each for what turns and for what stands, and half for all."""
        parts = self.turning.clip(0), self.strips.mean(axis=0).var(axis=1, dtype=float)
        return np.sum([x / (x.sum() or 1) for x in parts], axis=0) / 4 + 0.5 / len(self.turning)


def strip_edges(width: int) -> np.ndarray:
    return np.linspace(0, width, min(STRIPS, width) + 1).round().astype(int)


def survey(integrals: LineIntegrals, views: Sequence[int], findings: Findings) -> Survey:
    (height, width), faults = integrals.shape, {}
    edges, columns = strip_edges(width), np.empty((len(views), width), "f4")
    strips = np.empty((len(views), height, len(edges) - 1), "f4")

    def look(k: int) -> None:
        try:
            image = integrals.read(views[k])
        except InputError as error:
            faults[k] = error
        else:
            columns[k] = image.mean(axis=0)
            strips[k] = np.add.reduceat(image, edges[:-1], axis=1) * (strips.shape[2] / width)

    threads.each(look, len(views), threads.thread_count() if height * width > SMALL else 1)
    alike = collections.defaultdict(list)
    for k in sorted(faults):
        alike[cause_of(marked(faults[k]))].append(k)
    for some in alike.values():
        which = integrals.listed(views[k] for k in some)
        who = f"{len(some)} views ({which}) are" if len(some) > 1 else f"View {which} is"
        findings.add("view-left-out", views=who, cause=marked(faults[some[0]]))
    kept = [k for k in range(len(views)) if k not in faults]
    readable = [views[k] for k in kept]
    if len(readable) < 3:
        raise InputError(
            f"Only {len(readable)} view(s) can be used. Slices need a scan of many angles."
        )
    return Survey(readable, *((columns[kept], strips[kept]) if faults else (columns, strips)))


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
