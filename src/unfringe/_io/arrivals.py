"""Telling which frames of a scan that is being recorded are whole.

A file that is cut short cannot be decoded. But a writer may also set aside a frame's room first, as
HDF5 does, and what it has not filled yet then reads as zeros. Measured light leaves no long run of
zeros, except in a detector's gaps, which every frame has.
"""

import time

import numpy as np

from .._errors import InputError
from .._system.threads import where_possible
from .source import Frames, Source

RUN = 32  # pixels
BEYOND = 3  # frames that are looked at past one that is not whole


class Arrivals:
    """Of one input. `whole` counts the frames from the first on that are complete.

    A frame that stays broken for `patience` seconds, while later ones are whole, is counted too,
    and entered in `broken`.
    """

    def __init__(self, patience: float) -> None:
        self.whole, self.broken = 0, set[int]()
        self._patience, self._since = patience, np.inf
        self._gaps: int | None = None  # the runs of zeros in a whole frame

    def look(self, source: Source, most: int) -> None:
        """Advance `whole`, up to `most`."""
        while self.whole < min(len(source.frames), most):
            if not self._is_whole(source, self.whole):
                later = range(self.whole + 1, len(source.frames))[:BEYOND]
                if not any(self._is_whole(source, k) for k in later):
                    return
                self._since = min(self._since, time.monotonic())
                if time.monotonic() - self._since < self._patience:
                    return
                self.broken.add(self.whole)
            self.whole, self._since = self.whole + 1, np.inf

    def _is_whole(self, source: Source, index: int) -> bool:
        try:
            blank, runs = _blank_runs(source.frames.read(index))
            if blank and self._gaps is None:
                self._gaps = self._usual(source, index, blank)
        except InputError:
            return False
        if blank == 0:
            self._gaps = 0
        return blank < runs and blank <= (self._gaps or 0)

    def _usual(self, source: Source, index: int, blank: int) -> int | None:
        """The gaps, if a flat or the next frame shows the same."""
        others = [(series, 0) for _, series in source.flats[:1]]
        others += [(source.frames, index + 1)] * (index + 1 < len(source.frames))
        for frames, k in others:
            found, runs = _blank_runs(frames.read(k))
            if found == blank < runs:
                return blank
        return None


def recorded(references: Frames, lit: bool) -> set[int]:
    """Those of the flats or darks that have been written. A dark may well have runs of zeros."""
    found = where_possible(lambda k: _blank_runs(references.read(k)), range(len(references)))
    least = min(found.values(), default=(0, 0))[0]
    return {k for k, (blank, runs) in found.items() if blank < runs and (blank == least or not lit)}


def _blank_runs(image: np.ndarray) -> tuple[int, int]:
    """How many runs of pixels hold nothing, and how many there are, counted from the end."""
    filled, length = (abs(image) > 0).ravel(), min(RUN, image.size)
    runs = filled[filled.size % length :].reshape(-1, length)
    return len(runs) - int(np.count_nonzero(runs.any(axis=1))), len(runs)
