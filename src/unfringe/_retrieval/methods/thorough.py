"""NLTikh for steep objects: wave relaxation, to leave a local minimum.

A descent in the phase cannot change how often it winds across an edge without first fitting the
data worse, so it ends with edges that are too gentle. The wave itself has no such barrier: it can
go dark at an edge, and come back with the winding that the fringes ask for. So we fit a free
complex wave, starting flat, unwrap its phase, and descend from there. Whichever result has the
lowest functional wins, the default solver's included.
"""

import math

import numpy as np

from ..._engines.arrays import to_numpy
from ..._engines.protocol import Array, Box, WaveModel, Workspace
from ..._images.filling import continued
from ..._physics.regularization import HIGH_BESIDE_TV
from ..._solvers.lbfgs import LBFGS
from ..buffers import Buffer, Buffers
from ..doubt import is_doubtful, rms_misfit
from ..functional import Functional
from ..level import Level
from ..result import Progress, Solution
from ..view import View
from .multilevel import PAIRS, Multilevel

# All are empirical.
STEPS = 150  # at most, for the wave and again for its phase
STALL_GAIN = 1e-3  # the relative gain in ten steps at which either stops early
ROUNDS = (3, 2)  # on the coarser grid and on the finer one
WAVE_TV, WAVE_SMOOTHING = 0.02, 0.02  # total variation of the wave, which suppresses its twin image
MODULUS_WEIGHT = 0.3  # the weight that ties the wave's modulus to its start's
PHASE_TV = 0.03  # the least total variation of the unwrapped phase
MARGIN_WEIGHT = 0.3  # high, or a slip of 2π could hide in the margin
NEW_MINIMUM = 0.88  # the functional's ratio that shows another minimum, and not just more steps


class WaveRelaxation:
    """On one grid. A grid binned by k holds slopes up to π/k rad per pixel."""

    def __init__(self, level: Level, start: Buffer, space: Workspace) -> None:
        options = level.options
        alpha = [(low, min(high, HIGH_BESIDE_TV), beyond) for low, high, beyond in options.alpha]
        sharp = level.varied(tv=max(options.tv, PHASE_TV), alpha=tuple(alpha))
        self._level, self._start, self._space = level, start, space
        self._sharp = Functional(sharp)
        # The tie to the modulus is one more hologram: a contact image of the start.
        model = level.wave_model()
        down, across = (
            np.vstack([t, np.ones_like(t[:1])]) for t in (model.row_transfer, model.col_transfer)
        )
        parts = np.tile([1, 1j], (options.count + 1, 1))
        free_wave = WaveModel(parts, down, across, exponential=False, amplitude=True)
        self._misfit = level.misfit(free_wave)
        curvature = options.count + WAVE_TV / WAVE_SMOOTHING * level.laplacian()
        self._precondition = level.filter(np.eye(2)[:, :, None, None] / curvature)

    def __call__(
        self, view: View, contrast: Array, x: np.ndarray, rounds: int, progress: Progress
    ) -> Array:
        """`x` is the best result so far, on this grid. Return a start that may be better.

        The first round's wave starts flat. Later ones start from the round before, and repair
        the errors of its unwrapping.
        """
        level = self._level
        for done in range(rounds):
            modulus = np.exp(np.tensordot(level.options.factors[0].real, x, 1))
            start = modulus * np.exp(1j * x[0] * (done > 0))
            wave = to_numpy(self._fit_wave(view, contrast, start, progress))
            x = np.array([self._unwrapped(np.arctan2(wave[1], wave[0]), x[0]), *x[1:]])
            self._sharp.load(view, contrast, MARGIN_WEIGHT)
            solver = self._sharp.solver(self._projected(x), PAIRS, self._space)
            x = to_numpy(self._run(solver, progress)).copy()
        return self._projected(x)

    def _projected(self, x: np.ndarray) -> Array:
        return self._level.project(self._level.engine.asarray(x), self._start.on(self._level))

    def _fit_wave(
        self, view: View, contrast: Array, start: np.ndarray, progress: Progress
    ) -> Array:
        level, engine = self._level, self._level.engine
        weights = np.zeros((level.options.count + 1, *level.shape))
        given = self._sharp.weights(view, MARGIN_WEIGHT)
        rows, cols = level.options.shape if given is None else given.shape[1:]
        weights[:-1, :rows, :cols] = 1 if given is None else to_numpy(given)
        weights[-1] = MODULUS_WEIGHT
        data = np.concatenate([to_numpy(contrast) + 1, abs(start[None]) ** 2])
        self._misfit.load(engine.asarray(data), engine.asarray(weights))

        def objective(wave: Array, gradient: Array) -> float:
            gradient[...] = 0.0
            value = self._misfit(wave, gradient)
            sums = engine.penalties(wave, gradient, (0, 0), None, WAVE_TV, WAVE_SMOOTHING)
            return value + float(sums[2])

        wave = engine.asarray(np.stack([start.real, start.imag]))
        free = Box((-math.inf,) * 2, (math.inf,) * 2)
        solver = LBFGS(engine, objective, self._precondition, free, wave, PAIRS, self._space)
        return self._run(solver, progress)

    def _run(self, solver: LBFGS, progress: Progress) -> Array:
        steps, binning = min(STEPS, progress.allowance(stages_to_come=1)), self._level.binning
        return solver.run(steps, STALL_GAIN, lambda: progress.record(binning, math.nan, math.nan))

    def _unwrapped(self, angle: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Unwrap in the window alone: the flat margin would be a short cut past each edge."""
        from skimage.restoration import unwrap_phase

        level = self._level
        rows, cols = level.window(least=2)
        phase = unwrap_phase(angle[:rows, :cols], rng=0)
        # Unwrapping leaves a constant open. The shallowest tenth, mostly background, fixes it.
        phase += np.quantile(first[:rows, :cols], 0.9) - np.quantile(phase, 0.9)
        return continued(phase, level.shape)


class Thorough:
    max_iter = 5000

    def __init__(self, finest: Level, buffers: Buffers) -> None:
        self._default = Multilevel(finest, buffers)
        levels = list(enumerate(self._default.pyramid.levels))
        self._relaxations = [
            (k, WaveRelaxation(level, buffers.start, self._default.space))
            for k, level in levels[-3:-1] or levels
        ]

    def __call__(self, view: View, progress: Progress) -> Solution:
        pyramid, contrasts = self._default.pyramid, self._default.contrasts(view)
        best, lowest = self._default.from_scratch(view, contrasts, progress)
        usual, x, stop = best, to_numpy(best.x).copy(), progress.stop
        for (k, relax), rounds in zip(self._relaxations, ROUNDS, strict=False):
            start = relax(view, contrasts[k], pyramid.levels[k].averaged(x), rounds, progress)
            solution, value = self._default.coarse_to_fine(view, contrasts, k, start, progress)
            if value < lowest * (NEW_MINIMUM if best is usual else 1):
                best, lowest, x, stop = solution, value, to_numpy(solution.x).copy(), progress.stop
            if best is usual and not is_doubtful(view, rms_misfit(view, usual.misfit)):
                break  # it fits, and the cheap relaxation found nothing better
        progress.end(stop)
        return Solution(pyramid.finest.engine.asarray(x), best.misfit)
