"""The engine protocol, on the kernels. Both sides of every grid must be `fast_length`s."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import threads
from ..arrays import to_numpy
from ..protocol import Box, Shape, Terms, WaveModel
from . import vectors
from .filters import FusedMap
from .launching import FusedWorkspace, Launcher
from .misfit import FusedMisfit
from .sharing import others_finish
from .simd import LANES


def _address(image: np.ndarray | None) -> int:
    return 0 if image is None else image.ctypes.data


def _addresses(images: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """The kernels see bare addresses, so this is the last place to catch a wrong layout."""
    if not all(x.shape == shape and x.dtype == np.float32 and x.flags.c_contiguous for x in images):
        raise TypeError(f"the fused engine needs contiguous float32 images of shape {shape}")
    return np.array([_address(image) for image in images], np.int64)


def _chunk(image: np.ndarray) -> int:
    """16 rows: a multiple of 256 floats that divides an image."""
    return 16 * image.shape[2]


def _limits(box: Box | None, count: int) -> tuple[np.ndarray, int]:
    if box is None:
        box = Box((-math.inf,) * count, (math.inf,) * count)
    return np.array([box.lower, box.upper], np.float32), _address(box.support)


class FusedEngine:
    def __init__(self) -> None:
        self.xp: Any = np
        self.context: Callable[[], Any] = contextlib.nullcontext
        self._launcher = Launcher()

    def asarray(self, values: Any) -> np.ndarray:
        return np.require(to_numpy(values), np.float32, ["C", "A", "E"])

    def holds(self, values: Any) -> bool:
        return isinstance(values, np.ndarray)

    def zeros(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.zeros(shape, np.float32)

    def workspace(self) -> FusedWorkspace:
        return FusedWorkspace()

    def each(self, task: Callable[[int], None], count: int) -> None:
        threads.each(task, count, self._launcher.threads)

    def misfit(self, model: WaveModel) -> FusedMisfit:
        return FusedMisfit(self._launcher, model)

    def fourier_map(self, gains: np.ndarray, source: Shape, target: Shape) -> FusedMap:
        return FusedMap(self._launcher, gains, source, target)

    def combine(
        self,
        out: np.ndarray,
        terms: Terms,
        where: np.ndarray | None = None,
        box: Box | None = None,
    ) -> None:
        factors = np.array([factor for factor, _ in terms], np.float32)
        images = _addresses([image for _, image in terms], out.shape)
        arguments = out, factors, images, _address(where), *_limits(box, len(out)), _chunk(out)
        self._launcher.run(vectors.combine, out.size * len(terms) // 8, 0, *arguments)

    def dots(
        self,
        left: Sequence[np.ndarray],
        right: Sequence[np.ndarray],
        where: np.ndarray | None = None,
    ) -> np.ndarray:
        first, chunk = left[0], _chunk(left[0])
        sums = np.empty((first.size // chunk, len(left), len(right)))
        images = _addresses(left, first.shape), _addresses(right, first.shape)
        work = first.size * len(left) * len(right) // 8
        self._launcher.run(vectors.dots, work, 0, sums, *images, _address(where), chunk)
        return sums.sum(axis=0)

    def free_gradient(self, out: np.ndarray, x: np.ndarray, gradient: np.ndarray, box: Box) -> None:
        arguments = out, x, gradient, *_limits(box, len(out)), _chunk(out)
        self._launcher.run(vectors.free_gradient, out.size // 4, 0, *arguments)

    def total_variation(
        self, x: np.ndarray, gradient: np.ndarray, weight: float, smoothing: float
    ) -> float:
        sums = np.empty(x.shape[0] * x.shape[1] // LANES)
        arguments = sums, x, gradient, float(weight), float(smoothing)
        self._launcher.run(vectors.total_variation, 3 * x.size, x.shape[2], *arguments)
        return float(sums.sum())


@functools.cache
def load_kernels() -> None:
    """Run the usual kernels once, so that compiling or loading them is a part of set-up."""
    engine, shape, flat = FusedEngine(), (16, 16), np.ones((1, 16), complex)
    x, out, box = engine.zeros((1, *shape)), engine.zeros((1, *shape)), Box((0,), (1,))
    misfit = engine.misfit(WaveModel(np.array([[1j]]), flat, flat))
    misfit.load(x, None)
    misfit(x, out)
    engine.fourier_map(np.ones((1, 1, 9, 9)), shape, shape)(x, out)
    engine.combine(out, [(1, x)])
    engine.free_gradient(out, x, x, box)
    engine.dots([x], [x])
    others_finish(np.zeros(2, np.int64))
