"""NumPy's .npz, with the names that HoToPy uses. It is never unpickled."""

import zipfile
from typing import IO, Any

import numpy as np

from ..._images.stack import Window
from ..source import Frames, Request, Source, frame_index, pick_array, stack_shape
from .npy import header


def read(request: Request) -> Source:
    path, headers = request.path.absolute(), {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = (*header(file), file.tell())
    name = pick_array({key: found[0] for key, found in headers.items()}, request.name, request.path)
    shape, by_columns, dtype, start = headers[name]
    label = f"{request.path}::{name}"

    def stream(key: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:  # its file stays open until the member is closed
            return archive.open(f"{key}.npy")

    def whole(key: str) -> Any:
        with stream(key) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def load(index: int, window: Window) -> np.ndarray:
        if by_columns:  # a frame is spread over the whole array
            array = request.handles.cached(path, name, lambda: whole(name))
            return array[frame_index(shape, index)][window]
        size = shape[-2] * shape[-1] * dtype.itemsize
        with request.handles.using((path, name), lambda: stream(name)) as file:
            file.seek(start + index * size)
            return np.frombuffer(file.read(size), dtype).reshape(shape[-2:])[window]

    frames = Frames.of(label, [request.path], stack_shape(shape, label), dtype, load)
    fresnel, support = (
        whole(key) if key in headers else None for key in ("fresnelNumbers", "support")
    )
    return Source("NumPy archive", frames, fresnel=fresnel, support=support)
