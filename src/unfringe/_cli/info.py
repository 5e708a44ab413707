"""`unfringe info`."""

import contextlib
import json
from collections.abc import Iterator

import numpy as np

from .._errors import InputError, size_text
from .._io.angles import parse_angles
from .._io.opening import open_source
from .._io.source import Frames, Source
from .._physics.units import length_text
from .._scan.optics import resolve_optics
from .._scan.settings import Rotation, SetUp
from .._scan.sources import one_view


def describe(spec: str, rotation: Rotation) -> Iterator[str]:
    source = open_source(spec, rotation.angle_unit)
    frames = source.frames
    yield f"{spec}: {source.format}"
    yield f"  frames: {len(frames)} of {size_text(frames.shape)}, {frames.dtype}"
    if readable := [k for k in range(len(frames)) if k not in source.invalid]:
        image = frames.read(readable[0])
        if (finite := image[np.isfinite(image)]).size:
            low, high = finite.min(), finite.max()
            yield f"  first frame: {low:.5g} to {high:.5g}, mean {finite.mean():.5g}"
    yield f"  flats: {len(Frames.joined([series for _, series in source.flats]))}" + (
        f" in {len(source.flats)} series" * bool(source.flats)
    )
    yield f"  darks: {len(source.darks)}"
    angles, notes = source.angles, source.notes
    if rotation.angles is not None:
        angles, notes = parse_angles(rotation.angles, len(frames), rotation.angle_unit)
    if angles is not None and angles.size:
        yield f"  angles: {len(angles)}, from {angles[0]:.6g}° to {angles[-1]:.6g}°"
        if len(angles) != len(frames):
            notes += (f"There are {len(frames)} frames but {len(angles)} angles.",)
    for name, value in source.geometry.items():
        shown = f"{value:.6g} keV" if name == "energy" else length_text(value)
        yield f"  {name.replace('_', ' ')}: {shown}"
    yield from (f"  {line}" for line in _own_record(source) or _fresnel(source))
    yield from (f"  note: {note}" for note in notes)


def _fresnel(source: Source) -> list[str]:
    for distances in (
        [source],
        one_view([source], given_flats=False) if source.fresnel is not None else [source],
    ):
        with contextlib.suppress(InputError):
            return resolve_optics(distances, SetUp()).lines()[-1:]
    return ["Fresnel number: not in the file; give --fresnel or a geometry"]


def _own_record(source: Source) -> list[str]:
    if source.record is None:
        return []
    ours = source.record
    lines = [f"written by Unfringe {ours.get('version')}, format version {ours['format_version']}"]
    shown = ("kind", "quantity", "units", "fresnel_numbers", "axis", "settings")
    lines += [
        f"{key.replace('_', ' ')}: {json.dumps(ours[key], ensure_ascii=False)}"
        for key in shown
        if key in ours
    ]
    if source.invalid:
        lines.append(f"failed frames: {', '.join(map(str, sorted(source.invalid)))}")
    return lines
