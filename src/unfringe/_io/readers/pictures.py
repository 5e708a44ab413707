"""PNG and JPEG, and grey images that were saved in colour."""

from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._images.stack import Window
from ..source import Frames, Request, Source

JPEG_ROUNDING = 3  # how far the channels of a grey JPEG may differ


def grey(pixels: np.ndarray, path: Path, tolerance: float = 0) -> np.ndarray:
    """The one channel of `(rows, cols)` or `(rows, cols, channels)`."""
    if pixels.ndim == 2:
        return pixels
    if pixels.shape[2] > 2 and np.ptp(pixels[..., :3], axis=2).max() > tolerance:
        raise InputError(f"{path} is a colour image. Save the channel to be used as a grey image.")
    return pixels[..., 0]


def read(request: Request) -> Source:
    import imagecodecs
    from PIL import Image

    path = request.path
    with Image.open(path) as header:
        kind, (cols, rows), deep = str(header.format), header.size, header.mode.startswith("I")

    def load(index: int, window: Window) -> np.ndarray:
        if kind == "PNG":  # Pillow would cut 16-bit colour down to 8 bits
            return grey(imagecodecs.png_decode(path.read_bytes()), path)[window]
        with Image.open(path) as picture:
            return grey(np.asarray(picture), path, JPEG_ROUNDING)[window]

    dtype = np.dtype("u2" if deep else "u1")
    return Source(kind, Frames.of(str(path), [path], (1, rows, cols), dtype, load))
