"""Steps in three dimensions, on overlapping blocks of a thick slab.

A slab's slices are made together with some rows above and below it. The blocks lie on one grid,
whichever slices are asked for, and only their inner parts are kept.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from .._system import threads
from .._system.machine import require_memory
from .circle import beyond_the_circle, outside_the_circle
from .slicer import Slab, Slicer

CORE, OVERLAP = (32, 160, 160), (8, 16, 16)  # voxels of a block that are kept, and on each side
Step = Callable[[np.ndarray, tuple[int, ...]], np.ndarray]  # takes a block and its first voxel


def block_shape(volume: Sequence[int]) -> tuple[int, ...]:
    return tuple(
        min(n, core + 2 * more) for n, core, more in zip(volume, CORE, OVERLAP, strict=True)
    )


def block_around(
    voxel: Sequence[int], shape: Sequence[int], volume: Sequence[int]
) -> tuple[range, ...]:
    """Moved inwards as far as the volume needs."""
    firsts = np.clip(np.subtract(voxel, np.array(shape) // 2), 0, np.subtract(volume, shape))
    return tuple(range(a, a + n) for a, n in zip(firsts.tolist(), shape, strict=True))


class BlockSlicer:
    """A `Slicer` whose slices go through `steps`, which are for blocks of `block_shape`."""

    height = CORE[0]

    def __init__(self, slicer: Slicer, steps: Sequence[Step]) -> None:
        self._slicer, self._steps, self.size = slicer, steps, slicer.size
        self._volume = slicer.count, self.size, self.size
        self._shape = block_shape(self._volume)
        # The slab with its overlap, the slices that come out, and those that wait to be stored.
        self.memory = slicer.memory + self.size**2 * (2.0 * self._shape[0] + 6 * self.height)
        require_memory(self.memory, f"Blocks of slices of {self.size}×{self.size}", "Bin the scan.")

    def slab(self, row: int) -> Slab:
        """Its sinograms are too many to be read ahead."""
        return Slab(row // self.height * self.height, np.empty(0))

    def slices(self, slab: Slab, rows: Sequence[int]) -> list[np.ndarray]:
        size, middle = self.size, slab.first + self.height // 2
        depth = block_around((middle, 0, 0), self._shape, self._volume)[0]
        # Half precision keeps a slab of 2048² within its memory. It errs by 1/4000 of the range.
        plain, scales = (
            np.empty((len(depth), size, size), "f2"),
            np.empty((2, len(depth), 1, 1), "f4"),
        )

        def keep(places: range, images: list[np.ndarray]) -> None:
            def convert(n: int) -> None:
                k, image = places[n], beyond_the_circle(images[n])
                scales[:, k, 0, 0] = image.mean(), np.ptp(image) + 1e-30
                image -= scales[0, k]
                np.divide(image, scales[1, k], out=plain[k])

            threads.each(convert, len(places), threads.thread_count())

        done = 0
        for part in self._slicer.parts(depth):
            keep(range(done, done := done + len(part)), part)
            del part  # whose memory the next one needs
        images, inside = np.zeros((len(rows), size, size), "f4"), ~outside_the_circle(size)
        side = CORE[1] if size > self._shape[1] else size
        cores = [np.s_[a : a + side] for a in range(0, size, side)]
        tiles = [tile for tile in itertools.product(cores, cores) if inside[tile].any()]

        def treat(k: int) -> None:
            centre = middle, *(part.start + side // 2 for part in tiles[k])
            _, down, across = place = block_around(centre, self._shape, self._volume)
            block = (
                plain[:, down.start : down.stop, across.start : across.stop] * scales[1] + scales[0]
            )
            for step in self._steps:
                block = step(block, tuple(part.start for part in place))
            kept = (
                np.s_[a.start - b.start : a.stop - b.start]
                for a, b in zip(tiles[k], place[1:], strict=True)
            )
            block = block[:, *kept] * inside[tiles[k]]
            for row, image in zip(rows, images, strict=True):
                image[tiles[k]] = block[row - depth.start]

        threads.each(treat, len(tiles), threads.thread_count())
        return list(images)
