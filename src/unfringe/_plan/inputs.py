"""The inputs as one `Source` for each distance, with the options' flats, darks and angles."""

import dataclasses
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, note, size_text, warn
from .._io.angles import in_degrees, parse_angles
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.source import Frames, Source
from .._options.option import Settings
from .._retrieval.checks import real_array
from .._run.identity import absolute

Spec = str | np.ndarray


@dataclass(frozen=True)
class InputSet:
    """What is to be opened. A worker is sent this, and opens it for itself."""

    specs: list[Spec]
    flats: list[Spec]
    darks: list[Spec]
    angle_unit: str | None
    skip_lost: bool = False  # whether missing files lose their places

    @classmethod
    def of(cls, inputs: Any, settings: Settings) -> "InputSet":
        specs = _specs(inputs, "inputs")
        if len(specs) == 1 and np.ndim(specs[0]) == 4:
            specs = list(np.swapaxes(specs[0], 0, 1))
        if not specs:
            raise InputError("No input was given. Name a file or folder of holograms.")
        flats, darks = (_specs(settings.get(name), name) for name in ("flat", "dark"))
        return cls(specs, flats, darks, settings.get("angle_unit"))

    @property
    def names(self) -> list[str]:
        return [spec if isinstance(spec, str) else "an array" for spec in self.specs]

    def for_workers(self) -> "InputSet":
        specs, flats, darks = absolute([self.specs, self.flats, self.darks])
        return dataclasses.replace(self, specs=specs, flats=flats, darks=darks)

    def open(self, handles: Handles) -> list[Source]:
        names = self.names
        sources = [_source(spec, "the array", handles, self.angle_unit) for spec in self.specs]
        for name, source in zip(names, sources, strict=True):
            if not source.frames:
                raise InputError(
                    f"{name} holds no projections. Check its image_key, or give another file."
                )
            if source.frames.shape != sources[0].frames.shape:
                raise InputError(
                    f"{name} is {size_text(source.frames.shape)}, but {names[0]} is "
                    f"{size_text(sources[0].frames.shape)}. Give holograms of one size."
                )
        flats = _references(self.flats, "the flats", sources, handles)
        darks = _references(self.darks, "the darks", sources, handles)
        sources = [_without_lost(source) for source in sources] if self.skip_lost else sources
        return [_with_references(*parts) for parts in zip(sources, flats, darks, strict=True)]

    def open_for(self, handles: Handles, angles: Any) -> tuple["InputSet", list[Source]]:
        """Also return the set as it was opened: a list of `angles` for just the files that are
        there shows that the others are not missed."""
        sources = self.open(handles)
        count, lost = len(sources[0].frames), len(sources[0].lost)
        if (
            lost
            and angles is not None
            and len(given_angles(angles, count, self.angle_unit)[0]) == count - lost
        ):
            return dataclasses.replace(self, skip_lost=True), list(map(_without_lost, sources))
        return self, sources


def _with_references(source: Source, flats: list[Source], darks: list[Source]) -> Source:
    if flats:
        parts = [part for s in flats for part in [f for _, f in s.flats] or [s.frames]]
        source = dataclasses.replace(source, flats=((0.0, Frames.joined(parts)),))
    if not darks and not source.darks:  # the flats' own, then
        darks = [given for given in flats if given.darks]
    if darks:
        frames = Frames.joined([given.darks or given.frames for given in darks])
        source = dataclasses.replace(source, darks=frames, dark_scale=darks[0].dark_scale)
    return source


def _specs(value: Any, name: str) -> list[Spec]:
    if value is None:
        return []
    single = isinstance(value, str | os.PathLike) or hasattr(value, "shape")
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":  # an array of paths
        single = False
    try:
        items = [value] if single else list(value)
    except TypeError as error:
        raise InputError(f"`{name}` is {value!r}. Give paths or arrays.") from error
    return [
        os.fspath(item) if isinstance(item, str | os.PathLike) else as_images(item, name)
        for item in items
    ]


