"""Cuts through a volume in its three directions, from one pass over a part of its slices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._images.pixels import binned
from .._images.stack import Stack
from .panels import grey_range

SIDE = 512  # pixels of a cut, at most


class Cuts(NamedTuple):
    name: str  # of what its number counts
    numbers: list[int]
    images: np.ndarray  # (count, rows, cols)
    shape: tuple[float, float]  # of each, in the slices' voxels


def cuts_of(
    frames: Stack, rows: Sequence[int], count: int, aspect: float = 1.0
) -> tuple[list[Cuts], tuple[float, float]]:
    """Up to `count` in each direction, and their one range of grey.

    `rows` are the slices' detector rows, which are `aspect` voxels high.
    """
    size, factor = frames.shape[0], -(-frames.shape[0] // SIDE)
    levels, lines = (
        [(2 * k + 1) * n // (2 * min(count, n)) for k in range(min(count, n))]
        for n in (len(frames), size)
    )
    taken, across = range(0, len(frames), -(-len(frames) // SIDE)), []
    upright = np.empty((2, len(lines), len(taken), size // factor), "f4")
    for k in sorted({*levels, *taken}):
        image = frames.read(k)
        if k in levels:
            across.append(binned(image, factor))
        if k in taken:
            upright[:, :, taken.index(k)] = [
                binned(x[lines], (1, factor)) for x in (image, image.T)
            ]
    height = aspect * len(rows) * (rows[-1] - rows[0] or 1) / max(len(rows) - 1, 1)
    cuts = [
        Cuts("slice", [rows[k] for k in levels], np.array(across), (size, size)),
        Cuts("row", lines, upright[0], (height, size)),
        Cuts("column", lines, upright[1], (height, size)),
    ]
    return cuts, grey_range(
        np.concatenate([cut.images.ravel()[:: 1 + count // 4 | 1] for cut in cuts])
    )
