"""The Data Exchange layout of the Advanced Photon Source."""

import h5py
import numpy as np

from .. import hdf5
from ..angles import in_degrees
from ..handles import Handles
from ..source import Frames, Request, Source

_GEOMETRY = {
    "energy": ("measurement/instrument/monochromator/energy",),
    "pixel_size": (
        "measurement/instrument/detector/actual_pixel_size_x",
        "measurement/instrument/detection_system/objective/resolution",
    ),
    "distance": ("measurement/instrument/sample/detector_distance",),
}


def _frames(dataset: h5py.Dataset, handles: Handles) -> Frames:
    axes = [name.strip() for name in hdf5.text(dataset.attrs.get("axes", "")).split(":")]
    if dataset.ndim != 3 or len(axes) != 3 or not {"x", "y"} <= set(axes):
        return hdf5.frames_of(dataset, handles)
    rows, cols = axes.index("y"), axes.index("x")
    return hdf5.frames_of(dataset, handles, (3 - rows - cols, rows, cols))


def _reference(group: h5py.Group, name: str, handles: Handles) -> Frames:
    """Flats or darks, unless they are absent or one frame of zeros that holds their place."""
    if name not in list(group) or not (dataset := hdf5.required(group, name)).size:
        return Frames()
    frames = _frames(dataset, handles)
    return frames if len(frames) > 1 or frames.read(0).any() else Frames()


def read(request: Request) -> Source | None:
    with hdf5.opened(request.path, request.handles) as file:
        whole = (request.name or "").strip("/") in ("", "exchange")
        group = hdf5.child(file, "exchange")
        if whole and isinstance(group, h5py.Group) and "data" in list(group):
            return _source(request, file)
    return None


def _source(request: Request, file: h5py.File) -> Source:
    path, angle_unit, handles, group = (
        request.path,
        request.angle_unit,
        request.handles,
        file["exchange"],
    )
    frames = _frames(hdf5.required(group, "data"), handles)
    flats = _reference(group, "data_white", handles)
    geometry, notes = hdf5.measures(file, _GEOMETRY)
    if (theta := hdf5.child(group, "theta")) is None:
        angles = np.linspace(0, 180, len(frames))
        notes.append(
            f"{path} has no theta, so its views were taken to span 0 to 180°, both included."
        )
    else:
        values = np.ravel(theta[()]).astype(float)
        angles, guess = in_degrees(values, angle_unit or hdf5.unit_of(theta), str(path))
        notes += guess
    return Source(
        "Data Exchange",
        frames,
        flats=((0.0, flats),) if flats else (),
        darks=_reference(group, "data_dark", handles),
        angles=angles,
        geometry=geometry,
        notes=tuple(notes),
        other_files=(path,),
    )
