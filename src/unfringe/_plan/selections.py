"""The options that pick pixels, views or slices."""

import re
import sys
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
        for part in _parts(value):
            chosen.update(everything[part] if isinstance(part, slice) else [everything[part]])
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"`{name}` {value!r} is not among the {count} there are. {advice}"
        ) from error
    if not chosen:
        raise InputError(f"`{name}` {value!r} selects nothing. {advice}")
    return sorted(chosen)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, str):
        fields = (
            [int(text) if text.strip() else None for text in part.split(":")]
            for part in value.split(",")
        )
        return [slice(*part) if len(part) > 1 else part[0] for part in fields]
    return list(value) if np.ndim(value) == 1 else [slice(None) if value is None else value]


class OpenSelection:
    """Of a scan whose length is not known yet.

    `end` is past the last view, if it names one. `length` is the stop of a lone range, as in 0:20.
    """

    def __init__(self, value: Any) -> None:
        everything = range(sys.maxsize)
        try:
            given = _parts(value)
            parts = [p if isinstance(p, slice) else slice(p, p + 1) for p in given]
            self._parts = [everything[part] for part in parts]
            if min(n or 0 for part in parts for n in (part.start, part.stop, part.step)) < 0:
                raise ValueError
            last = max(part[-1] for part in self._parts if part)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"`views` {value!r} cannot be followed. Count from 0, as in 0:1500 or ::10."
            ) from error
        self.end = last + 1 if all(part.stop is not None for part in parts) else None
        self.length: int | None = getattr(given[0], "stop", None) if len(given) == 1 else None

    def below(self, count: int) -> list[int]:
        return [k for k in range(count) if any(k in part for part in self._parts)]
