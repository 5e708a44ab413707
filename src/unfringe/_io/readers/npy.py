"""NumPy's .npy, which is never unpickled."""

import math
import os
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..._images.stack import Window
from ..._records.encoding import decode
from ..source import Frames, Request, Source, frame_index, mapped_slab, stack_shape
from .described import described


def header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = npy.read_magic(file)
    return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)


def read(request: Request) -> Source:
    path = request.path
    with path.open("rb") as file:
        shape, is_fortran, dtype = header(file)
        missing = file.tell() + math.prod(shape) * dtype.itemsize - path.stat().st_size
        ours = None
        if -(2**20) < missing < 0:  # what follows the array may be our record
            file.seek(missing, os.SEEK_END)
            ours = decode(file.read().decode(errors="replace"), path)

    def mapped() -> np.ndarray:
        """Anew each time, or every frame that was read would stay resident."""
        return np.load(path, mmap_mode="r", allow_pickle=False)

    def load(index: int, window: Window) -> np.ndarray:
        return mapped()[frame_index(shape, index)][window]

    def load_slab(indices: slice, rows: slice) -> np.ndarray:
        if is_fortran:  # all frames then share their pages
            return mapped()[indices, rows]
        return mapped_slab(mapped, np.arange(shape[0])[indices], rows)

    stack, slabs = stack_shape(shape, str(path)), load_slab if len(shape) == 3 else None
    frames = Frames.of(str(path), [path], stack, dtype, load, windowed=True, load_slab=slabs)
    if missing > 0:
        raise EOFError(f"{missing} bytes are missing")
    return described(Source("NumPy", frames, record=ours))
