"""The misfit of a linear method's result, from one prediction on a coarse grid."""

import math

from .._engines.protocol import Array, WaveModel, fast_length
from .grids import coarse_to_fine
from .level import Level, resample
from .view import View
from .weighting import Weighting

HALVINGS = 2  # the grid is binned by up to 2²; it costs a sixteenth, and still shows strong fringes


class CoarseMisfit:
    """Only the first hologram is predicted, by the nonlinear model. The result is a compromise
    between all of them, so a fault in any hologram also raises the first one's misfit."""

    def __init__(self, finest: Level) -> None:
        shape = coarse_to_fine(finest.shape, finest.options.fresnel)[-1 - HALVINGS :][0]
        self._level = level = Level(finest.engine, finest.options, shape, finest.shape)
        self._down = None if shape == finest.shape else level.resampler(finest)
        model, self._weighting = level.wave_model(), Weighting(level)
        first = model.factors[:1], model.row_transfer[:1], model.col_transfer[:1]
        self._misfit = level.misfit(WaveModel(*first))

    def __call__(self, view: View, x: Array) -> tuple[float, float]:
        """Return the misfit, scaled to all of the holograms' pixels, and the grid's binning."""
        level, hologram, weights = self._level, view.holograms[:1, ...], self._weighting(view)
        if self._down is not None:
            x = resample(self._down, x, level.zeros())
            hologram = resample(self._down, view.contrast[:1, ...], level.zeros(1)) + 1
        self._misfit.load(hologram, None if weights is None else weights[:1, ...])
        return self._misfit(x, None) * level.binning**2 * level.options.count, level.binning


class TransmissionMisfit:
    """The same for Paganin's method and ICT at a short distance.

    There they claim only that the hologram's broad features are a filtered transmission. A thick
    object's phase is also too steep for a coarse grid to hold its wave.
    """

    def __init__(self, finest: Level) -> None:
        rows, cols = (min(fast_length(-(-size // 2**HALVINGS)), size) for size in finest.shape)
        self._level = level = Level(finest.engine, finest.options, (rows, cols), finest.shape)
        self._down, self._predict = level.resampler(finest), level.filter(level.transfer()[:, :1])

    def __call__(self, view: View, x: Array) -> tuple[float, float]:
        level, xp, options = self._level, self._level.engine.xp, self._level.options
        if gain := 2 * float(options.factors[0, 0].real):
            x = xp.expm1(gain * x) / gain
        predicted, (rows, cols) = level.zeros(1), level.window(least=1)
        self._predict(resample(self._down, x, level.zeros()), predicted)
        left = predicted - resample(self._down, view.contrast[:1, ...], level.zeros(1))
        pixels = options.count * math.prod(options.shape)
        return float(xp.mean(left[:, :rows, :cols] ** 2)) * pixels, level.binning
