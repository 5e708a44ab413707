"""Any file that `unfringe.open` reads, as layers whose frames are read when they are shown."""

import contextlib
import glob
import itertools
import os
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import Dataset, Frames, InputError
from .. import open as open_data

Layer = tuple[Any, dict[str, Any], str]  # as napari takes it
# In a layer's metadata: the path of the holograms that it shows, or whose flats or darks it shows.
INPUT, REFERENCE = "unfringe input", "unfringe reference"
MICRONS = 1e6
LEAST_LEVEL = 256  # pixels on a side; a smaller level of a pyramid would not fill the screen


def reader_for(path: str | Sequence[str]) -> Callable[[Any], list[Layer]] | None:
    """None leaves a file that we cannot read to other plugins."""
    try:
        for each in _listed(path):
            open_data(each).close()
    except InputError:
        return None
    return layers_of


def layers_of(path: str | Sequence[str]) -> list[Layer]:
    """napari gives a list for files that are opened as a stack."""
    paths = _listed(path)
    return _layers(paths[0]) if len(paths) == 1 else _stack(paths)


def in_microns(pixel: Sequence[float] | None) -> dict[str, Any]:
    """The scale of a layer's rows and columns."""
    if pixel is None:
        return {"scale": (1.0, 1.0), "units": ("pixel",) * 2}
    return {"scale": tuple(MICRONS * size for size in pixel), "units": ("um",) * 2}


def grey_range(image: np.ndarray) -> tuple[float, float]:
    sample = image.ravel()[:: image.size // 100_000 | 1]
    finite = sample[np.isfinite(sample)]
    low, high = np.quantile(finite, [0.0005, 0.9995]) if finite.size else (0, 1)
    return float(low), float(high if high > low else low + 1)


def _listed(path: str | Sequence[str]) -> list[str]:
    return [str(each) for each in path] if isinstance(path, list | tuple) else [str(path)]


def _layers(path: str) -> list[Layer]:
    """The files stay closed between reads, so that no layer keeps a writer from its file."""
    with open_data(path) as data:
        name, record = Path(path).name, data.record or {}
        main = _layer(data, [data.frames], name, metadata={} if record else {INPUT: path})
        if data.format == "OME-Zarr" and "::" not in path and (coarser := list(_levels(path))):
            main = [main[0], *coarser], main[1] | {"multiscale": True}, main[2]
        if (steps := record.get("steps")) and "::" not in path:
            main = _in_time(main, steps)
        others = {"flats": data.flats, "darks": data.darks}
        if "absorption" in record.get("channels", [])[1:] and "::" not in path:
            with open_data(f"{path}::absorption") as second:
                others["absorption"] = second.frames
        hidden = [
            _layer(data, [frames], f"{name} {kind}", visible=False, metadata={REFERENCE: path})
            for kind, frames in others.items()
            if len(frames)
        ]
    return [*hidden, main]


def _in_time(layer: Layer, steps: int) -> Layer:
    data, settings, kind = layer
    levels = [
        x.reshape(steps, -1, *x.shape[1:]) for x in (data if isinstance(data, list) else [data])
    ]
    firsts = {"scale": 1.0, "translate": 0, "units": "pixel"}
    settings = settings | {name: (first, *settings[name]) for name, first in firsts.items()}
    return levels if isinstance(data, list) else levels[0], settings, kind


def _levels(path: str) -> Iterator[Any]:
    """After the finest."""
    with contextlib.suppress(InputError):
        for level in itertools.count(1):
            with open_data(f"{path}::{level}") as data:
                if max(data.frames.shape[1:]) < LEAST_LEVEL:
                    return
                yield _lazy([data.frames])


def _stack(paths: list[str]) -> list[Layer]:
    """One layer. The panel can load it if a pattern names just these files, as `scan` needs."""
    parts = []
    for path in paths:
        with open_data(path) as data:
            parts.append(data)
        if data.frames.shape[1:] != (shape := parts[0].frames.shape[1:]):
            sizes = ["×".join(map(str, each)) for each in (data.frames.shape[1:], shape)]
            raise InputError(
                f"{path} is {sizes[0]}, but {paths[0]} is {sizes[1]}. Stack files of one size."
            )
    pattern, are_plain = _pattern(paths), not any(part.record or part.flats for part in parts)
    if are_plain and set(glob.glob(pattern)) == set(paths):  # noqa: PTH207
        with contextlib.suppress(InputError):
            return _layers(pattern)
    return [_layer(parts[0], [part.frames for part in parts], Path(pattern).name)]


def _pattern(paths: list[str]) -> str:
    """What the paths begin and end with, less the running number's leading zeros."""
    start = os.path.commonprefix(paths).rstrip("0123456789")  # noqa: RUF071
    end = os.path.commonprefix([p[len(start) :][::-1] for p in paths])[::-1]  # noqa: RUF071
    return f"{start}*{end.lstrip('0123456789')}"


def _lazy(parts: list[Frames]) -> Any:
    import dask.array

    places = [(frames, index) for frames in parts for index in range(len(frames))]

    def read(block_id: tuple[int, ...]) -> np.ndarray:
        return _frame(*places[block_id[0]])[None]

    chunks = (1,) * len(places), parts[0].shape[1:2], parts[0].shape[2:]
    unique = f"unfringe-{uuid.uuid4().hex}"  # napari caches chunks by their name
    return dask.array.map_blocks(read, name=unique, chunks=chunks, meta=np.empty((0, 0, 0), "f4"))


def _layer(data: Dataset, parts: list[Frames], name: str, **more: Any) -> Layer:
    plane, record = in_microns(data.pixel_size), data.record or {}
    step, start, unit = 1.0, 0.0, "pixel"
    if record.get("kind") == "slices" and len(steps := set(np.diff(record["indices"]))) < 2:
        # napari counts the slider's steps by a division that it rounds down, and would lose the
        # last slice. The multiples of a float32 are exact in float64.
        height, unit = float(np.float32(plane["scale"][0])), plane["units"][0]
        step, start = height * max(steps, default=1), height * record["indices"][0]
        start += height * round(MICRONS * record.get("place", 0) / height)
        plane["scale"] = (plane["scale"][1],) * 2  # a slice's own pixels are square
    elif data.slice_spacing:
        step, unit = float(np.float32(MICRONS * data.slice_spacing)), "um"
    placed = {
        "scale": (float(step), *plane["scale"]),
        "translate": (start, 0, 0),
        "units": (unit, *plane["units"]),
    }
    middle = parts[len(parts) // 2]
    limits = grey_range(_frame(middle, len(middle) // 2))
    return (
        _lazy(parts),
        {"name": name, "contrast_limits": limits, "rgb": False, **placed, **more},
        "image",
    )


def _frame(frames: Frames, index: int) -> np.ndarray:
    """One that cannot be read is blank, so that the slider can pass it."""
    try:
        return frames[index]
    except InputError as error:
        warnings.warn(str(error), stacklevel=1)
        return np.full(frames.shape[1:], np.nan, np.float32)
