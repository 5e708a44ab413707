"""The options that pick pixels, views or slices."""

import re
from typing import Any

import numpy as np

from .._errors import InputError, size_text
from .._images.stack import WHOLE, Window

_SLICE = r"\s*(-?\d+)?\s*:\s*(-?\d+)?\s*"


def window(value: Any, shape: tuple[int, int]) -> Window:
    if value is None:
        return WHOLE
    if isinstance(value, tuple) and all(
        isinstance(part, slice) and not part.step for part in value
    ):
        ends = [
            None if end is None else int(end) for part in value for end in (part.start, part.stop)
        ]
    else:
        match = re.fullmatch(f"{_SLICE},{_SLICE}", value) if isinstance(value, str) else None
        ends = [None if text is None else int(text) for text in match.groups()] if match else []
    if len(ends) != 4:
        raise InputError(
            f"`crop` {value!r} cannot be read. Give rows and columns as 100:900,200:1000."
        )
    chosen = slice(*ends[:2]), slice(*ends[2:])
    for part, size in zip(chosen, shape, strict=True):
        if not range(size)[part] or max(abs(part.start or 0), abs(part.stop or 0)) > size:
            raise InputError(
                f"`crop` {value!r} does not lie in the {size_text(shape)} frames. Correct it."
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
            f"`{name}` {value!r} is not among the {count} there are. {advice}"
        ) from error
    if not chosen:
        raise InputError(f"`{name}` {value!r} selects nothing. {advice}")
    return sorted(chosen)
