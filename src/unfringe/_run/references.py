"""Which darks and flats a view is corrected with.

A finished scan uses all of them. A followed one uses those that were there at its start, and then
the newest series of flats before each view.
"""

import dataclasses
from typing import Any

from .._images.stack import RawFrame, Window
from .._io.arrivals import written
from .._io.source import Frames, Source
from .._system.threads import where_possible
from .identity import checksum, name_of

Names = list[dict[str, Any]]  # for each distance, its darks and flats as a record lists them
Series = tuple[tuple[float, Frames], ...]


def names_so_far(sources: list[Source]) -> Names:
    """Of those that are there. A file may have room for later ones."""

    def names(frames: Frames, lit: bool) -> list[str]:
        return list(map(name_of, written(frames, lit).items))

    return [
        {
            "darks": names(source.darks, lit=False),
            "flats": [[at, found] for at, part in source.flats if (found := names(part, True))],
        }
        for source in sources
    ]


def count_of(names: Names) -> int:
    return sum(len(known["darks"]) + sum(len(f) for _, f in known["flats"]) for known in names)


class References:
    """`first` names those of a followed scan's start."""

    def __init__(self, first: Names | None) -> None:
        self.first = first
        self._checksums: dict[object, int] = {}

    def at_the_start(self, sources: list[Source]) -> list[Source]:
        if self.first is None:
            return sources
        return [
            dataclasses.replace(
                source,
                darks=_named(source.darks, known["darks"]),
                flats=tuple(
                    (at, _named(_flats_with(source, k, names), names))
                    for k, (at, names) in enumerate(known["flats"])
                ),
            )
            for source, known in zip(sources, self.first, strict=True)
        ]

    def newer_flats(self, sources: list[Source], view: int) -> list[Series]:
        """For each distance, the series that takes the place of the first ones, if any does."""
        found: list[Series] = [() for _ in sources]
        for j, (source, known) in enumerate(zip(sources, self.first or (), strict=False)):
            used = {name for _, names in known["flats"] for name in names}
            last = max([0.0, *(at for at, _ in known["flats"])])
            for at, series in source.flats:
                if last < at <= view and name_of(series.items[0]) not in used:
                    found[j] = ((at, series),)
        return found

    def checksum(self, start: list[Source], newer: list[Series], window: Window) -> int:
        """Of all that a view is corrected with. The place of a lone series does not matter."""
        parts: list[object] = []
        for source, flats in zip(start, newer, strict=True):
            flats = flats or source.flats
            parts += [at for at, _ in flats if len(flats) > 1]
            parts += [self._of(f, window) for f in (source.darks, *(part for _, part in flats))]
        return checksum([], parts)

    def _of(self, frames: Frames, window: Window) -> int:
        """Darks that are all 0 count as none, since a followed scan takes them for room."""

        def one(k: int) -> int:
            frame = RawFrame.read(frames, k, window)
            return checksum([frame]) if frame.pixels.any() else 0

        key = tuple((item.files or id(item.load), item.name) for item in frames.items)
        if key not in self._checksums:
            found = list(where_possible(one, range(len(frames))).values())
            self._checksums[key] = checksum([], found if any(found) else [])
        return self._checksums[key]


def _flats_with(source: Source, k: int, names: list[str]) -> Frames:
    """Series k if it has these, since another folder's files may be named alike. Or else all."""
    for _, series in source.flats[k : k + 1]:
        if set(names) <= set(map(name_of, series.items)):
            return series
    return Frames.joined([series for _, series in source.flats])


def _named(frames: Frames, names: list[str]) -> Frames:
    """Or else all: a beamline may replace its references by their mean."""
    found = [k for k, item in enumerate(frames.items) if name_of(item) in set(names)]
    return frames.select(found) if len(found) == len(names) else frames
