"""Frames that are read one at a time, as the stages see them: with no word of files."""

from typing import NamedTuple, Protocol

import numpy as np

Window = tuple[slice, slice]
WHOLE: Window = (slice(None), slice(None))


class Dose(NamedTuple):
    """What was recorded of the light that a frame got, in any unit. NaN if nothing was."""

    exposure: float = np.nan
    current: float = np.nan  # of the storage ring, or a monitor's reading


class Stack(Protocol):
    @property
    def shape(self) -> tuple[int, int]:
        """Of one frame."""

    @property
    def dtype(self) -> str:
        """As the frames are stored."""

    def __len__(self) -> int: ...

    def name(self, index: int) -> str:
        """For messages."""

    def dose(self, index: int) -> Dose: ...

    def slab(self, indices: np.ndarray, rows: slice) -> np.ndarray | None:
        """Those rows of many frames as a new float32 array, or None if no single read gives it."""

    def read(self, index: int, window: Window = WHOLE) -> np.ndarray:
        """Return a new float32 array, or raise `InputError`."""


class RawFrame(NamedTuple):
    pixels: np.ndarray  # float32; whoever corrects them takes them over
    name: str
    dtype: str  # as they were stored
    dose: Dose

    @classmethod
    def read(cls, frames: Stack, index: int, window: Window = WHOLE) -> "RawFrame":
        return cls(frames.read(index, window), frames.name(index), frames.dtype, frames.dose(index))


class Exposures(Protocol):
    """One distance's frames, with the references that belong to them."""

    @property
    def frames(self) -> Stack: ...

    @property
    def flats(self) -> tuple[tuple[float, Stack], ...]:
        """Series of flats, each with its place among the frames."""

    @property
    def darks(self) -> Stack: ...

    @property
    def dark_scale(self) -> float:
        """The factor for a dark that is a sum."""


def window_shape(window: Window, shape: tuple[int, int]) -> tuple[int, int]:
    return len(range(shape[0])[window[0]]), len(range(shape[1])[window[1]])


def spread_over(count: int, most: int) -> list[int]:
    """Up to `most` indices, evenly from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()
