"""The fit's work on the volume: its prior, its spectrum and the preconditioner."""

import functools
from typing import NamedTuple

import numpy as np

from .._engines.protocol import Workspace, fast_length
from .._operators.projection import Projection
from .._tomo.circle import outside_the_circle
from .model import SLAB, Model

NEGATIVE = 0.1  # κ, against the misfit's mean curvature
FAINT = 1.0  # of a voxel's noise; less than that is pulled to 0 from above too
# The preconditioner's: the share of the prior's largest curvature, and the least of the mean.
STIFFNESS, FLOOR = 0.1, 0.005
BLOCK = 2**23  # numbers of the spectrum that one task filters, at most


class Prior(NamedTuple):
    weight: float  # λ
    smoothing: float
    negative: float  # κ
    faint: float

    @classmethod
    def of(cls, model: Model, weight: float, smoothing: float) -> "Prior":
        """Gradients below `smoothing` times a voxel's noise cost their square. A `weight` smooths
        about as much under any such limit."""
        negative = NEGATIVE / model.noise**2 if model.is_positive else 0.0
        of_variation = weight * (1 + smoothing) / model.noise, smoothing * model.noise
        return cls(*of_variation, negative, FAINT * model.noise)

    def add_to(self, gradient: np.ndarray, x: np.ndarray) -> float:
        """Return its value. `x` has a neighbouring slice at each end."""
        from .._engines.kernels import add_prior

        work = np.zeros((x.shape[1] + 5, x.shape[2] + 1), np.float32)
        add_prior(x, *self, work, gradient, sums := np.zeros(x.shape[2]))
        return float(sums.sum())


def block_rows(model: Model, count: int) -> int:
    """Of the slices' spectra, that are filtered together in a band of `count` slabs."""
    rows = SLAB
    while rows > 1 and count * SLAB * rows * fast_length(model.size) // 2 > BLOCK:
        rows //= 2
    return rows


class Slabs:
    """Between a slab, its views, and its slices' spectra, which are cut into `blocks` of rows."""

    def __init__(self, model: Model, work: Workspace, count: int) -> None:
        """For a band of `count` slabs. Results lie in `work`, until the next of their kind."""
        from .._engines.kernels import RealFFT

        self._work, self._transform = work, RealFFT((fast_length(model.size),) * 2)
        self._model, self._depth, self.side = model, count * SLAB, fast_length(model.size)
        self.rows = block_rows(model, count)
        self.blocks, self.piece = self.side // self.rows, (SLAB, self.rows, self.side // 2 + 1)
        self._coverages: dict[int, tuple[tuple[int, ...], np.ndarray]] = {}

    @functools.cached_property
    def project(self) -> Projection:
        model = self._model
        centre = model.left + model.axis
        cone, margin = model.cone and model.cone.moved(0, -model.left), model.margins[0]
        reach = cone.reach(range(-margin, model.options.shape[0] + margin)) if cone else 0.0
        place = model.angles, model.size, model.length, centre
        return Projection(*place, cone=cone, reach=reach, work=self._work)

    def room(self, name: str, count: int) -> np.ndarray:
        """For so many pieces."""
        *shape, cols = self.piece
        return self._work.buffer(name, (count, *shape, 2 * cols)).view(np.complex64)

    @functools.cached_property
    def inside(self) -> np.ndarray:
        return (~outside_the_circle(self._model.size)).astype(np.float32)

    def spectra(self, slab: np.ndarray) -> np.ndarray:
        """`(blocks, *piece)`. The transform keeps inner products, as `dot` takes them."""
        out, wide = self.room("spectra", self.blocks), np.zeros((self.side,) * 2, np.float32)
        for k, image in enumerate(slab):
            np.multiply(image, self.inside, out=wide[: len(image), : len(image)])
            out[:, k] = self._transform(wide).reshape(self.blocks, self.rows, -1)
        return out

    def add_to(self, slab: np.ndarray, spectra: np.ndarray) -> None:
        for k, image in enumerate(slab):
            whole = self._transform.inverse(spectra[:, k].reshape(self.side, -1))
            image += whole[: len(image), : len(image)] * self.inside

    def preconditioned(
        self, block: int, spectra: np.ndarray, prior: Prior, blur: float, left_out: tuple[int, ...]
    ) -> np.ndarray:
        """One block of all the band's slabs, times the inverse of about the Hessian."""
        from scipy import fft

        rows = fft.fftfreq(self.side)[block * self.rows :][: self.rows]
        axes = fft.rfftfreq(self._depth), rows, fft.rfftfreq(self.side)
        z, y, x = np.ix_(*(f.astype(np.float32) for f in axes))
        if self._coverages.get(block, (None,))[0] != left_out:
            self._coverages[block] = left_out, self._model.coverage(left_out, y[0], x[0])
        curvature = self._model.curvature(z**2 + (y**2 + x**2), blur) * self._coverages[block][1]
        stiffness = np.float32(STIFFNESS * 4 * prior.weight / prior.smoothing)
        curvature += stiffness * (np.sin(np.pi * y) ** 2 + np.sin(np.pi * x) ** 2)
        curvature += stiffness * np.sin(np.pi * z) ** 2 + np.float32(
            STIFFNESS * prior.negative + FLOOR / self._model.noise**2
        )
        whole, half = self.room("term", len(spectra)).reshape(self._depth, self.rows, -1), len(z)
        whole[:] = spectra.reshape(whole.shape)
        whole = fft.fft(whole, axis=0, overwrite_x=True)
        gains = np.reciprocal(curvature, out=curvature)
        whole[:half] *= gains
        whole[half:] *= gains[-2:0:-1]
        return fft.ifft(whole, axis=0, overwrite_x=True).reshape(spectra.shape)


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Of two real volumes, from a block of their spectra. Most columns stand for two."""
    parts = (x.view(np.float32).reshape(-1, 2 * x.shape[-1]) for x in (a, b))
    columns = np.einsum("ij,ij->j", *parts).astype(float)
    return float(2 * columns.sum() - columns[:2].sum() - columns[-2:].sum())
