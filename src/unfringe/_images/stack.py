"""Frames that are read one at a time, as the stages see them: with no word of files."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

ALL_ROWS = slice(None)


class Stack(Protocol):
    @property
    def shape(self) -> tuple[int, int]:
        """Of one frame."""

    def __len__(self) -> int: ...

    def name(self, index: int) -> str:
        """For messages."""

    def read(self, index: int, rows: slice = ALL_ROWS) -> np.ndarray:
        """Return a new float32 array, or raise `InputError`."""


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


@dataclass(frozen=True)
class Chain:
    """Several stacks of one shape, as one."""

    parts: tuple[Stack, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def name(self, index: int) -> str:
        part, index = self._locate(index)
        return part.name(index)

    def read(self, index: int, rows: slice = ALL_ROWS) -> np.ndarray:
        part, index = self._locate(index)
        return part.read(index, rows)

    def _locate(self, index: int) -> tuple[Stack, int]:
        for part in self.parts:
            if index < len(part):
                return part, index
            index -= len(part)
        raise IndexError(index)


def mean_of(stack: Stack) -> np.ndarray:
    total = stack.read(0)
    with np.errstate(invalid="ignore"):
        for index in range(1, len(stack)):
            total += stack.read(index)
    return total / len(stack)
