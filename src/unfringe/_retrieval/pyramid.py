"""A retrieval's grids from coarse to fine, and the moves between them."""

import itertools

from .._engines.protocol import Array
from .buffers import Buffer
from .grids import coarse_to_fine
from .level import Level, resample


class Pyramid:
    def __init__(self, finest: Level, multilevel: bool) -> None:
        engine, options = finest.engine, finest.options
        shapes = coarse_to_fine(finest.shape, options.fresnel)[:-1] if multilevel else []
        self.finest = finest
        self.levels = [*(Level(engine, options, shape, finest.shape) for shape in shapes), finest]
        neighbours = list(itertools.pairwise(self.levels))
        self._down = [coarse.resampler(fine) for coarse, fine in neighbours]
        self._up = [fine.resampler(coarse) for coarse, fine in neighbours]

    def coarsened(self, images: Array, buffer: Buffer | None = None) -> list[Array]:
        """`images` of the finest grid on each grid: in a per-grid `buffer`, or in new memory."""
        stack, count = [images], images.shape[0]
        for level, down in zip(self.levels[-2::-1], self._down[::-1], strict=True):
            out = buffer.on(level, count) if buffer else level.zeros(count)
            stack.insert(0, resample(down, stack[0], out))
        return stack

    def refined(self, k: int, x: Array, pair: tuple[Buffer, Buffer] | None = None) -> Array:
        """`x` of grid k − 1 on grid k: in number k % 2 of `pair`, or in new memory."""
        level, count = self.levels[k], x.shape[0]
        out = pair[k % 2].on(level, count) if pair else level.zeros(count)
        return resample(self._up[k - 1], x, out)
