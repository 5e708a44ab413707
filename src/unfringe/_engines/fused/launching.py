"""The memory and the threads that kernels run with."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._system.threads import beside, process_threads, worker_share
from .sharing import LOOPS, OTHERS, STRIDE, THREAD
from .simd import LANES, POINT

# Waking a thread costs about as much as touching this many floats.
SMALL_JOB = 150_000
HALF = np.uint16  # stands for float16


def aligned(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, and take up memory only once they are written to."""
    size = math.prod(shape)
    block: np.ndarray = np.zeros(size + 32, dtype)
    skip = -block.ctypes.data % 64 // block.itemsize
    return block[skip : skip + size].reshape(shape)


def strips(length: int) -> int:
    return -(-length // LANES)


def sheet_shape(count: int, cols: int, rows: int, half: bool = False) -> tuple[int, int, int]:
    """A tile has spare room at its end, or all would start in the same cache sets."""
    return count, strips(cols), (rows + LANES) * POINT >> half


def address(image: np.ndarray | None) -> int:
    return 0 if image is None else image.ctypes.data


def addresses(images: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """The kernels see bare addresses, so this is the last place to catch a wrong layout."""
    if not all(x.shape == shape and x.dtype == np.float32 and x.flags.c_contiguous for x in images):
        raise TypeError(f"the fused engine needs contiguous float32 images of shape {shape}")
    return np.array([address(image) for image in images], np.int64)


class FusedWorkspace:
    def __init__(self) -> None:
        self._blocks: dict[str, np.ndarray] = {}

    def buffer(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        """One block serves every shape under a name, so all levels of a solver share memory."""
        size = math.prod(shape)
        if name not in self._blocks or self._blocks[name].size < size:
            self._blocks[name] = aligned((size,))
        return self._blocks[name][:size].reshape(shape)


class Launcher:
    """Runs kernels. Their scratch memory is shared, since none keeps anything in it."""

    def __init__(self) -> None:
        self._threads, self._scratch = process_threads(), FusedWorkspace()
        self._ahead = _counters(0, 0)  # of the kernels to come

    @property
    def threads(self) -> int:
        return worker_share() or self._threads

    def sheets(self, *shapes: tuple[int, int, int], half: bool = False) -> list[np.ndarray]:
        """For each `(count, cols, rows)`."""
        sized = [sheet_shape(*shape, half) for shape in shapes]
        room, sheets = self._scratch.buffer("sheets", (sum(map(math.prod, sized)),)), []
        for shape in sized:
            part, room = room[: math.prod(shape)].reshape(shape), room[math.prod(shape) :]
            sheets.append(part.view(HALF) if half else part)
        return sheets

    def run(self, kernel: Callable[..., None], floats: int, line: int, *arguments: Any) -> None:
        """Call `kernel(counters, tiles, *arguments)` on each thread that `floats` of work merit.

        A thread's `tiles` are two of length `line`. A kernel returns once all jobs are done.
        """
        threads = min(self.threads, 1 + floats // SMALL_JOB)
        tiles = self._scratch.buffer("tiles", (threads, 2, (line + LANES + 1) * POINT))
        if threads == 1:
            kernel(np.zeros((LOOPS, 8), np.int64), tiles[0], *arguments)
            return
        if self._ahead.shape[1] <= LOOPS or len(self._ahead) < threads:
            self._ahead = _counters(64 * LOOPS + 1, self.threads)
        counters, self._ahead = self._ahead, self._ahead[:, LOOPS:]
        counters[:, :LOOPS, OTHERS] = threads - 1
        beside(lambda k: kernel(counters[k, : LOOPS + (k > 0)], tiles[k], *arguments), threads)


def _counters(count: int, threads: int) -> np.ndarray:
    counters = aligned((threads, count, 8), np.int64)
    counters[..., THREAD], counters[..., STRIDE] = np.arange(threads)[:, None], counters.strides[0]
    return counters
