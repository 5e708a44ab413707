"""Our TIFF files, with the record as the description.

A volume has a second description for ImageJ, which reads the last one. ImageJ reads no BigTIFF, so
a volume past 4 GB is written its way: as a single page, whose pixels the other slices follow.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._records.encoding import decode, encode
from ..._records.values import Record, StackRecord, VolumeRecord
from ..source import reading
from .envelope import START

_IMAGEJ = "ImageJ=1.52a"
LATE_START = 2**24  # leaves room for the record, which must lie within the first 4 GB
LARGE = 2**32 - 2**26  # bytes of pixels and pages


def _tags(description: str, pixel: float | None) -> dict[str, Any]:
    """`pixel` is in m, and becomes the resolution."""
    tags = {
        "description": description,
        "metadata": None,
        "software": "unfringe",
        "photometric": "minisblack",
        "byteorder": "<",
    }
    if pixel is not None and 1e-11 < pixel < 1:
        return tags | {"resolution": (0.01 / pixel,) * 2, "resolutionunit": "CENTIMETER"}
    return tags


def write_tiff(
    file: Any, image: np.ndarray, description: str, pixel: float | None, more: Sequence[str] = ()
) -> None:
    """`more` are lines for ImageJ."""
    tags, second = _tags(description, pixel), "\n".join([_IMAGEJ, *more, ""])
    with tifffile.TiffWriter(file, byteorder=tags.pop("byteorder")) as writer:
        pixels = image if image.dtype.kind == "u" else image.astype("f4", copy=False)
        writer.write(pixels, **tags | ({"metadata": {"room": second}} if more else {}))
        if more:
            writer.overwrite_description(second)


def calibration_of(record: StackRecord) -> list[str]:
    """ImageJ's straight line from whole numbers to their values."""
    if not (isinstance(record, VolumeRecord) and (scaling := record.scaling)):
        return []
    return ["cf=0", f"c0={scaling.offset!r}", f"c1={scaling.slope!r}", f"vunit={record.quantity}"]


def _is_large(count: int, frame_bytes: int) -> bool:
    return count * (frame_bytes + 400) > LARGE


def start_of(record: StackRecord, frame_bytes: int) -> int:
    is_late = record.kind == "slices" and _is_large(len(record.indices), frame_bytes)
    return LATE_START if is_late else START


def _for_imagej(record: StackRecord) -> tuple[str, dict[str, Any]]:
    """The description and the tags. With `metadata`, tifffile makes room for that description."""
    count, tags = len(record.indices), {}
    lines = [_IMAGEJ, f"images={count}", f"slices={count}", "loop=false", *calibration_of(record)]
    if (spacing := record.spacing) and 1e-11 < spacing[2] < 1:
        lines += ["unit=micron", *[f"spacing={spacing[0] * 1e6:.8g}"] * bool(spacing[0])]
        if isinstance(record, VolumeRecord) and record.place is not None and spacing[0]:
            lines.append(f"zorigin={-record.top / spacing[0]:.8g}")
        tags = {"resolution": (1e-6 / spacing[2],) * 2, "resolutionunit": "NONE"}
    text = "\n".join([*lines, ""])
    return text, tags | {"metadata": {"room": text}}


def describe_stack(file: Any, record: StackRecord, shape: tuple[int, ...]) -> list[int]:
    """One page for each frame. The record is the first page's description, and stands last."""
    text, kind = encode(record), record.dtype
    size = kind.itemsize * math.prod(shape[1:])
    tags = _tags("the record", record.pixel)
    second, more = _for_imagej(record) if record.kind == "slices" else ("", {})
    tags |= more
    if is_one_page := (start := start_of(record, size)) == LATE_START:
        tags["description"] = text
    large = not is_one_page and _is_large(shape[0], size + len(text) // shape[0])
    with tifffile.TiffWriter(file, bigtiff=large, byteorder=tags.pop("byteorder")) as writer:
        pages = shape[1:] if is_one_page else shape
        place = writer.write(shape=pages, dtype=kind, align=start, returnoffset=True, **tags)
        if second:
            writer.overwrite_description(second)
    if is_one_page:
        file.truncate(place[0] + shape[0] * size)
    else:
        file.seek(0)
        tifffile.tiffcomment(file, text)
    return [place[0]]


def stored_record(path: Path) -> Record | None:
    with reading(path, "tifffile"), tifffile.TiffFile(path) as tiff:
        return decode(tiff.pages.first.description, path)
