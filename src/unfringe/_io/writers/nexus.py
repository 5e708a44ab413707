"""Our NeXus files: NXtomo for a scan, and a plain NXdata for slices."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._records.encoding import columns, decode, encode, format_version
from ..._records.values import Record, ScanRecord, StackRecord, VolumeRecord
from .. import hdf5
from ..readers.nexus import INVALID, PROJECTION, RECORD
from ..source import AXIS_LABEL, reading
from .envelope import START

CHANNELS = {
    "phase": "instrument/detector/data",
    "absorption": "absorption/data",
    "slice": "data/data",
}
_TYPES = {"iterations": "<i4", "stamp": "<u4", "checksum": "<u4", "references": "<u4"}


def _group(parent: h5py.Group, name: str, kind: str, **attributes: Any) -> h5py.Group:
    group = parent.require_group(name)
    group.attrs.update(NX_class=kind, **attributes)
    return group


def _measure(entry: h5py.Group, names: tuple[str, ...], value: Any, unit: str) -> None:
    for name in names if value is not None else ():
        entry[name] = value
        entry[name].attrs["units"] = unit


def start_of(record: StackRecord, frame_bytes: int) -> int:
    return START


def describe_stack(envelope: Any, record: StackRecord, shape: tuple[int, ...]) -> list[int]:
    """Return where each channel's pixels belong."""
    at_once = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    at_once.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    with h5py.File(envelope, "w", alignment_threshold=1024, alignment_interval=START) as file:
        # The first large object that is made comes to lie at START.
        stacks = [
            file.create_dataset(None, shape, record.dtype, dcpl=at_once, fill_time="never")
            for _ in record.channels
        ]
        file.attrs.update(NX_class="NXroot", default="entry", creator="unfringe")
        entry = _group(file, "entry", "NXentry", default="data")
        _group(entry, "data", "NXdata", signal="data")
        for channel, images in zip(record.channels, stacks, strict=True):
            entry[CHANNELS[channel]] = images
            images.attrs.update(interpretation="image", units=record.units_of(channel))
        process = _group(entry, "unfringe", "NXprocess")
        process["program"], process["format_version"] = "unfringe", format_version(record)
        process["index"] = np.array(record.indices)
        for name, column in columns(record).items():
            values = np.array(column, _TYPES.get(name))
            process[name] = values.astype("S") if values.dtype.kind == "U" else values
        entry[RECORD] = np.bytes_(encode(record))
        if isinstance(record, ScanRecord):
            _describe_scan(entry, record)
        elif isinstance(record, VolumeRecord):
            _describe_slices(entry, record)
        return [images.id.get_offset() for images in stacks]


def stored_record(path: Path) -> Record | None:
    with reading(path), hdf5.open_file(path)[0] as file:
        return decode(hdf5.text(hdf5.child(file, f"entry/{RECORD}") or ""), path)


def _describe_scan(entry: h5py.Group, record: ScanRecord) -> None:
    if record.angles is not None:  # without them it is no tomogram
        entry["definition"] = entry.attrs["definition"] = "NXtomo"
    for name in ("instrument", "instrument/detector", "instrument/beam", "sample"):
        _group(entry, name, "NX" + name.rpartition("/")[2])
    if "absorption" in entry:
        _group(entry, "absorption", "NXdata", signal="data")
    keys = np.array([INVALID if row.failed else PROJECTION for row in record.frames], "<i4")
    for name in ("image_key", "image_key_control"):
        entry["instrument/detector"][name] = keys
    geometry = record.geometry
    if (pixel := geometry.get("effective_pixel")) is not None:
        for axis, size in (("x", pixel), ("y", pixel * record.pixel_aspect)):
            places = ("sample", "instrument/detector")
            _measure(entry, tuple(f"{place}/{axis}_pixel_size" for place in places), size, "m")
    for axis, values in record.translations.items():
        _measure(entry, (f"sample/{axis}_translation",), values, "m")
    labels = {key: text.replace("\0", "") for key, text in record.labels.items()}
    entry["sample/name"] = labels.get("sample_name") or "sample"
    detector, field = entry["instrument/detector"], labels.get("field_of_view", "")
    is_half = labels.get("half_acquisition", field).lower() in ("true", "1", "half")
    detector["half_acquisition"], detector["field_of_view"] = is_half, "Half" if is_half else "Full"
    if AXIS_LABEL in labels:
        _measure(detector, (AXIS_LABEL,), float(labels[AXIS_LABEL]), "pixel")
    distances = ("instrument/detector/distance", "sample/propagation_distance")
    _measure(entry, distances, geometry.get("effective_distance"), "m")
    _measure(entry, ("instrument/beam/incident_energy",), geometry.get("energy"), "keV")
    _measure(entry, ("sample/rotation_angle",), record.angles, "degree")
    entry["unfringe/fresnel_numbers"] = record.fresnel_numbers
    entry["beam"] = h5py.SoftLink("/entry/instrument/beam")
    for name in (
        "instrument/detector/data",
        "instrument/detector/image_key",
        "sample/rotation_angle",
    ):
        if name in entry:
            entry["data"][name.rpartition("/")[2]] = h5py.SoftLink(f"/entry/{name}")


def _describe_slices(entry: h5py.Group, record: VolumeRecord) -> None:
    entry["data/data"].attrs["long_name"] = record.quantity
    if scaling := record.scaling:
        entry["data/data"].attrs.update(scale_factor=scaling.slope, add_offset=scaling.offset)
    _measure(entry, ("data/voxel_size",), record.pixel, "m")
    _measure(entry, ("unfringe/place",), record.place, "m")
    _measure(entry, ("unfringe/axis",), record.axis, "pixel")
    _measure(entry, ("unfringe/tilt",), record.tilt, "degree")
    _measure(entry, ("unfringe/shifts",), record.shifts, "pixel")
