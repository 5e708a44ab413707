"""The slow change of the beam between a flat and a hologram: a decay, and a tilt from drift.

Its logarithm is fitted by a parabola along each axis, to those cells of the flat-corrected image
that look like empty beam.
"""

from dataclasses import dataclass

import numpy as np

from .._images.pixels import thumbnail

CELLS = 24
EMPTY = 0.01  # a cell this near to the fit is taken for empty beam
MOSTLY_EMPTY = 0.7  # with a smaller share, a curved fit could take up the object itself


@dataclass(frozen=True)
class Beam:
    terms: np.ndarray  # of 1, y, x, y² and x², with y and x from −1 to 1
    empty_share: float

    @property
    def level(self) -> float:
        return float(np.exp(self.terms[0]))

    @property
    def change(self) -> float:
        """The largest departure from 1, as a logarithm."""
        return float(np.abs(self.terms).sum())

    def remove_from(self, image: np.ndarray) -> None:
        level, down, across, down2, across2 = self.terms
        y, x = (_positions(size, size) for size in image.shape)
        image *= np.exp(-level - down * y - down2 * y**2).astype(np.float32)[:, None]
        image *= np.exp(-across * x - across2 * x**2).astype(np.float32)


def _positions(cells: int, pixels: int) -> np.ndarray:
    return (np.arange(cells) + 0.5) * (pixels // cells) * 2 / pixels - 1


def weighted_fit(basis: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted least squares for `values` ≈ terms·`basis`, with the same result on any threads."""
    weighted = basis * weights
    normal = np.einsum("pk,qk->pq", weighted, basis)
    return np.linalg.lstsq(normal, np.einsum("pk,k->p", weighted, values), rcond=1e-10)[0]


def fit_beam(image: np.ndarray, absorbing: bool) -> Beam:
    """A pure phase object only moves light about, so there every cell tells of the beam."""
    cells = thumbnail(image, CELLS).astype(float)
    known = cells > 0
    values = np.log(np.where(known, cells, 1)).ravel()
    y, x = np.meshgrid(*map(_positions, cells.shape, image.shape), indexing="ij")
    basis = np.stack([np.ones_like(y), y, x, y**2, x**2]).reshape(5, -1)
    basis[[1, 3]] *= len(cells) >= 8  # a few rows tell no trend
    basis[[2, 4]] *= cells.shape[1] >= 8

    def fit(count: int, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = weighted_fit(basis[:count], values, start)
        for scale in np.geomspace(0.1, 0.3 * EMPTY, 12):
            terms = weighted_fit(
                basis[:count], values, start / (1 + ((values - terms @ basis[:count]) / scale) ** 2)
            )
        return np.pad(terms, (0, 5 - count)), known.ravel() & (
            abs(values - terms @ basis[:count]) < EMPTY
        )

    border = np.ones(cells.shape, bool)
    border[1:-1, 1:-1] = False
    border[[0, -1], 1:-1] = len(cells) >= 8
    terms, empty = fit(3, (known & border if absorbing else known).ravel() * 1.0)
    if empty.mean() > MOSTLY_EMPTY:
        terms, empty = fit(5, empty * 1.0)
    elif not absorbing:  # fringes everywhere: only the mean can be trusted
        terms = np.array([np.log(cells[known].mean()) if known.any() else 0, 0, 0, 0, 0])
    return Beam(terms, float(empty.mean()))
