"""The memory and the threads that kernels run with."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..threads import thread_count, together
from .sharing import others_finish
from .simd import LANES, POINT

# Waking a thread costs about as much as touching this many floats.
SMALL_JOB = 150_000


def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros that start on a cache line, and take up memory only once they are written to."""
    size = math.prod(shape)
    block = np.zeros(size + 16, np.float32)
    skip = -block.ctypes.data % 64 // 4
    return block[skip : skip + size].reshape(shape)


def strips(length: int) -> int:
    return -(-length // LANES)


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
        self.threads, self._scratch = thread_count(), FusedWorkspace()

    def sheets(self, count: int, cols: int, rows: int, name: str = "sheets") -> np.ndarray:
        """Each tile has spare room at its end, or all would start in the same cache sets."""
        return self._scratch.buffer(name, (count, strips(cols), (rows + LANES) * POINT))

    def run(self, kernel: Callable[..., None], floats: int, line: int, *arguments: Any) -> None:
        """Call `kernel(counter, tiles, *arguments)` on each thread that `floats` of work merit.

        A thread's `tiles` are two of length `line`.
        """
        threads = min(self.threads, 1 + floats // SMALL_JOB)
        counter = np.zeros(2, np.int64)
        tiles = self._scratch.buffer("tiles", (threads, 2, (line + LANES + 1) * POINT))
        together(
            lambda thread: kernel(counter, tiles[thread], *arguments),
            threads,
            lambda: others_finish(counter),
        )
