"""Sinograms on a small grid about the axis, and the views that their own volume predicts."""

from collections.abc import Callable

import numpy as np

from .._engines.protocol import fast_length
from .._images.resampling import lanczos_taps, tap_matrix
from .._operators.projection import Projection, ramp
from .._physics.angles import Angles
from .._physics.cone import Cone, footprint

WIDER = 2.0  # a sample that leaves the field gets a circle that is so much wider than the field
FADE = 0.15, 0.03  # of the radius: views fade out over this, or over less if the sample is whole


def radius_of(axis: float, width: int, whole: bool) -> float:
    """Of the part of the views that is used. `whole` says that the sample stays in the field."""
    near, far = sorted((axis + 0.5, width - 0.5 - axis))
    return far if whole else max(near, 2)


def span_of(axis: float, width: int, whole: bool) -> float:
    """Of the volume, in pixels."""
    return 2 * radius_of(axis, width, whole) * (1 if whole else WIDER)


class Reprojection:
    """For views of this `width`, and slices of this `size`. Views are handed on as spectra.

    A `cone` is taken as a flat fan in each slice.
    """

    def __init__(self, axis: float, width: int, size: int, whole: bool, cone: Cone | None) -> None:
        from scipy import fft

        self.voxel, self._size = span_of(axis, width, whole) / size, size
        self._length = length = fast_length(2 * size)
        self._cone = None
        if cone:
            self.voxel = min(self.voxel, cone.source / (size + 2))
            col = (cone.col - axis) / self.voxel + (length - 1) / 2
            self._cone = Cone(cone.source / self.voxel, 0, col, cone.sense)
        places = axis + (np.arange(length) - (length - 1) / 2) * self.voxel
        # One lobe does not ring, and averages over about two voxels, which limits the band.
        taps = lanczos_taps(places.clip(0, width - 1), 1, 0.5 / max(self.voxel, 1))
        self._resample = tap_matrix(*taps, width)
        self.slope = (2j * np.pi * fft.rfftfreq(length)).astype(np.complex64)
        inside = np.clip(
            (1 - abs(places - axis) / radius_of(axis, width, whole)) / FADE[whole], 0, 1
        )
        self.fade = (np.sin(np.pi / 2 * inside) ** 2).astype(np.float32)
        self._ramp = ramp(length)[: len(self.slope)]
        self._smooth = np.exp(0.5 * (0.8 * self.slope) ** 2).real

    def spectra(self, sinograms: np.ndarray, order: int) -> np.ndarray:
        """Of this derivative of `(views, count, width)`.

        Second derivatives are views too, and hold little of what lies outside the field.
        """
        from scipy import fft

        lines = (self._resample @ sinograms.reshape(-1, sinograms.shape[-1]).T).T
        return fft.rfft(lines.reshape(*sinograms.shape[:-1], -1)) * self.slope**order

    def faded(self, spectra: np.ndarray) -> np.ndarray:
        from scipy import fft

        return fft.rfft(fft.irfft(spectra) * self.fade) * self._smooth

    def filter(self, angles: Angles) -> Callable[[np.ndarray], np.ndarray]:
        """What comes before the back-projection of these views' spectra."""
        from scipy import fft

        if self._cone is None:
            weighted = (angles.weights(180)[:, None, None] * self._ramp).astype(np.float32)
            return lambda spectra: spectra * weighted
        weights, gains = self._of_the_fan(angles)
        return lambda spectra: fft.rfft(fft.irfft(spectra) * weights) * gains

    def _of_the_fan(self, angles: Angles) -> tuple[np.ndarray, np.ndarray]:
        """The rays' weights, and a ramp that undoes the footprints of both projections."""
        cone, columns = self._cone, np.arange(self._length)
        assert cone is not None
        weights = cone.weights(angles, columns.mean(), columns, is_offset=False, fills=False)
        weights *= cone.cosines(np.zeros(1), columns)
        gains = self._ramp / footprint(np.fft.rfftfreq(self._length)) ** 2
        return weights.astype("f4")[:, None], gains.astype("f4")

    def misfit(
        self, angles: Angles, order: int
    ) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """Half the square of what views' own reconstruction leaves of them, and its gradient."""
        from scipy import fft

        filtered, project = self.filter(angles), self.projection(angles)

        def of_parallel_rays(views: np.ndarray) -> tuple[float, np.ndarray]:
            """The prediction is an orthogonal projection under the filter."""
            left = filtered(views - self.predicted(filtered(views), project, project, order))
            return np.sum((left * views.conj()).real, dtype=float) / 2, left

        if self._cone is None:
            return of_parallel_rays
        (weights, gains), window = self._of_the_fan(angles), self.window(angles)
        metric = (self._ramp * np.pi / len(angles)).astype("f4")

        def of_a_fan(views: np.ndarray) -> tuple[float, np.ndarray]:
            left = views - self.predicted(filtered(views), project, project, order)
            left = fft.rfft(fft.irfft(left) * window)
            pull = fft.irfft(left * metric) * window
            back = project(project.adjoint(pull, power=-order), power=1 + order)
            back = fft.irfft(fft.rfft(back * project.cosines(range(0))) * gains) * weights
            slope = fft.rfft(pull - back)
            slope[..., 0] /= 2  # which half a spectrum counts twice
            return np.sum(abs(left) ** 2 * metric, dtype=float) / 2, slope

        return of_a_fan

    def window(self, angles: Angles) -> np.ndarray:
        """Where views can be predicted. A fan's half turn ends beside lines that it misses."""
        window = np.tile(self.fade > 0, (len(angles), 1, 1))
        if self._cone and angles.missing_wedge(360):
            columns = np.arange(self._length)
            overlaps = self._cone.overlaps(angles, columns.mean(), columns)
            window[angles.order[[0, -1]], 0] &= overlaps > -angles.step / 2
        return window

    def projection(self, angles: Angles) -> Projection:
        return Projection(angles, self._size, self._length, (self._length - 1) / 2, cone=self._cone)

    def predicted(
        self, filtered: np.ndarray, known: Projection, wanted: Projection, order: int
    ) -> np.ndarray:
        """For derivatives of this `order`, which a fan's magnification flattens."""
        from scipy import fft

        views = fft.irfft(filtered)
        if self._cone:  # which the adjoint divides by
            views *= known.cosines(range(0))
        return fft.rfft(wanted(known.adjoint(views, power=1 + order), power=-order))
