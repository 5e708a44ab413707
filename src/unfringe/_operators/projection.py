"""The projection of slices, along parallel rays or in a cone."""

import functools
from typing import Any

import numpy as np

from .._physics.angles import Angles
from .._physics.cone import Cone


class Projection:
    """From round slices `(count, size, size)` to sinograms `(views, rows, length)`.

    In a parallel beam, each slice gives one row. In a `cone`, it matters where the slices lie:
    they begin at the row `first`, and give their `rows_of`. None lies further than `reach` from the
    cone's row. Without a `reach`, the cone is a flat fan in each slice.

    The other arguments are those of the fused `Projector`, which explains the geometry. A cone
    takes no weights.
    """

    def __init__(
        self,
        angles: Angles,
        size: int,
        length: int,
        centre: float,
        *weights: Any,
        cone: Cone | None = None,
        reach: float = 0.0,
        **work: Any,
    ) -> None:
        from .._engines.kernels import ConeProjector, Projector

        self._cone, self._length, self._reach = cone, length, reach
        if cone is None:
            self._parallel = Projector(angles.degrees, size, length, centre, *weights, **work)
        else:
            self._geometry = angles, size, length, centre, cone, reach
            self._divergent = ConeProjector(*self._geometry)

    def rows_of(self, slices: range) -> range:
        return self._divergent.rows_of(slices) if self._cone else slices

    def __call__(self, slices: np.ndarray, first: int = 0, power: int = 0) -> np.ndarray:
        """In a cone, a voxel counts more by this `power` of its magnification."""
        if self._cone is None:
            return self._parallel.forward(slices)
        own = range(first, first + len(slices))
        return np.divide(self._divergent.forward(slices, own, power), self.cosines(own), order="C")

    def adjoint(
        self, sinograms: np.ndarray, slices: range | None = None, power: int = 0
    ) -> np.ndarray:
        """A cone needs to know the `slices`, unless it is flat."""
        if self._cone is None:
            return self._parallel.back(sinograms)
        own = slices or range(sinograms.shape[1])
        return self._divergent.back(sinograms / self.cosines(own), own, power)

    def filtered_back(self, sinograms: np.ndarray, ramp: Any, slices: range) -> np.ndarray:
        """The back-projection that inverts it, with a `ramp_filter` on the way. In a cone, the
        sinograms must have been weighted."""
        if self._cone is None:
            return self._parallel.back(sinograms, ramp)
        return self._inverse.filtered_back(sinograms, ramp, slices)

    @functools.cached_property
    def _inverse(self) -> Any:
        from .._engines.kernels import Rebinner, is_narrow

        return Rebinner(*self._geometry) if is_narrow(*self._geometry) else self._divergent

    def cosines(self, slices: range, columns: np.ndarray | None = None) -> np.ndarray:
        """Of the cone's rays that see these slices, in the sinograms' columns or in those."""
        assert self._cone is not None
        rows = np.array(self.rows_of(slices) if self._reach else [self._cone.row])
        return self._cone.cosines(rows, np.arange(self._length) if columns is None else columns)


def ramp(length: int) -> np.ndarray:
    """|f|, from its kernel in space: sampled in frequency, it would lose each view's mean."""
    lags = abs(np.fft.fftfreq(length, 1 / length))
    kernel = np.where(lags % 2 == 1, -1 / (np.pi * np.maximum(lags, 1)) ** 2, 0.25 * (lags == 0))
    return np.fft.fft(kernel).real
