"""Telling whether inputs and settings are still the same.

A *stamp* is quick, and covers the files' names, sizes and times of change. A *checksum* covers the
pixels. It decides where the stamp has changed, as it does for all frames of a file that grows.
"""

import hashlib
import json
import math
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import xxhash

from .._images.stack import WHOLE, RawFrame
from .._io.handles import file_state
from .._io.source import Frame
from .._records.values import Record, ScanRecord


def stamp(frames: Iterable[Frame]) -> int:
    """Released outputs hold it, so its recipe must not change."""

    def state(frame: Frame) -> tuple[Any, ...]:
        if not frame.files:  # an array, which can be told only by its pixels
            return frame.index, array_digest(frame.load(frame.index, WHOLE))
        return frame.index, _inner_name(frame), *map(file_state, frame.files)

    return zlib.crc32(repr(list(map(state, frames))).encode(errors="replace"))


def checksum(frames: Iterable[RawFrame], *others: object) -> int:
    """Of 32 bits, which every reader of JSON keeps."""
    total = xxhash.xxh3_64(repr(others).encode())
    for frame in frames:
        total.update(frame.pixels.data)
        total.update(repr((frame.dtype, frame.dose)).encode())
    return total.intdigest() % 2**32


def view_checksums(scan: Record | None) -> list[int] | None:
    """Of all that each of its good views was retrieved from, settings included."""
    if not isinstance(scan, ScanRecord):
        return None
    settings = {k: v for k, v in scan.identity.items() if k not in ("views", "angles", "inputs")}
    known = json.dumps(settings, sort_keys=True)
    good = (row for row in scan.frames if not row.failed)
    return [checksum([], known, row.index, row.checksum, row.references) for row in good]


def name_of(frame: Frame) -> str:
    """The same from any working folder."""
    return f"{frame.files[0].name if frame.files else ''}:{_inner_name(frame)}:{frame.index}"


def _inner_name(frame: Frame) -> str:
    return frame.name.rpartition("::")[2] * ("::" in frame.name)


def differences(ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    return [key for key in ours | theirs if not same(ours.get(key), theirs.get(key))]


def same(a: Any, b: Any) -> bool:
    """Equal but for rounding, since one length can be reached through several units."""
    if isinstance(a, dict) and isinstance(b, dict):
        return not differences(a, b)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, float) and isinstance(b, list):  # a flag gives even one number as a list
        return same([a], b)
    if isinstance(a, list) and isinstance(b, float):
        return same(a, [b])
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-12)
    return bool(a == b)


def array_digest(values: Any) -> str:
    return hashlib.sha256(np.ascontiguousarray(values, float).data).hexdigest()[:16]
