"""What one flat-corrected view shows of its background, and a smooth surface through that."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._images.noise import SIGMAS_PER_MAD, line_noise, white_noise
from .._images.pixels import binned, thumbnail

SMALL, CELLS = 256, 32  # along each side: of the binned view, and of the cells that it is cut into
# From trials: what an imperfect flat leaves in the empty beam, as RMS contrast within a cell and
# between the cells' means.
RIPPLE, UNEVENNESS = 0.015, 0.002
LEAST_SHARE = 0.35  # of the cells, for a surface to rest on; from trials
MOST_INDEPENDENT = 25  # neighbouring cells or columns err alike, so more add no certainty


@dataclass(frozen=True)
class Surface:
    """The logarithm of the beam's change."""

    terms: np.ndarray  # of 1, y, x, y² and x², with y and x from −1 to 1
    error: float = 0.0  # a term below this may be noise, or the tails of fringes
    curvature_error: float = 0.0  # the standard deviation of the last two terms, from noise

    @classmethod
    def level(cls, value: float, error: float = 0.0) -> "Surface":
        return cls(np.array([value, 0, 0, 0, 0]), error)

    @property
    def mean(self) -> float:
        return float(self.terms[0] + self.terms[3:].sum() / 3)

    @property
    def extremes(self) -> tuple[float, float]:
        values = np.einsum("p,pk->k", self.terms, _basis((9, 9), (9, 9), ends=True))
        return float(values.min()), float(values.max())

    @property
    def change(self) -> float:
        return max(map(abs, self.extremes))

    def significant(self) -> "Surface":
        """Without the terms that may be noise."""
        terms = np.where(abs(self.terms) > 2 * self.error, self.terms, 0)
        terms[0] = self.mean - terms[3:].sum() / 3
        return Surface(terms * (terms[1:].any() or abs(terms[0]) > self.error), self.error)

    def remove_from(self, image: np.ndarray) -> None:
        level, down, across, down2, across2 = self.terms
        y, x = (_positions(size, size) for size in image.shape)
        image *= np.exp(-level - down * y - down2 * y**2).astype(np.float32)[:, None]
        if across or across2:
            image *= np.exp(-across * x - across2 * x**2).astype(np.float32)


