"""Telling whether inputs are still the same: by each file's name, size and time of change."""

import hashlib
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._io.source import Frame


def _state(path: Path) -> tuple[Any, ...]:
    try:
        status = path.stat()
    except OSError:
        return (path.name,)
    return path.name, status.st_size, status.st_mtime_ns


def stamp(frames: Iterable[Frame]) -> int:
    text = repr(
        [
            (
                frame.index,
                frame.name.rpartition("::")[2] * ("::" in frame.name),
                *map(_state, frame.files),
            )
            for frame in frames
        ]
    )
    return zlib.crc32(text.encode(errors="replace"))


def array_digest(values: Any) -> str:
    return hashlib.sha256(np.ascontiguousarray(values, float).data).hexdigest()[:16]


def absolute(spec: Any) -> Any:
    """A path as a worker in another folder needs it. Anything else passes through."""
    if isinstance(spec, list | tuple) and all(isinstance(item, str | Path) for item in spec):
        return [absolute(item) for item in spec]
    if not isinstance(spec, str | Path):
        return spec
    path, mark, name = str(spec).partition("::")
    return f"{Path(path).expanduser().absolute()}{mark}{name}"
