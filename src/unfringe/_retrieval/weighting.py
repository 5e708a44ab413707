"""The pixels' weights on one grid."""

from typing import Any

import numpy as np

from .._engines.protocol import Array
from .level import Level
from .view import View


class Weighting:
    def __init__(self, level: Level) -> None:
        self._level = level
        # The last margin weight, and the weights that it gave, on the host and on the device.
        self._usual: tuple[float, Any, Any] | None = None

    def __call__(self, view: View, margin_weight: float = 0.0) -> Array | None:
        """`margin_weight` is the weight of the filled-in data in a coarse grid's margin."""
        level = self._level
        if level.binning == 1 and view.weights is not level.options.weights:
            return level.engine.asarray(view.weights)
        margin = 0.0 if level.binning == 1 else margin_weight
        if self._usual is None or self._usual[0] != margin:
            weights = self._on_this_grid(level.options.weights, margin)
            on_device = None if weights is None else level.engine.asarray(weights)
            self._usual = margin, weights, on_device
        _, usual, on_device = self._usual
        if level.binning == 1 or view.holes is None:
            return on_device
        return level.engine.asarray(self._without(view.holes, usual))

    def _without(self, holes: np.ndarray, usual: Any) -> np.ndarray:
        """Take each hole's share out of the coarse pixel that it lies in."""
        level, options = self._level, self._level.options
        j, rows, cols = np.unravel_index(holes, (options.count, *options.shape))
        down, across = level.nearest(0), level.nearest(1)
        shares = 1 / (np.bincount(down)[down[rows]] * np.bincount(across)[across[cols]])
        if options.weights is not None:
            shares *= options.weights[j % len(options.weights), rows, cols]
        weights = np.broadcast_to(usual, (options.count, *level.shape)).copy()
        places = np.ravel_multi_index((j, down[rows], across[cols]), weights.shape)
        np.subtract.at(weights.reshape(-1), places, shares.astype(weights.dtype))
        return np.maximum(weights, 0, out=weights)

    def _on_this_grid(self, weights: np.ndarray | None, margin: float) -> np.ndarray | None:
        """Only coarse grids have weights, and data, in the margin."""
        level = self._level
        if level.binning == 1:
            return weights
        if weights is None:
            covered = np.outer(*(level.coverage(axis) for axis in (0, 1)))[None]
            return (covered + margin * (1 - covered)).astype(level.options.dtype)
        rows, cols = level.options.shape
        padded = np.full((len(weights), *level.finest), margin, np.float32)
        padded[:, :rows, :cols] = weights
        return level.averaged(padded)