def _positions(cells: int, pixels: int) -> np.ndarray:
    return (np.arange(cells) + 0.5) * (pixels // cells) * 2 / pixels - 1


@functools.lru_cache(8)
def _basis(cells: tuple[int, ...], pixels: tuple[int, ...], ends: bool = False) -> np.ndarray:
    axes = [np.linspace(-1, 1, n) for n in cells] if ends else map(_positions, cells, pixels)
    y, x = np.meshgrid(*axes, indexing="ij")
    basis = np.stack([np.ones_like(y), y, x, y**2, x**2]).reshape(5, -1)
    basis[[1, 3]] *= cells[0] >= 6  # fewer cells do not determine a tilt and a curvature
    basis[[2, 4]] *= cells[1] >= 6
    return basis


def weighted_fit(basis: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted least squares for `values` ≈ terms·`basis`, with the same result on any threads."""
    weighted = basis * weights
    normal = np.einsum("pk,qk->pq", weighted, basis)
    return np.linalg.lstsq(normal, np.einsum("pk,k->p", weighted, values), rcond=1e-10)[0]


class Cells(NamedTuple):
    shape: tuple[int, ...]
    values: np.ndarray  # these three are flat
    known: np.ndarray
    fringe_free: np.ndarray
    noise: float  # of a value


def _cell(pixels: int) -> int:
    return min(pixels, max(4, pixels // CELLS))


class Background:
    """All values are logarithms of the transmission.

    What it has for each column is rolled back by the sample's `shift` to the right, in pixels. So
    the sample's edges keep their columns, and empty beam takes the place of what it has left.
    """

    def __init__(self, image: np.ndarray, shift: float = 0.0) -> None:
        small = thumbnail(image, SMALL)
        known = small > 0
        self.usable = bool(np.count_nonzero(known) > 0.1 * known.size)
        mean = small[known].mean(dtype=float) if known.any() else 1.0
        self.total = float(np.log(mean))  # fringes only move light, so they do not change this
        self._small = np.where(known, small / np.float32(mean), np.float32(np.nan))
        self._back = -round(shift * small.shape[1] / image.shape[1])

    @functools.cached_property
    def profile(self) -> np.ndarray:
        """Of the columns, less `total`."""
        return np.roll(_profile(self._small), self._back)

    @property
    def bands(self) -> np.ndarray:
        parts = np.array_split(self._small, min(4, len(self._small)))
        return np.roll(list(map(_profile, parts)), self._back, axis=1)

    @property
    def fringe_free_share(self) -> np.ndarray:
        cells, cols = self._cells, self._small.shape[1]
        shares = cells.fringe_free.reshape(cells.shape).mean(axis=0).repeat(_cell(cols))
        return np.roll(np.pad(shares, (0, cols - len(shares)), "edge"), self._back)

    @functools.cached_property
    def _cells(self) -> Cells:
        small, size = self._small, (_cell(len(self._small)), _cell(self._small.shape[1]))
        means, squares = (binned(x, size).astype(float) for x in (small, small**2))
        thin = min(small.shape) < 3
        noise = line_noise(small) if thin else white_noise(small[:-2], small[1:-1], small[2:])
        known, means = (means > 0).ravel(), np.where(means > 0, means, 1)
        # The variance of 16 or more pixels of noise rarely comes to twice its true value.
        is_even = squares - means**2 < 2 * noise**2 + (RIPPLE * means) ** 2
        values, noise = np.log(means).ravel() + self.total, noise / np.sqrt(size[0] * size[1])
        return Cells(means.shape, values, known, known & is_even.ravel(), noise)

    def surface(self) -> Surface | None:
        """The fit to the fringe-free cells, or None. Many must lie on it, on both sides of the
        sample, and hardly any above it, since matter only darkens. The shares are from trials."""
        if self._cells.fringe_free.mean() < LEAST_SHARE:
            return None
        surface, near, above = self._fit(self._cells.fringe_free)
        sides = near.reshape(self._cells.shape).sum(axis=0)
        quarter = max(1, len(sides) // 4)
        both = (
            min(sides[:quarter].sum(), sides[-quarter:].sum())
            > 0.15 * quarter * self._cells.shape[0]
        )
        return surface if near.mean() >= LEAST_SHARE and both and above.mean() < 0.03 else None

    def without_absorption(self) -> Surface:
        """The beam, if nothing absorbs: a fit to all cells, or their mean if fringes spoil that."""
        surface, near, _ = self._fit(self._cells.known, tolerance=0.01, matter=False)
        return surface if near.mean() > 2 * LEAST_SHARE else Surface.level(self.total)

    def from_border(self) -> Surface:
        """A plane through the outermost cells, for a caller who vouches that they are empty."""
        border = np.ones(self._cells.shape, bool)
        border[1:-1, 1:-1] = False
        border[[0, -1], 1:-1] = self._cells.shape[0] >= 6
        return self._fit(self._cells.known & border.ravel(), count=3)[0]

    def _fit(
        self, cells: np.ndarray, count: int = 5, tolerance: float = 0.0, matter: bool = True
    ) -> tuple[Surface, np.ndarray, np.ndarray]:
        """Also return which of `cells` lie on the surface, and which above it.

        It is a robust fit with Cauchy weights, whose scale shrinks step by step. With `matter`,
        cells below the surface lose their weight sooner.
        """
        basis, values = _basis(self._cells.shape, self._small.shape)[:count], self._cells.values
        tolerance = max(tolerance, 3 * float(np.hypot(self._cells.noise, UNEVENNESS)))
        terms = weighted_fit(basis[:3], values, cells * 1.0)
        left = values - terms @ basis[:3]
        for k, scale in enumerate(np.geomspace(max(0.1, tolerance), tolerance / 3, 12)):
            used = basis if k > 5 else basis[:3]
            weights = cells / (1 + (np.where(matter & (left < 0), 2 * left, left) / scale) ** 2)
            terms = weighted_fit(used, values, weights)
            left = values - terms @ used
        # A plain fit to the inliers, since one-sided weights are biased in noise.
        for _ in range(3):
            near = cells & (abs(left) < tolerance)
            spread = SIGMAS_PER_MAD * float(np.median(abs(left[near]))) if near.any() else 0.0
            terms = weighted_fit(basis, values, (near & (abs(left) <= 3 * spread)) * 1.0)
            left = values - terms @ basis
        variances = np.linalg.pinv(np.einsum("pk,qk->pq", basis * near, basis)).diagonal()
        # Three standard errors, and a floor for views without noise.
        error = 5e-4 + 3 * spread / np.sqrt(np.clip(near.sum(), 1, MOST_INDEPENDENT))
        curvature_error = spread * float(np.sqrt(variances[-2:].max()))
        surface = Surface(np.pad(terms, (0, 5 - count)), float(error), curvature_error)
        return surface, near, cells & (left > 2 * tolerance)


def _profile(image: np.ndarray) -> np.ndarray:
    counts = np.isfinite(image).sum(axis=0)
    if not (known := np.flatnonzero(counts)).size:
        return np.zeros(len(counts))
    return np.interp(
        range(len(counts)),
        known,
        np.log(np.nansum(image, axis=0, dtype=float)[known] / counts[known]),
    )
