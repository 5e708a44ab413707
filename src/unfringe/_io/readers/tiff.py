"""TIFF: single, multi-page, BigTIFF and ImageJ."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._errors import InputError
from ..._images.stack import Window
from ..._records.encoding import decode
from ..source import Frames, Request, Source, reading
from .described import described
from .pictures import grey


def read(request: Request) -> Source:
    return described(_source(request.path))


def _source(path: Path) -> Source:
    with reading(path, "tifffile"), tifffile.TiffFile(path) as tiff:
        pages: list[Any] = [page for page in tiff.pages if not page.is_reduced]
        first = pages[0]
        ours = decode(first.description, path)
        count = (tiff.imagej_metadata or {}).get("images", 1) if len(pages) == 1 else 1
        if len(pages) == 1 and tiff.is_shaped and tiff.series[0].is_truncated:
            count = tiff.series[0].size // first.size
        if (
            first.is_final
            and first.ndim == 2
            and (len(pages) == 1 or all(p.is_final for p in pages))
        ):
            # Plain pixels. In a large ImageJ stack, all frames follow the only page's.
            starts = [page.dataoffsets[0] + k * page.nbytes for page in pages for k in range(count)]
            if len({(page.shape, page.dtype) for page in pages}) == 1:
                dtype = first.dtype.newbyteorder(tiff.byteorder)
                return Source("TIFF", _plain_frames(path, starts, first.shape, dtype), record=ours)
        parts = [_decoded_frames(path, page, tiff.is_shaped) for page in pages]
    return Source("TIFF", Frames.joined(parts), record=ours)


def _plain_frames(path: Path, starts: list[int], shape: tuple[int, int], dtype: np.dtype) -> Frames:
    def load(index: int, window: Window) -> np.ndarray:
        if starts[index] + math.prod(shape) * dtype.itemsize > path.stat().st_size:
            raise EOFError("its pixels end early")
        return np.memmap(path, dtype, "r", starts[index], shape)[window]

    return Frames.of(str(path), [path], (len(starts), *shape), dtype, load)


def _decoded_frames(path: Path, page: Any, shaped: bool) -> Frames:
    """tifffile stores a stack of three or four images as one page with colour planes."""
    place, shape = page.offset, (page.imagelength, page.imagewidth)
    planar = page.ndim == 3 and page.axes[0] in "SZ"
    planes = (
        page.shape[0] if planar and (shaped or page.photometric != tifffile.PHOTOMETRIC.RGB) else 1
    )
    if page.ndim > 3:
        raise InputError(
            f"{path} has pages of shape {page.shape}. Save it as a stack of grey images."
        )

    def load(index: int, window: Window) -> np.ndarray:
        with reading(path, "tifffile"), tifffile.TiffFile(path) as tiff:
            tiff.filehandle.seek(place)
            pixels = tifffile.TiffPage(tiff, index=0).asarray(maxworkers=1)
        if planes > 1:
            return pixels[index][window]
        return grey(np.moveaxis(pixels, 0, -1) if planar else pixels, path)[window]

    name = f"page {page.index} of {path}" if page.index else str(path)
    return Frames.of(name, [path], (planes, *shape), page.dtype, load)
