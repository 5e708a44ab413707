"""Each view's horizontal shift, by reprojection on a small volume.

The shifts minimise what the views' own reconstruction does not explain of them. Each step
reconstructs and reprojects once, and L-BFGS finds the smooth drifts that plain steps would not.
"""

import math

import numpy as np

from .._images.noise import deviation
from .._physics.angles import Angles
from .._physics.cone import Cone
from .reprojection import Reprojection, span_of

COARSEST, STEPS = 32, 40
# The views' details hardly determine slow drifts, so a weight holds their shifts near the start.
RIDGE = 0.05


class _Residual:
    """`bands` is `(bands, views, cols)`. With `details`, only their second derivatives count."""

    def __init__(
        self, bands: np.ndarray, angles: Angles, grid: Reprojection, details: bool
    ) -> None:
        self._grid, self._order = grid, 2 if details else 0
        self._spectra = grid.spectra(bands.swapaxes(0, 1), self._order)
        self._misfit = grid.misfit(angles, self._order)
        self._ridge = RIDGE if details else 0
        slopes = grid.faded(self._spectra * grid.slope)
        self._unit = (
            float(np.sum((grid.filter(angles)(slopes) * slopes.conj()).real)) / len(angles) + 1e-30
        )

    def __call__(self, shifts: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
        """Shifts are in voxels. The value is scaled so that its curvature is about 1."""
        grid = self._grid
        moved = self._spectra * np.exp(grid.slope * shifts[:, None, None].astype(np.float32))
        (value, left), free = self._misfit(grid.faded(moved)), shifts - start
        slopes = (left * grid.faded(moved * grid.slope).conj()).real.sum(axis=(1, 2), dtype=float)
        ridge = self._ridge * free
        return float(value / self._unit + ridge @ free / 2), slopes / self._unit + ridge


def find_shifts(
    bands: np.ndarray, angles: Angles, axis: float, whole: bool, cone: Cone | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The shifts, and their `jumps_of` alone, in the pixels of `bands`, `(bands, views, cols)`.

    `whole` says that the sample stays within the field. The volume is no finer than the angles
    resolve, since a finer one would explain any views.
    """
    from scipy.optimize import minimize

    def improved(shifts: np.ndarray, size: int, details: bool) -> np.ndarray:
        grid = Reprojection(axis, bands.shape[2], size, whole, cone)
        residual, first = _Residual(bands, angles, grid, details), shifts / grid.voxel
        options = {"maxfun": STEPS, "maxiter": STEPS, "gtol": 1e-4, "maxcor": 30}
        found = minimize(residual, first, (first,), jac=True, method="L-BFGS-B", options=options)
        return found.x * grid.voxel - rigid_parts(found.x * grid.voxel, angles)[1]

    finest = max(8, int(min(span_of(axis, bands.shape[2], whole), 0.8 * 180 / angles.step)))
    shifts = np.zeros(len(angles))
    for halvings in range(max(0, int(math.log2(finest / COARSEST))), -1, -1):
        shifts = improved(shifts, finest >> halvings, not whole)
    if whole:  # its broad features give the drifts, but also follow the retrieval's errors
        shifts = improved(shifts, finest, True)
    jumps = jumps_of(shifts)
    at = np.diff(jumps, prepend=0) != 0
    for _ in range(2 if at.any() else 0):  # a part of each has passed for a drift
        again = improved(jumps, finest, True)
        jumps = np.cumsum(np.diff(again, prepend=again[0]) * at)
    return shifts, jumps


def rigid_parts(shifts: np.ndarray, angles: Angles) -> tuple[float, np.ndarray]:
    """The shifts' constant, which moves the axis, and their sinusoid, which moves the sample."""
    turn = np.radians(angles.degrees)
    basis = np.column_stack([np.ones(len(turn)), np.cos(turn), np.sin(turn)])
    amounts = np.linalg.lstsq(basis, shifts)[0]
    return float(amounts[0]), basis[:, 1:] @ amounts[1:]


def jumps_of(shifts: np.ndarray) -> np.ndarray:
    """The part of the shifts that comes in sudden steps. It is 0 up to the first."""
    steps = np.diff(shifts, prepend=shifts[0])
    least = max(0.5, 6 * deviation(steps))
    return np.cumsum(steps * (abs(steps) > least))
