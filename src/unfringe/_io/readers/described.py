"""What an output's record says of its frames."""

import dataclasses

from ..._records.scaling import Scaling
from ..._records.values import ScanRecord, StackRecord
from ..source import Frame, Frames, Source


def described(source: Source, channel: str | None = None) -> Source:
    """`channel` is the stack that was picked from an output with several."""
    if (record := source.record) is None:
        return source
    holds = record.kind
    if isinstance(record, StackRecord):
        holds, failed = record.channels[0], (k for k, row in enumerate(record.frames) if row.failed)
        step = record.spacing[0] or None if record.spacing else None
        source = dataclasses.replace(source, invalid=frozenset(failed), slice_spacing=step)
    if isinstance(record, ScanRecord):
        source = dataclasses.replace(
            source,
            translations=record.translations,
            labels=record.labels,
            angles=record.angles,
            known_centre=record.acquisition.centre if record.acquisition else None,
        )
    frames = dataclasses.replace(
        _with_values(source.frames, record.scaling), holds=channel or holds
    )
    geometry = {name: abs(value) for name, value in record.geometry.items()}
    return dataclasses.replace(source, frames=frames, aspect=record.pixel_aspect, geometry=geometry)


def _with_values(frames: Frames, scaling: Scaling | None) -> Frames:
    if scaling is None or not frames.dtype.startswith("uint"):  # a folder's files did it themselves
        return frames

    def scaled(item: Frame) -> Frame:
        return dataclasses.replace(
            item, load=lambda *place: scaling.values(item.load(*place)), load_slab=None
        )

    return dataclasses.replace(frames, items=tuple(map(scaled, frames.items)), dtype="float32")
