"""What a file holds, and what a volume came to, in lines of text."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from .._errors import listed, size_text
from .._io.inputs import one_view
from .._io.source import Source
from .._physics.units import length_text
from .._plan.angles import GivenAngles
from .._plan.optics import Optics, Overrides, own_optics
from .._records.values import Record, StackRecord, VolumeRecord

BROAD = 0.025  # the estimate of the broad error from which it is told
LARGE = 4096  # pixels on a side; of a larger frame, only this much is looked at


def notes_on_values(record: VolumeRecord) -> Iterator[str]:
    """How far δ can be read as a density."""
    if record.relative:
        yield (
            "No air beside the sample fixes δ's level, so only its differences hold. If you know "
            "what most of it consists of, give that as `reference`."
        )
    if record.reference is not None:
        yield f"δ's level is that of the reference: the median δ is {record.reference:.3g}."
    if abs(error := record.broad_error or 0) >= BROAD:
        yield (
            f"The holograms say that δ's broad part is too {'high' if error > 0 else 'low'}, by "
            f"about {100 * abs(error):.0f} to {300 * abs(error):.0f} %. To read δ as a density, "
            "add `joint=True`."
        )


def volume_text(rows: Sequence[int], views: Sequence[int], symbol: str, seconds: float) -> str:
    return f"{len(rows)} slice(s) of {symbol} from {len(views)} views in {seconds:.1f} s"


def optics_of(source: Source) -> Optics:
    optics = own_optics([source], Overrides())
    if optics.unknown and source.fresnel is not None:
        return own_optics(one_view([source], given_flats=False), Overrides())
    return optics


def summary(name: str, source: Source, given: GivenAngles, sample: bool) -> Iterator[str]:
    """With `sample`, the first frame is read to show its range."""
    frames, flats = source.frames, sum(len(series) for _, series in source.flats)
    yield f"{name}: {source.format}"
    yield f"  frames: {len(frames)} of {size_text(frames.shape)}, {frames.dtype}"
    if sample:
        yield from _first_frame(source)
    yield f"  flats: {flats} in {len(source.flats)} series" if flats else "  flats: 0"
    yield f"  darks: {len(source.darks)}"
    if (angles := given.given(len(frames))) is None:
        angles, notes = source.angles, source.remarks
    else:
        notes = (*given.notes, *(one.text for one in given.concerns(len(frames))))
    if angles is not None and angles.size:
        yield f"  angles: {len(angles)}, from {angles[0]:.6g}° to {angles[-1]:.6g}°"
        if len(angles) != len(frames):
            notes += (f"There are {len(frames)} frames but {len(angles)} angles.",)
    for name, value in source.geometry.items():
        shown = f"{value:.6g} keV" if name == "energy" else length_text(value)
        yield f"  {name.replace('_', ' ')}: {shown}"
    if source.record is not None:
        yield from (f"  {line}" for line in _own_record(source.record))
    elif (optics := optics_of(source)).unknown:
        yield "  Fresnel number: not in the file; give `fresnel` or a geometry"
    else:
        yield f"  {optics.lines()[-1]}"
    if moving := [axis for axis, values in source.translations.items() if np.ptp(values)]:
        yield f"  the sample moves along: {', '.join(moving)}"
    yield from (f"  note: {text}" for text in notes)


def _first_frame(source: Source) -> Iterator[str]:
    if readable := sorted(set(range(len(source.frames))) - source.invalid - source.lost):
        image = source.frames.read(readable[0], (slice(LARGE), slice(LARGE)))
        part = "" if image.shape == source.frames.shape else f"'s first {size_text(image.shape)}"
        if (finite := image[np.isfinite(image)]).size:
            low, high = finite.min(), finite.max()
            yield f"  first frame{part}: {low:.5g} to {high:.5g}, mean {finite.mean():.5g}"


def _own_record(record: Record) -> Iterator[str]:
    stored = record.stored or {}
    yield f"written by Unfringe {record.version}, format version {stored['format_version']}"
    for key in ("kind", "quantity", "relative", "units", "fresnel_numbers", "axis", "settings"):
        if key in stored:
            yield f"{key.replace('_', ' ')}: {json.dumps(stored[key], ensure_ascii=False)}"
    if isinstance(record, VolumeRecord):
        if record.steps:
            yield f"time series: {record.steps} steps of {len(record.indices)} slices"
        if record.place is not None:
            yield f"place of the first slice: {1e3 * record.top:.6g} mm down the sample"
        if record.raw_files:
            yield f"raw files: {', '.join(record.raw_files)}"
        for part in record.parts or ():
            yield f"from slice {part.place[0]:.2f} on: {part.input}"
    rows = record.frames if isinstance(record, StackRecord) else ()
    if failed := [str(row.index) for row in rows if row.failed]:
        yield f"failed frames: {', '.join(failed)}"
    for reason in filter(None, dict.fromkeys(row.reason for row in rows)):
        yield f"{reason}: frames {listed(row.index for row in rows if row.reason == reason)}"
