"""Telling which frames of a scan that is being recorded are whole.

A file that is cut short cannot be decoded. But a writer may also set aside a frame's room first, as
HDF5 does, and what it has not filled yet then reads as zeros or another fill value. Measured light
leaves no long run of those, except in a detector's gaps, which every frame has.
"""

import math
import time

import numpy as np

from .._errors import InputError
from .._system.threads import where_possible
from .source import Frames, Source

RUN = 32  # pixels; with one photon a pixel, so many count nothing in one of 10¹⁴ runs


class Arrivals:
    """Of one input. `count` is how many frames, from the first on, are as complete as they get.

    A frame that is not whole is waited for. If a later one is whole after `grace` seconds, it is
    counted as it is, and then fails as it would in a finished scan.
    """

    def __init__(self, grace: float) -> None:
        self.count, self._grace = 0, grace
        self._deadline = math.inf  # for the frame that is waited for
        self._gaps: int | None = None  # the blank runs in a whole frame

    def look(self, source: Source, most: int) -> None:
        """Advance `count` to about `most`."""
        while self.count < min(len(source.frames), most):
            found: int | None = self.count
            if not self._is_whole(source, self.count):
                self._deadline = min(self._deadline, time.monotonic() + self._grace)
                # Thousands of frames may be only room, so they are tried in growing strides.
                strides = (2**k for k in range((len(source.frames) - self.count - 1).bit_length()))
                later = (self.count + n for n in strides if time.monotonic() >= self._deadline)
                found = next((k for k in later if self._is_whole(source, k)), None)
            if found is None:
                return
            self.count, self._deadline = found + 1, math.inf

    def conclude(self, source: Source) -> None:
        """No more will come. All frames up to the last whole one count, and so do further files."""
        items, rest = source.frames.items, range(self.count, len(source.frames))
        self.count = next((k + 1 for k in reversed(rest) if self._is_whole(source, k)), self.count)
        if self.count and items[-1].files != items[self.count - 1].files:
            self.count = len(items)

    def _is_whole(self, source: Source, index: int) -> bool:
        try:
            blank, runs = _blank_runs(source.frames, index)
        except InputError:
            return False
        if blank == 0 or (self._gaps is None and blank < runs and _is_usual(source, index, blank)):
            self._gaps = blank
        return blank <= (self._gaps or 0)


def _is_usual(source: Source, index: int, blank: int) -> bool:
    """Whether a flat or the next frame has as many blank runs."""
    others = [(series, 0) for _, series in source.flats[:1]]
    others += [(source.frames, index + 1)] * (index + 1 < len(source.frames))
    found = where_possible(lambda k: _blank_runs(*others[k])[0], range(len(others)))
    return blank in found.values()


def written(references: Frames, lit: bool) -> Frames:
    """The flats or darks that are more than room. A dark may well have blank runs.

    Those that cannot be read stay, to be reported as in a finished scan.
    """
    found = where_possible(lambda k: _blank_runs(references, k), range(len(references)))
    least = min(found.values(), default=(0, 0))[0]
    room = {k for k, (blank, runs) in found.items() if blank == runs or (lit and blank > least)}
    return references.select(k for k in range(len(references)) if k not in room)


def _blank_runs(frames: Frames, index: int) -> tuple[int, int]:
    """How many runs of pixels hold nothing, and how many there are, counted from the end."""
    pixels = frames.read(index).ravel()
    filled, length = abs(pixels) > 0, min(RUN, pixels.size)
    for fill in filter(None, frames.items[index].fills):
        filled &= pixels != np.float32(fill)
    runs = filled[filled.size % length :].reshape(-1, length)
    return len(runs) - int(np.count_nonzero(runs.any(axis=1))), len(runs)
