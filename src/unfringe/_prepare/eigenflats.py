"""Flats for a drifting beam: the mean flat, times the principal modes in which the flats vary.

After Van Nieuwenhove et al., Opt. Express 23, 27975 (2015). The modes here are those of the
logarithm, so that a change of brightness is an offset and never a mode.
"""

from collections.abc import Callable

import numpy as np

from .._images.pixels import thumbnail
from .._images.stack import spread_over
from .background import weighted_fit

CELLS = 192  # along each side, of the binned images that the fits are made on
MOST_FLATS = 200  # bounds the time and memory of the decomposition


class EigenFlats:
    """`read(k)` gives flat k of `count` after the dark. Only one is held at a time."""

    def __init__(
        self, read: Callable[[int], np.ndarray], count: int, mean: np.ndarray, modes: int
    ) -> None:
        chosen = spread_over(count, MOST_FLATS)

        def variation(k: int) -> np.ndarray:
            with np.errstate(divide="ignore", invalid="ignore"):
                logarithm = np.log(read(k) / mean)
            known = np.isfinite(logarithm)
            return np.where(known, logarithm - (logarithm[known].mean() if known.any() else 0), 0)

        small = np.array([thumbnail(variation(k), CELLS).ravel() for k in chosen], float)
        strengths, mixtures = np.linalg.eigh(np.einsum("ak,bk->ab", small, small))
        keep = strengths[::-1][:modes] > 1e-12 * small.shape[1]  # above float32's rounding
        mixtures = mixtures[:, ::-1][:, :modes][:, keep].astype(np.float32)
        self._modes = np.zeros((mixtures.shape[1], *mean.shape), np.float32)
        for k, shares in zip(chosen, mixtures, strict=True):
            self._modes += shares[:, None, None] * variation(k)
        self._basis = np.vstack([np.einsum("am,ak->mk", mixtures, small), np.ones(small.shape[1])])

    def remove_from(self, image: np.ndarray) -> None:
        """Fit the modes where the object is not, and divide `image` by them."""
        from scipy.ndimage import uniform_filter

        cells = thumbnail(image, CELLS).astype(float)
        known = cells > 0
        values, weights = np.log(np.where(known, cells, 1)).ravel(), known.ravel() * 1.0
        for _ in range(8):
            terms = weighted_fit(self._basis, values, weights)
            left = (values - np.einsum("m,mk->k", terms, self._basis)).reshape(cells.shape)
            # Fringes raise the local variance. The window and the power are from trials.
            local_variance = np.maximum(uniform_filter(left**2 * known, 7), 0) + 1e-12
            weights = (known / (local_variance + np.quantile(local_variance, 0.1)) ** 1.5).ravel()
        image *= np.exp(-np.einsum("m,mrc->rc", terms[:-1].astype(np.float32), self._modes))
