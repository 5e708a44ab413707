"""NLTikh from coarse to fine, with preconditioned L-BFGS on each grid."""

import math

from ..._engines.protocol import Array, Workspace
from ..._solvers.lbfgs import LBFGS
from ..._solvers.stopping import Stop
from ..functional import Functional
from ..level import Level
from ..pyramid import Pyramid
from ..result import Progress, Solution
from ..view import View
from .ctf import LinearStage

TOLERANCE = 0.02
PAIRS, FINE_PAIRS = 5, 2  # fine grids take few steps, and more pairs only cost memory traffic
LEAST_STEPS = 3  # the first steps on a grid learn the scale, and may gain little
FIRST_STRICTNESS = 6.0  # the first grid must find the low frequencies, however fine it is
# Continuing the border into the margin steadies the first grids. The finest fits no margin.
MARGIN_WEIGHTS = (0.3, 0.003)
PENALTY, STRONGEST_PENALTY, THIN = 20.0, 5e-3, 1.5 * math.pi  # see `_penalty`


class Multilevel:
    max_iter = 2000

    def __init__(self, finest: Level) -> None:
        self.pyramid = Pyramid(finest, multilevel=finest.options.initial is None)
        levels = self.pyramid.levels
        self.space = finest.engine.workspace()
        self._start = LinearStage(levels[0].without_tv(), self.space)
        weights = MARGIN_WEIGHTS + (0.0,) * len(levels)
        self.functionals = [Functional(level, weights[k]) for k, level in enumerate(levels)]

    def __call__(self, view: View, progress: Progress) -> Solution:
        return self.from_scratch(view, self.pyramid.coarsened(view.contrast), progress)[0]

    def from_scratch(
        self, view: View, contrasts: list[Array], progress: Progress
    ) -> tuple[Solution, float]:
        finest = self.pyramid.finest
        given = finest.options.initial is not None
        x = finest.initial() if given else self._start.estimate(contrasts[0])
        return self.coarse_to_fine(view, contrasts, 0, x, progress, self._penalty(contrasts, x))

    def coarse_to_fine(
        self,
        view: View,
        contrasts: list[Array],
        first: int,
        x: Array,
        progress: Progress,
        penalty: float = 0.0,
    ) -> tuple[Solution, float]:
        """Descend on each grid from number `first` on. Also return the functional's last value."""
        for k, functional in list(enumerate(self.functionals))[first:]:
            level, to_come = functional.level, len(self.functionals) - 1 - k
            if k > first:
                x = self.pyramid.refined(k, x)
            if level.box.binds:
                level.engine.combine(x, [(1, x)], box=level.box)
            functional.load(view, contrasts[k])
            if penalty and to_come:
                thin = level.buffer("thin")
                thin[...] = level.engine.xp.astype(level.engine.xp.abs(x) < THIN, x.dtype)
                functional.add_penalty(penalty, thin)
            strictness = max(level.binning, FIRST_STRICTNESS if k == first else 1)
            solution, value = _descend(functional, x, strictness, self.space, progress, to_come)
            x = solution.x
        return solution, value

    def _penalty(self, contrasts: list[Array], start: Array) -> float:
        """Extra α for the thin parts of a bounded object, on all grids but the finest.

        Light that is scattered beyond a coarse grid's band is missing from its model. The fit takes
        that for a smooth object, which a bound resists in one direction only. So α follows the
        usual rule, the variance of that error over the object's. It is nil for a weak object, and
        thick objects and parts are spared because any penalty would shrink them.
        """
        levels = self.pyramid.levels
        if len(levels) == 1 or not math.isfinite(levels[0].options.upper[0]):
            return 0.0
        lost = levels[-1].mean_square(contrasts[-1]) - levels[0].mean_square(contrasts[0])
        size = max(levels[0].mean_square(start), 1e-12)
        penalty = PENALTY * levels[0].options.count * lost**2 / size
        return min(penalty * math.exp(-2 * size / THIN**2), STRONGEST_PENALTY)


def _descend(
    functional: Functional,
    x: Array,
    strictness: float,
    space: Workspace,
    progress: Progress,
    stages_to_come: int,
) -> tuple[Solution, float]:
    """Step until the relative gain per step is below the tolerance `tol` / strictness².

    With the binning as its strictness, each grid stops at the same gain per unit of time.
    """
    level, tolerance = functional.level, functional.level.options.tolerance(TOLERANCE)
    pairs = FINE_PAIRS if strictness < 5 else PAIRS
    solver = LBFGS(level.engine, functional, functional.precondition, level.box, x, pairs, space)
    values, misfit = [solver.value], functional.last_misfit
    rounding = 1e-13 * math.prod(x.shape)
    for count in range(1, progress.allowance(stages_to_come) + 1):
        if stop := solver.step():
            progress.end(stop)
            break
        values.append(solver.value)
        misfit, span = functional.last_misfit, min(round(2 * strictness), count)
        residual = (values[-1 - span] - values[-1]) / span / (values[-1] + rounding) * strictness**2
        progress.record(level.binning, solver.value * level.binning**2, residual)
        if residual < tolerance and count >= LEAST_STEPS:
            progress.end(Stop.TOLERANCE)
            break
    else:
        progress.end(Stop.MAX_ITER)
    return Solution(solver.x, misfit), solver.value
