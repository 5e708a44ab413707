"""OME-Zarr: our own outputs, and other programs' grey images. `::1` picks a coarser level."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError, listed
from ..._images.stack import Window
from ..._records.encoding import decode
from ..._records.values import StackRecord
from ..handles import file_state
from ..source import Frames, Request, Source, frame_index, reading, stack_shape
from .described import described

_METRES = {"angstrom": 1e-10} | {
    f"{prefix}meter": 10.0**power
    for prefix, power in (
        ("pico", -12),
        ("nano", -9),
        ("micro", -6),
        ("milli", -3),
        ("centi", -2),
        ("", 0),
    )
}


def read(request: Request) -> Source | None:
    folder = request.path
    found = [path for name in ("zarr.json", ".zattrs") if (path := folder / name).is_file()]
    if not found:
        return None
    import zarr

    with reading(folder):
        root = zarr.open(folder, mode="r")
        ours = decode(json.dumps(root.attrs.get("unfringe")), folder)
        channels = ours.channels if isinstance(ours, StackRecord) else ()
        name, level = request.name, 0
        if name and name.isdecimal() and _pyramid(root):
            level, name = int(name), None
        if channels and name not in (None, *channels):
            raise InputError(f"{folder} has no {name!r}. Pick one of: {listed(channels)}.")
        image: Any = root[name] if name and name not in channels[:1] else root
        sizes: list[float] = []
        if isinstance(image, zarr.Group):
            if (pyramid := _pyramid(image)) is None:
                raise InputError(f"{folder} is no OME-Zarr image. Pick an array as {folder}::NAME.")
            if level >= len(levels := pyramid["datasets"]):
                raise InputError(f"{folder} has {len(levels)} level(s). Pick one from 0 on.")
            image, sizes = image[levels[level]["path"]], _sizes(pyramid, level)
    shards = folder / image.path / "c" if ours else None
    source = Source("OME-Zarr", _frames(str(folder), found[0], image, shards), record=ours)
    source = described(source, name)
    if (ours and not level) or len(sizes) < 2 or not all(sizes[-2:]):
        return dataclasses.replace(source, record=None) if level else source
    return Source(
        "OME-Zarr",
        source.frames,
        geometry={"effective_pixel": sizes[-1]},
        aspect=sizes[-2] / sizes[-1],
        slice_spacing=([0, *sizes][-3]) or None,
    )


def _pyramid(group: Any) -> dict[str, Any] | None:
    return next(iter(group.attrs.get("ome", group.attrs).get("multiscales", ())), None)


def _sizes(pyramid: dict[str, Any], level: int) -> list[float]:
    """A voxel's along each axis, in m, or 0 if that axis has no unit of length."""
    axes, sizes = pyramid.get("axes", []), []
    steps = (pyramid, pyramid["datasets"][level])
    scales = [
        move["scale"]
        for step in steps
        for move in step.get("coordinateTransformations", ())
        if len(move.get("scale", ())) == len(axes) > 0
    ]
    for k, axis in enumerate(axes if scales else ()):
        unit = _METRES.get(axis.get("unit", "") if isinstance(axis, dict) else "", 0.0)
        sizes.append(abs(unit * math.prod(scale[k] for scale in scales)))
    return sizes


def _frames(name: str, description: Path, array: Any, shards: Path | None) -> Frames:
    """Zarr gives zeros for a missing file. Among our own `shards`, that is an error.

    The steps of our own time series follow each other.
    """
    is_series = bool(shards) and array.ndim == 4
    shape = (math.prod(array.shape[:2]), *array.shape[2:]) if is_series else array.shape
    depth = array.chunks[-3] if shards else 1
    last: dict[Any, np.ndarray] = {}  # whole frames are decoded a chunk's depth at a time

    def load(index: int, window: Window) -> np.ndarray:
        place = divmod(index, array.shape[1]) if is_series else frame_index(shape, index)
        if shards:
            *time, frame = place
            shard = shards.joinpath(*map(str, (*time, frame // depth, 0, 0)))
            if not any(file_state(shard)[1:2]):
                raise EOFError("a shard is missing or empty")
        if depth == 1 or window != (slice(None),) * 2:
            return array[(*place, *window)]
        if (block := last.get(shard)) is None:
            last.clear()
            block = last[shard] = array[
                *time, frame - frame % depth : frame - frame % depth + depth
            ]
        return block[frame % depth]

    return Frames.of(name, [description], stack_shape(shape, name), array.dtype, load)
