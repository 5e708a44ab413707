"""The nonlinear Tikhonov functional on one grid: misfit + ‖√α·x‖² + total variation.

Without the last term it is the paper's Eq. 7b, and its gradient is Eq. 9.
"""

import numpy as np

from .._engines.protocol import Array, FourierMap
from .._physics.regularization import beyond_first_maximum
from .level import Level, inverse, normal_matrix
from .probe.lighting import Light
from .view import View
from .weighting import MarginWeight, Weighting

TV_SMOOTHING = 0.01  # rad per detector pixel; below it, total variation turns quadratic
# A strong object smears the CTF's zeros: this share of its oscillation is replaced by its mean.
SMEAR = 0.6
# The least curvature that the preconditioner assumes, per hologram, on fine and on coarse grids.
FINE_FLOOR, COARSE_FLOOR = 0.06, 0.02


class Functional:
    """`margin_weight` is how far the made-up data in the margin are believed."""

    def __init__(self, level: Level, margin_weight: MarginWeight = 0.0) -> None:
        self.level, self.weights = level, Weighting(level, margin_weight)
        self.misfit = level.engine.misfit(level.wave_model())
        self.last_misfit = self.last_pressure = 0.0
        self._pressure: Array | None = None
        alpha = level.alpha()
        self._regularize = level.filter(2 * alpha)
        data_term = normal_matrix(level.transfer(), 0)
        self.curvature = 2 * float(np.trace(data_term + alpha).max())  # the most, if weak
        self.precondition = self._preconditioner(data_term, alpha)

    def load(self, view: View, contrast: Array, light: Light | None = None) -> None:
        """`contrast` is the view's, on this grid. `light` is in place of the view's own."""
        holograms = view.holograms if self.level.binning == 1 else contrast + 1
        weights = self.weights(view)
        if light is None and view.lighting is not None:
            light = view.lighting(self.level)
        if light is not None:
            holograms, weights = light.undivided(holograms), light.weights(weights)
        self.misfit.load(holograms, weights)
        self.misfit.illuminate(None if light is None else light.probe)
        self._pressure = None

    def press(self, weights: Array | None) -> None:
        """Add −Σ weights·x, which for x ≤ 0 presses it to 0, until the next `load`."""
        self._pressure = weights

    def __call__(self, x: Array, gradient: Array) -> float:
        level, engine = self.level, self.level.engine
        self._regularize(x, gradient)
        if self._pressure is None:
            value, self.last_pressure = engine.dots([x], [gradient]).item() / 2, 0.0
        else:
            quadratic, linear = engine.dots([x], [gradient, self._pressure])[0]
            engine.combine(gradient, [(1, gradient), (-1, self._pressure)])
            value, self.last_pressure = float(quadratic / 2 - linear), -float(linear)
        if tv := level.options.tv:
            smoothing = TV_SMOOTHING * level.binning
            value += engine.total_variation(x, gradient, tv / level.binning, smoothing)
        self.last_misfit = self.misfit(x, gradient)
        return value + self.last_misfit

    def _preconditioner(self, data_term: np.ndarray, alpha: np.ndarray) -> FourierMap:
        """An estimate of the inverse Hessian, as a Fourier filter."""
        level, options = self.level, self.level.options
        smear = SMEAR * beyond_first_maximum(level.frequencies, options.fresnel, options["dtype"])
        normal = (1 - smear) * data_term + alpha
        for q, factors in enumerate(options.factors.T):
            normal[q, q] += 2 * float(np.sum(abs(factors) ** 2)) * smear
        floor = options.count * (FINE_FLOOR if level.binning < 3 else COARSE_FLOOR)
        stiffness = options.tv / (2 * TV_SMOOTHING * level.binning**2)
        shift = floor + stiffness * level.laplacian() if stiffness else floor
        return level.filter(inverse(normal, shift) / 2)
