"""The ESRF Data Format, single or multi-frame."""

import copy
import functools
from pathlib import Path
from typing import Any

import numpy as np

from .source import Frames, Source, reading


@functools.lru_cache(maxsize=8)
def _index(path: Path, stamp: tuple[int, int]) -> Any:
    """The headers of a file, kept so that a frame of a long one is found without a search."""
    from fabio.edfimage import EdfImage

    with reading(path, "fabio"):
        image = EdfImage().read(str(path))
        if not image.nframes or image.incomplete_file:
            raise EOFError("its pixels end early")
    return image


def _current(path: Path) -> Any:
    status = path.stat()
    return _index(path, (status.st_size, status.st_mtime_ns))


def open_edf(path: Path) -> Source:
    def load(index: int, rows: slice) -> np.ndarray:
        with reading(path, "fabio"):
            # From a copy, since fabio would keep the pixels of every frame that was read.
            return copy.copy(_current(path).get_frame(index)).data[rows]

    image = _current(path)
    first = copy.copy(image.get_frame(0))
    shape, dtype = (image.nframes, *first.shape), np.dtype(first.dtype)
    return Source("EDF", Frames.of(str(path), [path], shape, dtype, load))
