"""Settings that a command line gives as text. Values that are not text pass through."""

import os
import re
from typing import Any

import numpy as np

from .._errors import InputError, size_text
from .._prepare.pixels import WHOLE, Window

_SLICE = r"\s*(-?\d+)?\s*:\s*(-?\d+)?\s*"


def numbers(value: Any, name: str, example: str) -> Any:
    if not isinstance(value, str):
        return value
    try:
        return [float(part) for part in value.split(",")]
    except ValueError as error:
        raise InputError(
            f"{name} {value!r} cannot be read. Give numbers such as {example}."
        ) from error


def fresnel_numbers(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    pairs = [
        numbers(part.replace(":", ","), "fresnel", "1.59e-3,1.57e-3") for part in value.split(",")
    ]
    if max(map(len, pairs)) > 2:
        raise InputError(
            f"fresnel {value!r} cannot be read. Give F or F_ROWS:F_COLS for each distance."
        )
    return [(pair * 2)[:2] for pair in pairs]


def margin(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def paths(value: Any) -> list[str]:
    values = (
        [] if value is None else [value] if isinstance(value, str | os.PathLike) else list(value)
    )
    if not all(isinstance(item, str | os.PathLike) for item in values):
        raise InputError(
            "Give inputs, flats and darks as paths. For arrays, use unfringe.Retriever."
        )
    return [os.fspath(item) for item in values]


def window(value: Any, shape: tuple[int, int]) -> Window:
    if value is None:
        return WHOLE
    match = re.fullmatch(f"{_SLICE},{_SLICE}", value) if isinstance(value, str) else None
    if match is None:
        raise InputError(
            f"crop {value!r} cannot be read. Give rows and columns as 100:900,200:1000."
        )
    top, bottom, left, right = (None if text is None else int(text) for text in match.groups())
    chosen = slice(top, bottom), slice(left, right)
    for part, size in zip(chosen, shape, strict=True):
        if not range(size)[part] or max(abs(part.start or 0), abs(part.stop or 0)) > size:
            raise InputError(
                f"crop {value!r} does not lie in the {size_text(shape)} frames. Correct it."
            )
    return chosen


def selection(value: Any, count: int, name: str) -> list[int]:
    """Indices from text such as "0,90" or "::100", a slice, or a sequence. None means all."""
    advice = f"Give numbers from 0 to {count - 1}, as in 0,{count // 2} or 0:{count} or ::10."
    everything, chosen = range(count), set[int]()
    try:
        parts = [slice(None) if value is None else value]
        if isinstance(value, str):
            fields = (
                [int(text) if text.strip() else None for text in part.split(":")]
                for part in value.split(",")
            )
            parts = [slice(*part) if len(part) > 1 else part[0] for part in fields]
        elif np.ndim(value) == 1:
            parts = list(value)
        for part in parts:
            chosen.update(everything[part] if isinstance(part, slice) else [everything[part]])
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"{name} {value!r} is not among the {count} there are. {advice}"
        ) from error
    if not chosen:
        raise InputError(f"{name} {value!r} selects nothing. {advice}")
    return sorted(chosen)
