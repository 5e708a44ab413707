"""The engine protocol, on the kernels. Both sides of every grid must be `fast_length`s."""

import contextlib
import math
import mmap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._system import threads
from ..arrays import to_numpy
from ..protocol import Box, Shape, Terms, WaveModel
from . import vectors
from .filters import FusedMap
from .launching import FusedWorkspace, Launcher, address, addresses
from .misfit import FusedMisfit
from .penalties import penalties
from .simd import LANES
from .steps import FusedSteps


def _chunk(image: np.ndarray) -> int:
    """16 rows: a multiple of 256 floats that divides an image."""
    return 16 * image.shape[2]


def _limits(box: Box | None, count: int) -> tuple[np.ndarray, int]:
    if box is None:
        box = Box((-math.inf,) * count, (math.inf,) * count)
    return np.array([box.lower, box.upper], np.float32), address(box.support)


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
        """Large ones come straight from the system, and take no memory until they are used."""
        if (size := 4 * math.prod(shape)) >= 2**23:
            with contextlib.suppress(OSError):  # NumPy then raises the usual MemoryError
                pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
                return np.frombuffer(pages, np.float32).reshape(shape)
        return np.zeros(shape, np.float32)

    def workspace(self) -> FusedWorkspace:
        return FusedWorkspace()

    def each(self, task: Callable[[int], None], count: int) -> None:
        threads.each(task, count, self._launcher.threads)

    def misfit(self, model: WaveModel) -> FusedMisfit:
        return FusedMisfit(self._launcher, model)

    def fourier_map(self, gains: np.ndarray, source: Shape, target: Shape) -> FusedMap:
        return FusedMap(self._launcher, gains, source, target)

    def combine(self, out: np.ndarray, terms: Terms, box: Box | None = None) -> None:
        factors = np.array([factor for factor, _ in terms], np.float32)
        images = addresses([image for _, image in terms], out.shape)
        arguments = out, factors, images, *_limits(box, len(out)), _chunk(out)
        self._launcher.run(vectors.combine, out.size * len(terms) // 8, 0, *arguments)

    def dots(self, left: Sequence[np.ndarray], right: Sequence[np.ndarray]) -> np.ndarray:
        first, chunk = left[0], _chunk(left[0])
        sums = np.empty((first.size // chunk, len(left), len(right)))
        images = addresses(left, first.shape), addresses(right, first.shape)
        work = first.size * len(left) * len(right) // 8
        self._launcher.run(vectors.dots, work, 0, sums, *images, chunk)
        return sums.sum(axis=0)

    def steps(self, box: Box, shape: tuple[int, ...]) -> FusedSteps:
        return FusedSteps(self._launcher, box, shape)

    def penalties(
        self,
        x: np.ndarray,
        gradient: np.ndarray,
        ridge: Sequence[float],
        l1_weights: np.ndarray | None,
        weight: float,
        smoothing: float,
    ) -> np.ndarray:
        sums = np.zeros((x.shape[0] * x.shape[1] // LANES, 3))
        terms = np.array(ridge, np.float32), address(l1_weights), float(weight), float(smoothing)
        self._launcher.run(penalties, 3 * x.size, x.shape[2], sums, x, gradient, *terms)
        return sums.sum(axis=0)
