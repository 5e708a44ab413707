"""The inputs as one `Source` for each distance, with the options' flats and darks."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._engines.arrays import real_array
from .._errors import InputError, note, size_text
from .._findings import Findings
from .chronology import SUBJECT, in_time, places_in
from .handles import Handles
from .numbering import put_in_order
from .opening import open_source
from .source import Frames, Source

Spec = str | np.ndarray


@dataclass(frozen=True)
class InputSet:
    """What is to be opened. `names` are the inputs as they were given."""

    names: list[str]
    specs: list[Spec]
    flats: list[Spec]
    darks: list[Spec]
    angle_unit: str | None
    has_angles: bool  # so that none need be guessed

    @classmethod
    def of(
        cls,
        inputs: Any,
        flat: Any,
        dark: Any,
        angle_unit: str | None,
        has_angles: bool,
        absolute: bool,
    ) -> "InputSet":
        """Paths must be `absolute` for workers that may have another working folder."""
        specs = _specs(inputs, "inputs")
        if len(specs) == 1 and np.ndim(specs[0]) == 4:
            specs = list(np.swapaxes(specs[0], 0, 1))
        if not specs:
            raise InputError("No input was given. Name a file or folder of holograms.")
        flats, darks = _specs(flat, "flat"), _specs(dark, "dark")
        names = [spec if isinstance(spec, str) else "an array" for spec in specs]
        if absolute:
            specs, flats, darks = (list(map(_absolute, part)) for part in (specs, flats, darks))
        return cls(names, specs, flats, darks, angle_unit, has_angles)

    @property
    def full_names(self) -> list[str]:
        specs = map(_absolute, (*self.specs, *self.flats, *self.darks))
        return [spec for spec in specs if isinstance(spec, str)]

    def open(self, handles: Handles) -> list[Source]:
        names = self.names
        sources = [_source(spec, "view", handles, self.angle_unit) for spec in self.specs]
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
        if self.has_angles:
            sources = [
                dataclasses.replace(s, angles=None, angles_guessed=False) if s.angles_guessed else s
                for s in sources
            ]
        flats = _references(self.flats, "flat", sources, handles)
        darks = _references(self.darks, "dark", sources, handles)
        return [_with_references(*parts) for parts in zip(sources, flats, darks, strict=True)]


def _absolute(spec: Spec) -> Spec:
    if not isinstance(spec, str):
        return spec
    path, mark, name = spec.partition("::")
    return f"{Path(path).expanduser().absolute()}{mark}{name}"


def _with_references(source: Source, flats: list[Source], darks: list[Source]) -> Source:
    if flats:
        parts = [part for s in flats for part in [f for _, f in s.flats] or [s.frames]]
        series, notes = in_time(parts, source.frames, _counted(Frames.joined(parts), source.frames))
        if len(series) == 1:
            series = ((0.0, series[0][1]),)
        kept = [text for text in source.notes if not text.startswith(SUBJECT)]
        source = dataclasses.replace(source, flats=series, notes=(*kept, *notes))
    if not darks and not source.darks:  # the flats' own, then
        darks = [given for given in flats if given.darks]
    if darks:
        frames = Frames.joined([given.darks or given.frames for given in darks])
        source = dataclasses.replace(source, darks=frames, dark_scale=darks[0].dark_scale)
    return source


def _counted(flats: Frames, views: Frames) -> list[float]:
    """Each flat's place, if one counter numbered their files and the views'."""
    if not all(len(item.files) == 1 for item in (*flats.items, *views.items)):
        return []
    order = put_in_order(views.files, flats.files)
    if not order.counted or not set(flats.files).isdisjoint(views.files):
        return []
    places = places_in(order.files, views, set(views.files))
    return [places[item.files[0]] for item in flats.items]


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


def _source(spec: Spec, role: str, handles: Handles, angle_unit: str | None = None) -> Source:
    if isinstance(spec, str):
        return open_source(spec, handles, angle_unit, role)
    name = "the array" if role == "view" else f"the {role}s"
    return Source("array", Frames.in_memory(name, spec))


def _references(
    specs: list[Spec], role: str, sources: list[Source], handles: Handles
) -> list[list[Source]]:
    """For each input, the flats or darks that are its own, or else all of them."""
    given = [_source(spec, role, handles) for spec in specs]
    each = [[own] for own in given] if len(given) == len(sources) else [given] * len(sources)
    return [
        [_mirrored_like(source, reference) for reference in references]
        for source, references in zip(sources, each, strict=True)
    ]


def _mirrored_like(source: Source, other: Source) -> Source:
    """A file from the same camera is stored mirrored too, whether or not it says so."""
    if not any(source.flips) or any(other.flips) or not other.files:
        return other
    return dataclasses.replace(
        other,
        frames=other.frames.flipped(source.flips),
        flats=tuple((place, series.flipped(source.flips)) for place, series in other.flats),
        darks=other.darks.flipped(source.flips),
    )


def announce(sources: list[Source], findings: Findings) -> None:
    """Pass on what the readers had to say."""
    for text in dict.fromkeys(text for source in sources for text in source.remarks):
        note(text)
    findings.take(one for source in sources for one in source.concerns)


def without_lost(source: Source) -> Source:
    """Missing files lose their places."""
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
        pooled = Frames.joined([series for _, series in source.flats])
        paired = given_flats and len(sources) == 1 and len(pooled) == count > 1
        if paired:
            note("There are as many flats as holograms, so each hologram was given its own.")
        for k in range(count):
            own = ((0.0, pooled.select([k])),) if paired else source.flats
            flats = [(place - k, series) for place, series in own]
            distances.append(
                dataclasses.replace(source, frames=source.frames.select([k]), flats=tuple(flats))
            )
    return distances


def require_same_count(names: list[str], sources: list[Source]) -> None:
    count = len(sources[0].frames)
    for name, source in zip(names, sources, strict=True):
        if len(source.frames) != count:
            raise InputError(
                f"{names[0]} has {count} views but {name} has {len(source.frames)}. "
                "Each input is one distance, and all need the same angles. "
                "Run separate scans one by one."
            )
