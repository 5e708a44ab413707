"""NXtomo, and other NeXus files that have an `image_key` beside their images."""

import contextlib
import itertools
from typing import Any

import h5py
import numpy as np

from ..._errors import InputError
from ..._physics.units import quantity
from ..._records.encoding import decode
from ..._records.values import Record
from .. import hdf5
from ..angles import recorded_angles
from ..source import AXIS_LABEL, Frames, Request, Source
from .described import described

PROJECTION, FLAT, DARK, INVALID, ALIGNMENT = 0, 1, 2, 3, -1
RECORD = "unfringe/record"
_GEOMETRY = {
    "energy": ("instrument/beam/incident_energy", "beam/incident_energy"),
    "source_to_sample": ("instrument/source/distance",),
    "effective_distance": ("sample/propagation_distance",),
}
_ABSORPTION = ("absorption", "entry/absorption", "entry/absorption/data")
_PHASE = ("phase", "entry/data/data", "entry/instrument/detector/data")
Scan = tuple[h5py.Group, h5py.Group]  # an entry, and the group that holds its images


def read(request: Request) -> Source | None:
    path, name = request.path, request.name and request.name.strip("/")
    with hdf5.opened(path, request.handles) as file:
        ours = decode(hdf5.text(hdf5.child(file, f"entry/{RECORD}") or ""), path)
        if ours is not None and name in (None, "entry", *_PHASE, *_ABSORPTION):
            return _own(request, file["entry"], ours, "absorption" if name in _ABSORPTION else "")
        top = file if request.name is None else hdf5.child(file, request.name)
        scans = _find_scans(top) if isinstance(top, h5py.Group) else []
        if len(scans) > 1:
            one_entry = len({entry.name for entry, _ in scans}) < len(scans)
            names = ", ".join(str(scan[one_entry].name) for scan in scans)
            raise InputError(f"{path} holds several scans. Pick one as {path}::NAME from: {names}.")
        return _source(request, *scans[0]) if scans else None


def _own(request: Request, entry: h5py.Group, ours: Record, channel: str) -> Source:
    """An output of Unfringe. Its record says all, since it lacks what it could not know."""
    place = "data/data" if ours.kind == "slices" else "instrument/detector/data"
    data = hdf5.required(entry, "absorption/data" if channel else place)
    of_views = "NXtomo" if "definition" in entry else "NeXus"
    kind = "HDF5 volume" if ours.kind == "slices" else of_views
    source = Source(kind, hdf5.frames_of(data, request.handles), record=ours)
    return described(source, channel)


def _find_scans(top: h5py.Group) -> list[Scan]:
    declared: list[Scan] = []
    keyed: list[Scan] = []

    def search(group: h5py.Group, depth: int) -> None:
        definition = hdf5.child(group, "definition") or group.attrs.get("definition", "")
        if hdf5.text(definition) == "NXtomo":
            detector = hdf5.child(group, "instrument/detector") or hdf5.child(group, "data")
            if isinstance(detector, h5py.Group):
                declared.append((group, detector))
                return
        if {"image_key", "data"} <= set(group):
            keyed.append((_entry_of(group), group))
        for name in sorted(group, key=lambda name: name != "instrument") if depth < 4 else ():
            if isinstance(item := hdf5.child(group, name), h5py.Group):
                search(item, depth + 1)

    search(top, 0)
    if declared:
        return declared
    # Other detectors may have a key too, and an entry links to its images from several groups.
    with_images: dict[Any, Scan] = {}
    for scan in keyed:
        if isinstance(data := hdf5.child(scan[1], "data"), h5py.Dataset) and _has_images(data):
            with_images.setdefault(data.id, scan)
    dangling = [scan for scan in keyed if hdf5.child(scan[1], "data") is None]
    return list(with_images.values()) or dangling[:1] or keyed[:1]


def _has_images(data: h5py.Dataset) -> bool:
    return data.ndim >= 3 and data.size > 0 and data.shape[-1] > 1


def _entry_of(group: h5py.Group) -> h5py.Group:
    return group.file["/" + group.name.split("/")[1]]


