"""The nonlinear Tikhonov functional on one grid: misfit + ‖√α·x‖² + total variation.

Without the last term it is the paper's Eq. 7b, and its gradient is Eq. 9.
"""

import numpy as np

from .._engines.protocol import Array, FourierMap, Workspace
from .._physics.regularization import beyond_first_maximum
from .._solvers.lbfgs import LBFGS, NearBounds
from .level import Level, inverse, normal_matrix
from .probe.illumination import GridProbe
from .view import View
from .weighting import Weighting

TV_SMOOTHING = 0.01  # rad per detector pixel, below which total variation is quadratic; empirical
HALF_PRECISION_NOISE = 1e-5  # noise of this variance is 100 times that of rounding to float16
# The preconditioner's constants, from trials on random objects.
ZERO_FILLING = 0.6  # the share of the CTF's oscillation that a strong object averages out
FINE_FLOOR, COARSE_FLOOR = 0.12, 0.03  # the least curvature per hologram, on fine and coarse grids
DAMPING = 0.85  # of the steps, since a strong object's functional curves more than the estimate
BOUND_DISTANCE = 0.05  # rad; a pixel this near to a bound gets part of a plain gradient step


class Functional:
    """`half_precision` is for a solver that stops long before float16 would limit it."""

    def __init__(self, level: Level, half_precision: bool = False) -> None:
        options = level.options
        self._half_precision = half_precision and options.tol is None and options.weights is None
        self.level, self.weights = level, Weighting(level)
        self.misfit = level.misfit()
        self.last_misfit = self.last_l1 = 0.0
        self.l1_weights: Array | None = None  # adds −Σ l1_weights·x, until the next `load`
        alpha = level.alpha()
        # α's constant part at high frequencies is applied pointwise, which leaves a narrow filter.
        top = np.diagonal(alpha[..., -1, -1])
        self._ridge = 2 * top * (top == np.diagonal(alpha[..., 0, alpha.shape[-1] // 2]))
        self._regularize = level.filter(2 * alpha - np.diag(self._ridge)[..., None, None])
        data_term = normal_matrix(level.transfer(), 0)
        self.curvature = 2 * float(np.trace(data_term + alpha).max())  # a weak object's largest
        self.precondition = self._preconditioner(data_term, alpha)
        # A single pixel's curvature is the mean over all frequencies. The 1.5 is empirical.
        tv_curvature = 3 * options.tv / (TV_SMOOTHING * level.binning**2)
        self._near = NearBounds(BOUND_DISTANCE, 1 / (1.5 * (4 * options.count + tv_curvature)))

    def load(
        self,
        view: View,
        contrast: Array,
        margin_weight: float = 0.0,
        probe: GridProbe | None = None,
    ) -> None:
        """`contrast` is the view's, on this grid. `probe` replaces the view's own."""
        holograms, offset = (view.holograms, 0) if self.level.binning == 1 else (contrast, 1)
        weights = self.weights(view, margin_weight)
        if probe is None and view.illumination is not None:
            probe = view.illumination(self.level)
        if probe is not None:
            holograms, offset = probe.undivided(holograms + offset if offset else holograms), 0
            weights = probe.weights(weights)
        half = self._half_precision and view.statistics.noise > HALF_PRECISION_NOISE
        self.misfit.load(holograms, weights, half, offset)
        self.misfit.illuminate(None if probe is None else probe.probe)
        self.l1_weights = None

    def solver(self, x: Array, pairs: int, space: Workspace, blend: bool = False) -> LBFGS:
        """With `blend`, pixels near a bound get part of a plain gradient step."""
        level, near = self.level, self._near if blend else None
        return LBFGS(level.engine, self, self.precondition, level.box, x, pairs, space, near)

    def __call__(self, x: Array, gradient: Array) -> float:
        value = self._penalties(x, gradient)
        self.last_misfit = self.misfit(x, gradient)
        return value + self.last_misfit

    def value(self, x: Array, scratch: Array) -> float:
        """The functional without its gradient, in about half the time."""
        self.last_misfit = self.misfit(x, None)
        return self._penalties(x, scratch) + self.last_misfit

    def _penalties(self, x: Array, gradient: Array) -> float:
        level = self.level
        self._regularize(x, gradient)
        tv = level.options.tv / level.binning, TV_SMOOTHING * level.binning
        sums = level.engine.penalties(x, gradient, self._ridge, self.l1_weights, *tv)
        self.last_l1 = -float(sums[1])
        return float(sums[0] / 2 - sums[1] + sums[2])

    def _preconditioner(self, data_term: np.ndarray, alpha: np.ndarray) -> FourierMap:
        """An estimate of the inverse Hessian, as a Fourier filter."""
        level, options = self.level, self.level.options
        beyond = beyond_first_maximum(level.frequencies, options.fresnel, options.dtype)
        filling = ZERO_FILLING * beyond
        normal = (1 - filling) * data_term + alpha
        for q, factors in enumerate(options.factors.T):
            normal[q, q] += 2 * float(np.sum(abs(factors) ** 2)) * filling * level.blur() ** 2
        floor = options.count * (FINE_FLOOR if level.binning < 3 else COARSE_FLOOR)
        tv_curvature = options.tv / (2 * TV_SMOOTHING * level.binning**2)
        shift = floor + tv_curvature * level.laplacian() if tv_curvature else floor
        return level.filter(DAMPING / 2 * inverse(normal, shift))
