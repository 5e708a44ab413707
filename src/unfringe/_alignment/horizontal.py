"""Each view's horizontal shift, by reprojection on a small volume.

The shifts minimise what the views' own reconstruction does not explain of them. Each step
reconstructs and reprojects once, and L-BFGS finds the smooth drifts that plain steps would not.
"""

import math

import numpy as np

from .._engines.protocol import fast_length
from .._images.resampling import lanczos_taps, tap_matrix
from .._operators.projection import Projection, ramp
from .._physics.angles import Angles

COARSEST, STEPS = 32, 40
# A sample that leaves the field gets a circle that is wider than the field. Its slow drifts are
# hardly determined, so a weight holds each grid's shifts near those that it started from.
WIDER, RIDGE = 2.0, 0.05
FADE = 0.15, 0.03  # of the radius: views fade out over this, or over less if the sample is whole


class _Residual:
    """`bands` is `(bands, views, cols)`. `size` voxels span the circle of `radius` about `axis`."""

    def __init__(
        self,
        bands: np.ndarray,
        angles: Angles,
        axis: float,
        radius: float,
        size: int,
        whole: bool,
    ) -> None:
        from scipy import fft

        self.voxel, width = 2 * radius * (1 if whole else WIDER) / size, bands.shape[2]
        length = fast_length(2 * size)
        places = axis + (np.arange(length) - (length - 1) / 2) * self.voxel
        # One lobe does not ring, and averages over about two voxels, which limits the band.
        taps = lanczos_taps(places.clip(0, width - 1), 1, 0.5 / max(self.voxel, 1))
        views = bands.swapaxes(0, 1) @ tap_matrix(*taps, width).toarray().T
        self._spectra = fft.rfft(views)
        self._f = (2j * np.pi * fft.rfftfreq(length)).astype(np.complex64)
        # Second derivatives are views too, and hold little of what lies outside the field.
        self._spectra *= self._f ** (0 if whole else 2)
        self._ridge = 0 if whole else RIDGE
        inside = np.clip((1 - abs(places - axis) / radius) / FADE[whole], 0, 1)
        self._fade = (np.sin(np.pi / 2 * inside) ** 2).astype(np.float32)
        gains = ramp(length)[: len(self._f)]
        self._filter = (angles.weights(180)[:, None, None] * gains).astype(np.float32)
        self._project = Projection(angles, size, length, (length - 1) / 2)
        self._smooth = np.exp(0.5 * (0.8 * self._f) ** 2).real
        slopes = self._faded(self._spectra * self._f)
        self._unit = float(np.sum(self._filter * abs(slopes) ** 2)) / len(angles) + 1e-30

    def _faded(self, spectra: np.ndarray) -> np.ndarray:
        from scipy import fft

        return fft.rfft(fft.irfft(spectra) * self._fade) * self._smooth

    def __call__(self, shifts: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
        """Shifts are in voxels. The value is scaled so that its curvature is about 1."""
        from scipy import fft

        moved = self._spectra * np.exp(self._f * shifts[:, None, None].astype(np.float32))
        views, free = self._faded(moved), shifts - start
        images = self._project.adjoint(fft.irfft(views * self._filter))
        left = (views - fft.rfft(self._project(images))) * self._filter
        value = np.sum((left * views.conj()).real, dtype=float) / 2
        slopes = (left * self._faded(moved * self._f).conj()).real.sum(axis=(1, 2), dtype=float)
        ridge = self._ridge * free
        return float(value / self._unit + ridge @ free / 2), slopes / self._unit + ridge


def find_shifts(bands: np.ndarray, angles: Angles, axis: float, whole: bool) -> np.ndarray:
    """In the pixels of `bands`, `(bands, views, cols)`.

    `whole` says that the sample stays within the field. The volume is no finer than the angles
    resolve, since a finer one would explain any views.
    """
    from scipy.optimize import minimize

    near, far = sorted((axis + 0.5, bands.shape[2] - 0.5 - axis))
    radius = far if whole else max(near, 2)
    finest = max(8, int(min(2 * radius * (1 if whole else WIDER), 0.8 * 180 / angles.step)))
    shifts = np.zeros(len(angles))
    for halvings in range(max(0, int(math.log2(finest / COARSEST))), -1, -1):
        residual = _Residual(bands, angles, axis, radius, finest >> halvings, whole)
        options = {"maxfun": STEPS, "maxiter": STEPS, "gtol": 1e-4, "maxcor": 30}
        first = shifts / residual.voxel
        found = minimize(residual, first, (first,), jac=True, method="L-BFGS-B", options=options)
        shifts = found.x * residual.voxel
        shifts -= rigid_parts(shifts, angles)[1]
    return shifts


def rigid_parts(shifts: np.ndarray, angles: Angles) -> tuple[float, np.ndarray]:
    """The shifts' constant, which moves the axis, and their sinusoid, which moves the sample."""
    turn = np.radians(angles.degrees)
    basis = np.column_stack([np.ones(len(turn)), np.cos(turn), np.sin(turn)])
    amounts = np.linalg.lstsq(basis, shifts)[0]
    return float(amounts[0]), basis[:, 1:] @ amounts[1:]


def jitter(columns: np.ndarray, angles: Angles) -> float:
    """The views' RMS shift against their neighbours, in pixels; 0 if the angles are too sparse."""
    from scipy.ndimage import gaussian_filter1d

    order = angles.order
    travel = columns.shape[1] / 2 * math.radians(angles.step)
    if len(order) < 20 or angles.step > 4:
        return 0.0
    slopes = gaussian_filter1d(columns[order], max(3.0, travel), order=1, mode="nearest")
    gaps = np.diff(angles.turned[order])[:, None] + 1e-9
    between = (slopes[:-2] * gaps[1:] + slopes[2:] * gaps[:-1]) / (gaps[1:] + gaps[:-1])
    bends = np.gradient(between, axis=1)
    offsets = ((slopes[1:-1] - between) * bends).sum(1) / ((bends**2).sum(1) + 1e-30)
    explained = offsets**2 * (bends**2).sum(1) / (((slopes[1:-1] - between) ** 2).sum(1) + 1e-30)
    return 1.2 * float(np.median(abs(offsets))) if np.median(explained) > 0.3 else 0.0
