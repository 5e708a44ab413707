"""NLTikh from coarse to fine, with preconditioned L-BFGS on each grid."""

import math
from collections.abc import Iterator

import numpy as np

from ..._engines.protocol import Array, Workspace
from ..._solvers.stopping import Stop
from ..buffers import Buffers
from ..choice import thinness
from ..functional import Functional
from ..grids import is_short
from ..level import Level
from ..pyramid import Pyramid
from ..result import Progress, Solution
from ..view import View
from .ctf import LinearStage
from .homogeneous import Transmission

BAND = 64  # rows that stay in the cache
# The rest are empirical.
TOLERANCE = 0.02  # the default `tol`
PROBE_TOLERANCE = 0.15  # on fine grids with a probe, where steps mostly fit that probe's own errors
PAIRS, FINE_PAIRS = 5, 1  # fine grids take few steps, and more pairs only cost memory traffic
LEAST_STEPS = 3  # the first steps on a grid learn the scale, and may gain little
FIRST_BINNING = 6.0  # the first grid counts as at least this coarse, to find the low frequencies
# At a short distance that falls to SHORT_BINNING, for a shadow of DEEP_SHADOW times the noise.
SHORT_BINNING, DEEP_SHADOW = 2.0, 15.0
# The L1 penalty acts below this share of the RMS phase, and at most below so many rad.
THRESHOLD, MAX_THRESHOLD = 0.25, 0.3
# A linear start errs by the fringes' variance times START_ERROR, and at most by so many rad.
# START_WEIGHT times that variance is the L1 weight against this error.
START_ERROR, LARGEST_START_ERROR, START_WEIGHT = 40.0, 2.0, 0.03


class Multilevel:
    max_iter = 2000

    def __init__(self, finest: Level, buffers: Buffers) -> None:
        options, self._buffers = finest.options, buffers
        self.pyramid = Pyramid(finest, multilevel=options.initial is None)
        levels, self.space = self.pyramid.levels, finest.engine.workspace()
        first = levels[0].without_tv()
        self._ctf = LinearStage(first, buffers, self.space)
        self._other_starts = []
        absorbs = options.unknowns == 1 and options.factors[0, 0].real
        if absorbs and (options.factors == options.factors[0]).all() and options.initial is None:
            methods = ("ict", "paganin") if (options.fresnel > 0).all() else ("ict",)
            self._other_starts = [Transmission(first, method) for method in methods]
        has_filter = bool(self._other_starts) and options.probe is None
        self._is_short = has_filter and is_short(options.fresnel)
        self.functionals = [Functional(level, half_precision=True) for level in levels]

    def __call__(self, view: View, progress: Progress) -> Solution:
        return self.from_scratch(view, self.contrasts(view), progress)[0]

    def contrasts(self, view: View) -> list[Array]:
        return self.pyramid.coarsened(view.contrast, self._buffers.contrast)

    def from_scratch(
        self, view: View, contrasts: list[Array], progress: Progress
    ) -> tuple[Solution, float]:
        finest = self.pyramid.finest
        if finest.options.initial is None:
            x = self._start(view, contrasts[0])
            is_near = self._first_binning(view) < FIRST_BINNING
            if is_near and finest.options.has_empty_bound and finest.options.emptiness:
                _clear_the_background(finest, x)
        else:
            x = finest.initial(self._buffers.start.on(finest))
        return self.coarse_to_fine(view, contrasts, 0, x, progress, view.statistics.fringes)

    def coarse_to_fine(
        self,
        view: View,
        contrasts: list[Array],
        first: int,
        x: Array,
        progress: Progress,
        fringes: float = 0.0,
    ) -> tuple[Solution, float]:
        """Descend on each grid from number `first` on. Also return the functional's last value.

        `fringes` is the variance of the holograms, if `x` is a linear method's.
        """
        for k, functional in list(enumerate(self.functionals))[first:]:
            level, to_come = functional.level, len(self.functionals) - 1 - k
            if k > first:
                x = self.pyramid.refined(k, x, self._buffers.iterates)
            level.project(x, x)
            functional.load(view, contrasts[k], margin_weight(k, view))
            if fringes and to_come and k == 0 and level.options.has_empty_bound:
                # A linear start is hollow where the object is broad. The L1 penalty would take
                # that for background and deepen the dent, so a descent without it comes first.
                x = _descend(functional, x, FIRST_BINNING, self.space, progress, to_come)[0].x
                x = level.project(x, self._buffers.start.on(level))
            weights, outside = self._buffers.l1_weights.on(level), 1 - view.statistics.continuity
            start = fringes if to_come else 0.0, 0.5**k
            thin = thinness(view.statistics, level.options)
            set_l1_penalty(functional, x, *start, weights, outside, thin)
            cost_binning = max(level.binning, self._first_binning(view) if k == first else 1)
            solution, value = _descend(functional, x, cost_binning, self.space, progress, to_come)
            x = solution.x
        return solution, value

    def _first_binning(self, view: View) -> float:
        """At a short distance the shadow gives the start its broad features, and the descent ends
        when what is left is a small share of the object. A filter heeds no support or weights."""
        options, found = self.pyramid.finest.options, view.statistics
        is_whole = options.support is None and options.weights is None and view.holes is None
        if not (self._is_short and is_whole and found.shadow):
            return FIRST_BINNING
        faintness = DEEP_SHADOW * math.sqrt(found.noise / found.shadow)
        return min(SHORT_BINNING * max(faintness, 1), FIRST_BINNING)

    def _start(self, view: View, contrast: Array) -> Array:
        """Among the linear methods' results and any earlier one, pick the lowest functional."""
        functional = self.functionals[0]
        if self._is_short:  # where cCTF would take most of the time, and misjudge a thick object
            best = self._other_starts[-1](contrast, self._buffers.start.on(functional.level))
        else:
            best = self._ctf.estimate(contrast)
        if not self._other_starts and view.earlier is None:
            return best
        level = functional.level
        x, scratch = (buffer.on(level) for buffer in self._buffers.iterates)
        functional.load(view, contrast, margin_weight(0, view))
        lowest = functional.value(best, scratch)
        for start in self._others(view, contrast, x):
            if (value := functional.value(start, scratch)) < lowest:
                best, lowest = level.project(start, best), value
        return best

    def _others(self, view: View, contrast: Array, out: Array) -> Iterator[Array]:
        starts = self._other_starts[:-1] if self._is_short else self._other_starts
        yield from (solve(contrast, out) for solve in starts)
        if view.earlier is not None:
            yield self.pyramid.levels[0].project(self.pyramid.coarsened(view.earlier)[0], out)


