"""A scan's angles in degrees: those that were given, or else the files'."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, note
from .._io.angles import in_degrees, parse_range, read_angles
from .._io.inputs import without_lost
from .._io.source import Source
from .._retrieval.checks import real_array

ALIKE = 1.0  # degrees; motors read back to far less, and a view of another scan differs by more


@dataclass(frozen=True)
class Angles:
    """What the caller says of them: a list, a range, or nothing."""

    listed: np.ndarray | None = None
    span: tuple[float, float] | None = None  # whose end is left out
    notes: tuple[str, ...] = ()  # on how they were read

    @classmethod
    def of(cls, given: Any, unit: str | None) -> "Angles":
        if given is None:
            return cls()
        if isinstance(given, str) and (span := parse_range(given, unit)) is not None:
            return cls(span=span)
        if isinstance(given, str | os.PathLike):
            listed, notes = read_angles(os.fspath(given), unit)
            return cls(listed, notes=notes)
        if hasattr(given, "magnitude"):
            try:
                given, unit = given.to("deg").magnitude, "deg"
            except TypeError as error:
                raise InputError(
                    "`angles` has no unit of angle. Give degrees or radians."
                ) from error
        listed, notes = in_degrees(
            real_array(given, "angles").astype(float).ravel(), unit, "the list"
        )
        return cls(listed, notes=notes)

    def given(self, length: int) -> np.ndarray | None:
        """For a scan of this many views."""
        return self.listed if self.span is None else np.linspace(*self.span, length, endpoint=False)

    def matched(self, sources: list[Source]) -> list[Source]:
        """A list for just the files that are there shows that the others are not missed."""
        there = len(sources[0].frames) - len(sources[0].lost)
        fits = sources[0].lost and self.listed is not None and len(self.listed) == there
        return list(map(without_lost, sources)) if fits else sources

    def of_views(self, sources: list[Source], length: int | None = None) -> np.ndarray | None:
        """`length` is the whole scan's, if the sources hold only its first views."""
        count = len(sources[0].frames)
        known = [source.angles for source in sources if source.angles is not None]
        if (given := self.given(length or count)) is not None:
            known = [given[:count] if length else given]
        for angles in known:
            if len(angles) != count:
                remedy = (
                    "These look like sinograms: give projections."
                    if len(angles) == sources[0].frames.shape[0]
                    else "Give one for each with `angles`."
                )
                raise InputError(f"There are {count} frames but {len(angles)} angles. {remedy}")
        _require_alike(known)
        return known[0] if known else None

    def check_so_far(self, sources: list[Source]) -> None:
        """While a scan is recorded. An angle that has not been written yet reads as 0."""
        known = [s.angles for s in sources if s.angles is not None and not s.angles_guessed]
        if known and self.given(1) is None:
            _require_alike([np.where(angles == 0, np.nan, angles) for angles in known])

    def announce(self, angles: np.ndarray | None) -> None:
        for text in self.notes:
            note(text)
        if angles is not None:
            origin = "the file" if self.given(1) is None else "`angles`"
            note(f"Angles: {angles[0]:.5g}° to {angles[-1]:.5g}°, from {origin}.")


def _require_alike(lists: list[np.ndarray]) -> None:
    if any((abs((angles - lists[0] + 180) % 360 - 180) > ALIKE).any() for angles in lists):
        raise InputError(
            f"The inputs' angles differ by over {ALIKE:g}°. Give the same scan at each distance."
        )
