"""NumPy's .npy, and .npz with the names that HoToPy uses. Neither is ever unpickled."""

import functools
import math
import os
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from . import record
from .source import Frames, Source, frame_index, pick_array, stack_shape


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = npy.read_magic(file)
    return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)


def open_npy(path: Path) -> Source:
    with path.open("rb") as file:
        shape, _, dtype = _header(file)
        missing = file.tell() + math.prod(shape) * dtype.itemsize - path.stat().st_size
        ours = None
        if -(2**20) < missing < 0:  # what follows the array may be our record
            file.seek(missing, os.SEEK_END)
            ours = record.decode(file.read().decode(errors="replace"), path)

    def load(index: int, rows: slice) -> np.ndarray:
        # Mapped anew each time, or every frame that was read would stay resident.
        return np.load(path, mmap_mode="r", allow_pickle=False)[frame_index(shape, index)][rows]

    frames = Frames.of(str(path), [path], stack_shape(shape, str(path)), dtype, load)
    if missing > 0:
        raise EOFError(f"{missing} bytes are missing")
    return Source("NumPy", frames, record=ours)


def open_npz(path: Path, wanted: str | None) -> Source:
    archive = zipfile.ZipFile(path)
    headers = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                headers[member.removesuffix(".npy")] = (*_header(file), file.tell())
    name = pick_array({key: header[0] for key, header in headers.items()}, wanted, path)
    shape, by_columns, dtype, start = headers[name]
    label, stream = f"{path}::{name}", archive.open(f"{name}.npy")

    @functools.cache
    def whole(key: str) -> Any:
        with archive.open(f"{key}.npy") as file:
            return npy.read_array(file, allow_pickle=False)

    def load(index: int, rows: slice) -> np.ndarray:
        if by_columns:  # a frame is spread over the whole array
            return whole(name)[frame_index(shape, index)][rows]
        size = shape[-2] * shape[-1] * dtype.itemsize
        stream.seek(start + index * size)
        return np.frombuffer(stream.read(size), dtype).reshape(shape[-2:])[rows]

    frames = Frames.of(label, [path], stack_shape(shape, label), dtype, load)
    fresnel, support = (
        whole(key) if key in headers else None for key in ("fresnelNumbers", "support")
    )
    return Source("NumPy archive", frames, fresnel=fresnel, support=support)
