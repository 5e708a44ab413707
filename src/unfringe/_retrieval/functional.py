"""The nonlinear Tikhonov functional on one grid: misfit + ‖√α·x‖² + total variation.

Without the last term it is the paper's Eq. 7b, and its gradient is Eq. 9.
"""

import numpy as np

from .._engines.protocol import Array, FourierMap
from .._physics.regularization import beyond_first_maximum
from .._solvers.lbfgs import NearBounds
from .level import Level, inverse, normal_matrix
from .probe.lighting import Light
from .view import View
from .weighting import MarginWeight, Weighting

TV_SMOOTHING = 0.01  # rad per detector pixel; below it, total variation turns quadratic
# A strong object smears the CTF's zeros: this share of its oscillation is replaced by its mean.
SMEAR = 0.6
# The least curvature that the preconditioner assumes, per hologram, on fine and on coarse grids.
FINE_FLOOR, COARSE_FLOOR = 0.12, 0.03
CAUTION = 0.85  # a strong object curves more than the estimate, so first steps are cut to this
NEAR = 0.05  # rad; noise takes a pixel this near to a bound onto it and off it
ROUGH = 1e-5  # noise of this variance is 100 times that of rounding to float16


class Functional:
    """`margin_weight` is how far the made-up data in the margin are believed.

    `rough` is for a solver that stops long before float16 would limit it.
    """

    def __init__(
        self, level: Level, margin_weight: MarginWeight = 0.0, rough: bool = False
    ) -> None:
        self._rough = rough and level.options.tol is None and level.options.weights is None
        self.level, self.weights = level, Weighting(level, margin_weight)
        self.misfit = level.engine.misfit(level.wave_model())
        self.last_misfit = self.last_pressure = 0.0
        self._pressure: Array | None = None
        alpha = level.alpha()
        # α is mostly level above the first maximum. What is left is then a narrow filter.
        top = np.diagonal(alpha[..., -1, -1])
        self._ridge = 2 * top * (top == np.diagonal(alpha[..., 0, alpha.shape[-1] // 2]))
        self._regularize = level.filter(2 * alpha - np.diag(self._ridge)[..., None, None])
        data_term = normal_matrix(level.transfer(), 0)
        self.curvature = 2 * float(np.trace(data_term + alpha).max())  # the most, if weak
        self.precondition = self._preconditioner(data_term, alpha)
        # What a lone pixel meets: the curvature's mean over all frequencies, and half again.
        stiffness = 3 * level.options.tv / (TV_SMOOTHING * level.binning**2)
        self.near_bounds = NearBounds(NEAR, 1 / (1.5 * (4 * level.options.count + stiffness)))

    def load(self, view: View, contrast: Array, light: Light | None = None) -> None:
        """`contrast` is the view's, on this grid. `light` is in place of the view's own."""
        holograms, less = (view.holograms, 0) if self.level.binning == 1 else (contrast, 1)
        weights = self.weights(view)
        if light is None and view.lighting is not None:
            light = view.lighting(self.level)
        if light is not None:
            holograms, less = light.undivided(holograms + less if less else holograms), 0
            weights = light.weights(weights)
        self.misfit.load(holograms, weights, self._rough and view.seen.noise > ROUGH, less)
        self.misfit.illuminate(None if light is None else light.probe)
        self._pressure = None

    def press(self, weights: Array | None) -> None:
        """Add −Σ weights·x, which for x ≤ 0 presses it to 0, until the next `load`."""
        self._pressure = weights

    def __call__(self, x: Array, gradient: Array) -> float:
        value = self._penalties(x, gradient)
        self.last_misfit = self.misfit(x, gradient)
        return value + self.last_misfit

    def value(self, x: Array, room: Array) -> float:
        """Without the gradient, in about half the time."""
        self.last_misfit = self.misfit(x, None)
        return self._penalties(x, room) + self.last_misfit

    def _penalties(self, x: Array, gradient: Array) -> float:
        level = self.level
        self._regularize(x, gradient)
        tv = level.options.tv / level.binning, TV_SMOOTHING * level.binning
        sums = level.engine.penalties(x, gradient, self._ridge, self._pressure, *tv)
        self.last_pressure = -float(sums[1])
        return float(sums[0] / 2 - sums[1] + sums[2])

    def _preconditioner(self, data_term: np.ndarray, alpha: np.ndarray) -> FourierMap:
        """An estimate of the inverse Hessian, as a Fourier filter."""
        level, options = self.level, self.level.options
        smear = SMEAR * beyond_first_maximum(level.frequencies, options.fresnel, options.dtype)
        normal = (1 - smear) * data_term + alpha
        for q, factors in enumerate(options.factors.T):
            normal[q, q] += 2 * float(np.sum(abs(factors) ** 2)) * smear
        floor = options.count * (FINE_FLOOR if level.binning < 3 else COARSE_FLOOR)
        stiffness = options.tv / (2 * TV_SMOOTHING * level.binning**2)
        shift = floor + stiffness * level.laplacian() if stiffness else floor
        return level.filter(CAUTION / 2 * inverse(normal, shift))
