"""The physics of a retrieval, sampled on one grid, and the moves between grids."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._engines.devices import choose_engine
from .._engines.protocol import (
    Array,
    Box,
    Engine,
    FourierMap,
    Misfit,
    Shape,
    WaveModel,
    signed_frequencies,
)
from .._errors import size_text
from .._images.filling import continued
from .._physics.model import (
    Frequencies,
    blur_transfer,
    contrast_transfer,
    propagator,
    undoable_blur,
)
from .._physics.regularization import PAPER_HIGH, tikhonov_weight
from .._system.machine import require_memory
from .blurred import BlurredMisfit
from .grids import finest_grid
from .options import Options


class Level:
    """Frequencies are in cycles per *detector* pixel on every grid, so F never changes.

    Spectra hold the frequencies from 0 up, as `Engine.fourier_map` takes them. They are made on
    request and not kept, because they are large and needed only during set-up.
    """

    def __init__(
        self, engine: Engine, options: Options, shape: Shape, finest: Shape | None = None
    ) -> None:
        self.engine, self.options, self.shape = engine, options, shape
        self.finest = finest or shape
        self.fresnel = options.fresnel  # of the model; α keeps the options' own
        self.binning = math.sqrt(math.prod(self.finest) / math.prod(shape))
        self.frequencies: Frequencies = (
            np.arange(shape[0] // 2 + 1) / self.finest[0],
            np.arange(shape[1] // 2 + 1) / self.finest[1],
        )

    def zeros(self, count: int | None = None) -> Array:
        """New memory for the unknowns, or for `count` images."""
        return self.engine.zeros((count or self.options.unknowns, *self.shape))

    def varied(self, **changes: Any) -> "Level":
        """This grid under other options, which must leave the constraints as they are."""
        level = copy.copy(self)
        level.options = dataclasses.replace(self.options, **changes)
        return level

    def under(self, options: Options) -> "Level":
        """This grid under any other options."""
        return Level(self.engine, options, self.shape, self.finest)

    def refocused(self, scale: float) -> "Level":
        """This grid with its Fresnel numbers scaled and α as it was, so that values compare."""
        level = copy.copy(self)
        level.fresnel = self.fresnel * scale
        return level

    def without_tv(self) -> "Level":
        """This grid for a linear start, in which α high replaces the total variation."""
        if not self.options.tv:
            return self
        alpha = [(low, max(high, PAPER_HIGH), beyond) for low, high, beyond in self.options.alpha]
        return self.varied(tv=0.0, alpha=tuple(alpha))

    def project(self, x: Array, out: Array) -> Array:
        """Write the nearest point to `x` that meets the constraints. `out` may be `x`."""
        if out is not x or self.box.binds:
            self.engine.combine(out, [(1, x)], box=self.box)
        return out

    def initial(self, out: Array) -> Array:
        """The caller's start, on the finest grid."""
        assert self.options.initial is not None
        return self.project(self.engine.asarray(continued(self.options.initial, self.shape)), out)

    def mean_square(self, images: Array) -> float:
        return self.engine.dots([images], [images]).item() / math.prod(images.shape)

    @functools.cached_property
    def box(self) -> Box:
        options, support = self.options, None
        if options.support is not None:
            support = self.averaged(continued(options.support, self.finest)) > 0
            support = self.engine.asarray(support)
        return Box(options.lower, options.upper, support)

    def averaged(self, images: np.ndarray) -> np.ndarray:
        """The mean of the finest grid's pixels under each of this grid's."""
        if self.shape == self.finest:
            return images
        down, across = self._averaging
        flat = images.reshape(-1, *self.finest).astype(np.float32, copy=False)
        binned = [(across @ (down @ image).T).T for image in flat]
        return np.reshape(binned, images.shape[:-2] + self.shape)

    def coverage(self, axis: int) -> np.ndarray:
        """Along one axis, the share of each pixel that the detector sees."""
        nearest = self.nearest(axis)
        inside = np.arange(len(nearest)) < self.options.shape[axis]
        return np.bincount(nearest, inside) / np.bincount(nearest)

    def window(self, least: int) -> Shape:
        """The detector's size in this grid's pixels, and at `least` that many along each axis."""
        rows, cols = (max(least, int(np.sum(self.coverage(axis) > 0.5))) for axis in (0, 1))
        return rows, cols

    def nearest(self, axis: int) -> np.ndarray:
        """For each pixel of the finest grid along one axis, the nearest of this grid's."""
        length, fine = self.shape[axis], self.finest[axis]
        return np.floor(np.arange(fine) * length / fine + 0.5).astype(int) % length

    @functools.cached_property
    def _averaging(self) -> list[Any]:
        from scipy.sparse import csr_array

        return [
            csr_array(
                (1 / np.bincount(nearest)[nearest], (nearest, np.arange(len(nearest)))), dtype="f4"
            )
            for nearest in map(self.nearest, (0, 1))
        ]

    def laplacian(self) -> np.ndarray:
        """The spectrum of −∇², by differences between this grid's pixels."""
        down, across = (4 * np.sin(np.pi * np.arange(n // 2 + 1) / n) ** 2 for n in self.shape)
        return np.add.outer(down, across).astype(self.options.dtype)

    def wave_model(self, amplitude: bool = False) -> WaveModel:
        down, across = (
            propagator(signed_frequencies(self.shape[k]) / self.finest[k], self.fresnel[:, k])
            for k in (0, 1)
        )
        return WaveModel(self.options.factors, down, across, amplitude=amplitude)

    def misfit(self, model: WaveModel | None = None) -> Misfit:
        """Of `model`, or of this grid's own, as the detector sees it."""
        model, options = model or self.wave_model(), self.options
        if not options.blur:
            return self.engine.misfit(model)
        blur = blur_transfer(self.frequencies, options.blur).astype(options.dtype)
        return BlurredMisfit(self.engine, model, self.filter(blur[None, None]), options.count)

    def blur(self) -> np.ndarray | float:
        """The detector's transfer, as far as a filter may undo it."""
        if not self.options.blur:
            return 1.0
        return undoable_blur(self.frequencies, self.options.blur).astype(self.options.dtype)

    def transfer(self, of: Callable[..., np.ndarray] = contrast_transfer) -> np.ndarray:
        """The CTF or its approximation, with the blur: `(Q, J, ...)`."""
        transfer = of(self.frequencies, self.fresnel, self.options.factors, self.options.dtype)
        return transfer * self.blur() if self.options.blur else transfer

    def alpha(self) -> np.ndarray:
        """α(f) as a diagonal matrix, `(Q, Q, ...)`."""
        options = self.options
        alpha = np.zeros((options.unknowns,) * 2 + tuple(map(len, self.frequencies)), options.dtype)
        for q, levels in enumerate(options.alpha):
            alpha[q, q] = tikhonov_weight(
                self.frequencies, options.fresnel, options.shape, levels, options.dtype
            )
        return alpha

    def filter(self, gains: np.ndarray) -> FourierMap:
        return self.engine.fourier_map(gains, self.shape, self.shape)

    def resampler(self, source: "Level") -> FourierMap:
        """Bring one image from `source` to this grid, by cropping or padding its spectrum."""
        down, across = (
            (2 * np.arange(size // 2 + 1) < min(size, other)) | (size == other)
            for size, other in zip(self.shape, source.shape, strict=True)
        )
        gains = np.outer(down, across).astype(self.options.dtype)[None, None]
        return self.engine.fourier_map(gains, source.shape, self.shape)


def memory_for(options: Options) -> float:
    """About the bytes that a retrieval takes."""
    grid = finest_grid(options.shape, options.fresnel, options.margin)
    images = 6 * options.count + (8 if options.method == "ctf" else 18) * options.unknowns
    images += 8 * options.count * (options.probe is not None)
    return math.prod(grid) * images * (4 if options.dtype == "float32" else 8)


def finest_level(options: Options, device: Any) -> Level:
    grid = finest_grid(options.shape, options.fresnel, options.margin)
    require_memory(
        memory_for(options),
        f"A retrieval on {size_text(grid)} pixels, margin included,",
        "Bin or crop the holograms, or narrow the margin.",
    )
    return Level(choose_engine(device, options.dtype, grid), options, grid)


def resample(resampler: FourierMap, images: Array, out: Array) -> Array:
    for k in range(images.shape[0]):
        resampler(images[k : k + 1, ...], out[k : k + 1, ...])
    return out


def normal_matrix(transfer: np.ndarray, alpha: np.ndarray | float) -> np.ndarray:
    """Σ_j CTF_j·CTF_jᵀ + α: half the Hessian of the linear functional, `(Q, Q, ...)`."""
    return np.einsum("pj...,qj...->pq...", transfer, transfer) + alpha


def inverse(matrix: np.ndarray, shift: float | np.ndarray = 0.0) -> np.ndarray:
    """(matrix + shift·1)⁻¹ at each frequency, and 0 where nothing determines the unknowns."""
    a = matrix[0, 0] + shift
    if len(matrix) == 1:
        return np.divide(1, a, out=np.zeros_like(a), where=a > 1e-20)[None, None]
    b, d = matrix[0, 1], matrix[1, 1] + shift
    determinant = a * d - b * b
    solvable = determinant > 4 * np.finfo(a.dtype).eps * a * d
    reciprocal = np.divide(1, determinant, out=np.zeros_like(a), where=solvable)
    return np.array([[d, -b], [-b, a]]) * reciprocal