def _source(request: Request, entry: h5py.Group, detector: h5py.Group) -> Source:
    data, live = hdf5.required(detector, "data"), request.handles.live
    frames = hdf5.frames_of(data, request.handles)
    lists = [hdf5.child(detector, name) for name in ("image_key", "image_key_control")]
    keys, is_view = _keys(lists, None if live else len(frames), frames.shape[0])
    length = hdf5.final_length(data, len(frames), *lists)
    if keys is None:
        keys, is_view = np.zeros(len(frames)), np.ones(len(frames), bool)
    elif live:  # the keys may be ahead of the frames, or behind them
        frames = frames.select(range(min(len(frames), len(keys))))
    length = length and length - int(np.count_nonzero(~is_view))
    planned, keys, is_view = is_view, keys[: len(frames)], is_view[: len(frames)]
    geometry, aspect, notes = _geometry(entry, detector)
    if skipped := np.count_nonzero(~is_view & (keys != FLAT) & (keys != DARK)):
        notes.append(f"{skipped} alignment or invalid frame(s) were left out.")
    if any(flips := _flips(entry, detector)):
        ways = itertools.compress(("upside down", "left to right"), flips)
        notes.append(f"The file declares its frames mirrored {' and '.join(ways)}. That is undone.")
    doses = hdf5.numbers(detector, "count_time"), hdf5.numbers(entry, "control/data")
    frames = frames.flipped(flips).with_doses(
        *(_of_frames(values, len(frames), live) for values in doses)
    )
    stored = hdf5.first_numeric(
        entry, "sample/rotation_angle", f"{detector.name}/rotation_angle", "data/rotation_angle"
    )
    angles = None
    if stored is not None:
        values, unit = _of_views(stored, planned, live), request.angle_unit or hdf5.unit_of(stored)
        angles, guess = recorded_angles(values, unit, str(request.path))
        notes += guess
    return Source(
        "NXtomo" if "definition" in entry or "definition" in entry.attrs else "NeXus",
        frames.select(np.flatnonzero(is_view)),
        flats=_flat_series(frames, keys == FLAT, is_view),
        darks=frames.select(np.flatnonzero(keys == DARK)),
        angles=angles,
        geometry=geometry,
        aspect=aspect,
        flips=flips,
        translations=_translations(entry, planned),
        labels=_labels(entry, detector),
        notes=tuple(notes),
        other_files=(request.path,),
        length=length,
    )


def _of_frames(values: np.ndarray | None, count: int, live: bool) -> np.ndarray | float:
    if values is not None and live and len(values) > 1:
        return np.append(values, np.full(count, np.nan))[:count]
    return values if values is not None and len(values) == count else np.nan


def _of_views(dataset: h5py.Dataset, is_view: np.ndarray, live: bool = False) -> np.ndarray:
    values = np.ravel(dataset[()]).astype(float)
    if live and len(values) != np.count_nonzero(is_view):
        values = np.append(values, np.full(len(is_view), np.nan))[: len(is_view)]
    return values[is_view] if len(values) == len(is_view) else values


def _geometry(entry: h5py.Group, detector: h5py.Group) -> tuple[dict[str, float], float, list[str]]:
    """Also return a pixel's height over its width, and notes."""

    def pixels(axis: str) -> dict[str, tuple[str, ...]]:
        size = f"{axis}_pixel_size"
        return {
            "pixel_size": (f"{detector.name}/{size}", f"instrument/detector/{size}"),
            "effective_pixel": (f"sample/{size}", f"{detector.name}/{axis}_magnified_pixel_size"),
        }

    distance = {"distance": (f"{detector.name}/distance", "instrument/detector/distance")}
    geometry, notes = hdf5.measures(entry, _GEOMETRY | pixels("x") | distance)
    heights, _ = hdf5.measures(entry, pixels("y"))
    ratios = [heights[key] / geometry[key] for key in reversed(heights) if key in geometry]
    if "source_to_sample" in geometry and "distance" in geometry:
        geometry["source_to_detector"] = geometry["source_to_sample"] + geometry.pop("distance")
    aspect = ratios[0] if ratios and abs(ratios[0] - 1) > 1e-3 else 1.0
    return geometry, aspect, list(dict.fromkeys(notes))


