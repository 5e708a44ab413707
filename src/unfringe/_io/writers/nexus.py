"""The structure of our NeXus files, with room set aside for all that is written later."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import record
from ..readers.nexus import INVALID, RECORD

CHANNELS = {
    "phase": "instrument/detector/data",
    "absorption": "absorption/data",
    "slice": "data/data",
}


def units_of(content: dict[str, Any], channel: str) -> str:
    return "1" if channel == "absorption" else content["units"]


def _reserve(entry: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
    """A contiguous dataset that has its place in the file at once."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return entry.create_dataset(name, shape, dtype, dcpl=properties, fill_time="never")


def _group(parent: h5py.Group, name: str, kind: str, **attributes: Any) -> h5py.Group:
    group = parent.require_group(name)
    group.attrs.update(NX_class=kind, **attributes)
    return group


def _measure(entry: h5py.Group, names: tuple[str, ...], value: Any, unit: str) -> None:
    for name in names if value is not None else ():
        entry[name] = value
        entry[name].attrs["units"] = unit


def reserve_nexus(
    path: Path,
    content: dict[str, Any],
    shape: tuple[int, int],
    diagnostics: dict[str, np.ndarray],
    room: int,
) -> None:
    count = len(content["indices"])
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update(NX_class="NXroot", default="entry", creator="unfringe")
        entry = _group(file, "entry", "NXentry", default="data")
        _group(entry, "data", "NXdata", signal="data")
        process = _group(entry, "unfringe", "NXprocess")
        process["program"], process["format_version"] = "unfringe", record.FORMAT_VERSION
        process["index"] = np.array(content["indices"])
        for channel in content["channels"]:
            images = _reserve(entry, CHANNELS[channel], (count, *shape), "<f4")
            images.attrs.update(interpretation="image", units=units_of(content, channel))
        for name, example in diagnostics.items():
            _reserve(process, name, (count, *example.shape), example.dtype)
        entry[RECORD] = np.zeros((), f"S{room}")
        (_describe_scan if content["kind"] == "scan" else _describe_slices)(entry, content)


def _describe_scan(entry: h5py.Group, content: dict[str, Any]) -> None:
    if content["angles"] is not None:  # without them it is no tomogram
        entry["definition"] = entry.attrs["definition"] = "NXtomo"
    for name in ("instrument", "instrument/detector", "instrument/beam", "sample"):
        _group(entry, name, "NX" + name.rpartition("/")[2])
    if "absorption" in entry:
        _group(entry, "absorption", "NXdata", signal="data")
    for name in ("image_key", "image_key_control"):
        entry["instrument/detector"][name] = np.full(len(content["indices"]), INVALID, "<i4")
    geometry = content["geometry"]
    if (pixel := geometry.get("effective_pixel")) is not None:
        for axis, size in (("x", pixel), ("y", pixel * content.get("pixel_aspect", 1))):
            places = ("sample", "instrument/detector")
            _measure(entry, tuple(f"{place}/{axis}_pixel_size" for place in places), size, "m")
    for axis, values in content.get("translations", {}).items():
        _measure(entry, (f"sample/{axis}_translation",), values, "m")
    labels = {key: text.replace("\0", "") for key, text in content.get("labels", {}).items()}
    entry["sample/name"] = labels.get("sample_name") or "sample"
    entry["instrument/detector/field_of_view"] = labels.get("field_of_view") or "Full"
    distances = ("instrument/detector/distance", "sample/propagation_distance")
    _measure(entry, distances, geometry.get("effective_distance"), "m")
    _measure(entry, ("instrument/beam/incident_energy",), geometry.get("energy"), "keV")
    _measure(entry, ("sample/rotation_angle",), content["angles"], "degree")
    entry["unfringe/fresnel_numbers"] = np.array(content["fresnel_numbers"], float)
    entry["beam"] = h5py.SoftLink("/entry/instrument/beam")
    for name in (
        "instrument/detector/data",
        "instrument/detector/image_key",
        "sample/rotation_angle",
    ):
        if name in entry:
            entry["data"][name.rpartition("/")[2]] = h5py.SoftLink(f"/entry/{name}")


def _describe_slices(entry: h5py.Group, content: dict[str, Any]) -> None:
    entry["data/data"].attrs["long_name"] = content["quantity"]
    _measure(entry, ("data/voxel_size",), content["geometry"].get("effective_pixel"), "m")
    _measure(entry, ("unfringe/axis",), content["axis"], "pixel")
    _measure(entry, ("unfringe/tilt",), content["tilt"], "degree")
    _measure(entry, ("unfringe/shifts",), content["shifts"], "pixel")
