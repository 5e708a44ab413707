"""Views of a displaced sample: where each lies, from its record and from its neighbours."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._alignment.correlation import highest, refined
from .._alignment.displacement import excursions
from .._findings import Findings
from .._images.noise import SIGMAS_PER_MAD
from .._images.pixels import binned
from .._images.resampling import is_seen
from .._images.stack import WHOLE, Dose, Window
from .._physics.angles import Angles
from .integrals import LineIntegrals

MOST_PIXELS, LEAST_VIEWS = 512, 12  # along a side, to which views are binned to be compared


class Movement(NamedTuple):
    """Of the sample, by its record. Both are `(views, 2)` in pixels."""

    known: np.ndarray
    unsigned: np.ndarray  # whose sign along each axis is still to be found


class CommonPart:
    """A stack of the part that all views show, or else of their middle half, which most do.

    With `all_columns`, only rows are left out.
    """

    dtype = "float32"

    def __init__(self, integrals: LineIntegrals, positions: np.ndarray, all_columns: bool) -> None:
        self._integrals, self._positions = integrals, positions
        sizes = np.array(integrals.shape)
        self.corner = np.minimum(np.ceil(abs(positions).max(axis=0)), sizes // 4).astype(int)
        self.corner[1] *= not all_columns
        rows, cols = (sizes - 2 * self.corner).tolist()
        self.shape = rows, cols

    def __len__(self) -> int:
        return len(self._positions)

    def name(self, index: int) -> str:
        return f"view {index}"

    def dose(self, index: int) -> Dose:
        return Dose()

    def slab(self, indices: np.ndarray, rows: slice) -> None:
        return None

    def read(self, index: int, window: Window = WHOLE) -> np.ndarray:
        (top, left), (rows, cols) = self.corner, self.shape
        band = range(top, top + rows)[window[0]]
        image = self._integrals.upright(index, self._positions[index], rows=band)
        return image[:, left : left + cols][:, window[1]]


def placed(
    integrals: LineIntegrals,
    views: Sequence[int],
    angles: Angles,
    movement: Movement,
    findings: Findings,
) -> Movement:
    """The record of all the scan's views, corrected as far as `views` at `angles` show it."""
    known, unsigned = (part.copy() for part in movement)
    order = np.array(views)[angles.order]
    steps = _steps(integrals, order, known, angles.step)
    is_matched = np.zeros(len(order), bool)
    if steps is not None:
        is_matched = np.convolve(steps.any(axis=1), [1, 1]) > 0
    away = excursions(known[order])
    if (wild := (away > 0) & ~is_matched).any():
        far = away[wild].max()
        findings.add(
            "views-not-aligned.wild", views=integrals.listed(order[wild].tolist()), pixels=far
        )
    if steps is None:
        return movement
    for k, own in enumerate(steps.T):
        if (expected := np.diff(unsigned[order, k])).any():
            slope = own @ expected / (expected @ expected)
            error = np.std(own - slope * expected) / np.linalg.norm(expected)
            if abs(abs(slope) - 1) < 0.5 and abs(slope) > 4 * error:
                own -= np.sign(slope) * expected
                known[:, k], unsigned[:, k] = known[:, k] + np.sign(slope) * unsigned[:, k], 0
        known[order, k] += _errors(own)
    steps = abs(steps - np.median(steps, axis=0))
    if (jumps := (steps > 6 * SIGMAS_PER_MAD * np.median(steps, axis=0) + 2).any(axis=1)).any():
        around = integrals.listed(order[1:][jumps].tolist())
        findings.add("views-not-aligned.record", views=around, pixels=steps.max())
    return Movement(known, unsigned)


def _steps(
    integrals: LineIntegrals, order: np.ndarray, positions: np.ndarray, turn: float
) -> np.ndarray | None:
    """The shift that `positions` leave from each view to the next; None if they do not match."""
    from scipy import fft
    from scipy.ndimage import gaussian_filter

    if len(order) < LEAST_VIEWS or min(shape := integrals.shape) < 16:
        return None
    factors = -(-shape[0] // MOST_PIXELS), -(-shape[1] // MOST_PIXELS)
    # From one view to the next, features move sideways by up to this many pixels.
    travel = np.radians(turn) * shape[1] / 2 / factors[1]
    blur = np.array([1.0, max(1.0, travel / 2)])

    def details(view: int) -> tuple[np.ndarray, np.ndarray]:
        """And weights, which fade out towards the detector's border."""
        image = integrals.upright(view, positions[view])
        image = gaussian_filter(binned(image, factors), blur)
        sides = zip(shape, positions[view], factors, strict=True)
        weights = np.outer(*(_fading(is_seen(n // k, shift / k)) for n, shift, k in sides))
        return image - gaussian_filter(image, 1.5 * blur), weights

    steps, matches = np.zeros((len(order) - 1, 2)), np.zeros(len(order) - 1)
    for k, ((a, first), (b, second)) in enumerate(pairwise(map(details, order))):
        if (a := a * first * second).any() and (b := b * first * second).any():
            product = fft.rfft2(b) * fft.rfft2(a).conj()
            peak = highest(correlation := fft.irfft2(product, a.shape))
            steps[k] = refined(correlation, peak, np.array(factors))
            matches[k] = correlation[peak] / (np.linalg.norm(a) * np.linalg.norm(b))
    # The highest of all shifts' coefficients has about this size by chance.
    chance = 5 * np.sqrt(4 * np.pi * blur.prod() / a.size)
    is_clear = matches > max(min(chance, 0.5), np.median(matches) / 3)
    return steps * is_clear[:, None] if is_clear.mean() > 0.5 else None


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