def _is_mcstas(entry: h5py.Group) -> bool:
    """NeXus has z along the beam and y up. Before version 2, ESRF's files had x and z for those."""
    if system := hdf5.text(entry.attrs.get("NeXus_Coordinate_System", "")):
        return system.lower() == "mcstas"
    return not hdf5.text(entry.attrs.get("version", "")).startswith(("0", "1"))


def _flips(entry: h5py.Group, detector: h5py.Group) -> tuple[bool, bool]:
    """Whether the frames are stored upside down, and mirrored left to right."""
    down, across = (
        hdf5.text(hdf5.child(detector, f"{axis}_flipped") or "").lower() in ("true", "1", "1.0")
        for axis in "yx"
    )
    # A half turn about each axis: across the beam, upright, and along the beam.
    effects = [(True, False), (False, True), (True, True)]
    effects = effects if _is_mcstas(entry) else [effects[2], *effects[:2]]
    steps = hdf5.child(detector, "transformations")
    for name in steps if isinstance(steps, h5py.Group) else ():
        step = hdf5.first_numeric(steps, name)
        if step is None or hdf5.text(step.attrs.get("transformation_type", "")) != "rotation":
            continue
        half_turn = np.pi if hdf5.unit_of(step).lower().startswith("rad") else 180
        axes = np.flatnonzero(np.ravel(step.attrs.get("vector", ()))[:3])
        if len(axes) == 1 and abs(np.ravel(step[()])[0] / half_turn % 2 - 1) < 1e-3:
            down, across = down ^ effects[axes[0]][0], across ^ effects[axes[0]][1]
    return down, across


def _translations(entry: h5py.Group, is_view: np.ndarray) -> dict[str, np.ndarray]:
    """By NeXus's own axes: x across the beam, y up, and z along the beam."""
    found = {}
    for axis, name in zip("xyz", "xyz" if _is_mcstas(entry) else "yzx", strict=True):
        if (stored := hdf5.first_numeric(entry, f"sample/{name}_translation")) is not None:
            values = _of_views(stored, is_view)
            with contextlib.suppress(InputError):  # ESRF's software takes no unit for mm
                metres = quantity(f"1 {hdf5.unit_of(stored) or 'mm'}", "length", name)
                if len(values) == is_view.sum() and np.isfinite(values).all():
                    found[axis] = values * metres
    return found


def _labels(entry: h5py.Group, detector: h5py.Group) -> dict[str, str]:
    places = {
        "sample_name": hdf5.child(entry, "sample/name") or hdf5.child(entry, "sample/sample_name"),
        "field_of_view": hdf5.child(detector, "field_of_view"),
        "half_acquisition": hdf5.child(detector, "half_acquisition"),
    }
    found = {key: hdf5.text(x) for key, x in places.items() if isinstance(x, h5py.Dataset)}
    axis = hdf5.numbers(detector, AXIS_LABEL, "estimated_cor_from_motor")
    return found | ({AXIS_LABEL: str(axis[0])} if axis is not None and np.isfinite(axis[0]) else {})


def _flat_series(
    frames: Frames, is_flat: np.ndarray, is_view: np.ndarray
) -> tuple[tuple[float, Frames], ...]:
    """Group the flats by how many projections came before them."""
    before = np.cumsum(is_view)
    return tuple(
        (float(count) - 0.5, frames.select(np.flatnonzero(is_flat & (before == count))))
        for count in np.unique(before[is_flat])
    )


def _keys(lists: list[Any], count: int | None, rows: int) -> tuple[np.ndarray | None, np.ndarray]:
    """From `image_key` and its control: each frame's key, and whether it is a view.

    `count` is None while they grow.
    """
    found = [None if dataset is None else np.rint(np.ravel(dataset[()])) for dataset in lists]
    given = [values for values in found if values is not None]
    for dataset, values in zip(lists, found, strict=True):
        if values is not None and count not in (None, len(values)):
            remedy = (
                "These look like sinograms: give projections."
                if len(values) == rows
                else "Mend the file. If it is still being written, add `follow=True`."
            )
            raise InputError(
                f"{dataset.file.filename} has {count} frames but {len(values)} values in "
                f"{dataset.name}. {remedy}"
            )
    if not given:
        return None, np.zeros(0, bool)
    length = min(map(len, given))
    keys, control = given[0][:length], found[1]
    return keys, (keys == PROJECTION) & (True if control is None else control[:length] != ALIGNMENT)
