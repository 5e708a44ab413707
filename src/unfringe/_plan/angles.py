"""A scan's angles in degrees: those that were given, or else the files'."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engines.arrays import real_array
from .._errors import InputError, note
from .._findings import Finding, Findings, finding
from .._io.angles import Range, in_degrees, parse_range, read_angles
from .._io.inputs import without_lost
from .._io.source import Source

ALIKE = 1.0  # degrees; motors read back to far less, and a view of another scan differs by more
FEW = 12  # views; nearly every count up to this divides a turn into round steps


@dataclass(frozen=True)
class GivenAngles:
    """What the caller says of them: a list, a range, or nothing."""

    listed: np.ndarray | None = None
    span: Range | None = None
    notes: tuple[str, ...] = ()  # on how they were read

    @classmethod
    def of(cls, given: Any, unit: str | None) -> "GivenAngles":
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
        if self.span is None:
            return self.listed
        return np.linspace(self.span.start, self.span.stop, length, endpoint=self.span.closed)

    def concerns(self, length: int) -> tuple[Finding, ...]:
        """Whether a scan of this many views seems to include the end that its range omits."""
        if self.span is None or self.span.closed:
            return ()
        start, stop, _ = self.span
        if not _looks_closed(stop - start, length):
            return ()
        last, step = stop - (stop - start) / length, abs(stop - start) / (length - 1)
        steps = {"count": length, "steps": length - 1, "step": step}
        return (finding("open-range", start=start, stop=stop, last=last, **steps),)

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

    def announce(self, angles: np.ndarray | None, findings: Findings) -> None:
        for text in self.notes:
            note(text)
        if angles is not None:
            origin = "the file" if self.given(1) is None else "`angles`"
            note(f"Angles: {angles[0]:.5g}° to {angles[-1]:.5g}°, from {origin}.")
        if self.span and angles is not None and np.ptp(angles):
            # A followed scan may have ended early, so its length is told from the step.
            length = (self.span.stop - self.span.start) / (angles[1] - angles[0])
            findings.take(self.concerns(round(length)))


def _looks_closed(span: float, count: int) -> bool:
    """People choose a round step or a round number of steps. Here that holds only with the end."""

    def has_digits(step: float, most: int) -> bool:
        return math.isclose(step, float(f"{step:.{most}g}"), rel_tol=1e-8)

    steps = count - 1
    if count <= FEW or has_digits(span / count, 4):
        return False
    return has_digits(span / steps, 3) or steps % 100 == 0 or steps % 256 == 0


def _require_alike(lists: list[np.ndarray]) -> None:
    if any((abs((angles - lists[0] + 180) % 360 - 180) > ALIKE).any() for angles in lists):
        raise InputError(
            f"The inputs' angles differ by over {ALIKE:g}°. Give the same scan at each distance, "
            "and run separate scans one by one."
        )
