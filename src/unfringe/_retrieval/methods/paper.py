"""NLTikh as the paper solves it: a cCTF start, then Barzilai-Borwein steps on the full grid."""

import math

from ..._solvers.barzilai_borwein import BarzilaiBorwein
from ..._solvers.stopping import Stop
from ..buffers import Buffers
from ..functional import Functional
from ..level import Level
from ..result import Progress, Solution
from ..view import View
from .ctf import CTF

TOLERANCE = 1e-3  # the default `tol`


class PaperSolver:
    max_iter = 1000
    adaptive = True  # the paper's convergence test also tries constant steps

    def __init__(self, finest: Level, buffers: Buffers) -> None:
        self._start, self._functional = CTF(finest.without_tv(), buffers), Functional(finest)
        self._buffers, self._space = buffers, finest.engine.workspace()

    def __call__(self, view: View, progress: Progress) -> Solution:
        functional, level = self._functional, self._functional.level
        x = self._start.estimate(view)
        functional.load(view, view.contrast)
        zero, gradient = (buffer.on(level) for buffer in self._buffers.iterates)
        zero[...] = 0.0
        functional(zero, gradient)
        # The floor is the rounding error of an empty beam's gradient.
        reference = math.sqrt(max(level.mean_square(gradient), 1e-8) * math.prod(x.shape))
        first_length = 1 / functional.curvature
        solver = BarzilaiBorwein(
            level.engine, functional, level.box, x, first_length, self.adaptive, self._space
        )
        misfit = functional.last_misfit
        for _ in progress.iterations():
            if stop := solver.step():
                progress.end(stop)
                break
            misfit, residual = functional.last_misfit, solver.gradient_norm() / reference
            progress.record(1.0, solver.value, residual)
            if residual < level.options.tolerance(TOLERANCE):  # Eq. 13
                progress.end(Stop.TOLERANCE)
                break
        return Solution(solver.x, misfit)
