"""The JSON that Unfringe stores with its images."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._version import __version__
from .scaling import Scaling
from .source import Frame, Frames, Source

FORMAT_VERSIONS = 1, 2  # the second is for whole numbers, which a reader of the first would misread
FOLDER_RECORD = "unfringe.json"
Content = dict[str, Any]  # a record: see docs/formats.md
Stored = tuple[int, Sequence[np.ndarray]]  # a frame's number in the input, and each channel's image


def units_of(content: Content, channel: str) -> str:
    return "1" if channel == "absorption" else content["units"]


def version_of(content: Content) -> int:
    return FORMAT_VERSIONS[bool(content.get("bits"))]


def spacing_of(content: Content) -> tuple[float, float, float] | None:
    """Between frames, rows and columns, in m. Only evenly spaced slices have the first."""
    if (pixel := content["geometry"].get("effective_pixel")) is None:
        return None
    height = pixel * content.get("pixel_aspect", 1)
    if content["kind"] != "slices":
        return 0.0, height, pixel
    steps = set(np.diff(content["indices"]).tolist()) or {1}
    return height * steps.pop() if len(steps) == 1 else 0.0, pixel, pixel


def encode(content: dict[str, Any]) -> str:
    head = {"software": "unfringe", "version": __version__, "format_version": version_of(content)}
    return json.dumps(head | plain(content), allow_nan=False)


def decode(text: str, path: Path) -> dict[str, Any] | None:
    """Return None if `text` is not ours."""
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict) or record.get("software") != "unfringe":
        return None
    if record.get("format_version") not in FORMAT_VERSIONS:
        raise InputError(
            f"{path} has format version {record.get('format_version')}, and this Unfringe reads "
            f"up to version {FORMAT_VERSIONS[-1]}. Upgrade Unfringe."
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
        frames=dataclasses.replace(_with_values(source.frames, Scaling.of(ours)), holds=holds),
        aspect=float(ours.get("pixel_aspect", 1)),
        translations={axis: np.array(v, float) for axis, v in ours.get("translations", {}).items()},
        labels=ours.get("labels", {}),
        angles=None if ours.get("angles") is None else np.array(ours["angles"], float),
        geometry={key: abs(float(value)) for key, value in ours.get("geometry", {}).items()},
        invalid=frozenset(np.flatnonzero(ours.get("frames", {}).get("failed", ())).tolist()),
    )


def _with_values(frames: Frames, scaling: Scaling | None) -> Frames:
    if scaling is None or not frames.dtype.startswith("uint"):  # a folder's files did it themselves
        return frames

    def scaled(item: Frame) -> Frame:
        return dataclasses.replace(
            item, load=lambda *place: scaling.values(item.load(*place)), load_slab=None
        )

    return dataclasses.replace(frames, items=tuple(map(scaled, frames.items)), dtype="float32")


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
