"""The ESRF Data Format, single or multi-frame."""

import copy
import functools
from pathlib import Path
from typing import Any

import numpy as np
from fabio.edfimage import EdfImage
from fabio.fabioutils import File

from ..source import Frames, Request, Source, reading


@functools.lru_cache(maxsize=8)
def _index(path: Path, stamp: tuple[int, int]) -> Any:
    """The headers of a file, kept so that a frame of a long one is found without a search."""
    with reading(path, "fabio"), EdfImage() as image:
        image.read(str(path))
        if not image.nframes or image.incomplete_file:
            raise EOFError("its pixels end early")
        return [image.get_frame(k) for k in range(image.nframes)]


def _current(path: Path) -> Any:
    status = path.stat()
    return _index(path, (status.st_size, status.st_mtime_ns))


def read(request: Request) -> Source:
    path = request.path

    def load(index: int, rows: slice) -> np.ndarray:
        frame = copy.copy(_current(path)[index])  # or its pixels would stay in the cache
        with reading(path, "fabio"), File(str(path), "rb") as frame.file:
            return frame.data[rows]

    frames = _current(path)
    shape, dtype = (len(frames), *frames[0].shape), np.dtype(frames[0].dtype)
    return Source("EDF", Frames.of(str(path), [path], shape, dtype, load))
