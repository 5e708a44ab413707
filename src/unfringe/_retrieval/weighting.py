"""The pixels' weights on one grid."""

from collections.abc import Callable

import numpy as np

from .._engines.protocol import Array
from .level import Level
from .view import View

MarginWeight = float | Callable[[View], float]


class Weighting:
    """`margin_weight` is how far the made-up data in the margin are believed."""

    def __init__(self, level: Level, margin_weight: MarginWeight = 0.0) -> None:
        self._level, self._margin_weight = level, margin_weight
        self._usual: tuple[float, Array | None] | None = None  # with the margin's weight

    def __call__(self, view: View) -> Array | None:
        level, given = self._level, self._margin_weight
        margin = 0.0 if level.binning == 1 else given(view) if callable(given) else given
        if not (
            view.weights is level.options.weights if level.binning == 1 else view.usual_when_binned
        ):
            return self._on_this_grid(view.weights, margin)
        if self._usual is None or self._usual[0] != margin:
            self._usual = margin, self._on_this_grid(level.options.weights, margin)
        return self._usual[1]

    def _on_this_grid(self, weights: np.ndarray | None, margin: float) -> Array | None:
        """Only coarse grids have weights, and data, in the margin."""
        level = self._level
        if level.binning == 1:
            return None if weights is None else level.engine.asarray(weights)
        if weights is None:
            down, across = (level.coverage(axis) for axis in (0, 1))
            seen = np.outer(down, across)[None]
            return level.engine.asarray(seen + margin * (1 - seen))
        rows, cols = level.options.shape
        padded = np.full((len(weights), *level.finest), margin, np.float32)
        padded[:, :rows, :cols] = weights
        return level.engine.asarray(level.averaged(padded))
