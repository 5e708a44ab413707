"""The Data Exchange layout of the Advanced Photon Source."""

from pathlib import Path

import h5py
import numpy as np

from . import hdf5
from .angles import in_degrees
from .source import Frames, Source

_GEOMETRY = {
    "energy": ("measurement/instrument/monochromator/energy",),
    "pixel_size": (
        "measurement/instrument/detector/actual_pixel_size_x",
        "measurement/instrument/detection_system/objective/resolution",
    ),
    "distance": ("measurement/instrument/sample/detector_distance",),
}


def _frames(dataset: h5py.Dataset) -> Frames:
    axes = [name.strip() for name in hdf5.text(dataset.attrs.get("axes", "")).split(":")]
    if dataset.ndim != 3 or len(axes) != 3 or not {"x", "y"} <= set(axes):
        return hdf5.frames_of(dataset)
    rows, cols = axes.index("y"), axes.index("x")
    return hdf5.frames_of(dataset, (3 - rows - cols, rows, cols))


def _reference(group: h5py.Group, name: str) -> Frames:
    """Flats or darks, unless they are absent or one frame of zeros that holds their place."""
    if name not in list(group) or not (dataset := hdf5.required(group, name)).size:
        return Frames()
    frames = _frames(dataset)
    return frames if len(frames) > 1 or frames.read(0).any() else Frames()


def open_exchange(path: Path, file: h5py.File, angle_unit: str | None) -> Source:
    group = file["exchange"]
    frames, flats = _frames(hdf5.required(group, "data")), _reference(group, "data_white")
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
        darks=_reference(group, "data_dark"),
        angles=angles,
        geometry=geometry,
        notes=tuple(notes),
        other_files=(path,),
    )
