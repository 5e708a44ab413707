"""CTF: the minimum of ‖CTF·x − (I − 1)‖² + ‖√α·x‖², which is the paper's Eq. 4a.

Without constraints it has the closed form of Eq. 4b. On a box (cCTF, Eq. 6) it is found by ADMM.
"""

import functools
import math

import numpy as np

from ..._engines.protocol import Array, Workspace
from ..._solvers.admm import ADMM
from ..._solvers.stopping import Stop
from ..buffers import Buffers
from ..coarse_misfit import CoarseMisfit
from ..level import Level, inverse, normal_matrix
from ..pyramid import Pyramid
from ..result import Progress, Solution
from ..view import View

TOLERANCE = 1e-3  # the default `tol`
START_TOLERANCE, START_MAX_ITER = 2e-3, 200  # for the start of a nonlinear method; empirical
RHO = 0.08  # ADMM's ρ over √J; about the geometric mean of the normal matrix's extremes


class LinearStage:
    """The filters of one grid."""

    def __init__(
        self, level: Level, buffers: Buffers, space: Workspace, from_data: bool = True
    ) -> None:
        self.level, self._buffers, self._space = level, buffers, space
        transfer = level.transfer()
        rho = RHO * math.sqrt(level.options.count) if level.box.binds else 0.0
        solve = inverse(normal_matrix(transfer, level.alpha()), rho)
        if from_data:
            self._from_data = level.filter(np.einsum("pq...,qj...->pj...", solve, transfer))
        if level.box.binds:
            self._proximal = level.filter(rho * solve)

    def offset(self, contrast: Array) -> Array:
        """The data's part of each step. Without constraints, it is the solution."""
        buffer = self._buffers.offset if self.level.box.binds else self._buffers.iterates[0]
        out = buffer.on(self.level)
        self._from_data(contrast, out)
        return out

    def solve(
        self,
        offset: Array,
        start: tuple[Array, Array],
        tol: float,
        progress: Progress,
        stages_to_come: int = 0,
        tol_factor: float = 1.0,
    ) -> tuple[Array, Array]:
        """Return the solution and ADMM's multiplier. The memory of `start` is used up."""
        level = self.level
        if not level.box.binds:
            return offset, start[1]
        solver = ADMM(level.engine, self._proximal, offset, level.box, *start, self._space)
        for _ in progress.iterations(stages_to_come):
            residual = max(solver.step()) / tol_factor
            progress.record(level.binning, math.nan, residual)
            if residual <= tol:
                progress.end(Stop.TOLERANCE)
                break
        return solver.x, solver.multiplier

    def cold_start(self) -> tuple[Array, Array]:
        level, buffers = self.level, self._buffers
        x, multiplier = buffers.iterates[0].on(level), buffers.multipliers[0].on(level)
        if level.box.binds:
            x[...] = multiplier[...] = 0.0
        return x, multiplier

    def estimate(self, contrast: Array, steps: int = START_MAX_ITER) -> Array:
        """An approximate solution, as a start for a nonlinear method."""
        offset = self.offset(contrast)
        x, _ = self.solve(offset, self.cold_start(), START_TOLERANCE, Progress(steps))
        return self.level.project(x, self._buffers.start.on(self.level))


class CTF:
    """From coarse to fine, each grid may leave twice the residual: ADMM is slow only at the low
    frequencies, and the coarser grids have settled those."""

    max_iter = 2000

    def __init__(self, finest: Level, buffers: Buffers) -> None:
        self._pyramid = Pyramid(finest, finest.box.binds and finest.options.solver != "paper")
        self._buffers, space = buffers, finest.engine.workspace()
        self._stages = [
            LinearStage(level, buffers, space, level is finest) for level in self._pyramid.levels
        ]

    def __call__(self, view: View, progress: Progress) -> Solution:
        options = self._pyramid.finest.options
        x = self.solve(view, options.tolerance(TOLERANCE), progress)
        return Solution(x, *self._check(view, x))

    @functools.cached_property
    def _check(self) -> CoarseMisfit:
        return CoarseMisfit(self._pyramid.finest)

    def solve(self, view: View, tol: float, progress: Progress) -> Array:
        pyramid, buffers = self._pyramid, self._buffers
        # A filter is the same function of frequency on every grid, so it is applied only once.
        offsets = pyramid.coarsened(self._stages[-1].offset(view.contrast), buffers.offset)
        x, multiplier = self._stages[0].cold_start()
        for k, stage in enumerate(self._stages):
            if k:
                x = pyramid.refined(k, x, buffers.iterates)
                multiplier = pyramid.refined(k, multiplier, buffers.multipliers)
            to_come = len(offsets) - 1 - k
            x, multiplier = stage.solve(offsets[k], (x, multiplier), tol, progress, to_come, 2**k)
        return x

    def estimate(self, view: View) -> Array:
        """A start for a nonlinear method: the caller's, or else this method's own result."""
        finest = self._pyramid.finest
        start = self._buffers.start.on(finest)
        if finest.options.initial is not None:
            return finest.initial(start)
        return finest.project(self.solve(view, TOLERANCE, Progress(self.max_iter)), start)
