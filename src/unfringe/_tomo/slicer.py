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
from .coverage import from_the_widest_gap
from .integrals import LineIntegrals
from .missing_rays import MissingRays
from .projector import beyond_the_circle
from .stage import Reconstruction
from .straightening import straight_rows
from .stripes import without_stripes

SLAB = 8  # rows that are read together
LEAST_VIEWS = 12  # that can be split into odd and even ones


class Slab(NamedTuple):
    first: int  # its top row
    sinograms: np.ndarray  # (rows, views, cols)


def slabs_of(
    rows: Sequence[int], done: Collection[int] = (), height: int = SLAB
) -> list[dict[int, int]]:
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


def slices_of(slicer: Slicing, rows: Sequence[int]) -> Iterator[np.ndarray]:
    for slab in slabs_of(rows, height=slicer.height):
        yield from slicer.slices(slicer.slab(min(slab.values())), list(slab.values()))


class Slicer:
    """A row is read with its whole slab and made with its neighbour, whichever are asked for. So
    its slice is the same to the bit. With `binning`, rows and voxels are the binned ones."""

    height = SLAB

    def __init__(self, integrals: LineIntegrals, plan: Reconstruction, binning: int = 1) -> None:
        self._integrals, self.plan, self._binning = integrals, plan, binning
        self.count, self._width = (size // binning for size in integrals.shape)
        self._used, self._axis = np.arange(len(plan.views)), plan.axis
        if binning > 1:  # which needs fewer angles
            order = np.argsort(from_the_widest_gap(plan.angles), kind="stable")
            self._used = order[:: max(1, len(order) // (2 * self._width))]
            self._axis = (plan.axis + 0.5) / binning - 0.5
        self._angles = angles = plan.angles[self._used]
        shifts, shape = plan.shifts[self._used] / binning, (self.count, self._width)
        self._missing = MissingRays(angles, shifts, shape) if plan.displaced else None
        self.size = size = slice_size(angles, self._axis, self._width)
        self.memory = 4.0 * SLAB * size * (3 * size + 6 * len(angles))
        require_memory(self.memory, f"Slices of {size}×{size}", "Bin the scan.")
        scale = plan.scale * np.cos(np.radians(plan.tilt)) / binning  # for the columns' spacing
        self._back_project = BackProjection(angles, self._axis, self._width, plan.window, scale)

    def __reduce__(self) -> tuple[type, tuple[LineIntegrals, Reconstruction, int]]:
        """The projector's plans are made anew where it is unpickled."""
        return Slicer, (self._integrals, self.plan, self._binning)

    def slab(self, row: int) -> Slab:
        plan, first, binning = self.plan, row // SLAB * SLAB, self._binning
        rows = range(first * binning, min(first + SLAB, self.count) * binning)
        sinograms = np.empty((len(rows) // binning, len(self._used), self._width), np.float32)
        for place, k in enumerate(self._used):
            threads.heed_stop()
            part = straight_rows(self._integrals, plan.views[k], rows, plan.tilt, plan.shifts[k])
            np.subtract(binned(part, binning), np.float32(plan.offsets[k]), out=sinograms[:, place])
        if self._missing:
            for place, sinogram in enumerate(sinograms, first):
                self._missing.fill(sinogram, place)
        return Slab(first, sinograms)

    def slices(self, slab: Slab, rows: Sequence[int]) -> list[np.ndarray]:
        pairs, images = sorted({row // 2 * 2 for row in rows}), {}

        def reconstruct(k: int) -> None:
            both = list(slab.sinograms[pairs[k] - slab.first :][:2])
            if self.plan.rings:
                both = [without_stripes(x, self._angles, self._axis) for x in both]
            images[pairs[k]], images[pairs[k] + 1] = self._back_project(both[0], both[-1])

        threads.each(reconstruct, len(pairs), threads.thread_count())
        return [images[row] for row in rows]

    def block(
        self, rows: range, down: range | None = None, across: range | None = None
    ) -> np.ndarray:
        """Beyond the slices' circle, it goes on as it is at the circle's rim."""
        down, across = down or range(self.size), across or range(self.size)
        block = np.empty((len(rows), len(down), len(across)), np.float32)
        for part, image in zip(block, slices_of(self, rows), strict=True):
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
    order, slicers = np.argsort(from_the_widest_gap(plan.angles), kind="stable"), []
    for half in (order[::2], order[1::2]):
        own = {name: getattr(plan, name)[half] for name in ("angles", "offsets", "shifts")}
        views = [plan.views[k] for k in half]
        slicers.append(Slicer(integrals, dataclasses.replace(plan, views=views, **own)))
    side = max(2, min(most[1], *(int(0.7 * slicer.size) for slicer in slicers)))
    return [slicer.middle(most[0], side, row) for slicer in slicers]
