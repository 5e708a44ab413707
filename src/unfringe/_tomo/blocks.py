"""Steps in three dimensions, on overlapping blocks of a thick slab.

A slab's slices are made together with some rows above and below it. The blocks lie on one grid,
whichever slices are asked for, and only their inner parts are kept.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .._system import threads
from .._system.machine import require_memory
from .circle import beyond_the_circle, outside_the_circle
from .slicer import Slab, Slicer

CORE, OVERLAP = (40, 176), (4, 8)  # deep and wide: most voxels that are kept, and on each side
Step = Callable[[np.ndarray, tuple[int, ...]], np.ndarray]  # takes a block and its first voxel


def cores_of(size: int) -> list[slice]:
    """The fewest that cover a slice's side. The outer two need no overlap at the border."""
    count, more = max(1, math.ceil((size - 2 * OVERLAP[1]) / CORE[1])), OVERLAP[1]
    inner = np.linspace(more, size - more, count + 1)[1:-1].round().astype(int).tolist()
    return [slice(a, b) for a, b in itertools.pairwise([0, *inner, size])]


def block_shape(count: int, size: int) -> tuple[int, ...]:
    """For so many slices of this size."""
    from .._engines.kernels import TotalVariation

    least = math.ceil((size - 2 * OVERLAP[1]) / len(cores_of(size))) + 2 * OVERLAP[1]
    side = min(size, TotalVariation.fitting((1, least))[1])
    return min(count, CORE[0] + 2 * OVERLAP[0]), side, side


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
        self._shape = block_shape(slicer.count, self.size)
        # The slab with its overlap, the slices that come out, and those that wait to be stored.
        self.memory = slicer.memory + self.size**2 * (2.0 * self._shape[0] + 6 * self.height)
        require_memory(self.memory, f"Blocks of slices of {self.size}×{self.size}", "Bin the scan.")

    def slab(self, row: int) -> Slab:
        """Its sinograms are too many to be read ahead."""
        return Slab(row // self.height * self.height, np.empty(0))

    def slices(self, slab: Slab, rows: Sequence[int]) -> list[np.ndarray]:
        size, middle = self.size, slab.first + self.height // 2
        depth = block_around((middle, 0, 0), self._shape, self._volume)[0]
        # 16 bits keep a slab of 2048² within its memory. They err by 1/130 000 of a slice's range.
        plain = np.empty((len(depth), size, size), np.int16)
        middles, steps = np.empty((2, len(depth), 1, 1), "f4")

        def keep(places: range, images: list[np.ndarray]) -> None:
            def convert(n: int) -> None:
                k, image = places[n], beyond_the_circle(images[n])
                low, high = image.min(), image.max()
                middles[k], steps[k] = (low + high) / 2, (high - low) / 65_000 + 1e-30
                image -= middles[k]
                image /= steps[k]
                np.rint(image, out=plain[k], casting="unsafe")

            threads.each(convert, len(places), threads.thread_count())

        done = 0
        for part in self._slicer.parts(depth):
            keep(range(done, done := done + len(part)), part)
            del part  # whose memory the next one needs
        images, inside = np.zeros((len(rows), size, size), "f4"), ~outside_the_circle(size)
        tiles = [x for x in itertools.product(cores_of(size), repeat=2) if inside[x].any()]

        def treat(k: int) -> None:
            centre = middle, *((part.start + part.stop) // 2 for part in tiles[k])
            _, down, across = place = block_around(centre, self._shape, self._volume)
            block = plain[:, down.start : down.stop, across.start : across.stop] * steps
            block += middles
            for step in self._steps:
                block = step(block, tuple(part.start for part in place))
            own = zip(tiles[k], place[1:], strict=True)
            block = block[:, *(np.s_[a.start - b.start : a.stop - b.start] for a, b in own)]
            for row, image in zip(rows, images, strict=True):
                np.copyto(image[tiles[k]], block[row - depth.start], where=inside[tiles[k]])

        threads.each(treat, len(tiles), threads.thread_count())
        return list(images)
