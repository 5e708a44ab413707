"""How well the volume of the odd views predicts the even ones, and the reverse.

Slices are independent, so any weighted sum of rows is a sinogram, and a few such *lines* stand for
the volume. They are binned to what half of the views resolve.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._alignment.axis import LEAST_ROWS
from .._alignment.horizontal import rigid_parts
from .._alignment.reprojection import Reprojection, radius_of, span_of
from .._physics.angles import Angles
from .._physics.cone import Cone
from .._system import threads
from .integrals import SMALL

LINES, MOST_VOXELS = 16, 384
WIDEST_STEP = 6.0  # degrees
WAVES, DRIFT_PRIOR = 6, 0.005  # of a drift; the share of the residual that each pixel² must explain
SHARE = 0.2  # of the turning structure: the size of the residual that the weights look for


class Prediction:
    """`view(k)` is upright, and the lines lie by the rows' `shares`.

    Views are kept as spectra, `(views, lines, frequencies)`.
    Sizes are taken of the part that is even about the axis. That is a sinogram too, and in it the
    detector's stripes are true rings, which contradict nothing.
    """

    def __init__(
        self,
        view: Callable[[int], np.ndarray],
        shape: tuple[int, int],
        angles: Angles,
        axis: float,
        whole: bool,
        shares: np.ndarray,
        cone: Cone | None,
    ) -> None:
        voxel = voxel_for(angles, axis, shape[1])
        size = max(8, round(span_of(axis, shape[1], whole) / voxel))
        self._grid = grid = Reprojection(axis, shape[1], size, whole, cone)
        spreads = cone.spread(np.arange(shape[0]), shape[1] / 2) if cone else np.zeros(shape[0])
        sums = _sums_of_rows(shares, voxel, spreads)
        lines = np.empty((2, len(angles), sums.shape[1], len(grid.slope)), np.complex64)

        def take(k: int) -> None:
            rows = sums @ view(k)
            is_blank = np.ptp(rows[0]) <= 1e-5 * abs(rows[0]).max()  # but for rounding
            lines[:, k] = 0 if is_blank else grid.faded(grid.spectra(rows, 2))

        threads.each(take, len(angles), threads.thread_count() if math.prod(shape) > SMALL else 1)
        lines /= abs(lines[0]).max() or 1
        self.angles, self.voxel, self.views, self._down = angles, grid.voxel, lines[0], lines[1]
        self._centred, self._cone = np.exp(grid.slope * (len(grid.fade) - 1) / 2), cone
        self.turning, self.residual = (
            self.views - self.views.mean(axis=0),
            self._residual(self.views, angles),
        )
        # A change between half turns shows in all views, but not within the first half turn.
        first = abs(np.unwrap(angles.degrees, period=360) - angles.degrees[0]) < 180 - 1e-6
        self.is_repeated = abs(angles.travel) > 270 and is_dense(angles[first])
        self._samples = [self.residual]
        if self.is_repeated:
            self._samples.append(self._residual(self.views[first], angles[first]))
        noise = np.min([np.median(power(self._even(x)), axis=0) for x in self._samples], axis=0)
        structure = np.median(power(self._even(self.turning)), axis=0)
        sought = SHARE**2 * np.maximum(structure - noise / 2, noise / 100)
        sought[[0, -1]] = 0
        # The best detector of a Gaussian signal in Gaussian noise, scaled to a noise of 1.
        weights = sought / ((noise + sought) ** 2 + 1e-24)
        self.weights = weights / (weights @ noise + 1e-12)

    def sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each view's residual, and of its turning structure, in units of the noise."""
        residual, structure = self._sizes(self.residual), self._sizes(self.turning)
        noise = max(min(float(np.median(self._sizes(x))) for x in self._samples), 1e-6)
        return residual / noise, np.maximum(structure, np.median(structure)) / noise

    def shifts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each view's against its prediction, down and across in pixels, and the share of its
        residual that each explains."""
        grid, left = self._grid, self.residual - self.residual.mean(axis=0)
        shifts, shares = np.zeros((2, len(left), 2))
        for k, slopes in enumerate((self._down, self.views * grid.slope / grid.voxel)):
            pull = self.products(left, slopes)
            shifts[:, k] = -pull / (self.products(slopes, slopes) + 1e-30)
            shares[:, k] = -shifts[:, k] * pull / (self.products(left, left) + 1e-30)
        return shifts, shares

    def drift(self, judged: np.ndarray) -> tuple[float, float]:
        """The RMS in pixels of the slow sideways shifts that best explain the `judged` residuals,
        and the share that they do. Moving the axis or the whole sample does not count."""
        count, slope = len(self.views), self._grid.slope / self.voxel
        waves = np.cos(np.pi * np.outer(np.arange(WAVES) + 2, np.arange(count) + 0.5) / count)
        waves = np.array([x - sum(rigid_parts(x, self.angles)) for x in waves], np.float32)
        left, effects = self.residual - self.residual.mean(axis=0), []
        for wave in waves[..., None, None]:  # the noise only moves along, and stays as large
            moved = self._residual(self.views * (wave * slope), self.angles) - self.residual * (
                wave * slope
            )
            effects.append(moved - moved.mean(axis=0))
        columns = (np.array([*effects, left]) * np.sqrt(self.weights, dtype="f4")).view("f4")[
            :, judged
        ]
        gram = (flat := columns.reshape(len(columns), -1).astype(float)) @ flat.T
        ridge = gram[-1, -1] * DRIFT_PRIOR * (waves @ waves.T / count + 1e-6 * np.eye(WAVES))
        amounts = np.linalg.lstsq(gram[:-1, :-1] + ridge, gram[-1, :-1])[0]
        return float(np.std(amounts @ waves)), float(
            amounts @ gram[-1, :-1] / (gram[-1, -1] + 1e-30)
        )

    def lag(self, k: int) -> float:
        """The pixels by which the view after k lies beside it, if that makes them match clearly."""
        from scipy import fft

        a, b = self.views[k : k + 2]
        length = 8 * len(self._grid.fade)
        match = fft.irfft((b * a.conj()).mean(axis=0) * self.weights, length) * length / 2
        match /= np.sqrt(np.prod(self.products(self.views, self.views)[k : k + 2])) + 1e-30
        best = int(match.argmax())
        is_clear = match[best] > max(match[0] + 0.25, 0.5)
        return min(best, length - best) * self.voxel / 8 if is_clear else 0.0

    def oddness(self, spectra: np.ndarray) -> tuple[float, float]:
        """Their part that does not mirror itself about the axis: over the noise, and over all."""
        odd, total = (self.products(x, x).mean() for x in ((spectra * self._centred).imag, spectra))
        return float(np.sqrt(odd)), float(np.sqrt(odd / (total + 1e-30)))

    def products(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Each view's weighted inner product."""
        return (a * b.conj()).real.mean(axis=1, dtype=float) @ self.weights

    def _residual(self, views: np.ndarray, angles: Angles) -> np.ndarray:
        """An odd number of views leaves one half a wider gap, where the last meets the first. So
        those that are near it are predicted under a split that has the gap elsewhere."""
        order, count = angles.order, len(angles)
        if self._cone:  # whose errors in a round part, such as a capillary, can exceed what turns
            views = views - (self._even(views.mean(axis=0)) / self._centred).astype(views.dtype)
        left = self._left(views, angles, order)
        if count % 2:
            ends = np.roll(order, count // 4)[: count // 2]
            left[ends] = self._left(views, angles, np.roll(order, count // 2))[ends]
        return left

    def _left(self, views: np.ndarray, angles: Angles, order: np.ndarray) -> np.ndarray:
        from scipy import fft

        grid, left, halves = self._grid, views.copy(), (order[::2], order[1::2])
        project = [grid.projection(angles[half]) for half in halves]
        for k, half in enumerate(halves):
            filtered = grid.filter(angles[half])(views[half])
            left[halves[1 - k]] -= grid.predicted(filtered, project[k], project[1 - k], 2)
        return fft.rfft(fft.irfft(left) * grid.window(angles))

    def _even(self, spectra: np.ndarray) -> np.ndarray:
        return (spectra * self._centred).real

    def _sizes(self, spectra: np.ndarray) -> np.ndarray:
        """Mean absolute values, which one bad spot moves little."""
        from scipy import fft

        filtered = self._even(spectra) * np.sqrt(self.weights).astype(np.float32)
        return abs(fft.irfft(filtered / self._centred)[..., self._grid.fade > 0]).mean(axis=(1, 2))


def voxel_for(angles: Angles, axis: float, width: int) -> float:
    """In pixels."""
    reach = radius_of(axis, width, True)
    return max(1.0, reach * math.radians(angles.step), 2 * reach / MOST_VOXELS)


def is_dense(angles: Angles) -> bool:
    """Whether half of these views can predict the others."""
    return angles.step <= WIDEST_STEP and angles.span > 170 and not angles.missing_wedge(180)


def power(spectra: np.ndarray) -> np.ndarray:
    return np.mean(abs(spectra) ** 2, axis=1, dtype=float)


def _sums_of_rows(shares: np.ndarray, voxel: float, spreads: np.ndarray) -> np.ndarray:
    """`(2, lines, height)`: Gaussians of the rows, and their slopes if there are enough rows.

    A cone's rays must stay within one. So they lie where the `spreads` are least, or are wider.
    """
    width: Any = min(voxel, (height := len(shares)) / 8)
    shares = shares / (1 + (2 * spreads / voxel) ** 4)
    count = min(LINES, math.ceil(height / 2 / max(width, 0.5)))
    passed = np.interp(
        (np.arange(count) + 0.5) / count * shares.sum(),
        np.r_[0, shares.cumsum()],
        range(height + 1),
    )
    middles = passed.clip(3 * width, height - 3 * width) - 0.5
    width = np.maximum(width, 2 * spreads[middles.astype(int), None])
    away = (np.arange(height) - middles[:, None]) / np.maximum(width, 0.5)
    bells = np.exp(-(away**2) / 2) * (abs(away) < 5)
    bells /= bells.sum(axis=1, keepdims=True)
    slopes = bells * (away - np.sum(bells * away, axis=1, keepdims=True)) / width
    return np.array([bells, slopes * (height >= LEAST_ROWS)], np.float32)
