"""NXtomo, and other NeXus files that have an `image_key` beside their images."""

import h5py
import numpy as np

from ..._errors import InputError
from .. import hdf5, record
from ..angles import in_degrees
from ..source import Frames, Request, Source

PROJECTION, FLAT, DARK, INVALID, ALIGNMENT = 0, 1, 2, 3, -1
RECORD = "unfringe/record"
_GEOMETRY = {
    "energy": ("instrument/beam/incident_energy", "beam/incident_energy"),
    "pixel_size": ("instrument/detector/x_pixel_size",),
    "distance": ("instrument/detector/distance",),
    "source_to_sample": ("instrument/source/distance",),
    "effective_pixel": ("sample/x_pixel_size",),
    "effective_distance": ("sample/propagation_distance",),
}


def read(request: Request) -> Source | None:
    path = request.path
    with hdf5.opened(path, request.handles) as file:
        ours = record.decode(hdf5.text(hdf5.child(file, f"entry/{RECORD}") or ""), path)
        if ours is not None and ours["kind"] == "slices" and request.name is None:
            frames = hdf5.frames_of(file["entry/data/data"], request.handles)
            return record.described(Source("HDF5 volume", frames, record=ours))
        top = file if request.name is None else hdf5.child(file, request.name)
        entries = _find_entries(top) if isinstance(top, h5py.Group) else []
        if len(entries) > 1:
            listed = ", ".join(str(entry.name) for entry, _ in entries)
            raise InputError(
                f"{path} holds several scans. Pick one as {path}::NAME from: {listed}."
            )
        return _source(request, *entries[0]) if entries else None


def _find_entries(top: h5py.Group) -> list[tuple[h5py.Group, h5py.Group]]:
    """Each scan at or below `top`, as its entry and the group that holds its images."""
    declared: list[tuple[h5py.Group, h5py.Group]] = []
    keyed: list[tuple[h5py.Group, h5py.Group]] = []

    def search(group: h5py.Group, entry: h5py.Group, depth: int) -> None:
        if (
            hdf5.text(hdf5.child(group, "definition") or group.attrs.get("definition", ""))
            == "NXtomo"
        ):
            detector = hdf5.child(group, "instrument/detector") or hdf5.child(group, "data")
            if isinstance(detector, h5py.Group):
                declared.append((group, detector))
                return
        if (
            "image_key" in list(group)
            and "data" in list(group)
            and entry not in (e for e, _ in keyed)
        ):
            keyed.append((entry, group))
        for name in sorted(group, key=lambda name: name != "instrument") if depth < 4 else ():
            if isinstance(item := hdf5.child(group, name), h5py.Group):
                search(item, item if group.name == "/" else entry, depth + 1)

    search(top, top, 0)
    return declared or keyed


def _source(request: Request, entry: h5py.Group, detector: h5py.Group) -> Source:
    path, angle_unit = request.path, request.angle_unit
    frames = hdf5.frames_of(hdf5.required(detector, "data"), request.handles)
    keys = _per_frame(hdf5.child(detector, "image_key"), len(frames), frames.shape[0])
    keys = np.zeros(len(frames)) if keys is None else keys
    control = _per_frame(hdf5.child(detector, "image_key_control"), len(frames), frames.shape[0])
    ours = record.decode(hdf5.text(hdf5.child(entry, RECORD) or ""), path)
    is_view = (keys == PROJECTION) & (True if control is None else control != ALIGNMENT)
    invalid = np.flatnonzero(keys == INVALID) if ours else np.zeros(0, int)
    is_view[invalid] = True
    geometry, notes = hdf5.measures(entry, _GEOMETRY)
    if "source_to_sample" in geometry and "distance" in geometry:
        geometry["source_to_detector"] = geometry["source_to_sample"] + geometry.pop("distance")
    if skipped := np.count_nonzero(~is_view & (keys != FLAT) & (keys != DARK)):
        notes.append(f"{skipped} alignment or invalid frame(s) were left out.")
    places = (
        (entry, "sample/rotation_angle"),
        (detector, "rotation_angle"),
        (entry, "data/rotation_angle"),
    )
    stored = next((found for place in places if (found := hdf5.child(*place)) is not None), None)
    angles = None
    if stored is not None:
        values = np.ravel(stored[()]).astype(float)
        angles = values[is_view] if len(values) == len(frames) else values
        if np.isfinite(angles).all():
            angles, guess = in_degrees(angles, angle_unit or hdf5.unit_of(stored), str(path))
            notes += guess
        else:
            angles = None
    return Source(
        "NXtomo" if "definition" in entry or "definition" in entry.attrs else "NeXus",
        frames.select(np.flatnonzero(is_view)),
        flats=_flat_series(frames, keys == FLAT, is_view),
        darks=frames.select(np.flatnonzero(keys == DARK)),
        angles=angles,
        geometry=geometry,
        record=ours,
        invalid=frozenset(invalid.tolist()),
        notes=tuple(notes),
        other_files=(path,),
    )


def _flat_series(
    frames: Frames, is_flat: np.ndarray, is_view: np.ndarray
) -> tuple[tuple[float, Frames], ...]:
    """Group the flats by how many projections came before them."""
    before = np.cumsum(is_view)
    return tuple(
        (float(count) - 0.5, frames.select(np.flatnonzero(is_flat & (before == count))))
        for count in np.unique(before[is_flat])
    )


def _per_frame(dataset: h5py.Dataset | None, count: int, rows: int) -> np.ndarray | None:
    if dataset is None:
        return None
    values = np.ravel(dataset[()])
    if len(values) != count:
        remedy = (
            "These look like sinograms: give projections."
            if len(values) == rows
            else "Mend the file."
        )
        raise InputError(
            f"{dataset.file.filename} has {count} frames but {len(values)} values in "
            f"{dataset.name}. {remedy}"
        )
    return np.rint(values)