def as_images(values: Any, name: str) -> np.ndarray:
    """A real array in which masked pixels are NaN."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float32), np.nan)
    return real_array(values, name)


def _source(spec: Spec, name: str, handles: Handles, angle_unit: str | None = None) -> Source:
    if isinstance(spec, str):
        return open_source(spec, handles, angle_unit)
    return Source("array", Frames.in_memory(name, spec))


def _references(
    specs: list[Spec], name: str, sources: list[Source], handles: Handles
) -> list[list[Source]]:
    """For each input, the flats or darks that are its own, or else all of them."""
    given = [_source(spec, name, handles) for spec in specs]
    each = [[own] for own in given] if len(given) == len(sources) else [given] * len(sources)
    return [
        [mirrored_like(source, reference) for reference in references]
        for source, references in zip(sources, each, strict=True)
    ]


def mirrored_like(source: Source, other: Source) -> Source:
    """A file from the same camera is stored mirrored too, whether or not it says so."""
    if not any(source.flips) or any(other.flips) or not other.files:
        return other
    return dataclasses.replace(
        other,
        frames=other.frames.flipped(source.flips),
        flats=tuple((place, series.flipped(source.flips)) for place, series in other.flats),
        darks=other.darks.flipped(source.flips),
    )


def announce(sources: list[Source]) -> None:
    """Pass on what the readers had to say."""
    for text in dict.fromkeys(text for source in sources for text in source.notes):
        note(text)
    for text in dict.fromkeys(text for source in sources for text in source.concerns):
        warn(text)


def _without_lost(source: Source) -> Source:
    kept = [k for k in range(len(source.frames)) if k not in source.lost]
    return dataclasses.replace(
        source,
        frames=source.frames.select(kept),
        flats=tuple((at - sum(k < at for k in source.lost), series) for at, series in source.flats),
        lost=frozenset(),
    )


def one_view(sources: list[Source], given_flats: bool) -> list[Source]:
    """Take each frame as a distance of a single view."""
    distances = []
    for source in sources:
        count = len(source.frames)
        paired = given_flats and len(sources) == 1 and len(source.flats[0][1]) == count > 1
        if paired:
            note("There are as many flats as holograms, so each hologram was given its own.")
        for k in range(count):
            flats = [
                (place - k, series.select([k]) if paired else series)
                for place, series in source.flats
            ]
            distances.append(
                dataclasses.replace(source, frames=source.frames.select([k]), flats=tuple(flats))
            )
    return distances


def count_views(names: list[str], sources: list[Source]) -> int:
    count = len(sources[0].frames)
    for name, source in zip(names, sources, strict=True):
        if len(source.frames) != count:
            raise InputError(
                f"{names[0]} has {count} views but {name} has {len(source.frames)}. "
                "Each input is one distance, and all need the same angles."
            )
    return count


def given_angles(given: Any, count: int, unit: str | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """The `angles` option in degrees, with any notes on how it was read."""
    if isinstance(given, str | os.PathLike):
        return parse_angles(os.fspath(given), count, unit)
    if hasattr(given, "magnitude"):
        try:
            given, unit = given.to("deg").magnitude, "deg"
        except TypeError as error:
            raise InputError("`angles` has no unit of angle. Give degrees or radians.") from error
    return in_degrees(real_array(given, "angles").astype(float).ravel(), unit, "the list")


def angles_of(sources: list[Source], given: Any, unit: str | None) -> np.ndarray | None:
    """In degrees: the ones that were given, or else the files'."""
    count = len(sources[0].frames)
    known = [source.angles for source in sources if source.angles is not None]
    if given is not None:
        angles, notes = given_angles(given, count, unit)
        known = [angles]
        for text in notes:
            note(text)
    for angles in known:
        if len(angles) != count:
            sinograms = len(angles) == sources[0].frames.shape[0]
            remedy = (
                "These look like sinograms: give projections."
                if sinograms
                else "Give one for each with `angles`."
            )
            raise InputError(f"There are {count} frames but {len(angles)} angles. {remedy}")
        if abs((angles - known[0] + 180) % 360 - 180).max() > 1:
            raise InputError(
                "The inputs' angles differ by over 1°. Give the same scan at each distance."
            )
    if known:
        origin = "the file" if given is None else "`angles`"
        note(f"Angles: {known[0][0]:.5g}° to {known[0][-1]:.5g}°, from {origin}.")
    return known[0] if known else None
