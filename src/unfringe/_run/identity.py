"""Telling whether inputs are still the same: by each file's name, size and time of change."""

import hashlib
import math
import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._images.stack import WHOLE
from .._io.source import Frame


def _state(path: Path) -> tuple[Any, ...]:
    try:
        status = path.stat()
    except OSError:
        return (path.name,)
    return path.name, status.st_size, status.st_mtime_ns


def _identity(frame: Frame) -> tuple[Any, ...]:
    if not frame.files:  # an array, which can be told only by its pixels
        return frame.index, array_digest(frame.load(frame.index, WHOLE))
    return frame.index, inner_name(frame), *states(frame.files)


def inner_name(frame: Frame) -> str:
    return frame.name.rpartition("::")[2] * ("::" in frame.name)


def states(files: Iterable[Path] = ()) -> list[tuple[Any, ...]]:
    return list(map(_state, files))


def stamp(frames: Iterable[Frame]) -> int:
    return zlib.crc32(repr(list(map(_identity, frames))).encode(errors="replace"))


def differences(ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    return [key for key in ours | theirs if not same(ours.get(key), theirs.get(key))]


def same(a: Any, b: Any) -> bool:
    """Equal but for rounding, since one length can be reached through several units."""
    if isinstance(a, dict) and isinstance(b, dict):
        return not differences(a, b)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-12)
    return bool(a == b)


def array_digest(values: Any) -> str:
    return hashlib.sha256(np.ascontiguousarray(values, float).data).hexdigest()[:16]


def absolute(spec: Any) -> Any:
    """A path as a worker in another folder needs it. Anything else passes through."""
    if isinstance(spec, list | tuple):
        return [absolute(item) for item in spec]
    if not isinstance(spec, str | os.PathLike):
        return spec
    path, mark, name = os.fspath(spec).partition("::")
    return f"{Path(path).expanduser().absolute()}{mark}{name}"
