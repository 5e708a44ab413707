"""The nonlinear misfit of a linear method's result, from one prediction on a coarse grid."""

from .._engines.protocol import Array
from .grids import coarse_to_fine
from .level import Level, resample
from .pyramid import Pyramid
from .view import View
from .weighting import Weighting

HALVINGS = 2  # the grid is binned by up to 2²; it costs a sixteenth, and still shows strong fringes


class CoarseMisfit:
    def __init__(self, pyramid: Pyramid) -> None:
        finest = pyramid.finest
        shape = coarse_to_fine(finest.shape, finest.options.fresnel)[-1 - HALVINGS :][0]
        self._level = level = Level(finest.engine, finest.options, shape, finest)
        self._down = None if shape == finest.shape else level.resampler(finest)
        self._misfit, self._weighting = level.engine.misfit(level.wave_model()), Weighting(level)

    def __call__(self, view: View, x: Array, contrasts: list[Array]) -> tuple[float, float]:
        """Return the misfit, scaled to the detector's pixels, and the grid's binning.

        `contrasts` are the view's on the grids that have been made already.
        """
        level, holograms = self._level, view.holograms
        if self._down is not None:
            x = resample(self._down, x, level.buffer("coarse x"))
            made = [images for images in contrasts if tuple(images.shape[1:]) == level.shape]
            room = level.buffer("coarse contrast", level.options.count)
            holograms = (made[0] if made else resample(self._down, view.contrast, room)) + 1
        self._misfit.load(holograms, self._weighting(view))
        unused = level.buffer("coarse gradient")
        unused[...] = 0.0
        return self._misfit(x, unused) * level.binning**2, level.binning
