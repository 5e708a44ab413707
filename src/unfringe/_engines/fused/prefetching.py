"""Memory that is fetched bit by bit during an FFT, so that the next step finds it in the cache."""

from typing import NamedTuple

import numpy as np

from .compiling import inline
from .simd import LANES, POINT, address_of, prefetch

LINE = 64  # bytes


class Ahead(NamedTuple):
    """Cache lines from an address on, in runs of 2**`run` lines that lie `stride` bytes apart."""

    start: int
    lines: int
    run: int
    stride: int


@inline
def nothing() -> Ahead:
    return Ahead(0, 0, 0, 0)


@inline
def stretch(array: np.ndarray, at: int, count: int) -> Ahead:
    """`count` entries from the flat offset `at` on, which may lie past the end."""
    lines = count * array.itemsize // LINE if at < array.size else 0
    return Ahead(address_of(array, at), lines, 0, LINE)


@inline
def rows_of(sheets: np.ndarray, j: int, strip: int) -> Ahead:
    """One strip of rows in sheet `j`."""
    _, blocks, length = sheets.shape
    lines = LANES * POINT * sheets.itemsize // LINE
    start = address_of(sheets, j * blocks * length + strip * LANES * POINT)
    run = 2 + (lines > 4) + (lines > 8) + (lines > 16)
    return Ahead(start, blocks * lines, run, length * sheets.itemsize)


@inline
def fetch(ahead: Ahead, first: int, count: int) -> int:
    """Ask for up to `count` lines from number `first` on, and return the next one's number."""
    end = min(first + count, ahead.lines)
    for line in range(first, end):
        run = line >> ahead.run
        prefetch(ahead.start + run * ahead.stride + (line - (run << ahead.run)) * LINE)
    return end