def margin_weight(grid: int, view: View) -> float:
    """The weight of the filled-in margin on grid number `grid`. The exponent is empirical.

    The margin continues the border. That steadies a thick object that leaves the field, but is
    wrong for a textured one. So it counts only if the image changes little towards its border.
    """
    return round(float(view.statistics.continuity ** (2 * (1 + grid))), 2)


def _threshold(level: Level, x: Array) -> float:
    return min(THRESHOLD * math.sqrt(level.mean_square(x[:1, ...])) + 1e-6, MAX_THRESHOLD)


def _clear_the_background(level: Level, x: Array) -> None:
    """Do at once what the L1 penalty would. Without coarse grids, a descent needs dozens of steps
    for such broad changes."""
    depth = x * (1 / (_threshold(level, x)))
    depth *= depth
    depth *= depth
    x *= depth
    depth += 1
    x /= depth


def set_l1_penalty(
    functional: Functional,
    x: Array,
    fringes: float,
    share: float,
    weights: Array,
    outside: float = 1.0,
    thin: float = 1.0,
) -> None:
    """Give the functional a reweighted L1 penalty, which pulls the faint parts of φ ≤ 0 to 0.

    Errors can leave a bound in one direction only, and so would turn the background grey. The
    penalty fades where `x` is deeper than a threshold, so that it does not shrink the object. On
    coarse grids, weight and threshold grow with the linear start's error, of which `share` is taken
    to be left; the threshold only as far as the object is `thin`. The margin gets `outside` of the
    weight, since nothing there would resist the pull on an object that leaves the field. The
    pixels' weights are written to `weights`.
    """
    level, options = functional.level, functional.level.options
    weight = options.emptiness + share * START_WEIGHT * fringes * math.sqrt(options.count)
    if not options.has_empty_bound or not weight:
        return
    start_error = thin * min(START_ERROR * fringes, LARGEST_START_ERROR)
    threshold = _threshold(level, x) + share * start_error
    rows = level.shape[0]
    if options.unknowns == 2:
        weights[1, ...] = 0.0

    def band(k: int) -> None:
        part = 0, slice(k * BAND, min((k + 1) * BAND, rows)), slice(None)
        depth = x[part] * (1 / threshold)
        depth *= depth
        depth *= depth
        depth += 1
        weights[part] = weight / depth

    level.engine.each(band, -(-rows // BAND))
    inside = level.window(least=1)
    for margin in np.s_[0, inside[0] :, :], np.s_[0, : inside[0], inside[1] :]:
        weights[margin] = weights[margin] * outside**2
    functional.l1_weights = weights


def _descend(
    functional: Functional,
    x: Array,
    cost_binning: float,
    space: Workspace,
    progress: Progress,
    stages_to_come: int,
) -> tuple[Solution, float]:
    """Step until the relative gain per step is below the tolerance `tol` / cost_binning².

    A step costs 1/binning² of a full one, so each grid stops at the same gain per unit of time.
    """
    level = functional.level
    fine = cost_binning < 3
    with_probe = fine and level.options.probe is not None
    tolerance = level.options.tolerance(PROBE_TOLERANCE if with_probe else TOLERANCE)
    pairs = FINE_PAIRS if cost_binning < 5 else PAIRS
    solver = functional.solver(x, pairs, space, blend=True)
    values, misfit, l1 = [solver.value], functional.last_misfit, functional.last_l1
    rounding = 1e-13 * math.prod(x.shape)  # float32's, in an empty beam's misfit
    for count in progress.iterations(stages_to_come):
        span = min(round(2 * cost_binning), count)  # the steps that the gain is averaged over
        enough = tolerance * span * values[-1] / cost_binning**2 - (values[-span] - values[-1])
        if stop := solver.step(enough * (fine and count >= LEAST_STEPS), functional.value):
            progress.end(stop)
            break
        values.append(solver.value)
        misfit, l1 = functional.last_misfit, functional.last_l1
        gain = (values[-1 - span] - values[-1]) / span / (values[-1] + rounding)
        residual = gain * cost_binning**2
        progress.record(level.binning, solver.value * level.binning**2, residual)
        if residual < tolerance and count >= LEAST_STEPS:
            progress.end(Stop.TOLERANCE)
            break
    return Solution(solver.x, misfit), solver.value - l1
