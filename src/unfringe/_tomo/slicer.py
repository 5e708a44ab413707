"""From a plan and the views to slices, one slab of rows at a time."""

import dataclasses
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._errors import InputError
from .._images.pixels import binned
from .._system import threads
from .._system.machine import require_memory
from .backprojection import BackProjection, slice_size
from .circle import beyond_the_circle
from .integrals import LineIntegrals
from .missing_rows import MissingRows
from .stage import Reconstruction
from .stripes import without_stripes

CONE_SLAB = 32  # slices, which share the rows that a cone needs beyond their own
BATCH = 32  # views that are moved together
LEAST_VIEWS = 12  # that can be split into odd and even ones


class Slab(NamedTuple):
    first: int  # its top row
    sinograms: np.ndarray  # (views, rows, cols), or whatever its `Slicing` makes the slices from


def slabs_of(rows: Sequence[int], height: int, done: Collection[int] = ()) -> list[dict[int, int]]:
    """The `rows` of each slab, by their position, without the positions that are `done`."""
    left = (item for item in enumerate(rows) if item[0] not in done)
    return [dict(slab) for _, slab in itertools.groupby(left, lambda item: item[1] // height)]


class Slicing(Protocol):
    size: int  # of a slice
    height: int  # of a slab
    memory: float

    def slab(self, row: int) -> Slab:
        """Read the one that has this row."""

    def slices(self, slab: Slab, rows: Sequence[int]) -> list[np.ndarray]: ...


def finite_slices(slicer: Slicing, slab: Slab, rows: Sequence[int]) -> list[np.ndarray]:
    with np.errstate(all="ignore"):
        return _finite(slicer.slices(slab, rows), rows)


def _finite(images: list[np.ndarray], rows: Sequence[int]) -> list[np.ndarray]:
    for row, image in zip(rows, images, strict=True):
        if not np.isfinite(np.einsum("ij->", image)):
            raise InputError(
                f"Slice {row} has overflowed. Look for huge values in the views, and make those "
                "NaN. If you gave a tiny weight as `denoise`, raise it."
            )
    return images


def slices_of(slicer: Slicing, rows: Sequence[int]) -> Iterator[np.ndarray]:
    for slab in slabs_of(rows, slicer.height):
        yield from finite_slices(slicer, slicer.slab(min(slab.values())), list(slab.values()))


class InMemory:
    """Slices that are made already, for these `rows`."""

    height, memory = 8, 1.0

    def __init__(self, slices: np.ndarray, rows: Sequence[int]) -> None:
        self._slices, self.size = dict(zip(rows, slices, strict=True)), slices.shape[1]

    def slab(self, row: int) -> Slab:
        return Slab(row, np.empty(0))

    def slices(self, slab: Slab, rows: Sequence[int]) -> list[np.ndarray]:
        return [self._slices[row] for row in rows]


class Slicer:
    """A slab has a row for each vector lane, and in a parallel beam no slice depends on the others.

    With `binning`, rows and voxels are the binned ones. `height` is another machine's lanes.
    """

    def __init__(
        self, integrals: LineIntegrals, plan: Reconstruction, binning: int = 1, height: int = 0
    ) -> None:
        from .._engines.kernels import LANES, Projector

        self._integrals, self.plan, self._binning = integrals, plan, binning
        cone = plan.cone and plan.cone.binned(binning)
        self.height = height or (CONE_SLAB if cone else LANES)
        self.count, self.width = (size // binning for size in integrals.shape)
        self._used, self._axis = np.arange(len(plan.views)), plan.axis
        if binning > 1:  # which needs fewer angles
            order = plan.angles.order
            self._used = order[:: max(1, len(order) // (2 * self.width))]
            self._axis = (plan.axis + 0.5) / binning - 0.5
        self._angles = angles = plan.angles[self._used]
        shifts = plan.shifts[self._used, 0] / binning
        self._missing = MissingRows(angles, shifts, self.count) if plan.displaced else None
        self.size = size = slice_size(angles, self._axis, self.width)
        self.memory = 1.3 * Projector.memory(len(angles), size)  # with slices that wait
        if cone:
            cone.require_room(size)
            rows = CONE_SLAB * 1.5 + 2 * cone.spread(np.array([0, self.count]), size / 2).max()
            self.memory += 4.0 * size * (rows * (2 * len(angles) + 2 * size) + CONE_SLAB * size)
        require_memory(self.memory, f"Slices of {size}×{size}", "Bin the scan.")
        scale = plan.scale * np.cos(np.radians(plan.tilt)) / binning  # for the columns' spacing
        self._back_project = BackProjection(
            angles, self._axis, self.width, plan.window, scale, cone=cone, count=self.count
        )

    def __reduce__(self) -> tuple[type, tuple[LineIntegrals, Reconstruction, int, int]]:
        """The projector's plans are made anew where it is unpickled."""
        return Slicer, (self._integrals, self.plan, self._binning, self.height)

    def slab(self, row: int) -> Slab:
        first = row // self.height * self.height
        return Slab(first, self.sinograms(self._back_project.rows_of(self._slab_from(first))))

    def sinograms(self, wanted: range) -> np.ndarray:
        """The views' first and last row stand in for those beyond them."""
        plan, binning, first = self.plan, self._binning, max(wanted.start, 0)
        rows = range(first * binning, min(wanted.stop, self.count) * binning)
        views, shifts = np.array(plan.views)[self._used], plan.shifts[self._used]
        if binning == 1 and not (plan.tilt or shifts.any()):
            sinograms = self._integrals.sinograms(views, shifts, 0.0, rows)
        else:  # which needs more rows than it gives
            sinograms = np.empty((len(views), len(rows) // binning, self.width), np.float32)
            for some in np.array_split(views.argsort(), -(-len(views) // BATCH)):  # as in the file
                threads.heed_stop()
                moved = self._integrals.sinograms(views[some], shifts[some], plan.tilt, rows)
                small = binned(moved.reshape(-1, moved.shape[2]), binning)
                sinograms[some] = small.reshape(len(moved), -1, self.width)
        if plan.offsets.any():
            sinograms -= plan.offsets[self._used, None, None].astype(np.float32)
        if self._missing:
            for k in range(sinograms.shape[1]):
                self._missing.fill(sinograms[:, k], first + k)
        if sinograms.shape[1] < len(wanted):
            return sinograms.take(np.subtract(wanted, first), axis=1, mode="clip")
        return sinograms

    def slices(self, slab: Slab, rows: Sequence[int]) -> list[np.ndarray]:
        """The slab is used up."""
        places = [row - slab.first for row in rows]
        images = self._images(slab.sinograms, self._slab_from(slab.first), places)
        return [images[k] for k in places]

    def parts(self, rows: range) -> Iterator[list[np.ndarray]]:
        """Their slices, some at a time. A cone's last bits depend on the `rows` as a whole."""
        most = 3 * CONE_SLAB // 2 if self.plan.cone else self.height
        return (self._part(rows[k : k + most]) for k in range(0, len(rows), most))

    def _part(self, rows: range) -> list[np.ndarray]:
        sinograms = self.sinograms(self._back_project.rows_of(rows))
        with np.errstate(all="ignore"):
            return _finite(list(self._images(sinograms, rows, range(len(rows)))), rows)

    def _slab_from(self, first: int) -> range:
        return range(first, min(first + self.height, self.count))

    def _images(self, sinograms: np.ndarray, own: range, wanted: Sequence[int]) -> np.ndarray:
        places = range(sinograms.shape[1]) if self.plan.cone else wanted

        def clean(k: int) -> None:
            one = np.ascontiguousarray(sinograms[:, places[k]])
            sinograms[:, places[k]] = without_stripes(one, self._angles, self._axis)

        threads.each(clean, len(places) * self.plan.rings, threads.thread_count())
        return self._back_project(sinograms, own)

    def block(
        self, rows: range, down: range | None = None, across: range | None = None
    ) -> np.ndarray:
        """Beyond the slices' circle, it goes on as it is at the circle's rim."""
        down, across = down or range(self.size), across or range(self.size)
        block = np.empty((len(rows), len(down), len(across)), np.float32)
        for part, image in zip(block, itertools.chain.from_iterable(self.parts(rows)), strict=True):
            part[:] = beyond_the_circle(image)[down.start : down.stop, across.start : across.stop]
        return block

    def middle(self, height: int, side: int, row: int | None = None) -> np.ndarray:
        """A `block` of up to that many voxels around the axis, at that row or the middle one."""
        height, side = min(height, self.count), min(side, self.size)
        top = (
            (self.count - height) // 2
            if row is None
            else min(max(row - height // 2, 0), self.count - height)
        )
        across = range((self.size - side) // 2, (self.size + side) // 2)
        return self.block(range(top, top + height), across, across)


def halves_of(
    integrals: LineIntegrals,
    plan: Reconstruction,
    most: tuple[int, int],
    option: str,
    row: int | None = None,
) -> list[np.ndarray]:
    """A block within the slices' circle, from the odd and from the even views in the order of
    their angles. `most` limits its height and side. `option` is the one that needs it."""
    if len(plan.views) < LEAST_VIEWS:
        raise InputError(
            f"`{option}` needs at least {LEAST_VIEWS} views, to split them. Leave it out."
        )
    order, slicers = plan.angles.order, []
    for half in (order[::2], order[1::2]):
        own = {name: getattr(plan, name)[half] for name in ("angles", "offsets", "shifts")}
        views = [plan.views[k] for k in half]
        slicers.append(Slicer(integrals, dataclasses.replace(plan, views=views, **own)))
    side = max(2, min(most[1], *(int(0.7 * slicer.size) for slicer in slicers)))
    return [slicer.middle(most[0], side, row) for slicer in slicers]
