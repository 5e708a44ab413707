"""The JSON that Unfringe stores with its images."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._version import __version__
from .source import Source

FORMAT_VERSION = 1
FOLDER_RECORD = "unfringe.json"
Content = dict[str, Any]  # a record: see docs/formats.md


def units_of(content: Content, channel: str) -> str:
    return "1" if channel == "absorption" else content["units"]


def encode(content: dict[str, Any]) -> str:
    head = {"software": "unfringe", "version": __version__, "format_version": FORMAT_VERSION}
    return json.dumps(head | plain(content), allow_nan=False)


def decode(text: str, path: Path) -> dict[str, Any] | None:
    """Return None if `text` is not ours."""
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict) or record.get("software") != "unfringe":
        return None
    if record.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {record.get('format_version')}, and this Unfringe reads "
            f"version {FORMAT_VERSION}. Upgrade Unfringe."
        )
    return record


def described(source: Source, channel: str | None = None) -> Source:
    """`source` with the angles, geometry and failed frames that its record gives.

    `channel` is the stack that was picked from an output with several.
    """
    ours: dict[str, Any] = source.record or {}
    if not ours:
        return source
    holds = channel or ours.get("channels", [ours.get("kind", "")])[0]
    return dataclasses.replace(
        source,
        frames=dataclasses.replace(source.frames, holds=holds),
        aspect=float(ours.get("pixel_aspect", 1)),
        translations={axis: np.array(v, float) for axis, v in ours.get("translations", {}).items()},
        labels=ours.get("labels", {}),
        angles=None if ours.get("angles") is None else np.array(ours["angles"], float),
        geometry={key: abs(float(value)) for key, value in ours.get("geometry", {}).items()},
        invalid=frozenset(np.flatnonzero(ours.get("frames", {}).get("failed", ())).tolist()),
    )


def plain(value: Any) -> Any:
    """`value` in JSON's types. Numbers that JSON lacks become "nan", "inf" and "-inf"."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, float):
        return value if value - value == 0 else str(value)
    return value if value is None or isinstance(value, int | str) else str(value)
