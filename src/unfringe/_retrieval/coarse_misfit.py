"""The nonlinear misfit of a linear method's result, from one prediction on a coarse grid."""

from .._engines.protocol import Array, WaveModel
from .grids import coarse_to_fine
from .level import Level, resample
from .view import View
from .weighting import Weighting

HALVINGS = 2  # the grid is binned by up to 2²; it costs a sixteenth, and still shows strong fringes


class CoarseMisfit:
    """Only the first hologram is predicted. The result is a compromise between all of them, so a
    fault in any hologram also raises the first one's misfit."""

    def __init__(self, finest: Level) -> None:
        shape = coarse_to_fine(finest.shape, finest.options.fresnel)[-1 - HALVINGS :][0]
        self._level = level = Level(finest.engine, finest.options, shape, finest.shape)
        self._down = None if shape == finest.shape else level.resampler(finest)
        model, self._weighting = level.wave_model(), Weighting(level)
        first = model.factors[:1], model.row_transfer[:1], model.col_transfer[:1]
        self._misfit = level.engine.misfit(WaveModel(*first))

    def __call__(self, view: View, x: Array) -> tuple[float, float]:
        """Return the misfit, scaled to all of the holograms' pixels, and the grid's binning."""
        level, hologram, weights = self._level, view.holograms[:1, ...], self._weighting(view)
        if self._down is not None:
            x = resample(self._down, x, level.zeros())
            hologram = resample(self._down, view.contrast[:1, ...], level.zeros(1)) + 1
        self._misfit.load(hologram, None if weights is None else weights[:1, ...])
        return self._misfit(x, None) * level.binning**2 * level.options.count, level.binning
