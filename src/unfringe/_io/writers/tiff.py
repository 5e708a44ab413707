"""Our TIFF files: float32, with the record as the description."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile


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


def reserve_tiff(path: Path, shape: tuple[int, ...], room: int, pixel: float | None) -> None:
    """Lay out a float32 stack whose pixels are contiguous, with room for a description."""
    large = 4 * math.prod(shape) + room + 400 * shape[0] > 2**32 - 2**25
    tifffile.imwrite(path, shape=shape, dtype="<f4", bigtiff=large, **_tags("x" * room, pixel))
