"""A retrieval's grids from coarse to fine, and the moves between them."""

import itertools

from .._engines.protocol import Array
from .grids import coarse_to_fine
from .level import Level, resample


class Pyramid:
    def __init__(self, finest: Level, multilevel: bool) -> None:
        engine, options = finest.engine, finest.options
        shapes = coarse_to_fine(finest.shape, options.fresnel)[:-1] if multilevel else []
        self.finest = finest
        self.levels = [*(Level(engine, options, shape, finest) for shape in shapes), finest]
        neighbours = list(itertools.pairwise(self.levels))
        self._down = [coarse.resampler(fine) for coarse, fine in neighbours]
        self._up = [fine.resampler(coarse) for coarse, fine in neighbours]

    def coarsened(self, images: Array, name: str = "contrast") -> list[Array]:
        """`images` of the finest grid on each grid, in buffers named after `name`."""
        stack = [images]
        for k in reversed(range(len(self._down))):
            out = self.levels[k].buffer(f"{name} {k}", images.shape[0])
            stack.insert(0, resample(self._down[k], stack[0], out))
        return stack

    def refined(self, k: int, x: Array, name: str = "x") -> Array:
        """`x` of grid k − 1 on grid k. Buffers alternate, since `x` may lie in the last one."""
        return resample(self._up[k - 1], x, self.levels[k].buffer(f"{name} {k % 2}"))
