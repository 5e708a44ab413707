"""`protocol.Steps`, for any array API library."""

import math
from collections.abc import Sequence

import numpy as np

from .arrays import to_numpy
from .protocol import BLEND_AT_BOUND, Array, Box, Engine, Terms


class PortableSteps:
    def __init__(self, engine: Engine, box: Box) -> None:
        self._engine, self._box = engine, box
        self._lower, self._upper = (
            engine.asarray(np.reshape(bounds, (-1, 1, 1))) for bounds in (box.lower, box.upper)
        )
        self._bounded = any(map(math.isfinite, box.lower + box.upper))

    def remember(
        self, x: Array, gradient: Array, steps: Sequence[Array], change: Array
    ) -> np.ndarray:
        steps[-1][...], change[...] = x - steps[-1], gradient - change
        return self._engine.dots(steps, [self._if_free(gradient, x, gradient), change])

    def before_filter(
        self, out: Array, x: Array, gradient: Array, terms: Terms, ramp: float
    ) -> None:
        out[...] = self._if_free(_sum(gradient, terms) * self._blend(x, ramp), x, gradient)

    def after_filter(
        self, out: Array, x: Array, gradient: Array, terms: Terms, ramp: float, plain: float
    ) -> np.ndarray:
        mixed = out
        if ramp and self._bounded:
            blend = self._blend(x, ramp)
            mixed = blend * out + (1 - blend**2) * plain * _sum(gradient, terms)
        out[...] = self._if_free(mixed, x, gradient)
        return self._engine.dots([gradient, *(image for _, image in terms)], [out])[:, 0]

    def move(self, out: Array, x: Array, gradient: Array, terms: Terms) -> None:
        step = self._if_free(_sum(0.0, terms), x, gradient)
        self._engine.combine(out, [(1, x), (1, step)], box=self._box)

    def split(
        self,
        filtered: Array,
        offset: Array,
        now: Sequence[Array],
        old: Sequence[Array],
        momentum: float,
    ) -> np.ndarray:
        before, pull = (
            a + momentum * (a - b) if momentum else a for a, b in zip(now, old, strict=True)
        )
        free, kept, xp = filtered + offset, old[0], self._engine.xp
        self._engine.combine(kept, [(1, free), (1, pull)], box=self._box)
        old[1][...] = pull + (free - kept)
        images = [free - kept, kept - before, kept]
        return to_numpy(xp.stack([xp.sum(image * image) for image in images]))

    def _if_free(self, values: Array, x: Array, gradient: Array) -> Array:
        xp = self._engine.xp
        if self._bounded:
            free = xp.where(gradient < 0, x < self._upper, x > self._lower)
            values = values * xp.astype(free, values.dtype)
        return values if self._box.support is None else values * self._box.support

    def _blend(self, x: Array, ramp: float) -> Array:
        if not (ramp and self._bounded):
            return 1.0
        xp = self._engine.xp
        room = xp.minimum(x - self._lower, self._upper - x)
        return xp.minimum(BLEND_AT_BOUND + room * ramp, xp.ones_like(self._lower))


def _sum(start: Array, terms: Terms) -> Array:
    return sum((float(factor) * image for factor, image in terms), start)
