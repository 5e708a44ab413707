"""Records to and from JSON, in which `frames` has one list for each field of a row."""

import dataclasses
import json
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from .._errors import InputError
from .._version import __version__
from .migration import Json, migrated, migrated_row
from .values import Record, Row, ScanRecord, StackRecord, ViewRecord, VolumeRecord

FORMAT_VERSIONS = 1, 2  # the second is for whole numbers, which a reader of the first would misread
T = TypeVar("T")


def format_version(record: Record) -> int:
    return FORMAT_VERSIONS[record.scaling is not None]


def columns(record: StackRecord) -> dict[str, list[Any]]:
    names = [f.name for f in dataclasses.fields(record.ROW) if f.name not in ("index", "kept")]
    return {name: [getattr(row, name) for row in record.frames] for name in names}


def encode(record: Record, **more: Any) -> str:
    return json.dumps(plain(_fields(record) | {"version": __version__} | more), allow_nan=False)


def _fields(record: Record) -> Json:
    stored = {"software": "unfringe", "format_version": format_version(record)}
    for field in dataclasses.fields(record):
        if (value := getattr(record, field.name)) is not None or field.default is not None:
            stored[field.name] = _fields(value) if isinstance(value, Record) else value
    for name in ("stored", "scaling", "frames"):
        stored.pop(name, None)
    stored |= record.scaling._asdict() if record.scaling else {}
    stored["warnings"] = [one.text for one in record.findings]
    if isinstance(record, StackRecord) and record.frames:
        stored["frames"] = columns(record)
    return stored


def decode(text: str, path: Path) -> Record | None:
    """Return None if `text` is not ours."""
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if not isinstance(stored, dict) or stored.get("software") != "unfringe":
        return None
    if stored.get("format_version") not in FORMAT_VERSIONS:
        raise InputError(
            f"{path} has format version {stored.get('format_version')}, and this Unfringe reads "
            f"up to version {FORMAT_VERSIONS[-1]}. Upgrade Unfringe."
        )
    try:
        return _record(migrated(stored) | {"stored": stored})
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The record in {path} is damaged ({error}). Make it again.") from error


def _record(stored: Json) -> Record:
    if stored.get("bits"):
        stored["scaling"] = stored["bits"], stored["slope"], stored["offset"]
    if "frames" in stored:
        frames = stored["frames"] | {"index": stored["indices"]}
        rows = zip(*frames.values(), strict=True)
        stored["frames"] = [migrated_row(dict(zip(frames, row, strict=True))) for row in rows]
    if "quantity" in stored:
        scan: Any = _record(migrated(stored.pop("scan"))) if "scan" in stored else None
        return dataclasses.replace(_typed(stored, VolumeRecord), scan=scan)
    if "method" in stored:
        return _typed(stored, ScanRecord if stored["kind"] == "scan" else ViewRecord)
    return _typed(stored, StackRecord if "identity" in stored else Record)


def encode_row(position: int, row: Row) -> str:
    return json.dumps([position, plain(vars(row))])


def decode_row(line: bytes, record: StackRecord) -> tuple[int, Row]:
    """Of the journal of `record`'s work. It raises ValueError for a line that is cut short."""
    position, stored = json.loads(line)
    return position, _typed(migrated_row(stored, record.indices[position:]), record.ROW)


def _typed(stored: Json, kind: type[T]) -> T:
    try:
        return msgspec.convert(stored, kind, strict=False, dec_hook=lambda _, x: np.array(x, float))
    except msgspec.ValidationError as error:  # which is no ValueError in msgspec 0.19
        raise ValueError(str(error)) from error


def plain(value: Any) -> Any:
    """`value` in JSON's types. Numbers that JSON lacks become "nan", "inf" and "-inf"."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, float):
        return value if value - value == 0 else str(value)
    return value if value is None or isinstance(value, int | str) else str(value)
