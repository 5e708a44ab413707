"""The inputs as one `Source` for each distance, with the flags' flats, darks and angles."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._errors import InputError, log, size_text
from .._io.angles import in_degrees, parse_angles
from .._io.opening import open_source
from .._io.source import Frames, Source
from . import parsing
from .settings import Preparation, Rotation


def open_inputs(
    inputs: Sequence[str], preparation: Preparation, rotation: Rotation
) -> list[Source]:
    if not inputs:
        raise InputError("No input was given. Name a file or folder of holograms.")
    if rotation.angle_unit not in (None, "deg", "rad"):
        raise InputError(f"Unknown angle unit {rotation.angle_unit!r}. Choose deg or rad.")
    sources = [open_source(spec, rotation.angle_unit) for spec in inputs]
    for spec, source in zip(inputs, sources, strict=True):
        if not source.frames:
            raise InputError(
                f"{spec} holds no projections. Check its image_key, or give another file."
            )
        if source.frames.shape != sources[0].frames.shape:
            raise InputError(
                f"{spec} is {size_text(source.frames.shape)}, but {inputs[0]} is "
                f"{size_text(sources[0].frames.shape)}. Give holograms of one size."
            )
    for note in dict.fromkeys(note for source in sources for note in source.notes):
        log.info(note)
    for k, given in enumerate(_references(preparation.flat, len(sources))):
        flats = Frames.joined(
            [part for s in given for part in [f for _, f in s.flats] or [s.frames]]
        )
        sources[k] = dataclasses.replace(sources[k], flats=((0.0, flats),))
    for k, given in enumerate(_references(preparation.dark, len(sources))):
        darks, scale = Frames.joined([s.darks or s.frames for s in given]), given[0].dark_scale
        sources[k] = dataclasses.replace(sources[k], darks=darks, dark_scale=scale)
    return sources


def _references(specs: object, count: int) -> list[list[Source]]:
    """For each input, the flats or darks that are its own, or else all of them."""
    given = [open_source(spec) for spec in parsing.paths(specs)]
    if len(given) == count:
        return [[source] for source in given]
    return [given] * count if given else []


def one_view(sources: list[Source], given_flats: bool) -> list[Source]:
    """Take each frame as a distance of a single view."""
    distances = []
    for source in sources:
        count = len(source.frames)
        paired = given_flats and len(sources) == 1 and len(source.flats[0][1]) == count > 1
        if paired:
            log.info("There are as many flats as holograms, so each hologram was given its own.")
        for k in range(count):
            flats = [
                (place - k, series.select([k]) if paired else series)
                for place, series in source.flats
            ]
            distances.append(
                dataclasses.replace(source, frames=source.frames.select([k]), flats=tuple(flats))
            )
    return distances


def count_views(inputs: Sequence[str], sources: list[Source]) -> int:
    count = len(sources[0].frames)
    for spec, source in zip(inputs, sources, strict=True):
        if len(source.frames) != count:
            raise InputError(
                f"{inputs[0]} has {count} views but {spec} has {len(source.frames)}. "
                "Each input is one distance, and all need the same angles."
            )
    return count


def angles_of(sources: list[Source], rotation: Rotation) -> np.ndarray | None:
    """In degrees: the flag's, or else the files'."""
    count, given = len(sources[0].frames), rotation.angles
    known = [source.angles for source in sources if source.angles is not None]
    if given is not None:
        if isinstance(given, np.ndarray | list | tuple | range):
            if rotation.angle_unit is None:
                raise InputError("The angles have no unit. Add angle_unit='deg' or 'rad'.")
            angles, notes = in_degrees(
                np.array(given, float).ravel(), rotation.angle_unit, "the list"
            )
        else:
            angles, notes = parse_angles(str(given), count, rotation.angle_unit)
        known = [angles]
        for note in notes:
            log.info(note)
    for angles in known:
        if len(angles) != count:
            sinograms = len(angles) == sources[0].frames.shape[0]
            remedy = (
                "These look like sinograms: give projections."
                if sinograms
                else "Give one for each with --angles."
            )
            raise InputError(f"There are {count} frames but {len(angles)} angles. {remedy}")
        if abs((angles - known[0] + 180) % 360 - 180).max() > 1:
            raise InputError(
                "The inputs' angles differ by over 1°. Give the same scan at each distance."
            )
    if known:
        log.info(
            f"Angles: {known[0][0]:.5g}° to {known[0][-1]:.5g}°, "
            f"from {'the file' if given is None else '--angles'}."
        )
    return known[0] if known else None
