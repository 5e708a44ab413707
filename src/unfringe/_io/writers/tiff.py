"""Our TIFF files: float32, with the record as the description."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .. import record
from ..record import Content
from ..source import reading
from .envelope import START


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


def write_tiff(file: Any, image: np.ndarray, description: str, pixel: float | None) -> None:
    tifffile.imwrite(file, image.astype(np.float32, copy=False), **_tags(description, pixel))


def describe_stack(file: Any, content: Content, shape: tuple[int, ...]) -> list[int]:
    """One page for each frame. The record is the first page's description, and stands last."""
    text = record.encode(content)
    large = 4 * math.prod(shape) + len(text) + 400 * shape[0] > 2**32 - 2**25
    tags = _tags("the record", content["geometry"].get("effective_pixel"))
    with tifffile.TiffWriter(file, bigtiff=large, byteorder=tags.pop("byteorder")) as writer:
        place = writer.write(shape=shape, dtype="<f4", align=START, returnoffset=True, **tags)
    file.seek(0)
    tifffile.tiffcomment(file, text)
    return [place[0]]


def stored_record(path: Path) -> Content | None:
    with reading(path, "tifffile"), tifffile.TiffFile(path) as tiff:
        return record.decode(tiff.pages.first.description, path)
