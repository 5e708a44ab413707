"""Transposing a tile of rows into and out of a sheet."""

import numpy as np

from .compiling import routine
from .simd import LANES, POINT, transpose


@routine
def write_rows(sheet: np.ndarray, strip: int, tile: np.ndarray) -> None:
    """Store as many of the tile's columns as the sheet has room for."""
    for block in range(sheet.shape[0]):
        to, at = block * sheet.shape[1] + strip * LANES * POINT, block * LANES * POINT
        for part in range(0, POINT, LANES):
            transpose(sheet, to + part, POINT, tile, at + part, POINT)


@routine
def read_rows(tile: np.ndarray, sheet: np.ndarray, strip: int) -> None:
    for block in range(sheet.shape[0]):
        at, to = block * sheet.shape[1] + strip * LANES * POINT, block * LANES * POINT
        for part in range(0, POINT, LANES):
            transpose(tile, to + part, POINT, sheet, at + part, POINT)
