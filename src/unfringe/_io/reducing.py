"""A source whose frames are cropped and binned as they are read."""

from dataclasses import replace

import numpy as np

from .._images.defects import mark_saturated
from .._images.pixels import binned
from .._images.stack import Window, window_shape
from .._records.values import ScanRecord
from .source import Frame, Frames, Source


def reduced(source: Source, window: Window, binning: int) -> Source:
    """All that it says of its pixels follows."""
    corner = [range(size)[part][0] for size, part in zip(source.frames.shape, window, strict=True)]
    record = source.record
    if isinstance(record, ScanRecord):
        record = replace(
            record,
            fresnel_numbers=record.fresnel_numbers * binning**2,
            settings=record.settings | {"bin": record.settings.get("bin", 1) * binning},
            blur_left=record.blur_left and record.blur_left / binning,
            frames=[replace(row, position=row.position / binning) for row in record.frames],
        )
    row, col = (np.subtract(source.centre, corner) + 0.5) / binning - 0.5
    return replace(
        source,
        frames=_frames(source.frames, window, binning),
        flats=tuple((at, _frames(series, window, binning)) for at, series in source.flats),
        darks=_frames(source.darks, window, binning),
        geometry={k: x * binning if "pixel" in k else x for k, x in source.geometry.items()},
        known_centre=(float(row), float(col)),
        record=record,
    )


def _frames(frames: Frames, window: Window, binning: int) -> Frames:
    if not frames:
        return frames
    rows, cols = (size // binning for size in window_shape(window, frames.shape))
    lines = [range(size)[part] for size, part in zip(frames.shape, window, strict=True)]

    def smaller(item: Frame) -> Frame:
        whole = replace(frames, items=(item,))

        def load(index: int, part: Window) -> np.ndarray:
            wanted = (range(n)[own] for n, own in zip((rows, cols), part, strict=True))
            down, across = (
                slice(line.start + binning * span.start, line.start + binning * span.stop)
                for line, span in zip(lines, wanted, strict=True)
            )
            mark_saturated(pixels := whole.read(0, (down, across)), frames.dtype)
            return binned(pixels, binning)

        return replace(item, load=load, load_slab=None)

    items = tuple(map(smaller, frames.items))
    return replace(frames, items=items, shape=(rows, cols), dtype="float32")
