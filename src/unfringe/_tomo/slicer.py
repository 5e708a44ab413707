"""From a plan and the views to slices, one slab of rows at a time."""

import dataclasses
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._images.pixels import binned
from .._system import threads
from .._system.machine import require_memory
from .backprojection import BackProjection, slice_size, without_rings
from .coverage import from_the_widest_gap
from .integrals import LineIntegrals
from .projector import beyond_the_circle
from .resolution import Shells, shells
from .stage import Reconstruction
from .straightening import straight_rows

SLAB = 8  # rows that are read together
BLOCK = 64, 256  # the most rows, and voxels across, that the resolution is measured on


class Slab(NamedTuple):
    first: int  # its top row
    sinograms: np.ndarray  # (rows, views, cols)


def slabs_of(rows: Sequence[int], done: Collection[int] = ()) -> list[dict[int, int]]:
    """The `rows` of each slab, by their position, without the positions that are `done`."""
    left = (item for item in enumerate(rows) if item[0] not in done)
    return [dict(slab) for _, slab in itertools.groupby(left, lambda item: item[1] // SLAB)]


class Slicer:
    """A row is read with its whole slab and made with its neighbour, whichever are asked for. So
    its slice is the same to the bit."""

    def __init__(self, integrals: LineIntegrals, plan: Reconstruction) -> None:
        self._integrals, self.plan, width = integrals, plan, integrals.shape[1]
        self.size = size = slice_size(plan.angles, plan.axis, width)
        self.memory = 4.0 * SLAB * size * (3 * size + 6 * len(plan.angles))
        require_memory(
            self.memory,
            f"Slices of {size}×{size}",
            "Bin the scan.",
        )
        scale = plan.scale * np.cos(np.radians(plan.tilt))  # for the columns' wider spacing
        self._back_project = BackProjection(plan.angles, plan.axis, width, plan.window, scale)

    def __reduce__(self) -> tuple[type, tuple[LineIntegrals, Reconstruction]]:
        """The projector's plans are made anew where it is unpickled."""
        return Slicer, (self._integrals, self.plan)

    def slab(self, row: int) -> Slab:
        plan, (height, width) = self.plan, self._integrals.shape
        rows = range(row // SLAB * SLAB, min(row // SLAB * SLAB + SLAB, height))
        sinograms = np.empty((len(rows), len(plan.views), width), np.float32)
        for k, view in enumerate(plan.views):
            threads.heed_stop()
            part = straight_rows(self._integrals, view, rows, plan.tilt, plan.shifts[k])
            np.subtract(part, np.float32(plan.offsets[k]), out=sinograms[:, k])
        return Slab(rows.start, sinograms)

    def slices(self, slab: Slab, rows: Sequence[int]) -> list[np.ndarray]:
        pairs, images = sorted({row // 2 * 2 for row in rows}), {}

        def reconstruct(k: int) -> None:
            both = slab.sinograms[pairs[k] - slab.first :][:2]
            treated = [without_rings(x) if self.plan.rings else x for x in both]
            images[pairs[k]], images[pairs[k] + 1] = self._back_project(treated[0], treated[-1])

        threads.each(reconstruct, len(pairs), threads.thread_count())
        return [images[row] for row in rows]

    def __call__(self, rows: Sequence[int]) -> Iterator[np.ndarray]:
        for slab in slabs_of(rows):
            yield from self.slices(self.slab(min(slab.values())), list(slab.values()))


def sample_block(
    integrals: LineIntegrals, plan: Reconstruction, height: int, side: int, binning: int = 1
) -> np.ndarray:
    """The volume's middle, with up to that many binned voxels, and without the plan's scale.

    Beyond the slices' circle, it goes on as it is at the circle's rim.
    """
    total, width = integrals.shape
    count = min(height, total // binning) * binning
    rows = range((total - count) // 2, (total + count) // 2)
    # Binned views need fewer angles.
    used = np.argsort(from_the_widest_gap(plan.angles), kind="stable")
    used = used[:: max(1, len(used) * binning // (2 * width) if binning > 1 else 1)]
    sinograms = np.empty((count // binning, len(used), width // binning), np.float32)
    for place, k in enumerate(used):
        threads.heed_stop()
        part = straight_rows(integrals, plan.views[k], rows, plan.tilt, plan.shifts[k])
        sinograms[:, place] = binned(part, binning) - np.float32(plan.offsets[k])
    axis = (plan.axis + 0.5) / binning - 0.5
    back_project = BackProjection(plan.angles[used], axis, width // binning, plan.window)
    side = min(side, size := back_project.size)
    middle = slice((size - side) // 2, (size + side) // 2)
    block = np.empty((len(sinograms), side, side), np.float32)

    def reconstruct(k: int) -> None:
        both = [without_rings(x) if plan.rings else x for x in sinograms[2 * k : 2 * k + 2]]
        for row, image in enumerate(back_project(both[0], both[-1])[: len(both)]):
            block[2 * k + row] = beyond_the_circle(image)[middle, middle]

    threads.each(reconstruct, -(-len(block) // 2), threads.thread_count())
    return block


def halves_of(plan: Reconstruction, option: str) -> list[Reconstruction]:
    """For the odd and the even views, in the order of their angles. `option` needs them."""
    if len(plan.views) < 12:
        raise InputError(f"`{option}` needs at least 12 views, to split them. Leave it out.")
    order = np.argsort(from_the_widest_gap(plan.angles), kind="stable")
    return [
        dataclasses.replace(
            plan,
            views=[plan.views[k] for k in half],
            **{name: getattr(plan, name)[half] for name in ("angles", "offsets", "shifts")},
        )
        for half in (order[::2], order[1::2])
    ]


def resolution_of(integrals: LineIntegrals, plan: Reconstruction) -> Shells:
    """On a block within the slices' circle."""
    halves = halves_of(plan, "resolution")
    size = min(slice_size(half.angles, plan.axis, integrals.shape[1]) for half in halves)
    side = max(2, min(BLOCK[1], int(0.7 * size)))
    return shells(*(sample_block(integrals, half, BLOCK[0], side) for half in halves))
