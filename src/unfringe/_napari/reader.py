"""Any file that `unfringe.open` reads, as layers whose frames are read when they are shown."""

import uuid
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import Dataset, Frames, InputError
from .. import open as open_data

Layer = tuple[Any, dict[str, Any], str]  # as napari takes it
# In a layer's metadata: the path of the holograms that it shows, or whose flats or darks it shows.
INPUT, REFERENCE = "unfringe input", "unfringe reference"
MICRONS = 1e6


def reader_for(path: str | Sequence[str]) -> Callable[[Any], list[Layer]] | None:
    """None leaves a file that we cannot read to other plugins."""
    try:
        for each in _listed(path):
            open_data(each).close()
    except InputError:
        return None
    return layers_of


def layers_of(path: str | Sequence[str]) -> list[Layer]:
    return [layer for each in _listed(path) for layer in _layers(each)]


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
        main = _layer(data, data.frames, name, metadata={} if record else {INPUT: path})
        others = {"flats": data.flats, "darks": data.darks}
        if "absorption" in record.get("channels", [])[1:] and "::" not in path:
            with open_data(f"{path}::absorption") as second:
                others["absorption"] = second.frames
        hidden = [
            _layer(data, frames, f"{name} {kind}", visible=False, metadata={REFERENCE: path})
            for kind, frames in others.items()
            if len(frames)
        ]
    return [*hidden, main]


def _layer(data: Dataset, frames: Frames, name: str, **more: Any) -> Layer:
    import dask.array

    def read(block_id: tuple[int, ...]) -> np.ndarray:
        return _frame(frames, block_id[0])[None]

    chunks = (1,) * len(frames), frames.shape[1:2], frames.shape[2:]
    unique = f"unfringe-{uuid.uuid4().hex}"  # napari caches chunks by their name
    lazy = dask.array.map_blocks(read, name=unique, chunks=chunks, meta=np.empty((0, 0, 0), "f4"))
    plane, record = in_microns(data.pixel_size), data.record or {}
    step, start, unit = 1.0, 0.0, "pixel"
    if record.get("kind") == "slices" and len(steps := set(np.diff(record["indices"]))) < 2:
        height, unit = plane["scale"][0], plane["units"][0]
        step, start = height * max(steps, default=1), height * record["indices"][0]
        plane["scale"] = (plane["scale"][1],) * 2  # a slice's own pixels are square
    placed = {
        "scale": (float(step), *plane["scale"]),
        "translate": (start, 0, 0),
        "units": (unit, *plane["units"]),
    }
    limits = grey_range(_frame(frames, len(frames) // 2))
    return lazy, {"name": name, "contrast_limits": limits, "rgb": False, **placed, **more}, "image"


def _frame(frames: Frames, index: int) -> np.ndarray:
    """One that cannot be read is blank, so that the slider can pass it."""
    try:
        return frames[index]
    except InputError as error:
        warnings.warn(str(error), stacklevel=1)
        return np.full(frames.shape[1:], np.nan, np.float32)
