"""The fit's work on a view: from its projection to its misfit, and back."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engines.devices import choose_engine
from .._images.filling import continued
from .._operators.shift import Shift
from .._physics.model import blur_transfer
from .._retrieval.level import Level
from .._retrieval.probe.illumination import BackPropagator, transform
from .model import SLAB, Band, Model


class Measured(NamedTuple):
    """One view, in the band's rows."""

    holograms: np.ndarray  # (J, rows, cols), NaN where a pixel is left out
    absorption: np.ndarray | None  # as it was retrieved, if it is free
    shift: np.ndarray  # of the sample
    registration: np.ndarray  # (J, 2): the shifts that were undone, which move the probe
    held_out: tuple[float, int]  # the share of the pixels that are, and the seed that picks them


class Fit(NamedTuple):
    """Numbers of one view, or arrays of all. Squares are in units of the noise's variance."""

    squares: Any
    pixels: Any
    held_squares: Any
    held_pixels: Any
    down: Any = 0.0  # how much further the sample seems to lie, than its shift has it
    across: Any = 0.0

    @property
    def by_view(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.divide(self.squares, self.pixels)

    def means(self, left_out: Sequence[int]) -> tuple[float, float]:
        """Over the other views: of the fitted pixels, and of the held-out ones."""
        sums = np.delete(self[:4], list(left_out), axis=1).sum(axis=1).tolist()
        return sums[0] / max(sums[1], 1), sums[2] / max(sums[3], 1)


class Detector:
    """For the views of one band, under one blur."""

    def __init__(self, model: Model, band: Band, blur: float) -> None:
        self._model, self._rows = model, slice(band.rows.start, band.rows.stop)
        options, grid = model.options, (len(band.slabs) * SLAB, model.length)
        self._level = level = Level(choose_engine("cpu", "float32", grid), options, grid)
        self._waves = level.engine.misfit(level.wave_model())
        gains = blur_transfer(level.frequencies, blur).astype(np.float32)
        self._blur = level.filter(gains[None, None]) if blur else None
        self._corner = top, left = band.rows.start - band.slabs.start * SLAB, model.left
        self._window = np.s_[..., top : top + len(band.rows), left : left + options.shape[1]]
        self._x, self._images = level.zeros(), level.zeros(options.count)
        self._slopes = level.zeros(options.count)  # which stay 0 beyond the detector
        self._trust = np.ones((options.count, len(band.rows), options.shape[1]), np.float32)
        self._trust /= model.variances[:, None, None]
        if options.weights is not None:
            self._trust *= (options.weights / options.weights.max())[:, self._rows]
        # From the detector's middle, about which the axis is tilted, to the grid's.
        first = band.slabs.start * SLAB, -left
        self._offset = np.add(first, np.subtract(grid, options.shape) / 2)
        self._beam = (
            None
            if options.probe is None
            else transform(self._on_the_grid(options.probe[:, self._rows].astype(np.complex64)))
        )

    def __call__(
        self,
        projection: np.ndarray,
        view: Measured,
        gains: np.ndarray,
        pulls: np.ndarray | None,
        aligns: bool = False,
    ) -> tuple[Fit, np.ndarray | None]:
        """With `pulls`, also return the misfit's gradient by the projection.

        Its gradient and its curvature by the `gains` are then added to those two images.
        """
        move, x, images = self._move(view.shift), self._x, self._images
        np.negative(projection if move is None else move.adjoint(projection), out=x[0])
        if view.absorption is not None:
            x[1] = self._on_the_grid(view.absorption[None])[0]
        factors = gains if self._beam is None else gains / self._illuminate(view.registration)
        self._waves.predict(x, images)
        self._blurred(images)
        fit = self._compared(view, gains, np.asarray(factors, np.float32), pulls, aligns)
        if pulls is None:
            return fit, None
        self._waves.pull_back(x, self._blurred(self._slopes), gradient := np.zeros_like(x))
        slope = gradient[0] if move is None else move(gradient[0])
        return fit, np.negative(slope, out=slope)

    def _compared(
        self, view: Measured, gains: np.ndarray, factors: np.ndarray, pulls: Any, aligns: bool
    ) -> Fit:
        """The distances of a view show nearly the same, and share the patches that are held out."""
        from .._engines.kernels import PATCH, SUMS, compare_holograms

        (share, seed), (_, rows, cols) = view.held_out, gains.shape
        patches = np.random.default_rng(seed).random((-(-rows // PATCH), -(-cols // PATCH)))
        is_held = (patches < share).astype(np.float32).repeat(PATCH, 1)
        measured = np.require(view.holograms, np.float32, ["C", "W"]), self._trust, is_held
        pulls = np.zeros((0, 0, 0, 0), np.float32) if pulls is None else pulls
        room = np.empty((5, cols), np.float32), np.zeros((SUMS + 2, cols))
        grid = self._images, self._slopes, self._corner
        compare_holograms(*grid, *measured, gains, factors, pulls, aligns, *room)
        sums = room[1][:SUMS].sum(axis=1)
        # A step of Gauss and Newton for the sample's shift, which moves its holograms with it.
        return Fit(*sums[:4].tolist(), *(sums[4::2] / (sums[5::2] + 1e-30)).clip(-1, 1).tolist())

    def _move(self, shift: np.ndarray) -> Shift | None:
        """From the detector's view to the upright one, as the slices undo it."""
        turn, (down, right) = math.radians(self._model.tilt), self._offset
        if not turn and not shift.any():
            return None
        lean = math.sin(turn) * math.cos(turn) * down
        moved = shift[0] + math.tan(turn) * (right - lean), shift[1] - lean
        return Shift(self._level.shape, moved, self._model.tilt)

    def _on_the_grid(self, images: np.ndarray) -> np.ndarray:
        return np.roll(continued(images, self._level.shape), self._corner, (1, 2))

    def _illuminate(self, registration: np.ndarray) -> np.ndarray:
        """Return the flat."""
        assert self._beam is not None
        back = BackPropagator(self._level, registration)
        self._waves.illuminate(np.ascontiguousarray(back.to_sample(self._beam), np.float32))
        return back.flat(self._beam)[self._window]

    def _blurred(self, images: np.ndarray) -> np.ndarray:
        if not self._blur:
            return images
        for image, out in zip(images[:, None], self._images[:, None], strict=True):
            self._blur(image, out)
        return self._images
