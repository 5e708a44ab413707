"""The linear methods for one absorbing material. They solve for its transmission T = exp(2cφ).

With c = β/δ and χ = πf²/F, hologram j is T filtered by A_j/c. The intensity CTF (ICT) has
A = sin χ + c·cos χ. Paganin's method has A = χ + c, which holds for short distances. Both are the
CTF's solution with these filters, and then a logarithm, so that a thick object is no harder for
them than a thin one. Without absorption the logarithm does nothing.
"""

import numpy as np

from ..._engines.protocol import Array
from ..._physics.model import contrast_transfer, short_distance_transfer
from ..buffers import Buffers
from ..coarse_misfit import CoarseMisfit, TransmissionMisfit
from ..grids import is_short
from ..level import Level, inverse, normal_matrix
from ..result import Progress, Solution
from ..view import View

LEAST_TRANSMISSION = 1e-4  # keeps the logarithm finite where noise takes T below 0


class Transmission:
    """On one grid. `method` is "ict" or "paganin"."""

    def __init__(self, level: Level, method: str) -> None:
        self._level = level
        transfer = level.transfer(
            short_distance_transfer if method == "paganin" else contrast_transfer
        )
        solve = inverse(normal_matrix(transfer, level.alpha()))
        self._filter = level.filter(np.einsum("pq...,qj...->pj...", solve, transfer))

    def __call__(self, contrast: Array, out: Array) -> Array:
        """The phase, projected on the constraints."""
        level, xp = self._level, self._level.engine.xp
        self._filter(contrast, out)
        if gain := 2 * float(level.options.factors[0, 0].real):
            least = xp.full_like(out[:, :1, :1], LEAST_TRANSMISSION - 1)
            out[...] = xp.log1p(xp.maximum(gain * out, least)) / gain
        return level.project(out, out)


class Homogeneous:
    max_iter = 1

    def __init__(self, finest: Level, buffers: Buffers) -> None:
        self._level, self._buffer = finest, buffers.iterates[0]
        self._check = (TransmissionMisfit if is_short(finest.fresnel) else CoarseMisfit)(finest)
        self._solve = Transmission(finest, finest.options.method)

    def __call__(self, view: View, progress: Progress) -> Solution:
        x = self._solve(view.contrast, self._buffer.on(self._level))
        return Solution(x, *self._check(view, x))
