"""The pixels' weights on one grid."""

import numpy as np

from .._engines.protocol import Array
from .level import Level
from .view import View


class Weighting:
    """`margin_weight` is how far the made-up data in the margin are believed."""

    def __init__(self, level: Level, margin_weight: float = 0.0) -> None:
        self._level, self._margin_weight = level, margin_weight
        self._usual_weights = self._on_this_grid(level.options.weights)

    def __call__(self, view: View) -> Array | None:
        level = self._level
        usual = (
            view.weights is level.options.weights if level.binning == 1 else view.usual_when_binned
        )
        return self._usual_weights if usual else self._on_this_grid(view.weights)

    def _on_this_grid(self, weights: np.ndarray | None) -> Array | None:
        """Only coarse grids have weights, and data, in the margin."""
        level = self._level
        if level.binning == 1:
            return None if weights is None else level.engine.asarray(weights)
        if weights is None:
            down, across = (level.coverage(axis) for axis in (0, 1))
            seen = np.outer(down, across)[None]
            return level.engine.asarray(seen + self._margin_weight * (1 - seen))
        rows, cols = level.options.shape
        padded = np.full((len(weights), *level.finest), self._margin_weight, np.float32)
        padded[:, :rows, :cols] = weights
        return level.engine.asarray(level.averaged(padded))
