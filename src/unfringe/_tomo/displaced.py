"""Views of a displaced sample: where each lies, from its record and from its neighbours."""

import dataclasses
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._images.noise import SIGMAS_PER_MAD
from .._images.pixels import binned
from .._images.resampling import is_seen
from .._images.stack import WHOLE, Dose, Window
from .coverage import from_the_widest_gap, step_of
from .integrals import LineIntegrals, Survey
from .missing_rays import MissingRays
from .straightening import straight_rows

MOST_PIXELS, LEAST_VIEWS = 512, 12  # along a side, to which views are binned to be compared


class Movement(NamedTuple):
    """Of the sample, by its record. Both are `(views, 2)` in pixels."""

    known: np.ndarray
    unsigned: np.ndarray  # whose sign along each axis is still to be found


class CommonPart:
    """A stack of the part that all views show, or else of their middle half, which most do."""

    dtype = "float32"

    def __init__(self, integrals: LineIntegrals, positions: np.ndarray) -> None:
        self._integrals, self._positions = integrals, positions
        sizes = np.array(integrals.shape)
        self.corner = np.minimum(np.ceil(abs(positions).max(axis=0)), sizes // 4).astype(int)
        rows, cols = (sizes - 2 * self.corner).tolist()
        self.shape = rows, cols

    def __len__(self) -> int:
        return len(self._positions)

    def name(self, index: int) -> str:
        return f"view {index}"

    def dose(self, index: int) -> Dose:
        return Dose()

    def read(self, index: int, window: Window = WHOLE) -> np.ndarray:
        (top, left), (rows, cols) = self.corner, self.shape
        band = range(top, top + rows)[window[0]]
        image = straight_rows(self._integrals, index, band, 0.0, self._positions[index])
        return image[:, left : left + cols][:, window[1]]


def refined(
    integrals: LineIntegrals, views: Sequence[int], angles: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """The `positions` of all the scan's views, of which `views` at `angles` are corrected."""
    from scipy.ndimage import gaussian_filter
    from skimage.registration import phase_cross_correlation

    if len(views) < LEAST_VIEWS or min(shape := integrals.shape) < 16:
        return positions
    factors = -(-shape[0] // MOST_PIXELS), -(-shape[1] // MOST_PIXELS)
    # From one view to the next, features move sideways by up to this many pixels.
    travel = np.radians(step_of(angles)) * shape[1] / 2 / factors[1]
    blur = np.array([1.0, max(1.0, travel / 2)])
    ordered = np.array(views)[np.argsort(from_the_widest_gap(angles))]

    def details(view: int) -> tuple[np.ndarray, np.ndarray]:
        """And weights, which fade out towards the detector's border."""
        image = straight_rows(integrals, view, range(shape[0]), 0.0, positions[view])
        image = gaussian_filter(binned(image, factors), blur)
        sides = zip(shape, positions[view], factors, strict=True)
        weights = np.outer(*(_fading(is_seen(n // k, shift / k)) for n, shift, k in sides))
        return image - gaussian_filter(image, 1.5 * blur), weights

    steps = np.zeros((len(views) - 1, 2))
    for step, ((a, first), (b, second)) in zip(steps, pairwise(map(details, ordered)), strict=True):
        if (a := a * first * second).any() and (b := b * first * second).any():
            step[:] = phase_cross_correlation(b, a, upsample_factor=50, normalization=None)[0]
    better = positions.copy()
    better[ordered] += np.column_stack([_errors(x) for x in steps.T]) * factors
    return better


def _fading(seen: np.ndarray) -> np.ndarray:
    inside = np.minimum(seen.cumsum(), seen[::-1].cumsum()[::-1])
    return ((inside - 2) / (len(seen) / 16)).clip(0, 1).astype("f4")


def _errors(steps: np.ndarray) -> np.ndarray:
    """The record's, from the shifts between neighbouring views, by Wiener's filter.

    Those errors are independent of each other, so the power of their differences rises with the
    frequency. That of the noise is even, and that of the sideways movement of turning features
    falls. The three are fitted to the spectrum by their likelihood.
    """
    from scipy import fft
    from scipy.optimize import minimize

    middle = np.median(steps)
    most = 5 * SIGMAS_PER_MAD * np.median(abs(steps - middle)) + 1  # against a wrong peak
    steps = steps.clip(middle - most, middle + most)
    spectrum = fft.dct(np.r_[0, steps.cumsum()], norm="ortho")[1:]
    rising = (2 * np.sin(np.pi / 2 * np.arange(1, len(steps) + 1) / (len(steps) + 1))) ** 2
    power, shapes = spectrum**2 * rising + 1e-6, np.array([rising, rising**0, 1 / rising])

    def unlikelihood(logarithms: np.ndarray) -> float:
        model = np.exp(logarithms) @ shapes
        return float(np.mean(np.log(model) + power / model))

    start = np.log(np.median(power) * np.array([1, 1e-2, 1e-4]))
    found = minimize(unlikelihood, start, method="Nelder-Mead", bounds=[(-30, 30)] * 3)
    parts = np.exp(found.x)[:, None] * shapes
    return fft.idct(np.r_[0, spectrum * parts[0] / parts.sum(axis=0)], norm="ortho")


def moved_back(survey: Survey, angles: np.ndarray, shifts: np.ndarray) -> Survey:
    """With each view's column means at the sample's columns."""
    places = np.arange(survey.columns.shape[1])
    pairs = zip(survey.columns, shifts[:, 1], strict=True)
    columns = np.array([np.interp(places + shift, places, line) for line, shift in pairs], "f4")
    MissingRays(angles, shifts, (1, len(places))).fill(columns)
    return dataclasses.replace(survey, columns=columns)
