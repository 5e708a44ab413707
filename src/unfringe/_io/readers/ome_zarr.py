"""OME-Zarr: the finest level of our own outputs, and of other programs' grey images."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError, listed
from ..._images.stack import Window
from ..._records.encoding import decode
from ..._records.values import StackRecord
from ..source import Frames, Request, Source, frame_index, reading, stack_shape
from .described import described


def read(request: Request) -> Source | None:
    folder = request.path
    found = [path for name in ("zarr.json", ".zattrs") if (path := folder / name).is_file()]
    if not found:
        return None
    import zarr

    with reading(folder):
        root = zarr.open(folder, mode="r")
        ours = decode(json.dumps(root.attrs.get("unfringe")), folder)
        first, *others = ours.channels if isinstance(ours, StackRecord) else [request.name]
        if request.name not in (None, first, *others):
            raise InputError(
                f"{folder} has no {request.name!r}. Pick one of: {listed([first, *others])}."
            )
        inner = request.name if request.name in others or not ours else None
        image: Any = root[inner] if inner else root
        if isinstance(image, zarr.Group):
            attributes: Any = image.attrs.get("ome", image.attrs)
            if "multiscales" not in attributes:
                raise InputError(f"{folder} is no OME-Zarr image. Pick an array as {folder}::NAME.")
            image = image[attributes["multiscales"][0]["datasets"][0]["path"]]
    shards = folder / image.path / "c" if ours else None
    frames = _frames(str(folder), found[0], image, shards)
    return described(Source("OME-Zarr", frames, record=ours), request.name)


def _frames(name: str, description: Path, array: Any, shards: Path | None) -> Frames:
    """Zarr gives zeros for a missing file. Among our own `shards`, that is an error."""
    shape = stack_shape(array.shape, name)
    depth = array.chunks[0] if shards else 1
    last: dict[int, np.ndarray] = {}  # whole frames are decoded a chunk's depth at a time

    def load(index: int, window: Window) -> np.ndarray:
        if shards and not (shards / str(index // depth) / "0" / "0").exists():
            raise EOFError("a shard is missing")
        if depth == 1 or window != (slice(None),) * 2:
            return array[(*frame_index(array.shape, index), *window)]
        if (block := last.get(top := index // depth * depth)) is None:
            last.clear()
            block = last[top] = array[top : top + depth]
        return block[index - top]

    return Frames.of(name, [description], shape, array.dtype, load)
