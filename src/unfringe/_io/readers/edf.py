"""The ESRF Data Format: single or multi-frame, and plain or compressed as a whole."""

import bz2
import copy
import functools
import gzip
import re
from pathlib import Path
from typing import Any

import numpy as np
from fabio.edfimage import EdfImage
from fabio.fabioutils import BZ2File, File, GzipFile

from ..._errors import InputError
from ..._images.stack import Window
from ..._physics.units import NUMBER
from ..source import Frames, Request, Source, reading

# By their first bytes: the name, how to look inside, and fabio's own class of file.
_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": ("gzipped", gzip.open, GzipFile),
    b"BZ": ("compressed with bzip2", bz2.open, BZ2File),
}


@functools.lru_cache(maxsize=8)
def _index(path: Path, stamp: tuple[int, int], opener: Any) -> Any:
    """The headers of a file, kept so that a frame of a long one is found without a search."""
    with reading(path, "fabio"), opener(str(path), "rb") as file, EdfImage() as image:
        image.read(file)
        if not image.nframes or image.incomplete_file:
            raise EOFError("its pixels end early")
        return [image.get_frame(k) for k in range(image.nframes)]


def _number(header: Any, name: str) -> float:
    """A value of the header, or of its list of counters."""
    values = {key.lower(): value for key, value in header.items()}
    names, readings = (values.get(key, "").split() for key in ("counter_mne", "counter_pos"))
    text = values.get(name) or dict(zip(names, readings, strict=False)).get(name, "")
    return float(match[0]) if (match := re.match(NUMBER, text.strip())) else np.nan


def read(request: Request) -> Source:
    path, opener = request.path, File
    if request.head[:2] in _COMPRESSIONS:
        how, unpack, opener = _COMPRESSIONS[request.head[:2]]
        with unpack(path) as file:
            if not file.read(64).lstrip().startswith(b"{"):
                raise InputError(f"{path} is {how}, and only EDF is read so. Unpack it first.")

    def current() -> Any:
        status = path.stat()
        return _index(path.absolute(), (status.st_size, status.st_mtime_ns), opener)

    def load(index: int, window: Window) -> np.ndarray:
        frame = copy.copy(current()[index])  # or its pixels would stay in the cache
        with reading(path, "fabio"), opener(str(path), "rb") as frame.file:
            return frame.data[window]

    found = current()
    frames = Frames.of(
        str(path), [path], (len(found), *found[0].shape), np.dtype(found[0].dtype), load
    )
    doses = ([_number(frame.header, name) for frame in found] for name in ("count_time", "srcur"))
    return Source("EDF", frames.with_doses(*doses))
